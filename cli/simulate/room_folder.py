"""Where the audio and the figure of simulated rooms go."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from firbeam.core.files.output import check_folder
from firbeam.plot.drawing import save_figure
from firbeam.plot.simulations import draw_room
from firbeam.simulations import RoomResult
from firbeam.simulations.rooms.result import AUDIO_FILES

PICTURE = "room.png"


class RoomFolder:
    """A folder, with a level for the scenes and one for the designs where there are several."""

    def __init__(
        self, root: Path, scenes: Sequence[str], designs: Sequence[str], inputs: Sequence[Path]
    ) -> None:
        self._scenes = {name: root / name if len(scenes) > 1 else root for name in scenes}
        self._designs = {name: name if len(designs) > 1 else "" for name in designs}
        for folder in self._scenes.values():
            check_folder(folder, [PICTURE], inputs)
            for name in self._designs.values():
                check_folder(folder / name, AUDIO_FILES, inputs)

    def save(self, scene: str, results: Mapping[str, RoomResult]) -> None:
        for name, result in results.items():
            result.save(self._scenes[scene] / self._designs[name])
        save_figure(draw_room(results), self._scenes[scene] / PICTURE)
