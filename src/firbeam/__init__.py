"""Design, run and simulate filter-and-sum beamformers for microphone arrays.

The everyday names are here, and load on first use. The rest are in `firbeam.core`, `.design`,
`.measured`, `.plot`, `.runtime` and `.simulations`.

Examples
--------
>>> spec = firbeam.Spec(array=firbeam.Array.line(4, spacing_m=0.03), beam={"look_deg": 30})
>>> beamformer = firbeam.design(spec)
>>> firbeam.Processor(beamformer).process(np.zeros((64, 4))).shape
(64,)
"""

from importlib import import_module
from typing import TYPE_CHECKING

from firbeam._lazy import load_public_name

if TYPE_CHECKING:
    from firbeam import core as core
    from firbeam import measured as measured
    from firbeam import plot as plot
    from firbeam import runtime as runtime
    from firbeam import simulations as simulations
    from firbeam.core import (
        Array,
        Beamformer,
        FirbeamError,
        FirbeamWarning,
        InputError,
        UnmetSpecError,
        load_bank,
        measure,
    )
    from firbeam.design import (
        Beam,
        Passband,
        Spec,
        Stopband,
        Tolerance,
        baseline,
        design,
        design_bank,
        preset,
    )
    from firbeam.measured import check_recording, score
    from firbeam.runtime import (
        Chain,
        LiveBeam,
        Processor,
        enhance,
        export,
        process_file,
        read_audio,
        write_audio,
    )
    from firbeam.simulations import Scene, simulate_mismatch, simulate_room

    __version__: str

__all__ = [
    "Array",
    "Beam",
    "Beamformer",
    "Chain",
    "FirbeamError",
    "FirbeamWarning",
    "InputError",
    "LiveBeam",
    "Passband",
    "Processor",
    "Scene",
    "Spec",
    "Stopband",
    "Tolerance",
    "UnmetSpecError",
    "baseline",
    "check_recording",
    "design",
    "design_bank",
    "enhance",
    "export",
    "load_bank",
    "measure",
    "preset",
    "process_file",
    "read_audio",
    "score",
    "simulate_mismatch",
    "simulate_room",
    "write_audio",
]

_FOLDERS = "core", "runtime", "measured", "design", "simulations", "plot"  # lightest first

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return import_module("importlib.metadata").version(__name__)
        if name in _FOLDERS:
            return import_module(f".{name}", __name__)
        return load_public_name(__name__, name, (f".{folder}" for folder in _FOLDERS))

    def __dir__() -> list[str]:
        return sorted({*__all__, *_FOLDERS, "__version__"})
