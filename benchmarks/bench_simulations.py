"""Mismatch trials: their speed against simulating each unit in full, and how they scale."""

import time
import tracemalloc

from firbeam.design import design, preset
from firbeam.simulations import simulate_mismatch
from firbeam.simulations.anechoic.mismatch import TYPICAL_TOLERANCE
from firbeam.simulations.anechoic.production import Rig
from firbeam.simulations.mic_errors import MicErrors


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_mb(work):
    """NumPy reports its arrays to tracemalloc. Tracing is slow, so this is a run of its own."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    speech = design(preset("speech"))
    rig = Rig(speech)
    units = [MicErrors.draw(speech.mics, TYPICAL_TOLERANCE, 0, trial) for trial in range(10)]
    full_s = seconds(lambda: [rig.figures_in_full(unit) for unit in units]) / len(units)

    print("Mismatch trials of `speech`, with gain, phase and position errors")
    print(f"Simulating one unit in full, on one core, takes {1000 * full_s:.0f} ms\n")
    print(f"{'trials':>7} {'cores':>6} {'time, s':>8} {'times faster':>13} {'peak, MB':>9}")
    for trials, workers in ((1000, 1), (1000, None), (10_000, None)):

        def run(trials=trials, workers=workers):
            simulate_mismatch(speech, trials=trials, workers=workers)

        taken_s = seconds(run)
        print(
            f"{trials:>7} {workers or 'all':>6} {taken_s:>8.2f} "
            f"{trials * full_s / taken_s:>13.0f} {peak_mb(run):>9.1f}"
        )


if __name__ == "__main__":
    main()
