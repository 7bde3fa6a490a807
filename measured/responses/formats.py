"""Files of measured responses: SOFA, or a CSV file that lists WAVs."""

from pathlib import Path

from firbeam.core.aliases import Floats
from firbeam.core.spec.tables import Responses
from firbeam.measured.responses.listing import listed_files, read_listing
from firbeam.measured.responses.measurement import Measurement
from firbeam.measured.responses.sofa import read_sofa

__all__ = ["Measurement", "files_of", "read_measurement"]


def read_measurement(table: Responses, positions_m: Floats | None = None) -> Measurement:
    """The mics' positions, if they are known, help to read a SOFA file's angles."""
    if _is_sofa(table.file):
        return read_sofa(table.file, table.channels, positions_m)
    return read_listing(table.file, table.channels)


def files_of(table: Responses) -> list[Path]:
    """Every file that `read_measurement` opens."""
    return [table.file] if _is_sofa(table.file) else [table.file, *listed_files(table.file)]


def _is_sofa(path: Path) -> bool:
    return path.suffix.lower() in (".sofa", ".h5", ".hdf5", ".nc")
