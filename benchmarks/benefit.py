"""What each stage does for a listener and for a recogniser, for docs/evidence/adapting.md.

It needs `pip install '.[benefit]'` and FIRBEAM_TEST_DATA, and is run from the repository's root.
Given a folder of scenes of your own, as `scenes.saved_scenes` reads them, it only prints.

Word errors are against the recogniser's own reading of the dry voice: a model-labelled reference.
"""

import sys
from collections import defaultdict
from pathlib import Path

import jiwer
import numpy as np
from doc_tables import write_table
from scenes import (
    DATA,
    KINDS,
    RATE,
    default_design,
    intelligibility,
    made_scenes,
    run,
    saved_scenes,
    with_nara_wpe,
)
from transformers import pipeline

from firbeam import Array, baseline

from conversations import high_speech_db, read  # isort: skip

PAGE = None if sys.argv[1:] else "adapting.md"
RECOGNISER = "facebook/wav2vec2-base-960h"
STAGES = {
    "The fixed design": {},
    "`--post-filter`": {"post_filter": True},
    "`--dereverb`": {"dereverb": True},
    "`--adapt`": {"adapt": True},
    "`--adapt --post-filter`": {"adapt": True, "post_filter": True},
    "`--adapt --post-filter --dereverb`": {"adapt": True, "post_filter": True, "dereverb": True},
}


def outputs(beam, mics):
    return {
        "One mic": mics[:, (beam.mics - 1) // 2],
        "Delay-and-sum": run(baseline(beam.spec, "delay-and-sum"), mics),
        "nara_wpe, offline, then the design": run(beam, with_nara_wpe(mics)),
        **{name: run(beam, mics, **stages) for name, stages in STAGES.items()},
    }


def reader():
    """A function from audio to its words."""
    recogniser = pipeline("automatic-speech-recognition", RECOGNISER)
    return lambda audio: recogniser((0.1 * audio / audio.std()).astype(np.float32))["text"]


def write_scenes(scenes):
    words = reader()
    scores, texts, highs = (defaultdict(lambda: defaultdict(list)) for _ in range(3))
    for scene in scenes:
        heard, said = outputs(scene.beam, scene.mics), words(scene.clean)
        for name, audio in heard.items():
            scores[name][scene.kind, scene.room].append(intelligibility(scene.clean, audio))
            texts[name][scene.kind].append((said, words(audio)))
            if scene.kind == "alone":
                highs[name][scene.kind].append(high_speech_db(audio, heard["Delay-and-sum"]))

    cases = [(kind, room) for room in (1, 2) for kind in KINDS]
    headings = ["", *(f"{kind.capitalize()}, room {room}" for kind, room in cases)]
    rows = {name: [np.mean(own[case]) for case in cases] for name, own in scores.items()}
    write_table(PAGE, "estoi", headings, rows, 3)
    rows = {
        name: [
            *(100 * jiwer.wer(*map(list, zip(*own[kind], strict=True))) for kind in KINDS),
            np.mean(highs[name]["alone"]),
        ]
        for name, own in texts.items()
    }
    headings = ["", *(f"{kind.capitalize()}, %" for kind in KINDS), "4-7 kHz, dB"]
    write_table(PAGE, "words", headings, rows, [0, 0, 0, 0, 1])
    print(sum(len(said.split()) for said, _ in texts["One mic"]["alone"]), "words in each cell")


def write_real_takes():
    def take(name):
        return read(DATA / name, RATE)

    line7, line8 = (
        default_design(Array.line(*each).positions_m, 90) for each in ((7, 0.04), (8, 0.07))
    )
    earlier, later = take("cmu-line7/an101.wav"), take("cmu-line7/an103.wav")
    warm = outputs(line7, np.vstack([earlier, later]))
    judged = [
        (outputs(line7, later), take("cmu-line7/an103-headset.wav")),
        (
            {name: y[len(earlier) :] for name, y in warm.items()},
            take("cmu-line7/an103-headset.wav"),
        ),
        (outputs(line8, take("cmu-line8/an101.flac")), take("cmu-line8/an101-headset.flac")),
    ]
    square_m = 0.02285 * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
    boards = [
        (Array.preset("respeaker-usb4"), 140, take("boards/respeaker-usb4.flac")[:, 1:5]),
        (Array.load(DATA / "boards/xmos7.csv"), 242, take("boards/xmos7.flac")),
        (Array.load(DATA / "boards/ring4.csv"), 1, take("boards/ring4-two-talkers.flac")),
        (Array(square_m), 180, take("respeaker-square4/one_150cm.wav")),
    ]
    every = [outputs(line7, earlier), *(heard for heard, _ in judged)]
    every += [outputs(default_design(array.positions_m, deg), x) for array, deg, x in boards]
    rows = {
        name: [
            *(intelligibility(clean, np.pad(heard[name], (800, 0))) for heard, clean in judged),
            min(high_speech_db(heard[name], heard["Delay-and-sum"]) for heard in every),
        ]
        for name in warm
    }
    headings = ["", "7 mics, cold", "7 mics, after 3 s", "8 mics, cold", "Lowest 4-7 kHz, dB"]
    write_table(PAGE, "real", headings, rows, [3, 3, 3, 1])


if __name__ == "__main__":
    write_real_takes()
    write_scenes(saved_scenes(Path(sys.argv[1])) if sys.argv[1:] else made_scenes())
