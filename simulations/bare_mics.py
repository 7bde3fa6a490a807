"""The simulator knows only bare, ideal mics. Say so when a design was made for others."""

from dataclasses import replace

from firbeam.core.beamformer import Beamformer, check_has_directions
from firbeam.core.errors import warn
from firbeam.core.mic_array import Array


def on_bare_mics(beamformer: Beamformer) -> Beamformer:
    """The same taps, with a spec that judges them at the mics' positions in free air."""
    check_has_directions(beamformer, "A simulation")
    if (spec := beamformer.spec) is None or beamformer.acoustics.is_free_field:
        return beamformer
    array = Array(beamformer.array.positions_m, stream=beamformer.array.stream)
    bare = spec.replace(array=array, recordings=None, responses=None, calibration=None)
    warn(
        "This simulation has bare, ideal mics, but the design was made on the "
        f"{beamformer.acoustics.talker.name} of a real array. `firbeam report` and `firbeam score` "
        "judge it fairly."
    )
    return replace(beamformer, spec=bare)
