"""Where the microphones are, and which channels of a device's stream they arrive on."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from firbeam.core.aliases import FilePath, Floats
from firbeam.core.errors import InputError, notes, warn
from firbeam.core.files.geometry import read_geometry
from firbeam.core.files.schema import Count, Model, in_file, nearest
from firbeam.core.files.text import read_toml
from firbeam.core.sizes import SPEECH_WAVELENGTH_M, check_size, gaps_m

MAX_MICS = 256
MAX_COORDINATE_M = 1e7  # a map's grid reaches this far
_FAR_ORIGIN_M = 0.25

SampleRate = Annotated[Count, Field(ge=100, le=768_000)]


class Stream(Model):
    """What an array's sound card delivers.

    Parameters
    ----------
    sample_rate_hz, channels : int
    mic_channels : list of int, shape (mics,)
        Counting from 1, in the order of the mics.

    Examples
    --------
    >>> firbeam.Array.preset("respeaker-usb4").stream
    Stream(sample_rate_hz=16000, channels=6, mic_channels=(2, 3, 4, 5))
    """

    sample_rate_hz: SampleRate
    channels: Annotated[Count, Field(ge=1, le=1024)]
    mic_channels: tuple[Annotated[Count, Field(ge=1)], ...]

    @model_validator(mode="after")
    def _channels_exist(self) -> Self:
        if len({n for n in self.mic_channels if n <= self.channels}) != len(self.mic_channels):
            raise ValueError(f"mic_channels should be different numbers from 1 to {self.channels}")
        return self


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Array:
    """Where the microphones are.

    Parameters
    ----------
    positions_m : array_like, shape (mics,), (mics, 2) or (mics, 3)
        In metres and in channel order. Missing coordinates are zero.
    stream : Stream or dict, optional
        What its sound card delivers.

    Examples
    --------
    >>> firbeam.Array([[-0.02, 0], [0.02, 0.03]])
    <Array: 2 mics, 0.05 m across>
    """

    positions_m: Floats
    stream: Stream | None

    def __init__(
        self, positions_m: ArrayLike, *, stream: Stream | dict[str, Any] | None = None
    ) -> None:
        positions = number_table(positions_m, "positions_m", "one [x, y, z] for each mic")
        if positions.shape[1] > 3:
            raise InputError(
                f"positions_m has {positions.shape[1]} numbers in a row. "
                "Give one [x, y, z] for each mic."
            )
        _check_count(len(positions))
        _refuse_flat_list(positions)
        if (farthest_m := np.abs(positions).max()) > MAX_COORDINATE_M:
            raise InputError(f"A mic is {farthest_m:g} m from the origin. Check its position.")
        stream = Stream(**stream) if isinstance(stream, dict) else stream
        if stream and len(stream.mic_channels) != len(positions):
            raise InputError(
                f"mic_channels lists {len(stream.mic_channels)} channels for "
                f"{len(positions)} mics. Give one for each mic."
            )
        positions = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
        positions.flags.writeable = False
        vars(self).update(positions_m=positions, _mics=len(positions), stream=stream)

    @classmethod
    def unplaced(cls, mics: int) -> Self:
        """Mics that are known only by their measured responses, or by a recording."""
        _check_count(mics)
        array = object.__new__(cls)
        vars(array).update(_mics=mics, stream=None)
        return array

    @classmethod
    def line(cls, mics: int, spacing_m: float) -> Self:
        """An even line along x, centred on the origin, with channel 1 at the negative end.

        Parameters
        ----------
        mics : int
        spacing_m : float

        Returns
        -------
        Array

        Examples
        --------
        >>> firbeam.Array.line(3, spacing_m=0.04).positions_m[:, 0].tolist()
        [-0.04, 0.0, 0.04]
        """
        _check_count(mics)
        _check_distance("spacing_m", spacing_m)
        return cls((np.arange(mics) - (mics - 1) / 2) * spacing_m)

    @classmethod
    def circle(cls, mics: int, radius_m: float, *, centre_mic: bool = False) -> Self:
        """An even, level ring about the origin: channel 1 on +x, and the rest counter-clockwise.

        Parameters
        ----------
        mics : int
            On the ring.
        radius_m : float
        centre_mic : bool
            Add one at the origin, as the last channel.

        Returns
        -------
        Array

        Examples
        --------
        >>> firbeam.Array.circle(4, radius_m=0.03).positions_m[1].tolist()
        [0.0, 0.03, 0.0]
        """
        _check_count(mics)
        _check_distance("radius_m", radius_m)
        ring = radius_m * np.exp(2j * np.pi * np.arange(mics) / mics)
        places = np.append(ring, [0] * centre_mic)
        return cls(np.column_stack([places.real, places.imag]).round(12) + 0.0)

    @classmethod
    def grid(cls, rows: int, columns: int, spacing_m: float) -> Self:
        """A level grid about the origin. Channels run along +x, row by row towards +y.

        Parameters
        ----------
        rows, columns : int
            The counts along y and along x.
        spacing_m : float

        Returns
        -------
        Array

        Examples
        --------
        >>> firbeam.Array.grid(2, 3, spacing_m=0.04).positions_m[1].tolist()
        [0.0, -0.02, 0.0]
        """
        y_m, x_m = (cls.line(count, spacing_m).positions_m[:, 0] for count in (rows, columns))
        return cls([(x, y) for y in y_m for x in x_m])

    @classmethod
    def preset(cls, name: str) -> Self:
        """A commodity array, with its stream.

        Parameters
        ----------
        name : str
            `firbeam spec` lists them, with their sources.

        Returns
        -------
        Array

        Examples
        --------
        >>> firbeam.Array.preset("minidsp-uma8").mics
        7
        """
        presets = array_presets()
        if (preset := presets.get(name.strip().lower())) is None:
            raise InputError(f"There is no array preset '{name}'. {nearest(name, presets)}")
        return cls(preset["positions_m"], stream=preset["stream"])

    @classmethod
    def load(cls, path: FilePath, *, wavelength_m: float = SPEECH_WAVELENGTH_M) -> Self:
        """Read positions from a table, or from JSON, XML, YAML or another program's config.

        The "firbeam" logger is told how the file was read, and an ambiguous one gives a warning.

        Parameters
        ----------
        path : path
            The file. Its contents tell its form and its unit.
        wavelength_m : float
            A typical wavelength, by which positions in the wrong unit are told and refused. The
            default suits speech in air.

        Returns
        -------
        Array
            With a stream, if the file describes one.
        """
        geometry = read_geometry(path)
        with in_file(path):
            array = cls(geometry.positions_m, stream=geometry.stream)
            check_size(array.positions_m, wavelength_m)
        notes.info("Read %s: %s.", path, geometry)
        for doubt in geometry.doubts:
            warn(f"{path}: {doubt}")
        return array

    @property
    def is_placed(self) -> bool:
        return "positions_m" in vars(self)

    @property
    def mics(self) -> int:
        return int(vars(self)["_mics"])

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> None:
            """Reached for the positions only if the mics are unplaced."""
            if name == "positions_m":
                raise needs_positions("This")
            raise AttributeError(f"'Array' object has no attribute '{name}'")

    @property
    def radius_m(self) -> float:
        """The distance from the origin to the farthest mic."""
        return float(np.linalg.norm(self.positions_m, axis=1).max())

    @property
    def centre_m(self) -> Floats:
        """The mean of the positions."""
        return np.asarray(self.positions_m.mean(axis=0))

    def near_origin(self) -> Self:
        """The array about its own centre if it is in a room's coordinates, and otherwise itself."""
        far_m = max(_FAR_ORIGIN_M, 2 * gaps_m(self.positions_m).max())
        if np.linalg.norm(self.centre_m) <= far_m:
            return self
        return type(self)((self.positions_m - self.centre_m).round(9) + 0.0, stream=self.stream)

    def __repr__(self) -> str:
        size = f", {gaps_m(self.positions_m).max():.3g} m across" if self.is_placed else ""
        return f"<Array: {self.mics} mics{size}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Array) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[object, ...]:
        return self.mics, self.is_placed and tuple(self.positions_m.ravel()), self.stream


