"""Helpers that several test files share."""

import os
import tomllib
import tracemalloc

import numpy as np
import pytest

from firbeam.core import Array, Beamformer

# For a Dask cluster that only this machine can reach.
LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


def require(present, what):
    """Skip without a system package, or fail if this is CI."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def slow(*values):
    """One case of a parametrised test, left to `make slow`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def allocations(prepare):
    """The most bytes that any step holds in passing, or that all of them leave in arrays.

    `prepare` gives the steps. tracemalloc also counts other threads, such as the test runner's,
    so they run twice: what a step itself allocates shows both times.
    """
    runs = []
    for steps in (prepare(), prepare()):
        passing = []
        tracemalloc.start()
        for step in steps:
            tracemalloc.reset_peak()
            step()
            now, peak = tracemalloc.get_traced_memory()
            passing.append(peak - now)
        arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
        kept = tracemalloc.take_snapshot().filter_traces([arrays]).traces
        tracemalloc.stop()
        runs.append([*passing, sum(each.size for each in kept)])
    return np.min(runs, axis=0).max()


def lopsided(mics=7, length=20, rate=8000, seed=0):
    """Random taps with no symmetry, so that any swap or reversal shows. They never amplify."""
    taps = np.random.default_rng(seed).standard_normal((mics, length))
    return Beamformer(
        taps=taps / np.abs(np.fft.rfft(taps, 8 * length)).sum(axis=0).max(),
        positions_m=Array.line(mics, 0.04).positions_m,
        sample_rate_hz=rate,
        delay_samples=(length - 1) / 2,
    )


def convolve(beamformer, audio):
    """The filter-and-sum formula, written naively, cut to the input's length."""
    outputs = [np.convolve(audio[:, n], taps) for n, taps in enumerate(beamformer.taps)]
    return np.sum(outputs, axis=0)[: len(audio)]


def steered_tables(**changes):
    """A small, steered spec as plain tables. Top-level and `[beam]` keys may be changed."""
    tables = {
        "sample_rate_hz": 8000,
        "taps": 16,
        "minimize": "noise",
        "symmetry": "auto",
        "array": {"mics": 6, "spacing_m": 0.04},
        "beam": {"look_deg": 65, "passband_deg": [58, 70], "band_hz": [600, 3200]},
        "stopband": [
            {"angles_deg": [[110, 180]], "band_hz": [1400, 3200], "min_attenuation_db": 10}
        ],
    }
    for key, value in changes.items():
        (tables if key in (*tables, "tolerance") else tables["beam"])[key] = value
    return tables


def preset_tables(name):
    from firbeam.design.preset_specs import preset_file

    return tomllib.loads(preset_file(name).read_text())
