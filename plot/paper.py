"""The paper's kinds of figure: beampatterns, group-delay deviation by angle, and WNG."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from firbeam.core.analysis.figures import band_samples_hz
from firbeam.core.beamformer import spec_of
from firbeam.core.dsp.decibels import to_db
from firbeam.design.paper import PaperResult
from firbeam.plot.drawing import LIMIT_STYLE, label, new_figure

_FLAT_SAMPLES = 1e-7  # where exactly linear phase is drawn on a logarithmic axis


def draw_example(results: Sequence[PaperResult]) -> Figure:
    """One figure for all the designs of one example."""
    figure = new_figure(max(11, 3.2 * len(results)), 8, f"Example {results[0].example}")
    top, bottom = np.ravel(np.array(figure.subfigures(2, 1)))
    top.suptitle("Beampatterns at 20 frequencies, from the lowest (dark) to the highest (light)")
    patterns = top.subplots(1, len(results), sharey=True)
    deviation, wng = bottom.subplots(1, 2)
    for result, pattern in zip(results, patterns, strict=True):
        beamformer, spec = result.beamformer, spec_of(result.beamformer)
        hz, all_deg = band_samples_hz(spec), np.linspace(0, 180, 361)
        pattern.set_prop_cycle(color=colormaps["viridis"](np.linspace(0, 0.9, 20)))
        gain_db = to_db(beamformer.response(np.linspace(*spec.band_hz, 20), all_deg))
        pattern.plot(all_deg, gain_db.T, linewidth=0.7)
        for sector in spec.stopband[0].angles_deg or ():
            pattern.plot(sector, [-spec.stopband[0].floor_db] * 2, **LIMIT_STYLE)
        label(pattern, result.name, "Azimuth (°)", "Gain (dB)")
        pattern.set(xlim=(0, 180), ylim=(-40, 5), xticks=range(0, 181, 45))
        pattern.label_outer()

        passband_deg = np.linspace(*spec.beam.sector_deg, 81)
        delay = beamformer.group_delay_samples(hz, passband_deg)
        spread = np.maximum(delay.max(axis=0) - delay.min(), _FLAT_SAMPLES)
        deviation.semilogy(passband_deg, spread, label=result.name)
        wng.plot(hz, beamformer.wng_db(hz, spec.beam.look_azimuth_deg), label=result.name)
    wng.plot(hz, spec.beam.wng_floor_db(hz), **LIMIT_STYLE)
    title = f"Group-delay deviation (zero is drawn as {_FLAT_SAMPLES:g})"
    label(deviation, title, "Azimuth (°)", "Samples")
    label(wng, "White noise gain", "Frequency (Hz)", "dB")
    wng.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
