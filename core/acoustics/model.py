"""The acoustic model: the one value that design, bounds, figures, baselines and plots all use."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from firbeam.core.acoustics.propagation import Propagation, SoundField
from firbeam.core.aliases import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Acoustics:
    """How sound from a place reaches the mics, and what the noise is like."""

    far: Propagation  # of distant sources: for the stopbands, the gain cap and directivity
    talker: Propagation  # for the passband and the WNG floor
    noise: Callable[[Floats], Complexes | Floats]  # the covariance that least noise minimises
    # Set if these positions decide all of the above, so that their symmetries are the model's.
    ideal_positions_m: Floats | None = None
    noise_span_s: float = 0.0  # how far the noise's correlations reach beyond the array
    is_learned: bool = False  # some of it comes from recordings

    @classmethod
    def of(cls, far: Propagation, distance_m: float | None = None) -> Self:
        """In diffuse noise, with a talker at `distance_m` or far away."""
        ideal_positions_m = far.positions_m if isinstance(far, SoundField) else None
        return cls(far, far.at(distance_m), far.diffuse_coherence, ideal_positions_m)

    @property
    def is_free_field(self) -> bool:
        """Whether sound arrives as at bare, ideal mics, whatever the noise."""
        return isinstance(self.far, SoundField) and isinstance(self.talker, SoundField)

    @property
    def duration_s(self) -> float:
        """How long an impulse from any source lasts across all mics."""
        return max(self.far.duration_s, self.talker.duration_s)
