"""What one hop shows of the paths: the errors E that they left, beside their estimates Y."""

from typing import NamedTuple, Self

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import TINY
from firbeam.core.dsp.echo.playback import power


class Errors(NamedTuple):
    """All but the first are means over the mics."""

    spectra: Complexes  # E, as (mics, bins)
    error: Floats  # |E|²
    estimate: Floats  # |Y|²
    heard: Floats  # |E + Y|²
    cross: Complexes  # Y E*

    @classmethod
    def of(cls, errors: Complexes, echoes: Complexes) -> Self:
        error, estimate, heard = (
            power(each).mean(axis=0) + TINY for each in (errors, echoes, errors + echoes)
        )
        return cls(errors, error, estimate, heard, (echoes * errors.conj()).mean(axis=0))
