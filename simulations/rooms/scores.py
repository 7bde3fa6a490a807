"""How much better a beam is than one mic: against interferers, noise, and in intelligibility."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.dsp.decibels import to_db
from firbeam.measured.scoring.gains import (
    band_gain,
    band_powers,
    high_powers,
    high_speech_db,
    high_top_hz,
    intelligibility,
    scored_bands_hz,
)


@dataclass(frozen=True)
class Score:
    """Ratios of the target's power, with its reverberation, to that of the others.

    Gains are over the reference mic. SIR and SNR are broadband, so a tone control moves them; the
    true band gain is against both together, and it does not. Without interferers there is no SIR,
    without about half a second of speech no STOI, and without speech above 3150 Hz no level there.
    """

    sir_db: float | None
    snr_db: float
    sir_gain_db: float | None
    snr_gain_db: float
    stoi: float | None
    estoi: float | None
    band_gain_db: float
    speech_level_db: tuple[float, float]
    high_speech_db: float | None = None
    ser_db: float | None = None  # over the echo of the device's loudspeaker, if it has one


@dataclass(frozen=True, eq=False)
class Stems:
    """The parts of a mix, (frames, mics) each, kept apart so that each can be followed.

    With an echo, each has the playback as one more channel, and a lead that is not scored.
    """

    target: Floats
    interference: Floats | None
    echo: Floats | None
    noise: Floats
    dry: Floats  # the target's file, delayed as its direct sound is to the reference mic
    reference: int
    sample_rate_hz: int

    @cached_property
    def mix(self) -> Floats:
        others = (each for each in (self.interference, self.echo) if each is not None)
        return sum(others, self.target + self.noise)

    def reference_mic(self, audio: Floats) -> Floats:
        return audio[:, self.reference]

    def score(self, listen: Callable[[Floats], Floats], delay_samples: float = 0) -> Score:
        """Score a linear way to turn (frames, mics) into (frames,)."""
        before, after = self._through(self.reference_mic), self._through(listen)
        (sir_before_db, _, snr_before_db), (sir_db, ser_db, snr_db) = (
            each._ratios_db() for each in (before, after)
        )
        (powers_before, high_before), (powers, high) = before._powers(), after._powers()
        bands = band_gain(scored_bands_hz(self.sample_rate_hz), powers_before, powers)
        heard = np.roll(after.mix, -round(delay_samples))
        stoi, estoi = intelligibility(self.dry, heard, self.sample_rate_hz)
        return Score(
            sir_db=sir_db,
            snr_db=snr_db,
            sir_gain_db=None if sir_db is None or sir_before_db is None else sir_db - sir_before_db,
            snr_gain_db=snr_db - snr_before_db,
            stoi=stoi,
            estoi=estoi,
            band_gain_db=bands.band_gain_db,
            speech_level_db=bands.speech_level_db,
            high_speech_db=high_speech_db(high_before, high, powers_before[0].sum()),
            ser_db=ser_db,
        )

    def _through(self, listen: Callable[[Floats], Floats]) -> Self:
        """Each part as one channel, without any lead."""
        parts = {name: getattr(self, name) for name in ("target", "interference", "echo", "noise")}
        heard: dict[str, Any] = {
            name: listen(part)[-len(self.dry) :] for name, part in parts.items() if part is not None
        }
        return replace(self, **heard)

    def _powers(self) -> tuple[Floats, Floats]:
        """Of the target and the rest in the scored bands, and of the target in the high ones."""
        rate_hz, parts = self.sample_rate_hz, (self.target, self.mix - self.target)
        scored = np.array([band_powers(each, rate_hz).mean(axis=0) for each in parts])
        return scored, high_powers(self.target, rate_hz, high_top_hz(rate_hz)).mean(axis=0)

    def _ratios_db(self) -> tuple[float | None, float | None, float]:
        """Of the target over the interference, the echo and the noise."""

        def over(part: Floats) -> float:
            return float(to_db(rms(self.target)) - to_db(rms(part)))

        others = self.interference, self.echo
        sir_db, ser_db = (None if each is None else over(each) for each in others)
        return sir_db, ser_db, over(self.noise)


def rms(audio: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(audio))))
