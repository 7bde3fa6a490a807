"""A design's figures by frequency. Each dashed line is a limit on the curve of its colour."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from firbeam.core.aliases import Floats, Range
from firbeam.core.analysis import response
from firbeam.core.analysis.tables import directivity_name
from firbeam.core.beamformer import Beamformer, check_has_directions, spec_of
from firbeam.core.dsp.decibels import to_db
from firbeam.core.errors import InputError
from firbeam.core.spec import Spec
from firbeam.plot import curves, drawing
from firbeam.plot.drawing import HZ, LIMIT_STYLE, axes_or_new, frequencies, is_wide, log_frequency

_RIVAL_STYLE: dict[str, Any] = {"color": "0.55", "linewidth": 1}
_LEAST_SAMPLES = 0.5  # each way, on the axis of group delay: rounding errors are no ripple


def passbands(beamformer: Beamformer, ax: Axes | None = None) -> Axes:
    """Draw the gain in the look direction, and its extremes over each passband.

    Parameters
    ----------
    beamformer : Beamformer
        A design that has a spec.
    ax : Axes, optional
        Where to draw. The default is a new figure that pyplot does not know of.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> beamformer = firbeam.design(firbeam.preset("speech"))
    >>> firbeam.plot.passbands(beamformer).figure.savefig("passbands.png")
    """
    spec, ax = spec_of(beamformer), axes_or_new(ax)
    hz = _frequencies(spec)
    envelope_db = nominal_db = curves.passband_db(beamformer, hz, guaranteed=False)
    if spec.tolerance:
        envelope_db = curves.passband_db(beamformer, hz, guaranteed=True)
        ax.fill_between(hz, *envelope_db, color="C0", alpha=0.15, label="Within tolerance")
    if not spec.is_blind and spec.beam.reach_deg > 1e-3:
        ax.fill_between(hz, *nominal_db, color="C0", alpha=0.4, label="All angles")
    look = response.response(beamformer, spec.acoustics.talker, hz, spec.look_direction)
    name = "The recorded talker" if spec.is_blind else "Look direction"
    ax.plot(hz, to_db(look[:, 0]), color="C0", label=name)
    if spec.max_ripple_db:  # it limits the spread, at whatever level
        middle_db = (envelope_db[0].min() + envelope_db[1].max()) / 2
        half_db = spec.max_ripple_db / 2
        _limit(ax, hz, middle_db - half_db, "C0", f"Ripple limit, {spec.max_ripple_db:g} dB")
        _limit(ax, hz, middle_db + half_db, "C0")
    for number, zone in enumerate(spec.passband, 1):
        hz = _frequencies(spec, spec.zone_band_hz(zone))
        name = _named(f"Passband {number}, lowest", zone.distance_m)
        ax.plot(hz, curves.zone_db(beamformer, zone, hz), color=f"C{number}", label=name)
        _limit(ax, hz, -zone.max_loss_db, f"C{number}", f"Passband {number}'s limit")
    return _finished(ax, spec, "Passband gain", has_legend=True)


def stopbands(beamformer: Beamformer, ax: Axes | None = None) -> Axes:
    """Draw the highest gain in each stopband, and in any direction up to Nyquist.

    Parameters
    ----------
    beamformer : Beamformer
        A design that has a spec.
    ax : Axes, optional
        Where to draw. The default is a new figure that pyplot does not know of.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> beamformer = firbeam.design(firbeam.preset("speech"))
    >>> firbeam.plot.stopbands(beamformer).figure.savefig("stopbands.png")
    """
    check_has_directions(beamformer, "The gain by direction")
    spec, ax = spec_of(beamformer), axes_or_new(ax)
    hz = _frequencies(spec, drawing.whole_spectrum_hz(spec.band_hz, spec.sample_rate_hz))
    far = spec.acoustics.far.name if spec.acoustics.far.name != spec.acoustics.talker.name else ""
    name = f"Any direction, on the {far}" if far else "Any direction, far field"
    ax.plot(hz, curves.peak_db(beamformer, hz), color="grey", label=name)
    if math.isfinite(spec.beam.max_gain_db):
        _limit(ax, hz, spec.beam.max_gain_db, "grey", "Gain cap")
    for number, zone in enumerate(spec.stopband, 1):
        hz = _frequencies(spec, spec.zone_band_hz(zone))
        name = _named(f"Stopband {number}", zone.distance_m)
        ax.plot(hz, curves.zone_db(beamformer, zone, hz), color=f"C{number}", label=name)
        _limit(ax, hz, -zone.floor_db, f"C{number}", f"Stopband {number}'s limit")
    deepest_db = max((zone.floor_db for zone in spec.stopband), default=10)
    ax.set_ylim(bottom=max(ax.get_ylim()[0], -10 - deepest_db))
    return _finished(ax, spec, "Highest gain", has_legend=True)


def wng(beamformer: Beamformer, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Draw the white noise gain in the look direction, and its floor.

    Parameters
    ----------
    beamformer : Beamformer
        A design that has a spec.
    ax : Axes, optional
        Where to draw. The default is a new figure that pyplot does not know of.
    label : str, optional
        The curve's name in a legend, for several designs on the same axes.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> beamformer = firbeam.design(firbeam.preset("speech"))
    >>> firbeam.plot.wng(beamformer).figure.savefig("wng.png")
    """
    spec, ax = spec_of(beamformer), axes_or_new(ax)
    hz, look = _frequencies(spec), spec.look_direction
    wng_db = response.wng_db(beamformer, spec.acoustics.talker, hz, look)
    [line] = ax.plot(hz, wng_db, label=label)
    _limit(ax, hz, spec.beam.wng_floor_db(hz), line.get_color(), f"{label or 'The spec'}'s floor")
    return _finished(ax, spec, "White noise gain", has_legend=True)


