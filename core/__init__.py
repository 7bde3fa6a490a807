"""Arrays, beamformers and their figures: what every other part of firbeam shares."""

from firbeam.core.analysis.figures import Figures, Limit
from firbeam.core.analysis.self_check import SelfCheck
from firbeam.core.bank import load_bank, save_bank
from firbeam.core.bank_figures import BankFigures, measure_bank
from firbeam.core.beamformer import Beamformer, measure
from firbeam.core.errors import FirbeamError, FirbeamWarning, InputError, UnmetSpecError
from firbeam.core.mic_array import Array, Stream

__all__ = [
    "Array",
    "BankFigures",
    "Beamformer",
    "Figures",
    "FirbeamError",
    "FirbeamWarning",
    "InputError",
    "Limit",
    "SelfCheck",
    "Stream",
    "UnmetSpecError",
    "load_bank",
    "measure",
    "measure_bank",
    "save_bank",
]
