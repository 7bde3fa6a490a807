"""What the echo canceller costs, beside SpeexDSP's. Rewrites a table of docs/evidence/echo.md.

It needs SpeexDSP (Debian's libspeexdsp-dev), and is run from the repository's root.
"""

from functools import partial

import numpy as np
from bench_chain import ROUNDS, chain_in, seconds, speex_steps
from doc_tables import write_table
from speexdsp import FRAME, RATE

from firbeam import Beamformer
from firbeam.runtime.chain import loop_of
from firbeam.runtime.native.library import library
from firbeam.runtime.native.structs import pointer_to
from firbeam.runtime.stages.echo import TAIL_MS, Echo

from c_stages import CStage, empty_frame  # isort: skip
from conversations import RING_M  # isort: skip
from loudspeakers import two_talkers_and_echo  # isort: skip

CASES = {
    "8 mics, in blocks of 256": {},
    "In blocks of 64": {"block": 64},
    "In blocks of 16": {"block": 16},
    "Stereo": {"channels": 2},
    "4 mics": {"mics": 4},
    "2 mics, and a tail of 128 ms": {"mics": 2, "tail_ms": 128},
}


def steps(language, audio, mics=8, channels=1, tail_ms=TAIL_MS, block=FRAME):
    """Of a chain whose beam is one mic. C is called as the live callback calls it."""
    beam = Beamformer(
        taps=np.eye(mics, 1), sample_rate_hz=RATE, positions_m=RING_M[:mics], delay_samples=0
    )
    loop = loop_of(chain_in(language, beam, echo=channels, echo_tail_ms=tail_ms))
    audio = np.ascontiguousarray(audio[:, [*range(mics), *[-1] * channels]], np.float32)
    process, out = library("chain.h").fb_chain_process, pointer_to(np.zeros(block, np.float32))

    def in_c(blocks):
        for each in blocks:
            process(loop.state, each, out, block)

    for hop in audio.reshape(-1, FRAME, mics + channels):
        blocks = [pointer_to(each) for each in np.split(hop, FRAME // block)]
        yield partial(in_c, blocks) if language == "C" else partial(loop.advance, hop)


def size(mics=8, channels=1, tail_ms=TAIL_MS, **_):
    """The stage's kilobytes, and its millions of operations a second."""
    echo = Echo(mics, channels, RATE, tail_ms)
    stage = CStage("echo", echo.tables, empty_frame(FRAME + 1, mics), playback=channels)
    return [len(stage.memory) / 1024, echo.operations * RATE / FRAME / 1e6]


def main():
    """In turns, since a shared machine's speed drifts. Each hop's time is its median of all."""
    audio = two_talkers_and_echo(RING_M, RATE)
    audio = audio[: len(audio) // FRAME * FRAME]
    cases = {name: partial(steps, "C", audio, **case) for name, case in CASES.items()}
    cases["The first, in NumPy"] = partial(steps, "NumPy", audio)
    cases["The first, by SpeexDSP"] = partial(speex_steps, audio)
    rounds = [[list(map(seconds, case())) for case in cases.values()] for _ in range(ROUNDS)]
    hops_us = 1e6 * np.median(rounds, axis=0)
    rows = {
        name: [own.mean(), own.max(), own.mean() / hops_us[-1].mean()]
        + (size(**CASES[name]) if name in CASES else ["", ""])
        for name, own in zip(cases, hops_us, strict=True)
    }
    headings = ["", "Mean hop, µs", "Slowest hop, µs", "× SpeexDSP's", "RAM, KiB", "MFLOP/s"]
    write_table("echo.md", "cost", headings, rows, [0, 0, 2, 0, 0])


if __name__ == "__main__":
    main()
