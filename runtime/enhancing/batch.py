"""Many recordings, on all cores or a cluster. One that is bad does not stop the rest."""

import os
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from firbeam.core import Array, FirbeamError, InputError
from firbeam.core.aliases import FilePath
from firbeam.core.audio.channels import Channels, counted
from firbeam.core.audio.decoders import RAW_HINT
from firbeam.core.audio.files import Paths, as_paths
from firbeam.core.errors import collected_warnings, notes, warn
from firbeam.core.files.output import check_folder, make_folder, remove_scratch
from firbeam.core.workers import Pool, Progress, pool
from firbeam.runtime.enhancing.corpus import Recording, find_recordings, is_multichannel, real_path
from firbeam.runtime.enhancing.ledger import JOURNAL, TABLE, Ledger, Row, stamp
from firbeam.runtime.enhancing.recording import Settings, check_rereadable, enhance_to_file
from firbeam.runtime.enhancing.selection import described

_MOST_LISTED = 20  # failures in the message; the table has all
_KILLED = "Its worker died, perhaps for lack of memory. Run again, with fewer --workers."


def enhance_files(
    inputs: Paths,
    folder: FilePath,
    *,
    array: Array | None = None,
    look_deg: float | None = None,
    channels: Channels | None = None,
    output_rate_hz: int | None = None,
    encoding: str = "f32",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> list[Path]:
    """Write `folder/NAME.wav` for each recording, and `folder/enhance.csv`. A rerun resumes.

    Parameters
    ----------
    inputs : path or list of paths
        Files, and folders to search. NAME.CH1.wav, NAME.CH2.wav and so on are one recording.
    folder : path
    array, look_deg, channels
        As for `enhance`.
    output_rate_hz, encoding
        The outputs' rate if not each recording's own, and their samples, such as "s16".
    workers, scheduler
        So many cores instead of all, or the address of a Dask cluster that sees the same files.
    progress
        Called with the bytes of input done and their total.

    Returns
    -------
    list of Path
        The outputs, with those of an earlier run that were up to date.

    Raises
    ------
    InputError
        If any recording was bad, after doing the rest.

    Examples
    --------
    >>> [path.name for path in firbeam.runtime.enhance_files("mix.wav", "enhanced")]
    ['mix.wav']
    """
    settings = Settings(array, look_deg, channels, output_rate_hz, encoding)
    paths, folder = [Path(path) for path in as_paths(inputs)], Path(folder)
    check_rereadable(paths)
    if str(folder) == "-" or (folder.suffix.lower() in (".wav", ".flac") and not folder.is_dir()):
        raise InputError(f"The output is a folder, with a file for each recording, not {folder}.")
    check_folder(folder, [TABLE], paths)
    recordings = find_recordings(paths, folder)
    batch = _Batch(recordings, folder, settings)
    with pool(workers, scheduler) as cores:
        batch.run(cores, progress or (lambda done, total: None))
    batch.conclude()
    return [recording.output(folder) for recording in recordings]


class _Job(NamedTuple):
    """Its paths are absolute, since a cluster's workers stand in another folder."""

    number: int
    files: tuple[Path, ...]
    output: Path


class _Batch:
    """Sorts recordings into the done, the failed and the due, and does the last."""

    def __init__(self, recordings: Sequence[Recording], folder: Path, settings: Settings) -> None:
        self._recordings, self._folder, self._settings = recordings, folder, settings
        self._ledger = Ledger(folder)
        self._undone: dict[int, Row] = {}
        self._due: dict[int, str] = {}  # with each one's stamp from before it was read
        for number, recording in enumerate(recordings):
            entry, now = self._ledger.entry(recording.output(folder)), stamp(recording, settings)
            if fault := recording.fault or self._in_the_way(recording):
                self._record(number, Row(status="failed", message=fault))
            elif not entry or entry.stamp != now:
                self._undone[number], self._due[number] = Row(str(recording)), now
        self._skipped = len(recordings) - len(self._undone)

    def run(self, cores: Pool, progress: Progress) -> None:
        if not (self._due or self._skipped):  # all were refused, so this may be the wrong folder
            return
        make_folder(self._folder)
        outputs = [self._recordings[number].output(self._folder) for number in self._due]
        self._ledger.forget(outputs)
        try:
            self._run(cores, progress)
        finally:
            remove_scratch([*outputs, self._folder / TABLE, self._folder / JOURNAL])
            self._ledger.close(self._undone.values())

    def conclude(self) -> None:
        total, table = len(self._recordings), self._folder / TABLE
        failures = [row.message for row in self._undone.values()]
        if done := total - len(failures):
            before = f", {self._skipped} of them in an earlier run" if self._skipped else ""
            notes.info("Enhanced %s%s. See %s.", counted(done, "recording"), before, table)
        if total == len(failures) == 1:
            raise InputError(failures[0])
        if failures:
            more = [f"and {len(failures) - _MOST_LISTED} more."] * (len(failures) > _MOST_LISTED)
            heading = f"{len(failures)} of {total} recordings failed:"
            raise InputError("\n  ".join([heading, *failures[:_MOST_LISTED], *more]))

    def _run(self, cores: Pool, progress: Progress) -> None:
        sizes = {number: _bytes(self._recordings[number]) for number in self._due}
        # The longest first, so that none is left to run alone at the end.
        jobs = [self._job(number) for number in sorted(sizes, key=lambda n: -sizes[n])]
        done, total = 0, sum(sizes.values())
        progress(done, total)
        if len(jobs) == 1 and not cores.client:  # with no others to shield, the bar can follow it
            row = _work(self._settings, jobs[0], lambda at, end: progress(total * at // end, total))
            self._record(jobs[0].number, row)
            return
        with closing(cores.each(partial(_work, self._settings), jobs)) as results:
            for job, result in results:
                self._record(job.number, result or Row(status="failed", message=_KILLED))
                progress(done := done + sizes[job.number], total)

    def _job(self, number: int) -> _Job:
        recording = self._recordings[number]
        files = tuple(file.absolute() for file in recording.files)
        return _Job(number, files, recording.output(self._folder).absolute())

    def _record(self, number: int, row: Row) -> None:
        recording = self._recordings[number]
        row = row._replace(input=str(recording), message=_as_given(row.message, recording))
        if row.status == "failed":
            self._undone[number] = row
            return
        row = row._replace(output=recording.output(Path()).as_posix())
        self._ledger.add(real_path(recording.files[0]), self._due[number], row)
        del self._undone[number]
        if row.message:
            warn(row.message)

    def _in_the_way(self, recording: Recording) -> str:
        """Why the file that has the name of its output must not be replaced, if so."""
        output, fix = recording.output(self._folder), "Choose another folder, or delete it."
        if not (entry := self._ledger.entry(output)):
            return f"{output} is itself a recording. {fix}" if is_multichannel(output) else ""
        source = Path(entry.source)
        if source.exists() and source not in map(real_path, recording.files):
            return f"{output} was made from another recording, {source}. {fix}"
        return ""


def _work(settings: Settings, job: _Job, progress: Progress | None = None) -> Row:
    """Only what would fail for every recording, such as a full disk, is raised."""
    try:
        with collected_warnings() as warned:
            survey, gain_db = enhance_to_file(job.files, job.output, settings, progress)
    except InputError as error:
        return Row(status="failed", message=str(error).removesuffix(f" {RAW_HINT}"))
    except FirbeamError:
        raise
    except Exception as error:
        return Row(status="failed", message=f"Enhancing it failed with {error!r:.200}.")
    if job.files[1:] and (numbers := survey.selection.left_out):  # their own may count from 0
        warned.append(f"Not used: {', '.join(job.files[number - 1].name for number in numbers)}.")
    return Row(
        status="done",
        seconds=round(survey.seconds, 3),
        sample_rate_hz=survey.sample_rate_hz,
        channels_used=" ".join(map(str, survey.selection.used)),
        left_out=described(survey.selection.left_out),
        gain_db=round(gain_db, 2),
        message=" ".join(dict.fromkeys(warned)),
    )


def _as_given(message: str, recording: Recording) -> str:
    """A worker's message, naming the recording once and as the user did."""
    for file in recording.files:
        message = message.replace(str(file.absolute()), str(file))
    message = message.replace(f"the {len(recording.files)} files", str(recording))
    return message if not message or str(recording) in message else f"{recording}: {message}"


def _bytes(recording: Recording) -> int:
    with suppress(OSError):
        return sum(map(os.path.getsize, recording.files))
    return 0
