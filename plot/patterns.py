"""A design's gain by direction, with each limit drawn on the pattern that it applies to."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MultipleLocator

from firbeam.core.acoustics.propagation import all_angles_deg, towards
from firbeam.core.aliases import Floats
from firbeam.core.analysis.regions import Region
from firbeam.core.beamformer import Beamformer
from firbeam.core.cuts import Cut, CutName
from firbeam.plot import drawing
from firbeam.plot.drawing import DEPTH_DB, HZ, TOP_DB, axes_or_new, label
from firbeam.plot.views import View

_COLOURS = {"Passband": "black", "Stopband": "tab:red"}


def beampattern(
    beamformer: Beamformer,
    ax: Axes | None = None,
    *,
    cut: CutName = "azimuth",
    distance_m: float | None = None,
) -> Axes:
    """Draw the gain by angle and frequency, along a cut through the look direction.

    Parameters
    ----------
    beamformer : Beamformer
        The design. Its passbands and stopbands are outlined where they apply to this pattern.
    ax : Axes, optional
        Where to draw. The default is a new figure that pyplot does not know of.
    cut : {"azimuth", "elevation"}
        The angle that varies. For a beam that points up or down, "azimuth" is the vertical cut at
        right angles to the other.
    distance_m : float, optional
        The sources' distance in metres, or `inf`. The default is the pattern for the talker.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> beamformer = firbeam.design(firbeam.preset("speech"))
    >>> firbeam.plot.beampattern(beamformer).figure.savefig("pattern.png")
    """
    view = View.of(beamformer, distance_m)
    return draw_beampattern(view, Cut.of(beamformer, cut), axes_or_new(ax))


def sphere(
    beamformer: Beamformer,
    ax: Axes | None = None,
    *,
    distance_m: float | None = None,
    hz: float | None = None,
) -> Axes:
    """Draw a map of the gain in every direction, at one frequency.

    Parameters
    ----------
    beamformer : Beamformer
        The design. The passbands and stopbands that hold at this frequency are outlined.
    ax : Axes, optional
        Where to draw. The default is a new figure that pyplot does not know of.
    distance_m : float, optional
        As for `beampattern`.
    hz : float, optional
        The default is near 2 kHz, where most of the limits hold.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> beamformer = firbeam.design(firbeam.preset("speech"))
    >>> firbeam.plot.sphere(beamformer, hz=3000).get_title()
    'All directions at 3000 Hz'
    """
    view = View.of(beamformer, distance_m)
    return draw_sphere(view, axes_or_new(ax), None if hz is None else view.checked_hz(hz)[0])


def draw_beampattern(view: View, cut: Cut, ax: Axes, *, is_smoothed: bool = False) -> Axes:
    is_log = drawing.is_wide(view.band_hz)
    span_hz = drawing.whole_spectrum_hz(view.band_hz, view.beamformer.sample_rate_hz)
    hz = drawing.frequencies(span_hz, 300, log=is_log)
    angles_deg = np.linspace(*cut.span_deg, 361)
    gain_db = view.gain_db(hz, cut.directions(angles_deg))
    if is_smoothed:  # a recording's room leaves a streak at every frequency
        gain_db = 10 * np.log10(drawing.smoothed(hz, 10 ** (gain_db / 10), octaves=1 / 3))
    _shade(ax, angles_deg, hz, gain_db)
    boxes = [
        (kind, np.take(span, [0, 1, 1, 0, 0]), np.take(region.hz, [0, 0, 1, 1, 0]).clip(hz[0]))
        for kind, region in view.limits()
        for span in cut.spans_in(region)
    ]
    _outline(ax, boxes, "lower left")
    if is_log:
        drawing.log_frequency(ax, "y")
    label(ax, view.title("Beampattern" + ", smoothed" * is_smoothed), cut.label, HZ)
    is_level = cut.name == "azimuth" and not cut.is_sideways
    _mark_angles(ax, cut.span_deg, lowest_deg=0 if is_level else -180)
    ax.set_ylim(hz[0], hz[-1])
    return ax


def draw_sphere(view: View, ax: Axes, hz: float | None = None) -> Axes:
    hz = _most_limited_hz(view) if hz is None else hz
    spec = view.beamformer.spec
    middle_deg = spec.beam.look_azimuth_deg if spec else 180
    azimuth_deg, elevation_deg = middle_deg + np.linspace(-180, 180, 241), np.linspace(-90, 90, 121)
    directions = towards(azimuth_deg, elevation_deg[:, None]).reshape(-1, 3)
    gain_db = view.gain_db(np.array([hz]), directions).reshape(len(elevation_deg), -1)
    _shade(ax, azimuth_deg, elevation_deg, gain_db)
    held = [(kind, each) for kind, each in view.limits() if each.hz[0] <= hz <= each.hz[1]]
    legend_at = "lower left" if spec and spec.beam.look_elevation_deg > 0 else "upper left"
    _outline(ax, [(kind, *_border_deg(each, middle_deg)) for kind, each in held], legend_at)
    if spec:
        ax.plot(middle_deg, spec.beam.look_elevation_deg, "k+", clip_on=False)
    label(ax, view.title(f"All directions at {hz:.0f} Hz"), "Azimuth (°)", "Elevation (°)")
    _mark_angles(ax, (azimuth_deg[0], azimuth_deg[-1]), lowest_deg=0)
    ax.set(ylim=(-90, 90), yticks=range(-90, 91, 45))
    return ax


def _most_limited_hz(view: View) -> float:
    bands = [view.band_hz, *(region.hz for _, region in view.limits())]
    return min(
        (float(np.clip(2000, *band)) for band in bands),
        key=lambda hz: (-sum(low <= hz <= high for low, high in bands), abs(hz - 2000)),
    )


def _border_deg(region: Region, middle_deg: float) -> tuple[Floats, Floats]:
    """Azimuths and elevations, with NaN between the edges and where they leave the map."""
    across, up = (np.linspace(*span, 181) for span in (region.azimuth_deg, region.elevation_deg))
    edges = [region.directions(across, each) for each in {*region.elevation_deg} - {-90, 90}]
    if np.ptp(region.azimuth_deg) < 360:
        edges += [region.directions(each, up) for each in set(region.azimuth_deg)]
    gap = np.full((1, 3), np.nan)
    outline = np.vstack([gap, *(np.vstack([edge, gap]) for edge in edges)])
    azimuth_deg, elevation_deg = all_angles_deg(outline)
    azimuth_deg = (azimuth_deg - middle_deg + 180) % 360 + middle_deg - 180
    azimuth_deg[1:][np.abs(np.diff(azimuth_deg)) > 90] = np.nan
    return azimuth_deg, elevation_deg


def _shade(ax: Axes, x: Floats, y: Floats, gain_db: Floats) -> None:
    image = ax.pcolormesh(x, y, gain_db, vmin=DEPTH_DB, vmax=TOP_DB, rasterized=True)
    ax.figure.colorbar(image, ax=ax, label="Gain (dB)", pad=0.02, extend="both")
    if np.isnan(gain_db).any():
        ax.set_facecolor("0.85")
        note = "grey: not measured"
        ax.text(0.99, 0.01, note, transform=ax.transAxes, ha="right", va="bottom", size=8)


def _outline(ax: Axes, borders: Iterable[tuple[str, Floats, Floats]], legend_at: Any) -> None:
    lines: dict[str, Line2D] = {}
    halo = [withStroke(linewidth=2.6, foreground="white")]
    for kind, x, y in borders:
        [lines[kind]] = ax.plot(x, y, color=_COLOURS[kind], linewidth=1.2, label=kind)
        lines[kind].set(path_effects=halo, clip_on=False, zorder=3)  # seen even on the frame
    if lines:
        ax.legend(lines.values(), lines, loc=legend_at, fontsize=8, ncols=2, framealpha=0.7)


def _mark_angles(ax: Axes, span_deg: tuple[float, float], *, lowest_deg: int) -> None:
    is_half = np.ptp(span_deg) <= 180
    ax.xaxis.set_major_locator(MultipleLocator(30 if is_half else 90 if lowest_deg else 45))
    ax.xaxis.set_major_formatter(
        lambda deg, _: drawing.signed(deg if deg == 180 else (deg - lowest_deg) % 360 + lowest_deg)
    )
    ax.set_xlim(span_deg)
    ax.grid(visible=False)
