"""Polar patterns: several frequencies on one plot, or a small plot for each."""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.projections.polar import PolarAxes
from numpy.typing import ArrayLike

from firbeam.core.aliases import Floats
from firbeam.core.beamformer import Beamformer
from firbeam.core.cuts import Cut, CutName
from firbeam.plot.drawing import DEPTH_DB, TOP_DB, axes_or_new, signed
from firbeam.plot.views import View

_OCTAVES_HZ = 1000 * 2.0 ** np.arange(-5, 6)
_MOST_OCTAVES, _MOST_SMALL = 6, 4


def polar(
    beamformer: Beamformer,
    ax: Axes | None = None,
    *,
    cut: CutName = "azimuth",
    distance_m: float | None = None,
    hz: ArrayLike | None = None,
) -> Axes:
    """Draw polar patterns along a cut through the look direction.

    Parameters
    ----------
    beamformer : Beamformer
        The design.
    ax : PolarAxes, optional
        Where to draw. The default is a new figure that pyplot does not know of.
    cut, distance_m
        As for `beampattern`.
    hz : array_like, shape (frequencies,), optional
        The default is the octaves in the band.

    Returns
    -------
    PolarAxes
        The axes that were drawn on.

    Examples
    --------
    >>> beamformer = firbeam.design(firbeam.preset("speech"))
    >>> firbeam.plot.polar(beamformer).get_legend_handles_labels()[1]
    ['500 Hz', '1000 Hz', '2000 Hz', '3400 Hz']
    """
    view, ax = View.of(beamformer, distance_m), axes_or_new(ax, polar=True)
    along = Cut.of(beamformer, cut)
    chosen_hz = _octaves_hz(*view.band_hz) if hz is None else view.checked_hz(hz)
    angles, gains_db = _along(view, along, chosen_hz)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(chosen_hz)))
    for each, gain_db, colour in zip(chosen_hz, gains_db, colours, strict=True):
        ax.plot(angles, gain_db, color=colour, label=f"{each:.0f} Hz")
    _frame(ax, view, along, gains_db, step_deg=45)
    ax.set_xlabel(along.label)
    ax.set_title(view.title("Polar pattern in dB"), fontsize=11)
    ax.legend(loc="center left", bbox_to_anchor=(1.1, 0.5), fontsize=8, frameon=False)
    return ax


def draw_polars(view: View, cut: Cut, ax: Axes) -> None:
    hz = spread_hz(view)
    angles, gains_db = _along(view, cut, hz)
    title = view.title(f"Polar patterns {'off the axis' if cut.is_sideways else f'by {cut.name}'}")
    for small, gain_db in zip(small_polars(ax, title, hz), gains_db, strict=True):
        small.plot(angles, gain_db, linewidth=1.2)
        small.fill_between(angles, DEPTH_DB, gain_db, alpha=0.25, linewidth=0)
        _frame(small, view, cut, gains_db, step_deg=90)


def spread_hz(view: View) -> Floats:
    """A few octaves across the band."""
    hz = _octaves_hz(*view.band_hz)
    return np.unique(hz[np.linspace(0, len(hz) - 1, _MOST_SMALL).round().astype(int)])


def small_polars(ax: Axes, title: str, hz: Sequence[float] | Floats) -> Iterator[Axes]:
    """Put up to four in the place of one plot."""
    ax.set_title(title, fontsize=11, parse_math=False)
    ax.set(xticks=[], yticks=[], frame_on=False)
    ax.set_xlabel("Rings at 0, −10 and −20 dB", fontsize=8)
    rows = 1 if len(hz) <= 2 else 2
    for number, each in enumerate(hz):
        left, top = number % 2 / 2, 1 - number // 2 / rows
        place = left + 0.06, top - 0.92 / rows, 0.38, 0.8 / rows
        ax.text(left, top - 0.02, f"{each:.0f} Hz", va="top", size=9, transform=ax.transAxes)
        small = ax.inset_axes(place, polar=True)
        small.tick_params(pad=-2)
        yield small
        small.set_yticklabels([])
        if number + 2 < len(hz):  # its lowest label would meet the highest of the plot below
            turned = small.get_xticks() + cast(PolarAxes, small).get_theta_offset()
            small.get_xticklabels()[np.sin(turned).argmin()].set_visible(False)


def _along(view: View, cut: Cut, hz: Floats) -> tuple[Floats, Floats]:
    """Angles in radians, and the gains (frequencies, angles) in dB."""
    angles_deg = cut.look_deg + np.linspace(-180, 180, 721)
    return np.radians(angles_deg), view.gain_db(hz, cut.directions(angles_deg)).clip(DEPTH_DB)


def _frame(ax: Axes, view: View, cut: Cut, gains_db: Floats, step_deg: int) -> None:
    top_db = max(TOP_DB, np.nanmax(gains_db) + 1)
    if view.beamformer.spec:
        ax.plot([np.radians(cut.look_deg)] * 2, [DEPTH_DB, top_db], "k:", linewidth=1)
    ax.set(ylim=(DEPTH_DB, top_db), yticks=(-20, -10, 0))
    ax.set(rlabel_position=cut.look_deg + 112, xlim=(0, 2 * np.pi))
    if cut.is_sideways:  # up is up
        ax.set(theta_offset=np.sign(cut.elevation_deg) * np.pi / 2)
    ticks_deg = shown_deg = np.arange(0, 360, step_deg)
    if cut.name == "elevation" or cut.is_sideways:
        shown_deg = 180 - (180 - ticks_deg) % 360
    ax.set_xticks(np.radians(ticks_deg), [signed(int(each)) + "°" for each in shown_deg])
    ax.tick_params(labelsize=8)


def _octaves_hz(low: float, high: float) -> Floats:
    """With the top of the band if it is far above the last, since lobes are worst there."""
    hz = _OCTAVES_HZ[(low <= _OCTAVES_HZ) & (high >= _OCTAVES_HZ)]
    if len(hz) < 2:
        return np.union1d(hz, [low, high])
    return np.append(hz, [high] * bool(high > 1.3 * hz[-1]))[-_MOST_OCTAVES:]
