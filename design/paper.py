"""Run the examples of Nongpiur and Shpak (arXiv:1402.3331), beside their published results."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

from firbeam.core.analysis.figures import band_samples_hz, passband_error
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.brief import brief
from firbeam.core.errors import InputError
from firbeam.core.mic_array import Array
from firbeam.core.spec import Spec
from firbeam.core.spec.spec import with_beam
from firbeam.design.designer import design_to_the_end
from firbeam.design.preset_specs import preset
from firbeam.design.problem.constraints import gain_range
from firbeam.design.rivals.baselines import baseline

QUARTER_DELAY_SAMPLES = 4.75
UNEVEN_LINE_M = -0.12, -0.085, -0.035, 0.005, 0.03, 0.08, 0.12


@dataclass(frozen=True)
class PaperRow:
    """One column of the paper's tables. None stands for a figure that it does not give."""

    ripple_db: float
    attenuation_db: float
    delay_samples: float
    delay_deviation_samples: float
    cost: float | None


@dataclass(frozen=True)
class PaperResult:
    """One design of one example.

    Attributes
    ----------
    example, name : int, str
    beamformer : Beamformer
    seconds : float
        What the design took.
    measured, published : PaperRow
        Its row of the paper's table, as measured here and as printed. The latter may be None.
    published_as_infeasible : bool

    Examples
    --------
    >>> from firbeam.design import reproduce_paper
    >>> result = next(reproduce_paper(1))
    >>> abs(result.measured.ripple_db - result.published.ripple_db) < 0.01
    True
    """

    example: int
    name: str
    beamformer: Beamformer
    seconds: float
    measured: PaperRow
    published: PaperRow | None
    published_as_infeasible: bool

    __repr__ = brief

    @property
    def look_error(self) -> float:
        """How far the look direction is from a pure delay, at worst."""
        spec = spec_of(self.beamformer)
        look = spec.beam.look_direction
        return float(passband_error(self.beamformer, spec, band_samples_hz(spec), look).max())


_PUBLISHED = {
    (1, "V1-A"): PaperRow(0.612, 6, -0.088, 0.598, 0.03521),
    (1, "V1-A(Sym)"): PaperRow(0.612, 6, -0.033, 0.248, 0.03521),
    (1, "V2-A"): PaperRow(0.612, 5.99, -0.00034, 0.0036, 0.07),
    (1, "C-A"): PaperRow(0.612, 5.96, -0.189, 0.853, 0.0676),
    (1, "C-A(Sym)"): PaperRow(0.612, 6, 0.085, 0.295, 0.0679),
    (2, "V1-A"): PaperRow(0.674, 6, 0.391, 1.125, None),
    (2, "V2-A"): PaperRow(0.672, 6.01, 0.0001, 0.0166, None),
    (3, "V1-B"): PaperRow(0.953, 10, 9.5, 0, 0.0549),
    (3, "C-B"): PaperRow(0.981, 9.55, 9.5, 0, 0.104),
    (4, "V1-B"): PaperRow(0.977, 10, 9.5, 0, None),
}
_INFEASIBLE = {(2, "C-A"), (4, "C-B")}

# Each example's preset, and the designs that it compares.
_EXAMPLES = {
    1: ("paper-1", ("V1-A", "V1-A(Sym)", "V2-A", "C-A", "C-A(Sym)")),
    2: ("paper-2", ("V1-A", "V2-A", "C-A")),
    3: ("paper-3", ("V1-B", "C-B", "V1-B, uneven", "V2-B, uneven")),
    4: ("paper-4", ("V1-B", "C-B")),
    5: ("paper-1", ("V1-C", "V1-C(Sym)", "V2-C")),
    6: ("paper-2", ("V1-C", "V2-C")),
    7: ("paper-1", ("V1-A(Sym)", "V2-A(Sym)", "least squares")),
}


def reproduce_paper(example: int | None = None) -> Iterator[PaperResult]:
    """Design everything that the paper compares, in one example or in all seven.

    The paper prints no specs for examples 5 to 7. They use those of examples 1, 2 and 1, with a
    quarter of the filter as the delay in 5 and 6.

    Parameters
    ----------
    example : int, optional
        From 1 to 7. The default is all.

    Yields
    ------
    PaperResult

    Examples
    --------
    >>> from firbeam.design import reproduce_paper
    >>> next(reproduce_paper(1)).example
    1
    """
    if example is not None and example not in _EXAMPLES:
        raise InputError(f"The paper has no example {example}. Choose from 1 to {len(_EXAMPLES)}.")
    numbers = [example] if example else _EXAMPLES
    return (_result(number, name) for number in numbers for name in _EXAMPLES[number][1])


def _result(example: int, name: str) -> PaperResult:
    spec, start = _variant(name, preset(_EXAMPLES[example][0])), time.perf_counter()
    beamformer = _run(name, spec)
    row = _row(beamformer, is_variant_2=name.startswith("V2"))
    seconds, key = time.perf_counter() - start, (example, name)
    return PaperResult(
        example, name, beamformer, seconds, row, _PUBLISHED.get(key), key in _INFEASIBLE
    )


def _variant(name: str, spec: Spec) -> Spec:
    """The spec that a design's name stands for: A, B and C are delays, and V2 flattens them."""
    if "-C" in name:
        spec = with_beam(spec, delay_samples=QUARTER_DELAY_SAMPLES)
    if "uneven" in name:
        spec = spec.replace(array=Array(UNEVEN_LINE_M), beam=spec.beam.replace(max_ripple_db=None))
    if name.startswith("V2"):  # held to variant 1's ripple, as in the paper
        spec = spec.replace(minimize="group-delay", beam=spec.beam.replace(max_ripple_db=None))
    is_symmetric = "(Sym)" in name or "-B" in name or name == "least squares"
    return spec.replace(symmetry="auto" if is_symmetric else "none")


def _run(name: str, spec: Spec) -> Beamformer:
    if name.startswith("V"):
        return design_to_the_end(spec)
    return baseline(spec, "distortionless" if name.startswith("C") else "least-squares")


def _row(beamformer: Beamformer, *, is_variant_2: bool) -> PaperRow:
    figures = beamformer.figures
    power_error = max(abs(gain**2 - 1) for gain in gain_range(figures))
    return PaperRow(
        figures.ripple_db,
        min(figures.attenuation_db),
        figures.delay_samples,
        figures.delay_deviation_samples,
        power_error if is_variant_2 else figures.passband_error,
    )
