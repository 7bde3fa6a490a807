"""From the files and folders that a user names to recordings, each with the name of its output."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from firbeam.core import InputError
from firbeam.core.audio.channels import counted
from firbeam.core.audio.files import open_audio
from firbeam.core.errors import notes, warn

# Some cannot be read. They count all the same, so that they are named and not passed over.
_AUDIO = re.compile(
    r"\.(wave?|w64|rf64|bwf|flac|og[ga]|opus|mp3|aif[fc]?|au|caf|sph|nist|m4a|aac|wma|raw|pcm)",
    re.IGNORECASE,
)
_ONE_MIC = re.compile(
    r"""(?P<name>.*?) (?:^|[\s._–-]+) (?:ch|chan|channel|mic|tr) [\s._-]? (?P<number>\d{1,4})
      | (?P<ami>.*\.array\d) - (?P<ami_number>\d\d)""",
    re.DOTALL | re.IGNORECASE | re.VERBOSE,
)


@dataclass(frozen=True)
class Recording:
    """One file, or one for each mic in the order of their numbers."""

    name: str  # of its output, below the output folder and with no suffix
    files: tuple[Path, ...]
    fault: str = ""  # why it cannot be enhanced, if that is known before it is read

    def __str__(self) -> str:
        return str(self.files[0]) + (f" to {self.files[-1].name}" if self.files[1:] else "")

    def output(self, folder: Path) -> Path:
        return folder / f"{self.name}.wav"


def find_recordings(inputs: Sequence[Path], folder: Path) -> list[Recording]:
    """By name. Those whose output in `folder` would do harm have a fault."""
    for path in filter(Path.is_dir, inputs):
        if _is_within(folder, path):
            raise InputError(
                f"The output folder {folder} is inside the input {path}, so outputs would be "
                "taken for recordings. Choose a folder outside it."
            )
    places: dict[Path, tuple[Path, Path]] = {}
    barren = []
    for path in inputs:
        found = _audio_below(path, folder) if path.is_dir() else [(path, Path())]
        for file, below in found:  # a file that is named twice counts once
            places.setdefault(real_path(file.parent) / file.name, (file, below))
        if not found:
            cause = f"There is no audio in {path} or its subfolders."
            barren.append(
                Recording(real_path(path).name, (path,), f"{cause} Give WAV or FLAC files.")
            )
    if not places:
        raise InputError(barren[0].fault)
    recordings = _without_harm(list(_grouped(places.values())), inputs, folder)
    return sorted([*recordings, *barren], key=lambda each: (each.name, each.files))


def _audio_below(root: Path, output: Path) -> list[tuple[Path, Path]]:
    """Each audio file, and its subfolder."""
    files = list(_walk(root, {real_path(output)}))
    audio = [file for file in files if _AUDIO.fullmatch(file.suffix)]
    if audio and (others := {file.suffix or file.name for file in set(files) - set(audio)}):
        count, kinds = counted(len(files) - len(audio), "file"), ", ".join(sorted(others)[:5])
        notes.info("Passed over %s in %s, not named as audio: %s.", count, root, kinds)
    return [(file, file.parent.relative_to(root)) for file in audio]


def _walk(folder: Path, barred: set[Path]) -> Iterator[Path]:
    """Links are followed, but not in circles. What is hidden, as macOS's ._NAME.wav, is left."""
    if (real := real_path(folder)) in barred:
        return
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        warn(f"Cannot look into {folder}: {error.strerror}. Check its permissions.")
        return
    for path in paths:
        yield from _walk(path, barred | {real}) if os.path.isdir(path) else [path]  # noqa: PTH112


def _grouped(places: Iterable[tuple[Path, Path]]) -> Iterator[Recording]:
    """Mono files of one folder whose names differ only by a mic's number are one recording."""
    groups: dict[tuple[Path, str, str], list[tuple[int, Path]]] = defaultdict(list)
    for file, below in places:
        if (match := _ONE_MIC.fullmatch(file.stem)) and not is_multichannel(file):
            home = real_path(file.parent)
            if name := match["name"] or match["ami"]:
                below /= name
            elif below == Path():  # take/ch1.wav is named for its folder
                below /= home.name
            number = int(match["number"] or match["ami_number"])
            groups[home, below.as_posix(), file.suffix.lower()].append((number, file))
        else:
            yield Recording((below / file.stem).as_posix(), (file,))
    for (_, name, _), members in groups.items():
        numbers, files = zip(*sorted(members), strict=True)
        yield (recording := Recording(name, files))
        if missing := sorted(set(range(min(numbers[0], 1), numbers[-1])) - set(numbers)):
            warn(f"{recording} has no file for mic {', '.join(map(str, missing[:5]))}.")


def _without_harm(
    recordings: Sequence[Recording], inputs: Sequence[Path], folder: Path
) -> Iterator[Recording]:
    read = {real_path(file) for each in recordings for file in each.files}
    roots = {real_path(path) for path in inputs if path.is_dir()}
    namesakes = defaultdict(list)
    for each in recordings:
        namesakes[_folded(each.name)].append(each)
    for each in recordings:
        output, fault = each.output(folder), ""
        if real_path(output) in read or not roots.isdisjoint(real_path(output).parents):
            fault = f"The output {output} would be among the inputs. Choose another folder."
        elif rival := next((r for r in namesakes[_folded(each.name)] if r is not each), None):
            fault = (
                f"{each} and {rival} would both be written to {output}. Rename one, or keep them "
                "in two subfolders and give the folder above."
            )
        yield replace(each, fault=fault)


def is_multichannel(file: Path) -> bool:
    with suppress(InputError, OSError):  # whoever reads it will say what is wrong
        if file.is_file():
            with open_audio(file, None, None, None) as audio:
                return audio.channels > 1
    return False


def _folded(name: str) -> str:
    """As Windows and macOS compare names."""
    return unicodedata.normalize("NFC", name).casefold()


def _is_within(path: Path, folder: Path) -> bool:
    real = real_path(path)
    return any(each.exists() and each.samefile(folder) for each in (real, *real.parents))


def real_path(path: Path) -> Path:
    return Path(os.path.realpath(path))  # Path.resolve raises on a circle of links