def directivity(
    beamformer: Beamformer, ax: Axes | None = None, *, label: str | None = None
) -> Axes:
    """Draw the look direction's gain over diffuse noise.

    Parameters
    ----------
    beamformer : Beamformer
        A design that has a spec.
    ax : Axes, optional
        Where to draw. The default is a new figure that pyplot does not know of.
    label : str, optional
        The curve's name in a legend, for several designs on the same axes.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> beamformer = firbeam.design(firbeam.preset("speech"))
    >>> firbeam.plot.directivity(beamformer).figure.savefig("directivity.png")
    """
    check_has_directions(beamformer, "Directivity")
    spec, ax = spec_of(beamformer), axes_or_new(ax)
    hz, look = _frequencies(spec), spec.beam.look_direction
    ax.plot(hz, response.directivity_db(beamformer, spec.acoustics.talker, hz, look), label=label)
    return _finished(ax, spec, directivity_name(spec).capitalize(), has_legend=bool(label))


def group_delay(beamformer: Beamformer, ax: Axes | None = None) -> Axes:
    """Draw the range of the passband's group delay, less the wanted delay.

    Parameters
    ----------
    beamformer : Beamformer
        A design that has a spec.
    ax : Axes, optional
        Where to draw. The default is a new figure that pyplot does not know of.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> beamformer = firbeam.design(firbeam.preset("speech"))
    >>> firbeam.plot.group_delay(beamformer).figure.savefig("group_delay.png")
    """
    spec, ax = spec_of(beamformer), axes_or_new(ax)
    hz, wanted = _frequencies(spec), spec.delay_samples
    earliest, latest = (each - wanted for each in curves.delay_samples(beamformer, hz))
    ax.fill_between(hz, earliest, latest, color="C0", alpha=0.6, linewidth=2)
    farthest = max(-earliest.min(), latest.max(), 0)
    ax.set_ylim(np.array([-1.2, 1.2]) * max(farthest, _LEAST_SAMPLES))
    if farthest < _LEAST_SAMPLES / 5:
        text = f"Within {farthest:.2g} samples" if farthest > 1e-6 else "Exactly flat"
        ax.text(0.5, 0.7, text, transform=ax.transAxes, ha="center")
    return _finished(ax, spec, "Passband group delay", f"Samples from {wanted:g}")


