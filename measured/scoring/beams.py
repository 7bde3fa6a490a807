"""Score beams on the recording that they were made from."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

from firbeam.core.aliases import FilePath, Floats
from firbeam.core.analysis.self_check import BandGain
from firbeam.core.audio.channels import Channels, counted, recorded_channels
from firbeam.core.audio.files import Paths, as_paths, open_audio, read_start, resampled
from firbeam.core.brief import brief
from firbeam.core.dsp.correlation import cross_correlation, peak_lag
from firbeam.core.errors import InputError, warn, without_warnings
from firbeam.measured.scoring.gains import (
    band_gain,
    band_powers,
    high_powers,
    high_speech_db,
    high_top_hz,
    intelligibility,
    scored_bands_hz,
    short_speech_allowed,
)

MAX_SCORED_S = 600
_LEAST_S = 1.0
_MOST_RATE_HZ = 10_000  # STOI's own, and enough for every scored band
_WIDE_RATE_HZ = 16_000  # for the high bands
_SIBILANT = 0.9  # a quantile of the level in the high bands
_QUIET, _LOUD = 0.15, 0.7  # quantiles of the mic's frames
_LEAST_CONTRAST = 2  # in power, of the loud frames over the quiet ones
_LEAST_PEAK = 10  # standard deviations of the whitened correlation; unrelated sounds reach 6


@dataclass(frozen=True)
class BeamScore:
    """One beam, or the mic itself, beside the mic.

    Attributes
    ----------
    name : str
    bands : BandGain
    delay_ms : float
        Behind the mic.
    stoi, estoi : float or None
        Intelligibility, from 0 to 1. They need a clean reference.
    high_speech_db : float or None
        The change in the level of speech above 3150 Hz, if the mic holds any.

    Examples
    --------
    >>> _ = firbeam.process_file(firbeam.Beamformer.load("speech.json"), "mix.wav", "beam.wav")
    >>> mic, beam = firbeam.score("mix.wav", "beam.wav")
    >>> round(beam.delay_ms)
    2
    """

    name: str
    bands: BandGain
    delay_ms: float
    stoi: float | None = None
    estoi: float | None = None
    high_speech_db: float | None = None

    __repr__ = brief

    def as_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        own = {key: value for key, value in vars(self).items() if key != "bands"}
        return own | self.bands.as_dict()


def score(
    recording: Paths,
    beams: Paths,
    *,
    reference: FilePath | None = None,
    mic: int | None = None,
    channels: Channels | None = None,
) -> list[BeamScore]:
    """Judge beams on a recording, band by band. The files may differ in rate, level and delay.

    Parameters
    ----------
    recording : path or list of paths
        The mics' audio: one file, or one for each mic.
    beams : path or list of paths
        What beams made of it. Each channel is scored.
    reference : path, optional
        The clean speech, such as from a headset, for STOI and ESTOI.
    mic : int, optional
        The channel to compare with, counting from 1. The default is the middle one of `channels`.
    channels : str or list of int, optional
        The mics' channels, as in "2-5".

    Returns
    -------
    list of BeamScore
        The mic's own, and then each beam's.

    Examples
    --------
    >>> _ = firbeam.process_file(firbeam.Beamformer.load("speech.json"), "mix.wav", "beam.wav")
    >>> mic, beam = firbeam.score("mix.wav", "beam.wav")
    >>> len(beam.bands.gain_db)
    11
    """
    with open_audio(recording, None, None, None) as audio:
        numbers = recorded_channels(audio.name, audio.channels, channels)
        mic = numbers[(len(numbers) - 1) // 2] if mic is None else mic
        if mic not in range(1, audio.channels + 1):
            raise InputError(
                f"Found {counted(audio.channels, 'channel')} in {audio.name}, so there is no "
                f"mic {mic}. Correct --mic."
            )
        # The lowest rate, so that the mic gets no credit for a band that a beam cannot hold.
        rate_hz = min(_MOST_RATE_HZ, audio.sample_rate_hz, *map(_rate_hz, as_paths(beams)))
    [source] = _read(recording, rate_hz, [mic])
    outputs = [each for path in as_paths(beams) for each in _read(path, rate_hz)]
    clean = None if reference is None else _read(reference, rate_hz)[0]
    with short_speech_allowed():
        own = replace(source, name=f"mic {mic}")
        scores = [_score(source, each, clean) for each in (own, *outputs)]
    with without_warnings():
        [wide] = _read(recording, _WIDE_RATE_HZ, [mic])
        wides = [(wide, audio.sample_rate_hz)]
        for path in as_paths(beams):
            own_hz = min(_rate_hz(path), audio.sample_rate_hz)
            wides += [(each, own_hz) for each in _read(path, _WIDE_RATE_HZ)]
    return [
        replace(each, high_speech_db=_high_speech_db(wide, beam, high_top_hz(own_hz)))
        for each, (beam, own_hz) in zip(scores, wides, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class _Signal:
    name: str
    samples: Floats
    sample_rate_hz: int


def _rate_hz(path: FilePath) -> int:
    if Path(path).suffix.lower() == ".json":
        raise InputError(f"{path} is a design. Score what `firbeam process` makes with it.")
    with open_audio(path, None, None, None) as audio:
        return audio.sample_rate_hz


def _read(paths: Paths, rate_hz: int, channels: Channels | None = None) -> list[_Signal]:
    with open_audio(paths, channels, None, None) as audio:
        name = audio.name
        samples = read_start(resampled(audio, rate_hz), (most := MAX_SCORED_S * rate_hz) + 1)
    if len(samples) > most:
        warn(f"Scoring only the first {MAX_SCORED_S} s of {name}.")
        samples = samples[:most]
    if len(samples) < _LEAST_S * rate_hz:
        raise InputError(f"{name} is too short to score. Give {_LEAST_S:g} s or more.")
    names = [name + f", channel {n + 1}" * (audio.channels > 1) for n in range(audio.channels)]
    for each, swing in zip(names, np.ptp(samples, axis=0), strict=True):
        if swing < 1e-7:
            raise InputError(f"{each} is silent. Check that it is the right file and channel.")
    centred = (samples - samples.mean(axis=0)).T
    return [_Signal(*each, rate_hz) for each in zip(names, centred, strict=True)]


def _score(mic: _Signal, beam: _Signal, clean: _Signal | None) -> BeamScore:
    rate_hz = mic.sample_rate_hz
    lag, before, after = _aligned(mic, beam)
    powers = [band_powers(each, rate_hz) for each in (before, after)]
    level = powers[0].sum(axis=1)
    is_sound = level > 1e-12 * level.max()  # digital silence is no pause
    quiet_level, loud_level = np.quantile(level[is_sound], (_QUIET, _LOUD))
    frames = level >= loud_level, is_sound & (level <= quiet_level)
    if level[frames[0]].mean() < _LEAST_CONTRAST * level[frames[1]].mean():
        raise InputError(
            f"{mic.name} has no speech or no pauses, so speech cannot be told from noise. "
            "Score a recording that has both."
        )
    means = (np.array([each[chosen].mean(axis=0) for chosen in frames]) for each in powers)
    gain = band_gain(scored_bands_hz(rate_hz), *means)
    indices = intelligibility(*_aligned(clean, beam)[1:], rate_hz) if clean else (None, None)
    return BeamScore(beam.name, gain, 1000 * lag / rate_hz, *indices)


def _high_speech_db(mic: _Signal, beam: _Signal, top_hz: float) -> float | None:
    """An "s" is quiet in the scored bands, so these frames are sorted by their own level."""
    pair = _aligned(mic, beam)[1:]
    before, after = (high_powers(each, _WIDE_RATE_HZ, top_hz) for each in pair)
    if not (level := before.sum(axis=1)).any():
        return None
    is_sound = level > 1e-12 * level.max()
    quiet_level, loud_level = np.quantile(level[is_sound], (_QUIET, _SIBILANT))
    frames = level >= loud_level, is_sound & (level <= quiet_level)
    loud, quiet = (np.array([before[each].mean(0), after[each].mean(0)]) for each in frames)
    speech = np.maximum(loud - quiet, loud / 10)[:, loud[0] > 2 * _LEAST_CONTRAST * quiet[0]]
    lower = band_powers(pair[0], _WIDE_RATE_HZ).sum(axis=1).mean()
    return high_speech_db(speech[0], speech[1], lower)


def _aligned(first: _Signal, second: _Signal) -> tuple[int, Floats, Floats]:
    """How far the second is behind the first, and the stretch of each that they share."""
    early, late = first.samples, second.samples
    size = fft.next_fast_len(2 * max(len(early), len(late)), real=True)
    cross = fft.rfft(late, size) * fft.rfft(early, size).conj()
    # Partly whitened: a voice's pitch then gives no false peaks, and empty bands add no noise.
    correlation = np.abs(
        cross_correlation(cross / (np.abs(cross) + np.median(np.abs(cross))), size)
    )
    between, peak = peak_lag(correlation)
    lag = round(float(between))
    early, late = early[max(-lag, 0) :], late[max(lag, 0) :]
    shared = min(len(early), len(late))
    is_clear = peak >= _LEAST_PEAK * np.sqrt(np.mean(correlation**2))
    if not is_clear or shared < _LEAST_S * first.sample_rate_hz / 2:
        raise InputError(
            f"{second.name} and {first.name} do not hold the same sound. Give files from one take."
        )
    return lag, early[:shared], late[:shared]
