"""A whole spec: what the user wants, its files, and the acoustic model that they give."""

import os
from collections.abc import Callable, Container
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any, Self

from pydantic import PrivateAttr, model_validator

from firbeam.core.acoustics.corrected import Corrected
from firbeam.core.acoustics.learned import Learned
from firbeam.core.acoustics.measured_field import MeasuredField
from firbeam.core.acoustics.model import Acoustics
from firbeam.core.acoustics.propagation import Propagation, SoundField
from firbeam.core.acoustics.response_set import ResponseSet
from firbeam.core.aliases import FilePath
from firbeam.core.errors import InputError
from firbeam.core.files.output import check_output, write_text
from firbeam.core.files.schema import in_file
from firbeam.core.files.text import beside, read_toml
from firbeam.core.mic_array import Array
from firbeam.core.spec.agreement import check_agreement
from firbeam.core.spec.tables import (
    Stopband,
    Zone,
    chosen,
)
from firbeam.core.spec.wanted import Wanted


class Spec(Wanted):
    """A whole spec. Its fields are the keys of the TOML file, and a dict will do for any table.

    A design's own spec also holds what its recordings and responses showed, so it needs no files.

    Parameters
    ----------
    sample_rate_hz : int
    taps : int, optional
        For each mic. The default is the fewest that come close to the bound.
    speed_of_sound_m_s : float
    minimize : {"noise", "error", "group-delay"}
    symmetry : {"auto", "none"}
        Whether to build in the symmetries that array and spec share, which is faster.
    array : Array
        Optional with `responses`, or with a talker in `recordings`.
    beam : Beam
    passband, stopband : list of Passband, list of Stopband
    tolerance, recordings, responses, calibration : optional
        The tables of those names.

    Examples
    --------
    >>> spec = firbeam.Spec(array=firbeam.Array.circle(6, radius_m=0.04), beam={"look_deg": 30})
    >>> spec.replace(taps=32).save("ring.toml")
    >>> firbeam.Spec.load("ring.toml")
    Spec(taps=32, array=<Array: 6 mics, 0.08 m across>, beam=Beam(look_deg=30.0))
    """

    _learned: Learned | None = PrivateAttr(None)
    _measured: ResponseSet | None = PrivateAttr(None)

    @classmethod
    def load(cls, path: FilePath, *, recordings: dict[str, Any] | None = None) -> Self:
        """Read a TOML spec. The files that it names are looked for beside it.

        Each key of `recordings` replaces the file's own, so the file need not have an array.
        """
        tables = read_toml(path)
        if file := geometry_file(path, tables):
            tables["array"]["file"] = str(file)
        with in_file(path):
            if recordings and isinstance(own := tables.setdefault("recordings", {}), dict):
                own |= recordings
            spec = cls(**tables)
        return spec._with_files(lambda file: beside(path, file), but=recordings or ())

    def save(self, path: FilePath) -> None:
        """Write a TOML spec, with the array as positions, and file names relative to it."""
        if self.recordings and len(self.recordings.files) < len(self.recordings.sources):
            raise InputError(
                "A spec file names its recordings, and this spec holds arrays. Save them with "
                "write_audio and give their paths, or save the design, which needs no audio."
            )
        check_output(path, self.files)
        folder = Path(path).parent
        write_text(path, self._with_files(lambda file: _seen_from(folder, file)).as_toml())

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed. What files showed stays, while it applies."""
        changed = super().replace(**changes)

        def agree(*keys: str) -> bool:
            return all(attrgetter(key)(changed) == attrgetter(key)(self) for key in keys)

        if agree("responses", "sample_rate_hz"):
            changed._measured = self._measured
            if agree("recordings", "array", "beam.look_deg", "beam.look_elevation_deg"):
                changed._learned = self._learned
        changed._check_mic_counts()
        return changed

    def tables(self) -> dict[str, Any]:
        """Plain values, with the defaults written out, for JSON or TOML."""
        unused = None if self.passband else {"passband"}
        return self.model_dump(mode="json", exclude_none=True, exclude=unused)

    def as_toml(self, *, with_defaults: bool = False) -> str:
        import tomlkit

        tables = self.model_dump(mode="json", exclude_none=True, exclude_unset=not with_defaults)
        return tomlkit.dumps({key: value for key, value in tables.items() if value != []})

    def knowing(
        self, *, learned: Learned | None = None, measured: ResponseSet | None = None
    ) -> Self:
        """A copy that also holds what its recordings or its responses showed."""
        copy = self.replace()
        copy._learned, copy._measured = learned or self._learned, measured or self._measured
        copy._check_mic_counts()
        return copy

    @property
    def learned(self) -> Learned | None:
        return self._learned

    @property
    def measured(self) -> ResponseSet | None:
        return self._measured

    @property
    def files(self) -> list[Path]:
        """The recordings and the response file that it names."""
        recorded = self.recordings.files if self.recordings else ()
        return [*recorded, *([self.responses.file] if self.responses else [])]

    @property
    def mics(self) -> int:
        return self.mic_array.mics

    @property
    def mic_array(self) -> Array:
        """`array`, or else the mics of the measured responses."""
        if self.is_blind and not self.array:
            raise _not_read("recordings")
        return self.array or Array.unplaced(self._response_set().mics)

    @cached_property
    def acoustics(self) -> Acoustics:
        """The model that a design for this spec is made on, and judged by."""
        far: Propagation
        if self.responses:
            far = MeasuredField(self._response_set(), self.beam.look_direction, self.band_hz)
        elif self.is_blind:
            if self._learned is None:
                raise _not_read("recordings")
            far = self._learned.unplaced()
        else:
            far = SoundField(self.mic_array.positions_m, self.speed_of_sound_m_s)
        if errors := self.calibration:
            ringing_s = 2e-6 * max(map(abs, errors.delay_us or [0]))
            far = Corrected(far, errors.response, f"calibrated {far.name}", ringing_s)
        model = Acoustics.of(far, self.beam.distance_m)
        return self._learned.applied_to(model, self.look_direction) if self._learned else model

    def zone_field(self, zone: Zone) -> Propagation:
        """How sound from there reaches the mics."""
        model = self.acoustics.far if isinstance(zone, Stopband) else self.acoustics.talker
        return model.at(self.zone_distance_m(zone))

    def _with_files(self, moved: Callable[[Path], Path], but: Container[str] = ()) -> Self:
        spec = self
        if given := spec.recordings:
            keys = [key for key in ("talker", "noise") if key not in but]
            lists = {key: list(map(moved, getattr(given, key))) for key in keys}
            spec = spec.replace(recordings=given.replace(**lists))
        if spec.responses:
            spec = spec.replace(responses=spec.responses.replace(file=moved(spec.responses.file)))
        return spec

    def _response_set(self) -> ResponseSet:
        if self._measured is None:
            raise _not_read("responses")
        return self._measured

    def _check_mic_counts(self) -> None:
        if not (self.array or self._measured):
            return
        if self._measured and self._measured.mics != self.mics:
            raise InputError(
                f"The responses have {self._measured.mics} channels, but [array] has {self.mics} "
                "mics. Give responses.channels, with one channel for each mic."
            )
        for key, values in self.calibration or ():
            if values is not None and len(values) != self.mics:
                raise InputError(
                    f"calibration.{key} has {len(values)} numbers for {self.mics} mics. "
                    "Give one for each mic."
                )
        if self._learned:
            self._learned.check_fits(self.mics)

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        check_agreement(self)
        self._check_mic_counts()
        return self


def _not_read(what: str) -> InputError:
    return InputError(f"The spec's {what} have not been read. Pass it through design.complete.")


def _seen_from(folder: Path, file: Path) -> Path:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve()))
    except ValueError:  # on another drive
        return file.resolve()


def with_beam(spec: Spec, **changes: Any) -> Spec:
    """A copy with some keys of its `[beam]` changed."""
    return spec.replace(beam=spec.beam.replace(**changes))


def with_chosen(spec: Spec, **limits: Any) -> Spec:
    """As `with_beam`, for limits that firbeam sets in the user's place."""
    return spec.replace(beam=chosen(spec.beam, **limits))


def geometry_file(spec_path: FilePath, tables: dict[str, Any]) -> Path | None:
    """The file of mic positions that a spec's tables name, if they do."""
    match tables:
        case {"array": {"file": str(name)}}:
            return beside(spec_path, name)
    return None