def band_gain(
    beamformer: Beamformer, ax: Axes | None = None, *, speech_level: bool = False
) -> Axes:
    """Draw a learned beam's held-back gain in each third of an octave, beside delay-and-sum.

    The gain is in speech-to-noise ratio over the best mic, on the audio that was held back. The
    lines are means over an octave, and the dots are this design's own bands.

    Parameters
    ----------
    beamformer : Beamformer
        A design that was learned from recordings.
    ax : Axes, optional
        Where to draw. The default is a new figure that pyplot does not know of.
    speech_level : bool
        Draw the change in the speech's level instead, which shows a beam that cancels its talker.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> spec = firbeam.preset("speech").replace(stopband=[], recordings={"talker": "mix.wav"})
    >>> firbeam.plot.band_gain(firbeam.design(spec)).get_legend_handles_labels()[1][:2]
    ['This design', 'Delay-and-sum']
    """
    if (check := getattr(beamformer, "self_check", None)) is None:
        raise InputError("Only a learned design has a held-back gain. Design one with recordings.")
    ax = axes_or_new(ax)
    for name, each, style in (
        ("This design", check.learned, {"color": "C0", "linewidth": 2, "zorder": 3}),
        ("Delay-and-sum", check.delay_and_sum, _RIVAL_STYLE),
        ("Designed without recordings", check.unlearned, {"color": "C2", "linewidth": 1}),
    ):
        if each:
            hz, values_db = np.array(
                [each.bands_hz, each.level_db if speech_level else each.gain_db]
            )
            ax.plot(hz, drawing.smoothed(hz, values_db, octaves=1), label=name, **style)
            if each is check.learned:
                ax.plot(hz, values_db, "C0.", alpha=0.5)
    ax.axhline(0, color="black", linewidth=0.8)
    _legend(ax)
    log_frequency(ax)
    title = "Level of the held-back speech" if speech_level else "Held-back gain"
    drawing.label(ax, title, HZ, f"dB over mic {check.best_mic}")
    return ax


def add_rival(ax: Axes, draw: Callable[[Beamformer], Axes], rival: Beamformer) -> None:
    """Add the first curve of a plot of delay-and-sum, which knows none of the limits."""
    curve = draw(rival).lines[0]
    ax.plot(*curve.get_data(), label="Delay-and-sum", zorder=1, **_RIVAL_STYLE)
    _legend(ax)


def _limit(ax: Axes, hz: Floats, db: Floats | float, colour: Any, name: str | None = None) -> None:
    ax.plot(hz, np.broadcast_to(db, hz.shape), label=name, **LIMIT_STYLE | {"color": colour})


def _legend(ax: Axes) -> None:
    """Under the plot, where it hides nothing."""
    ax.legend(
        fontsize=8,
        ncols=3,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.2),
        frameon=False,
        columnspacing=1,
    )


def _frequencies(spec: Spec, span_hz: Range | None = None) -> Floats:
    count = int(np.clip(4 * spec.length, 400, 2000))
    return frequencies(span_hz or spec.band_hz, count, log=is_wide(spec.band_hz))


def _named(name: str, distance_m: float | None) -> str:
    return f"{name}, at {distance_m:g} m" if distance_m else name


def _finished(ax: Axes, spec: Spec, title: str, unit: str = "dB", has_legend: bool = False) -> Axes:
    if has_legend:
        _legend(ax)
    if is_wide(spec.band_hz):
        log_frequency(ax)
    else:
        ax.locator_params(axis="x", nbins=6)
    drawing.label(ax, title, HZ, unit)
    return ax
