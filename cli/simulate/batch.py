"""Several designs side by side: their names, their runs and their records."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from firbeam.cli.terminal import print_json, progress_bar
from firbeam.core import Beamformer
from firbeam.core.bank import read_bank

_Result = TypeVar("_Result")


def named(paths: Sequence[Path]) -> dict[str, Path]:
    """Short names for tables and folders, numbered if the files' own would clash."""
    stems = [path.stem.strip(".") or "unnamed" for path in paths]
    if len({stem.lower() for stem in stems}) < len(stems):
        stems = [f"{number}-{stem}" for number, stem in enumerate(stems, 1)]
    return dict(zip(stems, paths, strict=True))


def design_files(paths: Sequence[Path]) -> list[Path]:
    """With each folder replaced by its designs, in order of look direction."""
    return [each for path in paths for each in (read_bank(path) if path.is_dir() else [path])]


def load_designs(paths: Sequence[Path], picture: Path | None) -> dict[str, Beamformer]:
    files = design_files(paths)
    if picture:
        from firbeam.plot.drawing import check_picture_path

        check_picture_path(picture, files)
    return {name: Beamformer.load(path) for name, path in named(files).items()}


def for_each(
    subjects: Mapping[str, Any], simulate: Callable[..., _Result], **options: Any
) -> dict[str, _Result]:
    results = {}
    for name, subject in subjects.items():
        with progress_bar(f"Simulating {name}") as progress:
            results[name] = simulate(subject, progress=progress, **options)
    return results


def print_records(records: Sequence[Mapping[str, Any]]) -> None:
    """One object, or a list of them when there are several to compare."""
    print_json(records[0] if len(records) == 1 else list(records))
