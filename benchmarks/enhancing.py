"""What `enhance` gives, and its cost beside nara_wpe. Rewrites docs/evidence/enhancing.md.

It needs `pip install nara-wpe` and FIRBEAM_TEST_DATA, and is run from the repository's root.
Given a folder of scenes of your own, as `scenes.saved_scenes` reads them, it only prints.
"""

import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from doc_tables import write_table
from isolated import cost

PAGE = None if sys.argv[1:] else "enhancing.md"


def write_take(path, minutes):
    """A talker and a fan in a measured room, on 8 mics, over and over."""
    import numpy as np
    import soundfile
    from scenes import RATE, made_scenes

    mics = next(scene for scene in made_scenes() if scene.kind == "fan").mics
    with soundfile.SoundFile(path, "w", RATE, mics.shape[1], "PCM_16") as file:
        for start in range(0, round(60 * minutes * RATE), RATE):
            file.write(mics.take(np.arange(start, start + RATE), axis=0, mode="wrap"))
    return lambda: None


def ours(path):
    from firbeam.runtime import enhance_files

    return lambda: len(enhance_files(path, Path(path).parent / "clean", workers=1))


def peer(path):
    import soundfile
    from scenes import with_nara_wpe

    return lambda: len(with_nara_wpe(soundfile.read(path)[0]))


def write_costs():
    runs = [("nara_wpe", peer, 0.5), *(("`enhance`", ours, minutes) for minutes in (0.5, 6, 60))]
    found = {}
    for name, job, minutes in runs:
        with tempfile.TemporaryDirectory() as folder:
            cost(write_take, f"{folder}/take.wav", minutes)  # a child inherits our peak memory
            seconds, megabytes, _ = cost(job, f"{folder}/take.wav")
        found[f"{name}, {minutes:g} min"] = seconds / minutes / 60, megabytes
    theirs = next(iter(found.values()))[0]
    rows = {name: [cpu, cpu / theirs, megabytes] for name, (cpu, megabytes) in found.items()}
    headings = ["", "CPU, s for each s", "Over nara_wpe's", "Peak memory, MB"]
    write_table(PAGE, "cost", headings, rows, [3, 2, 0])


def write_scores():
    import numpy as np
    from scenes import (
        DATA,
        KINDS,
        RATE,
        default_design,
        intelligibility,
        made_scenes,
        run,
        saved_scenes,
    )

    from firbeam import Array, baseline, enhance

    from conversations import high_speech_db, read  # isort: skip

    def outputs(beam, mics):
        aim = {"array": Array(beam.positions_m), "look_deg": beam.spec.beam.look_deg}
        return {
            "One mic": mics[:, (beam.mics - 1) // 2],
            "Delay-and-sum": run(baseline(beam.spec, "delay-and-sum"), mics),
            "Live: all three stages": run(beam, mics, adapt=True, dereverb=True, post_filter=True),
            "`enhance`": enhance(mics, RATE),
            "`enhance`, aimed": enhance(mics, RATE, **aim),
        }

    scenes = saved_scenes(Path(sys.argv[1])) if sys.argv[1:] else made_scenes()
    cases = [(each.kind.capitalize(), each.beam, each.mics, each.clean) for each in scenes]
    for mics, spacing_m, take in ((7, 0.04, "an103{}.wav"), (8, 0.07, "an101{}.flac")):
        beam = default_design(Array.line(mics, spacing_m).positions_m, 90)
        pair = (read(DATA / f"cmu-line{mics}" / take.format(end), RATE) for end in ("", "-headset"))
        cases.append((f"{mics} real mics", beam, *pair))
    scores, highs = defaultdict(lambda: defaultdict(list)), defaultdict(list)
    for kind, beam, mics, clean in cases:
        heard = outputs(beam, mics)
        for name, audio in heard.items():
            scores[name][kind].append(intelligibility(clean, np.pad(audio, (800, 0))))
            if kind.lower() not in KINDS[1:]:
                highs[name].append(high_speech_db(audio, heard["Delay-and-sum"]))
    rows = {name: [*map(np.mean, own.values()), min(highs[name])] for name, own in scores.items()}
    headings = ["", *scores["One mic"], "Lowest 4-7 kHz, dB"]
    write_table(PAGE, "estoi", headings, rows, [3] * (len(headings) - 2) + [1])


if __name__ == "__main__":
    if PAGE:
        write_costs()
    write_scores()
