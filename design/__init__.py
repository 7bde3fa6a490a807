"""Spec in, taps out. `firbeam.design(spec)` is short for `firbeam.design.design(spec)`."""

import sys
from types import ModuleType

from firbeam.core.spec import Spec
from firbeam.core.spec.tables import (
    Beam,
    Calibration,
    Passband,
    Recordings,
    Responses,
    Stopband,
    Tolerance,
)
from firbeam.design.bank import design_bank
from firbeam.design.depths import Depth, depth
from firbeam.design.designer import design
from firbeam.design.diagnose.bounds import Headroom, headroom
from firbeam.design.paper import PaperResult, reproduce_paper
from firbeam.design.preparation import complete
from firbeam.design.preset_specs import preset
from firbeam.design.remedies import Suggestion, suggest
from firbeam.design.rivals.baselines import baseline
from firbeam.design.rivals.comparison import Comparison, compare

__all__ = [
    "Beam",
    "Calibration",
    "Comparison",
    "Depth",
    "Headroom",
    "PaperResult",
    "Passband",
    "Recordings",
    "Responses",
    "Spec",
    "Stopband",
    "Suggestion",
    "Tolerance",
    "baseline",
    "compare",
    "complete",
    "depth",
    "design",
    "design_bank",
    "headroom",
    "preset",
    "reproduce_paper",
    "suggest",
]


class _CallableModule(ModuleType):
    """This package has the name of its main function, and programs rely on both."""

    __call__ = staticmethod(design)


sys.modules[__name__].__class__ = _CallableModule
