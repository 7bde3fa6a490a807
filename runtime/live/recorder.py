"""Record from a ring, so that a slow disk never holds up the audio."""

import math
from collections.abc import Iterable
from contextlib import ExitStack
from io import FileIO
from pathlib import Path

from firbeam.core import InputError
from firbeam.core.aliases import FilePath
from firbeam.core.audio.decoders import STANDARD_STREAM
from firbeam.core.audio.encoders import WavWriter, check_wav_name
from firbeam.core.audio.pcm import Encoding, PcmFormat
from firbeam.core.files.output import check_output, writing
from firbeam.runtime.live.ring import Reader, Ring
from firbeam.runtime.track import TRACK_HEADER, Switch, track_rows


class Recorder:
    """Float WAV files, written in place rather than renamed at the end, so they survive a crash."""

    def __init__(
        self, ring: Ring, sample_rate_hz: int, mics: FilePath | None, beams: FilePath | None
    ) -> None:
        self.reader = Reader(ring)
        self._rate_hz = sample_rate_hz
        self._tracks: list[tuple[int, FilePath, WavWriter]] = []
        with ExitStack() as files:
            for track, (path, audio) in enumerate([(mics, ring.mics), (beams, ring.beams)]):
                if path is not None:
                    format = PcmFormat(Encoding.named("f32"), audio.shape[1], sample_rate_hz)
                    with writing(path):
                        file = files.enter_context(FileIO(path, "w"))
                        self._tracks.append((track, path, WavWriter(file, format)))
            self.close = files.pop_all().close

    def update(self) -> None:
        """Write all that is waiting. After a failure write no more, so that no gap is hidden."""
        tracks, self._tracks = self._tracks, []
        for _ in range(math.ceil(self.reader.waiting_frames / self._rate_hz) if tracks else 0):
            blocks = self.reader.read(self._rate_hz)
            for track, path, writer in tracks:
                with writing(path):
                    writer.write(blocks[track])
        self._tracks = tracks


class TrackRecorder:
    """Moves a chain's switches to a CSV file, or drops them, so that its list stays short."""

    def __init__(self, switches: list[Switch]) -> None:
        self._switches = switches
        self._file: FileIO | None = None

    def open(self, path: FilePath | None) -> None:
        if path is not None:
            with writing(path):
                self._file = FileIO(path, "w")
                self._file.write(TRACK_HEADER.encode())

    def update(self) -> None:
        new = self._switches[:]
        del self._switches[: len(new)]  # the callback only appends, so no lock is needed
        if self._file and new:
            with writing(self._file.name):
                self._file.write(track_rows(new).encode())

    def close(self) -> None:
        if self._file:
            self._file.close()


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
