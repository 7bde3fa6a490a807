"""Several designs side by side: their names, their runs, their records and their folders."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from firbeam.cli.inputs import read_designs
from firbeam.cli.terminal import print_json, progress_bar
from firbeam.core import Beamformer
from firbeam.core.files.output import check_folder, together

if TYPE_CHECKING:
    from firbeam.simulations import RoomResult

_ROOM_PICTURE = "room.png"

_Result = TypeVar("_Result")


def short_names(paths: Sequence[Path]) -> list[str]:
    """For tables and folders. They are numbered if the files' own would clash."""
    stems = [path.stem.strip(".") or "unnamed" for path in paths]
    if len({stem.lower() for stem in stems}) < len(stems):
        return [f"{number}-{stem}" for number, stem in enumerate(stems, 1)]
    return stems


def named(paths: Sequence[Path]) -> dict[str, Path]:
    return dict(zip(short_names(paths), paths, strict=True))


def load_designs(paths: Sequence[Path], picture: Path | None) -> dict[str, Beamformer]:
    files, beams = read_designs(paths)
    if picture:
        from firbeam.plot.drawing import check_picture_path

        check_picture_path(picture, files)
    return dict(zip(short_names(files), beams, strict=True))


def for_each(
    subjects: Mapping[str, Any], simulate: Callable[..., _Result], **options: Any
) -> dict[str, _Result]:
    results = {}
    for name, subject in subjects.items():
        with progress_bar(f"Simulating {name}") as progress:
            results[name] = simulate(subject, progress=progress, **options)
    return results


def records_of(results: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [{"design": name} | each.as_dict() for name, each in results.items()]


def print_records(records: Sequence[Mapping[str, Any]]) -> None:
    """One object, or a list of them when there are several to compare."""
    print_json(records[0] if len(records) == 1 else list(records))


class RoomFolder:
    """A folder, with a level for the scenes and one for the designs where there are several."""

    def __init__(
        self, root: Path, scenes: Sequence[str], designs: Sequence[str], inputs: Sequence[Path]
    ) -> None:
        from firbeam.simulations.rooms.result import AUDIO_FILES

        self._scenes = {name: root / name if len(scenes) > 1 else root for name in scenes}
        self._designs = {name: name if len(designs) > 1 else "" for name in designs}
        for folder in self._scenes.values():
            check_folder(folder, [_ROOM_PICTURE], inputs)
            for name in self._designs.values():
                check_folder(folder / name, AUDIO_FILES, inputs)

    def save(self, scenes: Mapping[str, Mapping[str, "RoomResult"]]) -> None:
        from firbeam.plot.drawing import save_figure
        from firbeam.plot.simulations import draw_room

        with together():
            for scene, results in scenes.items():
                for name, result in results.items():
                    result.save(self._scenes[scene] / self._designs[name])
                save_figure(draw_room(results), self._scenes[scene] / _ROOM_PICTURE)
