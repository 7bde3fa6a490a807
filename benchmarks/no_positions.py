"""Beams learned with and without positions, on audio that they did not learn from.

Set FIRBEAM_TEST_DATA to the folder of real recordings, and run it from the repository's root. It
rewrites its table in docs/evidence/learning.md. Given a folder of saved scenes, it only prints
theirs.
"""

import sys
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from doc_tables import write_table
from scenes import DATA, LOOK_DEG, RATE, made_scenes, run, saved_scenes
from scipy.signal import correlate

from firbeam import Array, InputError, Spec, design, read_audio
from firbeam.measured.scoring.stoi import stoi_and_estoi

LEARNED_SHARE = 0.6  # of a scene; the rest is scored
NAMES = {"alone": "Alone", "fan": "A fan", "voice": "A voice as loud", "kitchen": "A kitchen"}


def estois(first, second, clean, array, look_deg, noise=()):
    """Of the middle mic, the beam with positions, and the one without."""
    blind = Spec(recordings={"talker": first, "noise": noise, "sample_rate_hz": RATE})
    specs = blind.replace(array=array, beam={"look_deg": look_deg}), blind
    try:
        beams = [run(design(spec), second) for spec in specs]
    except InputError as error:
        print("Left out:", error)
        return [np.nan] * 3
    # Not by `score`, which refuses a beam that has taken the other voice for the talker.
    late = correlate(beams[0], clean - clean.mean()).argmax() - len(clean) + 1
    heard = [np.roll(each, -late) for each in (second[:, (array.mics - 1) // 2], *beams)]
    found = [stoi_and_estoi(clean, np.resize(each, len(clean)), RATE)[1] for each in heard]
    print(f"{array.mics} mics:", np.round(found, 3), flush=True)
    return found


def main(folder=None):
    found = defaultdict(list)
    for scene in saved_scenes(folder) if folder else made_scenes():
        if scene.room == 1:
            continue
        cut = round(LEARNED_SHARE * len(scene.mics))
        parts = *np.split(scene.mics, [cut]), scene.clean[cut:], scene.beam.array, LOOK_DEG
        found[NAMES[scene.kind]].append(estois(*parts))
        if scene.kind == "voice":  # the talker starts after a second
            found["That, with a second of it as `--noise`"].append(
                estois(*parts, scene.mics[:RATE])
            )
    takes = [DATA / f"cmu-line7/{name}.wav" for name in ("an101", "an103", "an103-headset")]
    found["A real line of 7 mics"].append(
        estois(*(read_audio(each)[0].squeeze() for each in takes), Array.line(7, 0.04), 90)
    )
    rows = {name: np.nanmean(each, axis=0) for name, each in found.items()}
    headings = ["", "One mic", "With positions and `look_deg`", "With neither"]
    write_table(None if folder else "learning.md", "no positions", headings, rows, 3)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*map(Path, sys.argv[1:]))
