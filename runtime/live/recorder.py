"""Record from a ring, so that a slow disk never holds up the audio."""

import math
import os
from collections.abc import Iterable
from io import FileIO
from pathlib import Path

from firbeam.core import InputError
from firbeam.core.aliases import FilePath
from firbeam.core.audio.decoders import STANDARD_STREAM
from firbeam.core.audio.encoders import WavWriter, check_wav_name
from firbeam.core.audio.pcm import Encoding, PcmFormat
from firbeam.core.files.output import Outputs, append, check_output, is_regular, writing
from firbeam.runtime.live.ring import Reader, Ring
from firbeam.runtime.track import TRACK_HEADER, Switch, track_rows

_FIRST_FRAMES = 1024  # at most, which the disk must take before an old take is given up


class Recorder:
    """A take: float WAVs and a track that grow in place, so that they survive a crash.

    They replace an old take together, and only once they hold audio.
    """

    def __init__(self, ring: Ring, sample_rate_hz: int, switches: list[Switch]) -> None:
        self.reader = Reader(ring)
        self.has_begun = False
        self._ring, self._rate_hz, self._switches = ring, sample_rate_hz, switches
        self._outputs = Outputs()
        self._files: dict[FilePath, FileIO] = {}
        self._writers: dict[int, tuple[FilePath, WavWriter]] = {}  # by the part of the ring
        self._track: FilePath | None = None
        self._has_failed = False

    def open(
        self,
        mics: FilePath | None,
        beams: FilePath | None,
        track: FilePath | None,
        events: FilePath | None,
    ) -> None:
        """The `events` have a writer of their own. Their file is only emptied with the others."""
        for part, (path, audio) in enumerate([(mics, self._ring.mics), (beams, self._ring.beams)]):
            if path is not None:
                format = PcmFormat(Encoding.named("f32"), audio.shape[1], self._rate_hz)
                with writing(path):
                    self._writers[part] = path, WavWriter(self._opened(path), format)
        if track is not None:
            with writing(track):
                append(self._opened(track), TRACK_HEADER.encode())
            self._track = track
        if events is not None and events != STANDARD_STREAM:
            self._outputs.reserve(events)

    def update(self) -> None:
        """Write all that is waiting. After a failure write no more, so that no gap is hidden."""
        if self._has_failed or not self._ring.written:
            return
        self._has_failed = True
        if not self.has_begun:
            self._write_audio(_FIRST_FRAMES)
            self._begin()
        for _ in range(math.ceil(self.reader.waiting_frames / self._rate_hz)):
            self._write_audio(self._rate_hz)
        self._write_track()
        self._has_failed = False

    def close(self) -> None:
        for file in self._files.values():
            file.close()
        self._outputs.clean_up()

    def _opened(self, path: FilePath) -> FileIO:
        self._files[path] = FileIO(self._outputs.reserve(path), "w")
        return self._files[path]

    def _begin(self) -> None:
        waiting = [path for path, file in self._files.items() if is_regular(file)]
        for path in waiting:
            self._files[path].close()  # Windows renames no file that is open
        self._outputs.commit()
        for path in waiting:
            with writing(path):
                self._files[path] = FileIO(path, "r+")
            self._files[path].seek(0, os.SEEK_END)
        for path, writer in self._writers.values():
            writer.file = self._files[path]
        self.has_begun = True

    def _write_audio(self, frames: int) -> None:
        if not self._writers:  # so no frame counts as unrecorded
            return
        blocks = self.reader.read(frames)
        for part, (path, writer) in self._writers.items():
            with writing(path):
                writer.write(blocks[part])

    def _write_track(self) -> None:
        """With no file the switches are dropped, so that the chain's list stays short."""
        new = self._switches[:]
        del self._switches[: len(new)]  # the callback only appends, so no lock is needed
        if self._track is not None:
            with writing(self._track):
                append(self._files[self._track], track_rows(new).encode())


def check_recordings(paths: Iterable[FilePath | None], designs: Iterable[FilePath]) -> None:
    """Refuse bad names before any file is emptied."""
    named, designs = [path for path in paths if path is not None], list(designs)
    for path in named:
        if str(path) == STANDARD_STREAM:
            raise InputError("A recording needs a file name. For a pipe, give --output -.")
        check_wav_name(path)
        check_output(path, designs)
    if len({Path(path).resolve() for path in named}) < len(named):
        raise InputError(f"Both recordings would go to {named[0]}. Give each its own name.")
