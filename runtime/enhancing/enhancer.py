"""The signal path of `enhance`: good channels in, and the talker out.

The audio is cut into stretches that are long enough to learn from, and short enough to follow a
room that changes. In each, `talkers.py` finds who speaks, and `beam.py` makes a beam for them.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from firbeam.core import Array, Beamformer, InputError
from firbeam.core.acoustics.propagation import SoundField, towards
from firbeam.core.aliases import Complexes, Floats, Indices
from firbeam.core.dsp.bands import bins_in
from firbeam.core.dsp.covariance import TINY, squared_norm
from firbeam.core.errors import warn
from firbeam.runtime.chain import Chain
from firbeam.runtime.enhancing.beam import Stretch
from firbeam.runtime.enhancing.talkers import (
    Talkers,
    VoicedOnsets,
    main_talkers,
    steering,
    talker_near,
)
from firbeam.runtime.stages.frame import frame_stft

_STRETCH, _MARGIN = 1000, 64  # frames: 16 s, and a second on each side that it shares
_FADE = 8  # frames, between two talkers
_SPEECH_HZ = (200, 4000)
_LOUD = 0.9  # the quantile of the frames that is a channel's level, which no knock can move
_DROPOUT, _MOST_OUT = 0.01, 0.05  # 20 dB under the median channel, for this share of the frames
_HEARINGS = 4
_REACH_DEG = 40
_ELEVATIONS_DEG = 0, -30, 30, -60, 60


class Aim(NamedTuple):
    array: Array
    look_deg: float | None
    mics: Sequence[int]  # which of the array's the channels are, from 0


def enhanced(
    blocks: Iterable[NDArray[Any]],
    sample_rate_hz: int,
    aim: Aim | None = None,
    channels: Sequence[int] | None = None,
) -> Iterator[NDArray[np.float32]]:
    """From finite blocks (samples, mics) to as many samples of the talker, with no delay.

    Warnings call the mics by their `channels` in the recording.
    """
    stft, taken = frame_stft(sample_rate_hz), 0

    def padded() -> Iterator[NDArray[Any]]:
        nonlocal taken
        for block in blocks:
            for start in range(0, len(block), _MARGIN * stft.hop):
                part = block[start : start + _MARGIN * stft.hop]
                yield part if taken else np.pad(part, ((stft.hop, 0), (0, 0)), "edge")
                taken += len(part)
        if taken:
            yield np.repeat(part[-1:], 2 * stft.hop, axis=0)

    stretches = _stretches(stft.of_blocks(padded()))
    given = 0
    for audio in stft.inverse(_spliced(_beams(stretches, sample_rate_hz, aim, channels))):
        yield audio[: taken - given].astype(np.float32)
        given = min(given + len(audio), taken)


def _stretches(frames: Iterable[Complexes]) -> Iterator[Complexes]:
    """Each shares two margins with the next. The last takes what would be too short alone."""
    held: list[Complexes] = []
    for part in frames:
        held.append(part)
        if sum(map(len, held)) > 1.5 * _STRETCH + 2 * _MARGIN:
            whole = np.concatenate(held)
            held = [whole[_STRETCH:].copy()]
            yield whole[: _STRETCH + 2 * _MARGIN]
    if held:
        yield np.concatenate(held)


def _beams(
    stretches: Iterable[Complexes], rate_hz: int, aim: Aim | None, channels: Sequence[int] | None
) -> Iterator[Complexes]:
    hz, has_spoken = frame_stft(rate_hz).hz(rate_hz), False
    frames, frames_out = 0, Counter[int]()
    main_s: dict[int, float] = {}  # the delay at each channel of the main talker so far
    for spectra in stretches:
        used, even, level = _evened(spectra, hz)
        frames += len(spectra)
        frames_out.update(dict.fromkeys(set(range(spectra.shape[2])) - set(used), len(spectra)))
        stretch, onsets = Stretch(even, bins_in(hz, _SPEECH_HZ)), VoicedOnsets.of(even, hz)
        if aim and aim.look_deg is not None:
            positions_m = aim.array.positions_m[np.asarray(aim.mics)[used]]
            talkers = _aimed_at(onsets, positions_m, aim.look_deg)
        else:
            before_s = np.array([[main_s.get(mic, 0) for mic in used]])[: len(main_s)]
            talkers = main_talkers(onsets, before_s)
        main_s = dict(zip(used, talkers.delays_s[0], strict=True))
        looks = steering(hz, talkers.delays_s)
        has_spoken = has_spoken or _is_speech(even, looks[:, 0], rate_hz)
        beam: Complexes = np.zeros(spectra.shape[:2], complex)
        for who in np.unique(talkers.turns):
            shares = uniform_filter1d((talkers.turns == who).astype(float), _FADE)
            beam += shares[:, None] * stretch.beam(looks[:, who])
        yield np.asarray(level * beam)
    if not has_spoken:
        raise InputError(
            "No speech was heard, so there is no talker to bring out. Check that these are the "
            "channels of the mics."
        )
    for mic, count in sorted(frames_out.items()):
        warn(
            f"Channel {channels[mic] if channels else mic + 1} did not hear the talker throughout, "
            f"so it was left out of {math.ceil(100 * count / frames)}% of the recording."
        )


def _is_speech(spectra: Complexes, look: Complexes, rate_hz: int) -> bool:
    """Whether the detector of `--events` hears any in delay-and-sum, which cannot make it up.

    It takes what it hears first for the noise, and a short vowel holds only if the frames fall
    well. So it hears the stretch again and again, a part of a hop later each time.
    """
    stft = frame_stft(rate_hz)
    summed = next(stft.inverse([np.vecdot(look, spectra) / look.shape[1]]))
    wire = Beamformer(
        taps=np.ones((1, 1)), positions_m=None, sample_rate_hz=rate_hz, delay_samples=0
    )
    detector = Chain(wire, events=True)
    for _ in range(1 + _HEARINGS):
        detector.process(summed[stft.hop // _HEARINGS :, None])
        if detector.events():
            return True
    return False


def _evened(spectra: Complexes, hz: Floats) -> tuple[Indices, Complexes, float]:
    """The channels that hear the talker throughout, upright at a level of 1, and their old level.

    A beam would trust a channel most while it hears nothing.
    """
    speech = spectra[:, bins_in(hz, _SPEECH_HZ)]
    powers = squared_norm(speech.mT) / speech.shape[1]
    loud = np.quantile(powers, _LOUD, axis=0) + 1e-6 * powers.mean() + TINY
    is_out = powers / loud < _DROPOUT * np.median(powers / loud, axis=1, keepdims=True)
    levels = np.sqrt(loud)
    signs = VoicedOnsets.of(spectra / levels, hz).signs()
    used = np.flatnonzero(signs * (is_out.mean(axis=0) < _MOST_OUT))
    if len(used) < 2:
        used, signs = np.arange(len(signs)), np.ones(len(signs))
    return used, spectra[..., used] * (signs / levels)[used], float(np.median(levels[used]))


def _aimed_at(onsets: VoicedOnsets, positions_m: Floats, look_deg: float) -> Talkers:
    """A source is as near to the look as the azimuth whose delays are most like its own."""
    off_deg = np.array(sorted(range(-180, 180, 2), key=abs))  # a mirror image loses a tie
    directions = towards(look_deg + off_deg[:, None], _ELEVATIONS_DEG).reshape(-1, 3)
    expected_s = SoundField(positions_m - positions_m.mean(axis=0), 343.0).delays_s(directions)

    def closeness(delays_s: Floats) -> Floats:
        misses_s = np.linalg.norm(delays_s[:, None] - expected_s, axis=2).round(7)
        apart_deg = off_deg[misses_s.argmin(axis=1) // len(_ELEVATIONS_DEG)]
        return np.asarray((1 - np.abs(apart_deg) / _REACH_DEG).clip(0) ** 2)

    return talker_near(onsets, expected_s[:1], closeness)


def _spliced(beams: Iterable[Complexes]) -> Iterator[Complexes]:
    """Crossfade in the middle of what two stretches share, where both have a past and a future."""
    rise, tail = np.linspace(-0.5, 1.5, 2 * _MARGIN).clip(0, 1)[:, None], None
    for beam in beams:
        if tail is not None:
            beam[: len(tail)] = tail + rise * (beam[: len(tail)] - tail)
        yield beam[: -2 * _MARGIN]
        tail = beam[-2 * _MARGIN :]
    if tail is not None:
        yield tail
