"""How a learned beam did on audio that it was not learned from."""

from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from typing import Annotated

import numpy as np
from pydantic import Field

from firbeam.core.aliases import Flags
from firbeam.core.brief import brief
from firbeam.core.files.schema import Model, Number

_LOST_DB = 4  # taking out reverberation alone lowers the speech by up to 3 dB
_RIVAL_DB = -8, 0  # beyond these, delay-and-sum has lost the talker too, or the mic is a weak one


class BandGain(Model):
    """What a beam does to speech and to noise in thirds of an octave, beside one mic.

    Attributes
    ----------
    bands_hz : tuple of float
        The middle of each band.
    gain_db, level_db : tuple of float
        In each band, the gain in speech-to-noise ratio and the change in the speech's level.

    Examples
    --------
    >>> _ = firbeam.process_file(firbeam.Beamformer.load("speech.json"), "mix.wav", "beam.wav")
    >>> mic, beam = firbeam.score("mix.wav", "beam.wav")
    >>> beam.bands.bands_hz[0], mic.bands.band_gain_db
    (315.0, 0.0)
    """

    bands_hz: Annotated[tuple[Number, ...], Field(min_length=1)]
    gain_db: Annotated[tuple[Number, ...], Field(min_length=1)]
    level_db: Annotated[tuple[Number, ...], Field(min_length=1)]

    __repr__ = brief

    @property
    def band_gain_db(self) -> float:
        """The mean over the bands, which no tone control can raise."""
        return float(np.mean(self.gain_db))

    @property
    def speech_level_db(self) -> tuple[float, float]:
        """The lowest and highest change of the speech's level."""
        return min(self.level_db), max(self.level_db)

    def as_dict(self) -> dict[str, object]:
        """Plain values for JSON."""
        summary = {"band_gain_db": self.band_gain_db, "speech_level_db": self.speech_level_db}
        return summary | self.model_dump()


class SelfCheck(Model):
    """A learned beam and its rivals, on the part of the recordings that was held back.

    Attributes
    ----------
    held_back_s : float
    best_mic : int
        Counts from 1. Every gain is over this mic.
    is_talker_recorded : bool
        If not, the model's talker stands in beside the recorded noise.
    learned, delay_and_sum : BandGain
    unlearned : BandGain or None
        The same spec without its recordings, if a design for it was found. If that was the better
        one, it is the design, and `learned` equals this.

    Examples
    --------
    >>> spec = firbeam.preset("speech").replace(stopband=[], recordings={"talker": "mix.wav"})
    >>> list(firbeam.design(spec).self_check.rivals)[1:]
    ['delay-and-sum', 'the design without recordings']
    """

    held_back_s: Number
    best_mic: int
    is_talker_recorded: bool
    learned: BandGain
    delay_and_sum: BandGain
    unlearned: BandGain | None = None

    __repr__ = brief

    @property
    def rivals(self) -> dict[str, float]:
        """Each rival's band gain in dB, by name."""
        gains = {f"mic {self.best_mic}": 0.0, "delay-and-sum": self.delay_and_sum.band_gain_db}
        if self.unlearned:
            gains["the design without recordings"] = self.unlearned.band_gain_db
        return gains

    def as_dict(self) -> dict[str, object]:
        """Plain values for JSON."""
        gains = {key: value.as_dict() for key, value in self if isinstance(value, BandGain)}
        return dict(self) | gains


def lost_bands(beam: BandGain, delay_and_sum: BandGain, by_db: float = _LOST_DB) -> Flags:
    """Where a beam leaves far less of the talker than delay-and-sum does."""
    least_db = np.clip(delay_and_sum.level_db, *_RIVAL_DB) - by_db
    return np.asarray(beam.level_db < least_db)


def named_bands(bands_hz: Sequence[float], chosen: Flags) -> str:
    """As in "500 Hz and 4000-6350 Hz"."""
    runs = [
        [hz for hz, _ in run]
        for on, run in groupby(zip(bands_hz, chosen, strict=True), itemgetter(1))
        if on
    ]
    return " and ".join(
        "-".join(f"{hz:.0f}" for hz in sorted({run[0], run[-1]})) + " Hz" for run in runs
    )
