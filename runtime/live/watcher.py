"""Notice when design files change."""

from collections.abc import Callable, Sequence
from pathlib import Path

from firbeam.core import Beamformer, InputError
from firbeam.core.aliases import FilePath
from firbeam.core.errors import warn


class Watcher:
    """Polls, because editors and `Beamformer.save` replace a file rather than write to it."""

    def __init__(self, paths: Sequence[FilePath], swap: Callable[[list[Beamformer]], None]) -> None:
        self._paths, self._swap = paths, swap
        self._loaded = self._seen = self._stamps()

    def update(self) -> None:
        """Swap in the designs once they have changed and then held still for one poll."""
        previous, self._seen = self._seen, self._stamps()
        if self._seen == previous != self._loaded:
            self._loaded = self._seen
            try:
                self._swap([Beamformer.load(path) for path in self._paths])
            except InputError as error:
                warn(f"{error} The old beam keeps running.")

    def _stamps(self) -> list[tuple[int, ...]]:
        return [_stamp(Path(path)) for path in self._paths]


def _stamp(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns
