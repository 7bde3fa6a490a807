"""A bank: designs for one array that look in different directions, kept in one folder."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from firbeam.core.acoustics.propagation import apart_deg
from firbeam.core.aliases import FilePath, Floats, Range
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.errors import InputError
from firbeam.core.files.output import check_folder, make_folder, together
from firbeam.core.files.shell import shell_command
from firbeam.core.mic_array import needs_positions

MAX_BEAMS = 72
_SAME_PLACE_M = 1e-4
_SAME_LOOK_DEG = 0.01
_WIDEST_GAP_DEG = 60


def load_bank(folder: FilePath) -> list[Beamformer]:
    """Read all the designs in a folder.

    Parameters
    ----------
    folder
        Each of its JSON files is one design.

    Returns
    -------
    The designs, in order of look direction.

    Raises
    ------
    InputError
        If there are none, or if they are not for one array and one rate.

    Examples
    --------
    >>> from firbeam.design import design_bank, preset
    >>> bank = design_bank(preset("circular"), [0, 120, 240], baseline="delay-and-sum")
    >>> firbeam.core.save_bank(bank, "bank")
    >>> len(firbeam.load_bank("bank"))
    3
    """
    return list(read_bank(folder).values())


def read_bank(folder: FilePath) -> dict[Path, Beamformer]:
    """As `load_bank`, by file."""
    if len(paths := design_files(folder)) > MAX_BEAMS:
        raise InputError(
            f"{folder} holds {len(paths):,} designs, over a bank's limit of {MAX_BEAMS}. "
            "Move some out of it."
        )
    beams = {path: Beamformer.load(path) for path in paths}
    if not beams:
        raise InputError(
            f"There are no designs (*.json) in {folder}. Make some with "
            f"`firbeam design SPEC --steer 0:360:45 -o {shell_command([str(folder)])}`."
        )
    check_bank(list(beams.values()), [str(path) for path in beams])
    return dict(sorted(beams.items(), key=lambda item: look_deg(item[1])))


def save_bank(beams: Sequence[Beamformer], folder: FilePath) -> None:
    """Write designs to a folder, all or none, with names such as look-045.json.

    Parameters
    ----------
    beams
        Designs for one array, which look in different directions.
    folder
        It is made if need be, and must hold no other designs.

    Examples
    --------
    >>> from firbeam.design import design_bank, preset
    >>> bank = design_bank(preset("circular"), [0, 120, 240], baseline="delay-and-sum")
    >>> firbeam.core.save_bank(bank, "bank")
    >>> firbeam.Beamformer.load("bank/look-120.json").mics
    7
    """
    check_bank(beams)
    if len(beams) > MAX_BEAMS:
        raise InputError(f"A bank cannot have {len(beams)} beams. Give 1 to {MAX_BEAMS}.")
    paths = bank_paths(folder, [look_deg(beam) for beam in beams])
    if len(set(paths)) < len(paths):
        raise InputError("Two beams have the same azimuth. Save each under a name of its own.")
    make_folder(folder)
    with together():
        for beam, path in zip(beams, paths, strict=True):
            beam.save(path)


def bank_paths(folder: FilePath, looks_deg: Iterable[float]) -> list[Path]:
    """Where a bank's designs would go. Refuses a folder whose other designs would join them."""
    folder = Path(folder)
    paths = [folder / f"look-{each % 360:03g}.json" for each in looks_deg]
    if folder.suffix.lower() == ".json" and not folder.is_dir():
        raise InputError(
            f"A bank is a folder, and {folder} is named like a file. Leave out the .json."
        )
    check_folder(folder, [path.name for path in paths])
    if folder.is_dir() and (others := sorted(set(design_files(folder)) - set(paths))):
        raise InputError(
            f"{others[0]} would become part of this bank. Move the other JSON files out of "
            f"{folder}, or choose another folder."
        )
    return paths


def design_files(folder: FilePath) -> list[Path]:
    """The JSON files in a folder, but for hidden ones such as macOS leaves on shared disks."""
    try:
        paths = sorted(Path(folder).iterdir())
    except OSError as error:
        raise InputError(f"Cannot list {folder}: {error.strerror}. Give a folder.") from None
    return [path for path in paths if path.suffix.lower() == ".json" and path.name[0] != "."]


def check_bank(
    beams: Sequence[Beamformer], names: Sequence[str] = (), *, may_be_blind: bool = False
) -> None:
    """Raise `InputError` unless each beam has a look direction, and all share mics and rate."""
    if not isinstance(beams, Sequence) or not beams:
        raise InputError("A bank is a list of one or more beamformers. load_bank reads a folder.")
    numbered = [f"Beam {number}" for number in range(1, len(beams) + 1)]
    names = names or (numbered if len(beams) > 1 else ["This design"])
    first = beams[0]
    for name, beam in zip(names, beams, strict=True):
        is_blind = beam.spec is not None and beam.spec.is_blind
        if is_blind and not may_be_blind:
            raise needs_positions(f"{name} has no look direction. A bank")
        if beam.spec is None or (beam.spec.beam.look_deg is None and not is_blind):
            raise InputError(
                f"{name} has no look direction, which banks and most stages need. "
                'Make it with `firbeam design`, or add a "spec" with a look_deg to its file.'
            )
        if (beam.mics, beam.sample_rate_hz) != (first.mics, first.sample_rate_hz):
            raise InputError(
                f"{name} is for {beam.mics} mics at {beam.sample_rate_hz} Hz, but {names[0]} is "
                f"for {first.mics} at {first.sample_rate_hz} Hz. Use one array and one rate."
            )
        if (
            beam.positions_m is not None
            and first.positions_m is not None
            and np.abs(beam.positions_m - first.positions_m).max() > _SAME_PLACE_M
        ):
            raise InputError(
                f"{name} and {names[0]} are for different arrays: the mics' positions differ. "
                "Design all the beams for one array."
            )


def look_deg(beam: Beamformer) -> float:
    """The azimuth that a beam looks at."""
    return spec_of(beam).beam.look_azimuth_deg


def gaps_deg(beam: Beamformer, bank: Sequence[Beamformer]) -> Floats:
    """The angles from a beam's look direction to those of a bank that differ from it."""
    looks = np.vstack([spec_of(each).beam.look_direction for each in (beam, *bank)])
    angles_deg = apart_deg(looks, looks[0])
    return np.asarray(angles_deg[angles_deg > _SAME_LOOK_DEG])


def sector_deg(beam: Beamformer, bank: Sequence[Beamformer]) -> Range:
    """The azimuths that stand for a beam: a third of the way to its nearest neighbour, each way.

    With the look directions, these then divide an even bank evenly.
    """
    gaps = gaps_deg(beam, bank)
    reach_deg = min(gaps.min(), _WIDEST_GAP_DEG) / 3 if len(gaps) else 0.0
    return look_deg(beam) - reach_deg, look_deg(beam) + reach_deg
