"""A bank's report: its beams drawn together, as a picture or a page."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes

from firbeam.core.acoustics.propagation import towards
from firbeam.core.aliases import FilePath, Floats
from firbeam.core.bank_figures import BankFigures, measure_bank, talker_gains_db
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.cuts import is_half_turn
from firbeam.core.files.output import write_text
from firbeam.plot.drawing import label, new_figure, save_figure
from firbeam.plot.pages.rendering import is_page, picture_url, render
from firbeam.plot.tables import (
    BANK_MEANS,
    bank_summary,
    beam_table,
    crossover_table,
    describe_worst,
)

_DEPTH_DB = -24


def save_bank_report(beams: Sequence[Beamformer], path: FilePath) -> None:
    """Write the report of a bank.

    Parameters
    ----------
    beams
        Designs for one array, as `load_bank` returns them.
    path
        Its suffix picks the format: html, png, svg or pdf.

    Examples
    --------
    >>> from firbeam.design import design_bank, preset
    >>> bank = design_bank(preset("circular"), [0, 120, 240], baseline="delay-and-sum")
    >>> firbeam.plot.save_bank_report(bank, "bank.png")
    """
    is_html, bank = is_page(path), measure_bank(beams)
    figure = draw_bank(beams, bank)
    if not is_html:
        save_figure(figure, path)
        return
    page = render(
        "bank.html",
        title=Path(path).stem,
        summary=bank_summary(beams),
        means=BANK_MEANS,
        worst=describe_worst(bank),
        beams=beam_table(beams, bank),
        crossovers=crossover_table(bank),
        plot=picture_url(figure),
    )
    write_text(path, page)


def draw_bank(beams: Sequence[Beamformer], bank: BankFigures) -> Figure:
    """All patterns at three frequencies and over the band, and the gain of the loudest beam."""
    specs = [spec_of(beam) for beam in beams]
    is_half = all(map(is_half_turn, specs))
    low_hz, high_hz = specs[0].band_hz
    hz = np.linspace(low_hz, high_hz, 241)
    azimuth_deg = np.linspace(0, 180 if is_half else 360, 361)
    circles = [towards(azimuth_deg, spec.beam.look_elevation_deg) for spec in specs]
    pairs = zip(beams, circles, strict=True)
    gains_db = np.array([talker_gains_db(beam, hz, circle) for beam, circle in pairs])
    colours = colormaps["tab10" if len(beams) <= 10 else "tab20"].colors  # type: ignore[attr-defined]
    figure = new_figure(13, 7.4 if is_half else 8.6, bank_summary(beams))
    heights = 0.7 if is_half else 1, 1
    top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=heights)[:, 0]
    polars = top.subplots(1, 3, subplot_kw={"projection": "polar"})
    for axes, row in zip(polars, (30, 100, 240), strict=True):
        axes.set_prop_cycle(color=colours)
        _draw_patterns(axes, azimuth_deg, gains_db[:, row], f"{hz[row]:.0f} Hz")

    means, best = bottom.subplots(1, 2)
    means.set_prop_cycle(color=colours)
    means_db = gains_db.mean(axis=1)
    means.plot(azimuth_deg, means_db.T, linewidth=1, label=[f"{d:g}°" for d in bank.looks_deg])
    means.plot(azimuth_deg, means_db.max(axis=0), "k", linewidth=2, label="loudest")
    if len(beams) <= 12:
        means.legend(fontsize=8, ncols=7, loc="lower center", columnspacing=1, handlelength=1.2)
    means.set_ylim(max(means_db.min(), _DEPTH_DB) - 3, means_db.max() + 1)
    label(means, "Each beam, as a mean over the band", "Azimuth (°)", "Gain (dB)")

    best_db = np.take_along_axis(gains_db, means_db.argmax(axis=0)[None, None], axis=0)[0]
    mesh = best.pcolormesh(azimuth_deg, hz, best_db, vmin=-12, vmax=1, rasterized=True)
    bottom.colorbar(mesh, ax=best, label="Gain (dB)", extend="min")
    if (worst := bank.worst) and worst.azimuth_deg <= azimuth_deg[-1]:
        best.plot(worst.azimuth_deg, worst.hz, "x", color="tab:red", clip_on=False, mew=2)
    marked = f" (× loses {worst.loss_db:.1f} dB)" if worst else ""
    label(best, f"The loudest beam for each azimuth{marked}", "Azimuth (°)", "Frequency (Hz)")
    best.grid(False)
    for axes in (means, best):
        axes.set(xlim=(0, azimuth_deg[-1]), xticks=np.linspace(0, azimuth_deg[-1], 9 - 2 * is_half))
    return figure


def _draw_patterns(axes: PolarAxes, azimuth_deg: Floats, gains_db: Floats, title: str) -> None:
    axes.plot(np.radians(azimuth_deg), gains_db.T.clip(_DEPTH_DB), linewidth=1)
    axes.set_thetalim(0, np.radians(azimuth_deg[-1]))
    axes.set(ylim=(_DEPTH_DB, max(gains_db.max(), 0) + 2), yticks=(-20, -10, 0))
    axes.yaxis.set_major_formatter("{x:g} dB")
    axes.tick_params(labelsize=8)
    axes.set_title(title, fontsize=11)
