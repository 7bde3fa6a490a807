"""The whole chain in C, beside NumPy and SpeexDSP. Rewrites the tables of docs/evidence/runtime.md.

It needs SpeexDSP (Debian's libspeexdsp-dev), and is run from the repository's root.
`--agreement FOLDER` instead holds C to NumPy on the scenes in that folder: see `saved_scenes`.
"""

import os
import sys
import time
from functools import cache, partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from doc_tables import write_table
from scenes import KINDS, LOOK_DEG, RATE, saved_scenes
from speexdsp import FRAME, canceller

from firbeam import Array, Chain, Spec, design_bank

from c_stages import error_db  # isort: skip
from conversations import RING_M, estoi  # isort: skip
from loudspeakers import two_talkers_and_echo  # isort: skip

PAGE, ROUNDS = "runtime.md", 5
WHOLE = {"echo": 1, "follow": True, "adapt": True, "post_filter": True}
EVERY_STAGE = WHOLE | {"dereverb": True, "events": True, "agc": True}


@cache
def bank(array, first_deg=0):
    return design_bank(Spec(array=array, beam={}), (first_deg + np.arange(0, 360, 45)) % 360)


def chain_in(language, beams, **stages):
    with patch.dict(os.environ, FIRBEAM_NATIVE=str(int(language == "C"))):
        return Chain(beams, **stages)


def chain_steps(language, stages, audio):
    chain = chain_in(language, bank(Array(RING_M)), **stages)
    for hop in audio.reshape(-1, FRAME, audio.shape[1]):
        playback = hop[:, -1] if chain.echo else None
        yield partial(chain.process, hop[:, :-1].copy(), playback=playback)


def speex_steps(audio):
    with canceller(mics=len(RING_M)) as cancel:
        for hop in np.int16(audio * 2**14 / np.abs(audio).max()).reshape(-1, FRAME, audio.shape[1]):
            yield partial(cancel, hop[:, :-1].copy(), hop[:, -1].copy(), hop[:, :-1].copy())


def seconds(step):
    start = time.thread_time()
    step()
    return time.thread_time() - start


def write_cpu():
    """In turns, since a shared machine's speed drifts. Each hop's time is its least of all."""
    audio = two_talkers_and_echo(RING_M, RATE)
    audio = audio[: len(audio) // FRAME * FRAME]
    cases = {
        "The whole chain in C": partial(chain_steps, "C", WHOLE),
        "The same in NumPy": partial(chain_steps, "NumPy", WHOLE),
        "SpeexDSP's echo canceller alone": speex_steps,
        "C, with `--dereverb --events --agc` too": partial(chain_steps, "C", EVERY_STAGE),
        "C, `--follow --post-filter` alone": partial(
            chain_steps, "C", {"follow": True, "post_filter": True}
        ),
    }
    rounds = [[list(map(seconds, steps(audio))) for steps in cases.values()] for _ in range(ROUNDS)]
    hops_s = np.min(rounds, axis=0)
    rows = {
        name: [1e6 * own.mean(), 1e6 * own.max(), 100 * own.mean() * RATE / FRAME, ratio]
        for name, own, ratio in zip(cases, hops_s, hops_s.mean(1) / hops_s[0].mean(), strict=True)
    }
    headings = ["", "Mean hop, µs", "Slowest hop, µs", "% of a core", "× the first"]
    write_table(PAGE, "cpu", headings, rows, [0, 0, 1, 1])


def write_agreement(folder):
    cases = {
        "`--post-filter`": {"post_filter": True},
        "`--follow --post-filter`": {"follow": True, "post_filter": True},
        "`--adapt --post-filter`": {"adapt": True, "post_filter": True},
        "The whole chain": WHOLE,
        "With `--dereverb --events --agc` too": EVERY_STAGE,
    }
    rows = {}
    for name, stages in cases.items():
        errors_db, gaps = [], []
        for scene in saved_scenes(folder, ["echo"] if "echo" in stages else KINDS):
            beams = bank(scene.beam.array, LOOK_DEG) if "follow" in stages else scene.beam
            mics = scene.mics[:, : scene.beam.mics]
            playback = scene.mics[:, -1] if "echo" in stages else None
            found, expected = (
                chain_in(language, beams, **stages).process(mics, playback=playback)
                for language in ("C", "NumPy")
            )
            errors_db.append(error_db(found, expected))
            gaps.append(abs(estoi(scene.clean, found, RATE) - estoi(scene.clean, expected, RATE)))
        rows[name] = [len(gaps), np.median(errors_db), max(errors_db), max(gaps)]
    headings = ["", "Scenes", "Median difference, dB", "Largest", "Largest gap in ESTOI"]
    write_table(PAGE, "agreement", headings, rows, [0, 0, 0, 5])


if __name__ == "__main__":
    if "--agreement" in sys.argv:
        write_agreement(Path(sys.argv[-1]))
    else:
        write_cpu()
