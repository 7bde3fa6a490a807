"""The CPU time of learning a beam at its default size, beside the last release.

    python benchmarks/bench_learning.py [SYNTHETIC_TAKES]

With FIRBEAM_TEST_DATA set, the real takes come first. Imports are not timed; the self-check is. It
fails unless all finish, the slowest takes at most 3 times the median, and the median has halved.
"""

import os
import sys
import tempfile
from itertools import chain
from pathlib import Path
from statistics import median

from isolated import forking
from release import LATEST, release_environment

MOST_S = 10  # for any one take, which leaves the medians as they are
LINE = {"mics": 7, "spacing_m": 0.04}
SQUARE = [[0.02285 * x, 0.02285 * y, 0] for x, y in ((1, 1), (-1, 1), (-1, -1), (1, -1))]
REAL = {
    "boards/respeaker-usb4.flac": {"preset": "respeaker-usb4"},
    "boards/ring4-two-talkers.flac": "boards/ring4.csv",
    "boards/xmos7.flac": "boards/xmos7.csv",
    "cmu-line7/an101.wav": LINE,
    "cmu-line7/an103.wav": LINE,
    "cmu-line8/an101.flac": "cmu-line8/mics.csv",
    "respeaker-square4/one_150cm.wav": {"positions_m": SQUARE},
}


def learned(array, take):
    """The result is the band gain on the audio that was held back, and whether defaults held."""
    from firbeam.core import Array
    from firbeam.design import Spec, design

    array = Array.load(array) if isinstance(array, str) else array
    spec = Spec(array=array, recordings={"talker": take})

    def run():
        beam = design(spec)
        assert not beam.figures.missed, beam.figures.missed
        has_held = (beam.spec.max_ripple_db, beam.spec.beam.min_wng_db) == (1, 0)
        return beam.self_check.learned.band_gain_db, has_held

    return run


def real_takes(data):
    for name, array in REAL.items():
        yield name, str(data / array) if isinstance(array, str) else array, str(data / name)


def synthetic_take(seed, folder):
    """3 to 10 s of a synthetic voice and a fan in a room, on 4 to 8 imperfect mics."""
    import numpy as np
    import pyroomacoustics as pra
    from scipy.signal import fftconvolve, lfilter

    sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
    from takes import hiss, save, voice

    rng, rate = np.random.default_rng(seed), 16_000
    mics, frames = int(rng.integers(4, 9)), int(rng.uniform(3, 10) * rate)
    steps = np.arange(mics) - (mics - 1) / 2
    flat = rng.uniform(0.03, 0.06) * (np.exp(2j * np.pi * steps / mics) if seed % 2 else steps)
    positions_m = np.column_stack([flat.real, flat.imag, 0 * steps])
    size_m, middle_m = (6, 5, 3), np.array([2.8, 2.4, 1.1])
    absorption, order = pra.inverse_sabine(rng.uniform(0.2, 0.7), size_m)
    room = pra.ShoeBox(size_m, rate, materials=pra.Material(absorption), max_order=min(order, 25))
    room.add_microphone_array((middle_m + positions_m + rng.normal(0, 0.002, (mics, 3))).T)
    for turn in np.cumsum([rng.uniform(0, np.pi), rng.uniform(1, 5)]):
        away_m = rng.uniform(0.7, 2.2) * np.exp(1j * turn)
        room.add_source(middle_m + np.array([away_m.real, away_m.imag, rng.uniform(0, 0.5)]))
    room.compute_rir()
    speech = np.resize(voice(("talker", "interferer")[seed // 2 % 2], rate), frames)
    fan = lfilter([0.3], [1, -0.95], hiss(frames, rng.uniform(-25, -5), seed))
    heard = [sum(map(lambda x, h: fftconvolve(x, h)[:frames], (speech, fan), x)) for x in room.rir]
    audio = np.transpose(heard) * 10 ** (rng.uniform(-2, 2, mics) / 20)
    audio = audio / audio.std() + hiss(audio.shape, -35, seed + 1)
    take = save(folder / f"{seed}.wav", audio, rate)
    name = f"synthetic {seed}: {mics} mics, {frames / rate:.0f} s"
    return name, {"positions_m": positions_m.tolist()}, str(take)


def described(run):
    if run.result is None:
        return f"stopped at {run.seconds:.0f} s"
    gain_db, has_held = run.result
    return f"{run.seconds:5.2f} s, {gain_db:5.2f} dB{'' if has_held else ', defaults gave way'}"


def compare(takes, release):
    print(f"{'Take':34} Now, and then {LATEST}")
    with forking(learned, MOST_S) as now, forking(learned, MOST_S, release) as before:
        for name, *case in takes:
            ours, theirs = now(*case), before(*case)
            print(f"{name:34} {described(ours):20} {described(theirs)}", flush=True)
            yield ours, theirs


def summary(name, runs):
    """Prints it, and returns the median and the longest time."""
    seconds, stopped = [run.seconds for run in runs], sum(run.result is None for run in runs)
    print(
        f"{name}: median {median(seconds):.2f} s, slowest {max(seconds):.2f} s, "
        f"{stopped} of {len(runs)} stopped"
    )
    return median(seconds), max(seconds)


if __name__ == "__main__":
    data, count = os.environ.get("FIRBEAM_TEST_DATA"), int((sys.argv[1:] or [50])[0])
    with release_environment(LATEST) as release, tempfile.TemporaryDirectory() as folder:
        takes = list(real_takes(Path(data).absolute())) if data else []
        made = (synthetic_take(seed, Path(folder)) for seed in range(count))
        ours, theirs = zip(*compare(chain(takes, made), release), strict=True)
    (usual_s, longest_s), (before_s, _) = summary("Now", ours), summary(LATEST, theirs)
    print(f"The median is {before_s / usual_s:.2f} times as fast")
    sys.exit(longest_s >= min(3 * usual_s, MOST_S) or before_s < 2 * usual_s)
