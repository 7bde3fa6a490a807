"""How a design behaves in air, as pyroomacoustics simulates it."""

from firbeam.core.spec.tables import Tolerance
from firbeam.measured import CheckResult, check_recording
from firbeam.simulations.anechoic.far_field import FarFieldResult, simulate_far_field
from firbeam.simulations.anechoic.mismatch import (
    FloorResult,
    MismatchResult,
    simulate_mismatch,
    sweep_wng_floor,
)
from firbeam.simulations.rooms.result import RoomResult
from firbeam.simulations.rooms.scene import Loudspeaker, Scene, Source
from firbeam.simulations.rooms.simulate import simulate_room, simulate_rooms

__all__ = [
    "CheckResult",
    "FarFieldResult",
    "FloorResult",
    "Loudspeaker",
    "MismatchResult",
    "RoomResult",
    "Scene",
    "Source",
    "Tolerance",
    "check_recording",
    "simulate_far_field",
    "simulate_mismatch",
    "simulate_room",
    "simulate_rooms",
    "sweep_wng_floor",
]