def needs_positions(what: str) -> InputError:
    return InputError(
        f"{what} needs the mics' positions, and the design has none. Give them with --array, or "
        "as [array] in its spec, and design again."
    )


def array_presets() -> dict[str, Any]:
    """The tables of `arrays.toml`, by name."""
    return read_toml(Path(__file__).with_name("arrays.toml"))


def principal_axes(positions_m: Floats) -> tuple[Floats, int]:
    """The array's own axes as rows, longest first, and how many it spans: 1 for a line."""
    centred = positions_m - positions_m.mean(axis=0)
    axes = np.linalg.svd(centred)[2]
    dimensions = int(np.sum(np.ptp(centred @ axes.T, axis=0) > 1e-7))
    if dimensions == 1 and abs(axes[0, 2]) < 0.9:  # any normal would do; a level one reads best
        along = axes[0] if tuple(axes[0].round(9)) > (0, 0, 0) else -axes[0]
        level = np.cross((0, 0, 1), along) / np.hypot(*along[:2])
        axes = np.array([along, level, np.cross(along, level)])
    return axes, dimensions


def number_table(values: ArrayLike, name: str, expected: str) -> Floats:
    """A copy of `values` as a 2-D table of finite numbers; a flat list becomes one column."""
    try:
        table = np.array(values)
    except ValueError:
        raise InputError(f"The rows of {name} differ in length. Give {expected}.") from None
    if table.dtype.kind not in "iuf" or table.ndim not in (1, 2) or table.size == 0:
        raise InputError(f"{name} is not a table of numbers. Give {expected}.")
    if not np.isfinite(table).all():
        raise InputError(f"{name} holds NaN or infinity. Give finite numbers.")
    return table.astype(float).reshape(len(table), -1)


def _check_distance(name: str, metres: float) -> None:
    if not metres > 0:
        raise InputError(f"{name} is {metres}. Give a distance above 0.")


def _check_count(mics: int) -> None:
    if mics not in range(1, MAX_MICS + 1):
        raise InputError(f"An array can have 1 to {MAX_MICS} mics, not {mics}.")


def _refuse_flat_list(positions: Floats) -> None:
    """Numbers that repeat cannot be mics along x. In threes, they are PulseAudio's form."""
    values = positions.ravel().tolist()
    if positions.shape[1] > 1 or len(values) % 3 or len(values) < 6:
        return
    points = positions.reshape(-1, 3).tolist()
    if len(set(values)) < len(values) and len(set(map(tuple, points))) == len(points):
        nested = ", ".join(f"[{x:g}, {y:g}, {z:g}]" for x, y, z in points[:4])
        raise InputError(
            "These positions look like a flat list of x, y, z, x, y, z, as PulseAudio takes it. "
            f"Give one [x, y, z] for each mic: [{nested}{', ...' * (len(points) > 4)}]."
        )
