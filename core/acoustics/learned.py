"""What recordings have shown of an array: a few short filters, and no audio."""

from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
from pydantic import model_validator

from firbeam.core.acoustics.corrected import Corrected
from firbeam.core.acoustics.model import Acoustics
from firbeam.core.acoustics.propagation import Propagation
from firbeam.core.acoustics.unplaced import Unplaced
from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import rms_over_mics
from firbeam.core.dsp.fourier import FrequencyResponse, Remembered, unit_phasors
from firbeam.core.errors import InputError
from firbeam.core.files.packing import Packed, PackedModel
from firbeam.core.mic_array import SampleRate

_WHITE_NOISE = 1e-3  # so that no direction of the covariance looks free of noise
_LONGEST_S = 0.3  # learning gives at most 0.256
_CHUNK = 2**20


class Learned(PackedModel):
    """The talker's response at each mic, the noise between the mics, or both.

    `talker` and `noise` run over an odd number of lags, with lag zero in the middle.
    """

    sample_rate_hz: SampleRate
    talker: Packed | None = None  # (lags, mics): impulse responses, less their delays
    talker_delays_us: Packed | None = None  # (mics,)
    noise: Packed | None = None  # (lags, mics, mics): the transform of R*, at unit power

    @model_validator(mode="after")
    def _is_short(self) -> Self:
        most = max(round(_LONGEST_S * self.sample_rate_hz), 256)
        for table in (self.talker, self.noise):
            if table is not None and table.ndim and len(table) > most:
                raise ValueError(
                    f"has {len(table):,} lags, over the limit of {most:,} at its rate. Design "
                    "again, or restore the file"
                )
        return self

    def check_fits(self, mics: int) -> None:
        delays = None if self.talker_delays_us is None else self.talker_delays_us.shape
        if (self.talker is not None and (self.talker.shape[1:], delays) != ((mics,), (mics,))) or (
            self.noise is not None and self.noise.shape[1:] != (mics, mics)
        ):
            raise InputError(f"What was learned is not for {mics} mics. Design again.")

    def talker_response(self, hz: Floats) -> Complexes:
        """Shape (frequencies, mics), with an RMS over the mics of 1."""
        assert self.talker is not None
        assert self.talker_delays_us is not None
        delays = unit_phasors(-2e-6 * np.pi * np.outer(hz, self.talker_delays_us))
        response = self._spectrum(self.talker, hz) * delays
        return np.asarray(response / np.maximum(rms_over_mics(response), 1e-12))

    def noise_covariance(self, hz: Floats) -> Complexes:
        assert self.noise is not None
        white = _WHITE_NOISE * np.eye(self.noise.shape[1])
        return np.asarray(self._spectrum(self.noise, hz).conj() + white)

    def unplaced(self) -> Unplaced:
        """The talker's delays and each mic's polarity, which stand in for unknown positions."""
        if self.talker is None or self.talker_delays_us is None:
            raise InputError("'learned' has no talker, and there are no positions. Design again.")
        polarity = np.where(self.talker[len(self.talker) // 2] < 0, -1.0, 1.0)
        return Unplaced(1e-6 * self.talker_delays_us, polarity)

    def applied_to(self, model: Acoustics, look: Floats) -> Acoustics:
        """A model with its look direction, its noise or both replaced by what was learned."""
        model = replace(model, ideal_positions_m=None, is_learned=True)
        if self.noise is not None:
            span_s = self._span_s(self.noise)
            model = replace(model, noise=self.noise_covariance, noise_span_s=span_s)
        if self.talker is not None:
            correction = Remembered(partial(self._correction, model.talker, look))
            ringing_s = self._span_s(self.talker)
            talker = Corrected(model.talker, correction, "talker recording", ringing_s)
            model = replace(model, talker=talker)
        return model

    def _correction(self, model: Propagation, look: Floats, hz: Floats) -> Complexes:
        modelled = model.steering(hz, look)[:, 0]
        return np.asarray(self.talker_response(hz) / np.where(modelled == 0, 1e-12, modelled))

    def _span_s(self, table: Floats) -> float:
        return len(table) / 2 / self.sample_rate_hz

    def _spectrum(self, table: Floats, hz: Floats) -> Complexes:
        cycles = hz / self.sample_rate_hz
        parts = np.array_split(table.reshape(len(table), -1).T, 1 + table.size // _CHUNK)
        found = np.hstack([FrequencyResponse(part).at(cycles) for part in parts if len(part)])
        found *= unit_phasors(2 * np.pi * (len(table) // 2) * cycles)[:, None]
        return found.reshape(len(hz), *table.shape[1:])
