"""Find the talker in a recording by its delays between the mics, with no positions.

The delays of single syllables take the place of a grid of directions. From there, sources are told
apart as they are with positions.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from firbeam.core.acoustics.learned import Learned
from firbeam.core.acoustics.unplaced import TALKER, Unplaced
from firbeam.core.aliases import Complexes, Flags, Floats
from firbeam.core.audio.channels import as_option, named
from firbeam.core.dsp.covariance import TINY
from firbeam.core.dsp.direction import phase_fits
from firbeam.core.dsp.fourier import unit_phasors
from firbeam.core.errors import InputError, warn
from firbeam.core.spec import Spec
from firbeam.measured.check.arrivals import Arrivals
from firbeam.measured.learning.look import Found, voice_bins
from firbeam.measured.learning.sources import Source, find_sources

_LONGEST_S = 0.008  # from one mic to another: 2.7 m, and a quarter of a frame
_SYLLABLE_FRAMES, _SYLLABLES = 12, 32
_DECOYS, _LEAST_SPREAD_S = 96, 3e-4
_AS_IN_NOISE = 0.5  # a source's fit to the noise recording, beside that to its own frames
_RIVAL_POWER = 0.2  # of the strongest source's; clatter stays under it
_BY_CHANCE = 6  # over √onsets: unrelated channels reach about 4 of this at some lag
_SURELY_HEARD = 0.3  # mics 2 m from the talker in a live room reach 0.6 with each other


@dataclass(frozen=True, eq=False)
class _Delays:
    """An acoustic model in which a direction is a row of delays, one for each mic."""

    polarity: Floats

    def steering(self, hz: Floats, directions: Floats) -> Complexes:
        return self.polarity * unit_phasors(-2 * np.pi * hz[:, None, None] * directions)

    def diffuse_coherence(self, hz: Floats) -> Floats:
        return Unplaced(np.zeros(len(self.polarity)), self.polarity).diffuse_coherence(hz)


def found_delays(
    spec: Spec, hz: Floats, spectra: Complexes, is_onset: Flags, noise: Complexes | None
) -> Found:
    """The strongest source, but for any that the covariance of a `noise` recording holds too."""
    bins = voice_bins(hz)
    hz, spectra, is_onset = hz[bins], spectra[:, bins], is_onset[:, bins]
    phasors = (np.sign(spectra) * is_onset[..., None]).transpose(1, 2, 0)
    whole = Arrivals.of_phasors(hz, phasors, _LONGEST_S)
    _check_in_step(spec, whole.coherence / max(is_onset.mean(), TINY), int(is_onset.sum()))
    model = _Delays(whole.polarity)

    def times_s(frames: Flags | slice) -> Floats:
        upright = phasors[..., frames] * model.polarity[:, None]
        return Arrivals.of_phasors(hz, upright, _LONGEST_S, is_onset[frames].T).times_s

    heard_s = np.array([times_s(each) for each in _syllables(is_onset)])
    sources = find_sources(model, _with_decoys(heard_s), hz, spectra, is_onset)
    delays_s = np.array([times_s(each.frames) for each in sources])
    talker = _chosen(model, hz, sources, delays_s, None if noise is None else noise[bins])
    _warn_if_beyond_taps(spec, delays_s[talker])
    learned = Learned(
        sample_rate_hz=spec.sample_rate_hz,
        talker=model.polarity[None],
        talker_delays_us=1e6 * delays_s[talker],
    )
    others = partial(model.steering, directions=np.delete(delays_s, talker, axis=0))
    is_others = np.delete([each.frames for each in sources], talker, axis=0).any(axis=0)
    return Found(spec.knowing(learned=learned), TALKER, others, np.asarray(is_others))


def _syllables(is_onset: Flags) -> list[slice]:
    """The short stretches with the most onsets."""
    starts = np.arange(0, len(is_onset), _SYLLABLE_FRAMES)
    counts = np.add.reduceat(is_onset.sum(axis=1), starts)
    return [slice(at, at + _SYLLABLE_FRAMES) for at in starts[np.argsort(-counts)[:_SYLLABLES]]]


def _with_decoys(heard_s: Floats) -> Floats:
    """Random delays of the same size follow, which show how well a frame fits by chance."""
    spread_s = max(_LEAST_SPREAD_S, np.median(heard_s.std(axis=1)))
    decoys_s = np.random.default_rng(0).normal(0, spread_s, (_DECOYS, heard_s.shape[1]))
    return np.vstack([heard_s, decoys_s])


def _chosen(
    model: _Delays, hz: Floats, sources: list[Source], delays_s: Floats, noise: Complexes | None
) -> int:
    """The talker's index. Warns if another source could as well be the talker."""
    rivals = list(range(len(sources)))
    if noise is not None and len(sources) > 1:
        in_noise = phase_fits(model, hz, noise, delays_s)[0]
        likeliest = int(in_noise.argmax())
        own = phase_fits(model, hz, sources[likeliest].covariance, delays_s)[0]
        if in_noise[likeliest] > _AS_IN_NOISE * own[likeliest]:
            rivals.remove(likeliest)
    powers = [sources[each].power for each in rivals]
    if len(powers) > 1 and powers[1] > _RIVAL_POWER * powers[0]:
        warn(
            "The talker recording holds more than one source. The strongest, by "
            f"{10 * np.log10(powers[0] / powers[1]):.1f} dB, is taken as the talker. If it is not, "
            "give a recording of it alone as --noise, or record the talker alone."
        )
    return rivals[0]


def _check_in_step(spec: Spec, coherence: Floats, onsets: int) -> None:
    """With no array to say which channels are mics, any other has to be found here."""
    is_deaf = coherence < min(_BY_CHANCE / np.sqrt(max(onsets, 1)), _SURELY_HEARD)
    if is_deaf.all():
        raise InputError(
            "The channels of the talker recording share no sound. Give mics that were recorded "
            f"together, on one clock, and that hear the talker within {1000 * _LONGEST_S:g} ms."
        )
    if is_deaf.any():
        given = spec.recordings.channels if spec.recordings else None
        channels = np.array(given or range(1, spec.mics + 1))
        raise InputError(
            f"The talker is not heard in step on {named(channels[is_deaf].tolist()).lower()}. "
            f"Give only the mics, with --channels {as_option(channels[~is_deaf].tolist())}."
        )


def _warn_if_beyond_taps(spec: Spec, delays_s: Floats) -> None:
    lags = spec.delay_samples - delays_s * spec.sample_rate_hz
    if lags.min() < 0 or lags.max() > spec.length - 1:
        ample = 4 * math.ceil(np.abs(delays_s).max() * spec.sample_rate_hz)
        warn(
            f"The talker reaches the mics up to {1000 * np.ptp(delays_s):.1f} ms apart, which "
            f"{spec.length} taps with this delay cannot make up. Try taps = {ample} in a spec."
        )
