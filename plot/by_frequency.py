"""A design's figures by frequency. Dashed red lines are its limits."""

import math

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
        for side in (-0.5, 0.5):
            ax.plot(hz[[0, -1]], [middle_db + side * spec.max_ripple_db] * 2, **LIMIT_STYLE)
    for number, zone in enumerate(spec.passband, 1):
        hz = _frequencies(spec, spec.zone_band_hz(zone))
        name = _named(f"Passband {number}, lowest", zone.distance_m)
        ax.plot(hz, curves.zone_db(beamformer, zone, hz), color=f"C{number}", label=name)
        ax.plot(hz[[0, -1]], [-zone.max_loss_db] * 2, **LIMIT_STYLE)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.25 * (high - low))
    ax.legend(fontsize=8, ncols=2, loc="upper center", frameon=False)
    return _finished(ax, spec, "Passband gain")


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
        ax.plot(hz[[0, -1]], [spec.beam.max_gain_db] * 2, **LIMIT_STYLE)
    for number, zone in enumerate(spec.stopband, 1):
        hz = _frequencies(spec, spec.zone_band_hz(zone))
        name = _named(f"Stopband {number}", zone.distance_m)
        ax.plot(hz, curves.zone_db(beamformer, zone, hz), label=name)
        ax.plot(hz[[0, -1]], [-zone.floor_db] * 2, **LIMIT_STYLE)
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
    ax.plot(hz, response.wng_db(beamformer, spec.acoustics.talker, hz, look), label=label)
    ax.plot(hz, spec.beam.wng_floor_db(hz), **LIMIT_STYLE)
    return _finished(ax, spec, "White noise gain", has_legend=bool(label))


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
    reach = 1.2 * max(-earliest.min(), latest.max(), 1e-6)
    ax.set_ylim(-reach, reach)
    ax.ticklabel_format(axis="y", scilimits=(-3, 3), useMathText=True)
    return _finished(ax, spec, "Passband group delay", f"Samples from {wanted:g}")


def band_gain(
    beamformer: Beamformer, ax: Axes | None = None, *, speech_level: bool = False
) -> Axes:
    """Draw a learned beam's held-back gain in each third of an octave, beside delay-and-sum.

    The gain is in speech-to-noise ratio over the best mic, on the audio that was held back.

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
    for name, each in (
        ("This design", check.learned),
        ("Delay-and-sum", check.delay_and_sum),
        ("Designed without recordings", check.unlearned),
    ):
        if each:
            values_db = each.level_db if speech_level else each.gain_db
            ax.plot(each.bands_hz, values_db, ".-", label=name)
    ax.axhline(0, color="grey", linewidth=1)
    ax.legend(fontsize=8)
    log_frequency(ax)
    title = "Level of the held-back speech" if speech_level else "Held-back gain"
    drawing.label(ax, title, HZ, f"dB over mic {check.best_mic}")
    return ax


def _frequencies(spec: Spec, span_hz: Range | None = None) -> Floats:
    count = int(np.clip(4 * spec.length, 400, 2000))
    return frequencies(span_hz or spec.band_hz, count, log=is_wide(spec.band_hz))


def _named(name: str, distance_m: float | None) -> str:
    return f"{name}, at {distance_m:g} m" if distance_m else name


def _finished(ax: Axes, spec: Spec, title: str, unit: str = "dB", has_legend: bool = False) -> Axes:
    if has_legend:
        ax.legend(fontsize=8)
    if is_wide(spec.band_hz):
        log_frequency(ax)
    else:
        ax.locator_params(axis="x", nbins=6)
    drawing.label(ax, title, HZ, unit)
    return ax
