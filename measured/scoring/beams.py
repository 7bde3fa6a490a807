"""Score beams on the recording that they were made from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.analysis.self_check import BandGain
from firbeam.core.audio.channels import Channels
from firbeam.core.audio.sources import Audio, as_sources
from firbeam.core.brief import brief
from firbeam.core.errors import InputError, notes, warn, without_warnings
from firbeam.measured.scoring import gains, stoi
from firbeam.measured.scoring.alignment import Alignment, Stretch, align
from firbeam.measured.scoring.tracks import Signal, Track, chosen_tracks, tracks_of

_WIDE_RATE_HZ = 16_000  # for the high bands; STOI's own rate is enough for the others
_QUIET, _LOUD, _SIBILANT = 0.15, 0.7, 0.9  # quantiles of the mic's frames
_LEAST_CONTRAST = 2  # in power, of the loud frames over the quiet ones
_LEAST_HIGH_CONTRAST = 4  # noise alone reaches 2 in so few bins
_LEAST_SPEECH_SHARE = 0.1  # of a band's power: less cannot be told from its noise
_SAME_STOI = 0.9999


@dataclass(frozen=True)
class BeamScore:
    """One beam, or the mic itself, beside the mic.

    Attributes
    ----------
    name : str
    bands : BandGain
    delay_ms : float
        Behind the mic; at the start, if it changes.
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
    recording: Audio,
    beams: Audio,
    *,
    reference: Audio | None = None,
    sample_rate_hz: int | None = None,
    mic: int | None = None,
    channels: Channels | None = None,
    reference_channel: int | None = None,
) -> list[BeamScore]:
    """Judge beams on a recording, band by band. They may differ in rate, level and delay.

    Each audio is a path, an array of shape (frames,) or (frames, channels), or (array, rate).

    Parameters
    ----------
    recording : audio or list of audio
        The mics: all in one, or one for each.
    beams : audio or list of audio
        What beams made of it. Each channel is scored.
    reference : audio, optional
        The clean speech, such as from a headset, for STOI and ESTOI.
    sample_rate_hz : int, optional
        That of arrays which bring none.
    mic : int, optional
        The channel to compare with, counting from 1. The default is the middle one of `channels`.
    channels : str or list of int, optional
        The mics' channels, as in "2-5".
    reference_channel : int, optional
        Which channel of `reference` holds the clean speech, if it has several. It counts from 1.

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
    mics = as_sources(recording, sample_rate_hz, "recording")
    clean = [] if reference is None else as_sources(reference, sample_rate_hz, "reference")
    if len(clean) > 1:
        raise InputError(f"Found {len(clean)} references. Give one: the clean speech.")
    source, headset = chosen_tracks(mics, channels, mic, next(iter(clean), None), reference_channel)
    made = as_sources(beams, sample_rate_hz, "beam")
    outputs = [track for each in made for track in tracks_of([each])]
    # The lowest rate, so that the mic gets no credit for a band that a beam cannot hold.
    rate_hz = min(stoi.RATE_HZ, *(each.sample_rate_hz for each in (source, *outputs)))
    take = _Take(source, headset, rate_hz)
    return [take.own_score(), *map(take.score, outputs)]


class _Take:
    """The mic and the clean speech. They are held, and one beam at a time beside them."""

    def __init__(self, source: Track, headset: Track | None, rate_hz: int) -> None:
        self._source, self._mic, self._wide = source, source.read(rate_hz), _wide(source)
        self._clean = headset.read(rate_hz) if headset else None

    def own_score(self) -> BeamScore:
        mic = replace(self._mic, name=f"mic {self._source.channel}")
        in_step = Alignment([Stretch(0, 0)], mic.sample_rate_hz)
        bands = self._bands(mic, in_step)
        plain, extended = self._intelligibility(mic, is_warned=True)
        if self._clean and plain and plain > _SAME_STOI:
            warn(
                f"The reference {self._clean.name} sounds the same as {mic.name}, so no beam can "
                "beat that mic. Give a headset's channel, or the file that was played."
            )
        high_db = self._high_speech_db(self._wide, self._source.sample_rate_hz, in_step)
        return BeamScore(mic.name, bands, 0.0, plain, extended, high_db)

    def score(self, track: Track) -> BeamScore:
        beam = track.read(self._mic.sample_rate_hz)
        found = align(self._mic, beam)
        found.warn_if_unsteady(self._mic.name, beam.name)
        bands, (plain, extended) = self._bands(beam, found), self._intelligibility(beam)
        del beam
        high_db = self._high_speech_db(_wide(track), track.sample_rate_hz, found)
        return BeamScore(track.name, bands, found.delay_ms, plain, extended, high_db)

    def _bands(self, beam: Signal, found: Alignment) -> BandGain:
        rate_hz = beam.sample_rate_hz
        powers = (gains.band_powers(each, rate_hz) for each in found.shared(self._mic, beam))
        before, after = _loud_and_quiet(*powers, quantile=_LOUD)
        if before[0].sum() < _LEAST_CONTRAST * before[1].sum():
            raise InputError(
                f"{self._mic.name} has no speech or no pauses, so speech cannot be told from "
                "noise. Score a recording that has both."
            )
        return gains.band_gain(gains.scored_bands_hz(rate_hz), before, after)

    def _intelligibility(
        self, heard: Signal, *, is_warned: bool = False
    ) -> tuple[float, float] | tuple[None, None]:
        if not self._clean:
            return None, None
        found = align(self._clean, heard)
        if is_warned:
            found.warn_if_unsteady(self._clean.name, heard.name)
        return gains.intelligibility(*found.shared(self._clean, heard), heard.sample_rate_hz)

    def _high_speech_db(self, beam: Signal, own_rate_hz: int, found: Alignment) -> float | None:
        """An "s" is quiet in the scored bands, so these frames are sorted by their own level."""
        mic_top_hz, top_hz = map(gains.high_top_hz, (self._source.sample_rate_hz, own_rate_hz))
        if top_hz < mic_top_hz:
            notes.info(
                f"{beam.name} is at {own_rate_hz} Hz, so it has lost the speech above "
                f"{own_rate_hz / 2:g} Hz. No figure counts that."
            )
        if (top_hz := min(top_hz, mic_top_hz)) <= gains.HIGH_HZ[0]:
            return None
        pair = found.shared(self._wide, beam)
        powers = (gains.high_powers(each, _WIDE_RATE_HZ, top_hz) for each in pair)
        loud, quiet = _loud_and_quiet(*powers, quantile=_SIBILANT).swapaxes(0, 1)
        speech = np.maximum(loud - quiet, _LEAST_SPEECH_SHARE * loud)
        before, after = speech[:, loud[0] > _LEAST_HIGH_CONTRAST * quiet[0]]
        lower = gains.band_powers(pair[0], _WIDE_RATE_HZ).sum(axis=1).mean()
        return gains.high_speech_db(before, after, lower)


def _wide(track: Track) -> Signal:
    with without_warnings():  # its first reading gave them
        return track.read(_WIDE_RATE_HZ)


def _loud_and_quiet(mic: Floats, beam: Floats, *, quantile: float) -> Floats:
    """Mean powers of frames, picked at the mic: (mic and beam, loud and quiet, bands)."""
    level = mic.sum(axis=1)
    is_sound = level >= 1e-12 * level.max()  # digital silence is no pause
    quiet_level, loud_level = np.quantile(level[is_sound], (_QUIET, quantile))
    frames = level >= loud_level, is_sound & (level <= quiet_level)
    return np.array([[each[chosen].mean(axis=0) for chosen in frames] for each in (mic, beam)])
