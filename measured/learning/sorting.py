"""Say of each bin of a talker's recording whether it is the talker's.

Bins are sorted, and not frames: an "s" is silence to the speech band, and two voices share frames.
The adaptive beam's estimator does it, by direction, so another voice and the room's reverberation
count as noise. Level settles only what is certain: a bin at its floor is a pause.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from firbeam.core.aliases import Complexes, Flags, Floats
from firbeam.core.dsp.bands import bins_in
from firbeam.core.dsp.covariance import (
    at_unit_power,
    outer,
    output_power,
    squared_norm,
    summed_outer,
)
from firbeam.core.dsp.hindsight import onsets, talker_masks
from firbeam.core.dsp.talker import ExpectedTalker
from firbeam.core.spec import Spec
from firbeam.measured.learning.blind import found_delays
from firbeam.measured.learning.estimates import talker_response
from firbeam.measured.learning.excerpt import Excerpt
from firbeam.measured.learning.look import Found, found_look

_QUIET, _LOUD = 2.0, 8.0  # 3 and 9 dB over a bin's floor
_LEAST_LOUD = 0.01  # of the bins; with fewer, the talker is the steady sound itself
_AFTER_ONSET = 0.1  # what a bin counts for in the response, once the room has answered
_IF_FAINT = 0.01  # so that faint speech counts only in a band that has no other
_SPEECH_HZ = (200, 3600)
_FIRST_SPAN_S = 0.004  # smooth, but long enough for a mic that is not where it is said to be
_PLAIN_SHARE, _PLAIN_LEAD = 0.5, 1.5  # of a bin's power: what delay-and-sum passes, and over what
_HEARD_SHARE = 0.1  # of what is expected of the talker; a little is enough to claim its bins
_FAINT = 0.1  # a steady noise this far under the loud bins is expected as often as diffuse sound
_UNPADDED = np.s_[::2]  # the frames are padded to twice their length, which adds no evidence


class Sorted(NamedTuple):
    """How much of each bin counts as each sound: (frames, bins)."""

    talker: Floats
    rest: Floats
    # Loud, and the talker's by the masks or by the geometry. A beam is judged on these, so that
    # a part of the voice that the masks have missed is seen to be lost.
    speech: Floats
    activity: Floats  # (frames,): the talker's share of each


def sorted_bins(
    spec: Spec, hz: Floats, take: Excerpt, floor: Floats, noise: Excerpt | None
) -> tuple[Found, Sorted]:
    """`floor` is the power of the steady noise in each bin, and `noise` any recording of it."""
    levels = _Levels.of(take, floor)
    unpadded = hz[_UNPADDED], take.spectra[:, _UNPADDED], levels.is_onset[:, _UNPADDED]
    if spec.is_blind:
        heard = noise.summed(np.ones_like(noise.powers))[_UNPADDED] if noise else None
        found = found_delays(spec, *unpadded, heard)
    else:
        found = found_look(spec, *unpadded)
    masks = _masks(found, hz, take, levels)
    sure = masks**4 * ~levels.is_quiet
    is_plain = _is_plainly_talker(found, hz, take.spectra)
    return found, Sorted(
        talker=masks * np.where(levels.is_onset, 1, _AFTER_ONSET),
        rest=np.maximum((1 - masks) ** 2, levels.is_quiet),
        speech=np.where(levels.is_loud, np.maximum(sure, is_plain), _IF_FAINT * sure),
        activity=ndimage.uniform_filter1d(sure.mean(axis=1), 3),
    )


class _Levels(NamedTuple):
    """What level alone says of each bin."""

    is_quiet: Flags
    is_loud: Flags
    is_onset: Flags
    floor: Floats  # (bins,): its mean over the take

    @classmethod
    def of(cls, take: Excerpt, floor: Floats) -> Self:
        floors = np.maximum(floor, take.passing_floors)
        powers = np.minimum(take.powers, 2 * take.smooth_powers)  # without a noise's chance peaks
        if np.mean(powers > _LOUD * floors) < _LEAST_LOUD:  # a loudspeaker that plays noise
            floors = floor[None]
        is_quiet, is_loud = take.smooth_powers < _QUIET * floors, powers > _LOUD * floors
        return cls(is_quiet, is_loud, is_loud & onsets(take.powers), floors.mean(axis=0))


def _masks(found: Found, hz: Floats, take: Excerpt, levels: _Levels) -> Floats:
    is_others = found.is_others[:, None] & levels.is_onset
    own, others, quiet = (
        take.summed(each / take.powers)
        for each in (levels.is_onset & ~is_others, is_others, levels.is_quiet)
    )
    talker = _expected_talker(found, hz, own, quiet + others)
    presence = np.minimum(levels.floor / (_FAINT * np.quantile(take.powers, 0.9, axis=0)), 1)
    noise = _expected_rest(found, hz, presence[:, None, None] * at_unit_power(quiet))
    strong = bins_in(hz[_UNPADDED], _SPEECH_HZ, (hz[1], hz[-1]), least=8)
    halves = talker_masks(take.spectra[:, _UNPADDED], talker, noise, strong).repeat(2, axis=1)
    return (halves[:, :-1] + halves[:, 1:]) / 2


def _expected_talker(found: Found, hz: Floats, own: Complexes, rest: Complexes) -> ExpectedTalker:
    """The geometry's, and a little of what its `own` onsets show.

    So a housing or a wrong position cannot make noise of the talker. The onsets alone would take
    in whatever else clatters while it speaks.
    """
    model, span = found.spec.acoustics.talker, round(_FIRST_SPAN_S * found.spec.sample_rate_hz)
    delays_s = model.delays_s(found.talker)[0]
    heard = talker_response(hz, own, rest, delays_s, min(span, len(hz) - 1))[_UNPADDED]
    modelled = ExpectedTalker.of(model, hz[_UNPADDED], found.talker, found.talker).covariance
    return ExpectedTalker(heard, modelled + _HEARD_SHARE * (outer(heard) - modelled))


def _expected_rest(found: Found, hz: Floats, steady: Complexes) -> Complexes:
    """Diffuse sound, the `steady` noise and the other sources."""
    model, hz = found.spec.acoustics.talker, hz[_UNPADDED]
    noise = at_unit_power(model.diffuse_coherence(hz).astype(complex)) + steady[_UNPADDED]
    if (others := found.others(hz)).size:
        noise += at_unit_power(summed_outer(others.swapaxes(0, 1)))
    return at_unit_power(noise)


def _is_plainly_talker(found: Found, hz: Floats, spectra: Complexes) -> Flags:
    """Where delay-and-sum passes far more than it would of diffuse sound or of another source."""
    model = found.spec.acoustics.talker
    look = model.steering(hz, found.talker)[:, 0]
    weights = look / np.sqrt(squared_norm(look) + 1e-12)[:, None]
    rivals = [model.diffuse_coherence(hz).astype(complex)]
    rivals += [outer(each) for each in found.others(hz).swapaxes(0, 1)]
    passed = np.max([output_power(weights, at_unit_power(each)) for each in rivals], axis=0)
    least = np.maximum(_PLAIN_SHARE, _PLAIN_LEAD * passed / found.spec.mics)
    beam = np.vecdot(weights.astype(spectra.dtype), spectra)
    return np.asarray(np.abs(beam) ** 2 > least * squared_norm(spectra))
