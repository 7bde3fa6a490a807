"""What a design knows of its mics, as `check` needs it: positions, or measured responses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firbeam.core.acoustics.corrected import Corrected
from firbeam.core.acoustics.measured_field import MeasuredField
from firbeam.core.acoustics.propagation import Propagation, SoundField
from firbeam.core.aliases import Floats
from firbeam.core.beamformer import Beamformer
from firbeam.core.mic_array import principal_axes
from firbeam.core.sizes import gaps_m
from firbeam.measured.check.direction import locate, locate_on_responses, mirror_images
from firbeam.measured.check.talker_grid import Expectation, TalkerGrid, about_centre, distances_m

_SEARCH_MARGIN_S = 3e-4
_OWN_DELAYS_S = 6e-5


@dataclass(frozen=True, eq=False)
class ArrayModel:
    """Measured responses, where a design has them, overrule its positions. Mics count from 0."""

    beamformer: Beamformer

    @cached_property
    def measured(self) -> MeasuredField | None:
        """Without any calibration."""
        model = self.beamformer.acoustics.far
        model = model.base if isinstance(model, Corrected) else model
        return model if isinstance(model, MeasuredField) else None

    @property
    def every_mic(self) -> range:
        return range(self.beamformer.mics)

    @cached_property
    def own_delays_s(self) -> Floats:
        """As the design's calibration has them."""
        spec = self.beamformer.spec
        delay_us = spec.calibration.delay_us if spec and spec.calibration else None
        return np.asarray(np.multiply(1e-6, delay_us or [0] * self.beamformer.mics))

    @cached_property
    def span_s(self) -> float:
        """The longest that sound takes from one mic to another."""
        if self.measured:
            return 1e-6 * float(np.ptp(self.measured.responses.delays_us, axis=1).max())
        return float(gaps_m(self.beamformer.array.positions_m).max()) / self._speed_m_s

    @property
    def housed_span_s(self) -> float:
        """The most that a housing and the mics' own errors could make of that."""
        return 1.5 * self.span_s + _OWN_DELAYS_S

    @property
    def search_s(self) -> float:
        """How far to look for a delay: beyond the stated array, in case the real one is larger."""
        return 2 * self.span_s + _SEARCH_MARGIN_S

    def dimensions(self, mics: Sequence[int]) -> int:
        """0 if these mics cannot tell directions apart, 1 for a line, and so on."""
        if len(mics) < 2 or not (self.measured or self.beamformer.array.is_placed):
            return 0
        if self.measured:
            return min(len(mics) - 1, 3)
        return principal_axes(self._field(mics).positions_m)[1]

    def is_upright_line(self, mics: Sequence[int]) -> bool:
        return not (self.measured or np.ptp(self._field(mics).positions_m[:, :2], axis=0).any())

    def nominal(self, distance_m: float | None = None) -> Propagation:
        """Of mics with no errors. Measured responses have only the distance of their own."""
        return self.measured or about_centre(self._field(self.every_mic)).at(distance_m)

    def grid(self, expectation: Expectation) -> TalkerGrid:
        if self.measured:
            return TalkerGrid.of_responses(self.measured, expectation)
        return TalkerGrid.of(self._field(self.every_mic), expectation)

    def locate(self, times_s: Floats, mics: Sequence[int], likely: Floats) -> list[Floats]:
        """The direction of these times and any that it is confused with, nearest `likely` first."""
        times_s = times_s - self.own_delays_s[list(mics)]
        if self.measured:
            return locate_on_responses(times_s, self.measured, mics, likely)
        centred = about_centre(self._field(mics))
        found = locate(times_s, [centred.at(each) for each in distances_m(centred)])
        return mirror_images(found, centred.positions_m, likely)

    @property
    def _speed_m_s(self) -> float:
        return self.beamformer.speed_of_sound_m_s

    def _field(self, mics: Sequence[int]) -> SoundField:
        spec, positions_m = self.beamformer.spec, self.beamformer.array.positions_m
        return SoundField(
            positions_m[list(mics)], self._speed_m_s, spec.beam.distance_m if spec else None
        )
