"""A filter-and-sum beamformer, and its file."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from html import escape
from typing import Annotated, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import ConfigDict, Field

from firbeam.core.acoustics.model import Acoustics
from firbeam.core.acoustics.propagation import Propagation, SoundField, towards
from firbeam.core.aliases import Complexes, FilePath, Floats
from firbeam.core.analysis import response, tables
from firbeam.core.analysis.figures import Figures, figures_of
from firbeam.core.analysis.response import Filters
from firbeam.core.analysis.self_check import SelfCheck
from firbeam.core.design_file import REQUIRED_KEYS, read_design, write_design
from firbeam.core.errors import InputError, warn
from firbeam.core.files.schema import Model, Number, in_file
from firbeam.core.mic_array import Array, SampleRate, needs_positions, number_table
from firbeam.core.sizes import check_size, middle_wavelength_m
from firbeam.core.spec import Spec
from firbeam.core.spec.values import SpeedOfSound
from firbeam.core.threads import one_blas_thread

MAX_LENGTH = 65_536
MAX_TAP = 1e12

_Value = TypeVar("_Value", bound=np.generic)


class _Settings(Model):
    """The fields of a beamformer that are not arrays."""

    model_config = ConfigDict(extra="ignore")

    sample_rate_hz: SampleRate
    speed_of_sound_m_s: SpeedOfSound
    delay_samples: Annotated[Number, Field(ge=-MAX_LENGTH, le=2 * MAX_LENGTH)]
    spec: Spec | None
    baseline: str | None
    self_check: SelfCheck | None


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Beamformer(Filters):
    """FIR taps for each mic: y[k] = Σ_n Σ_l taps[n, l] · x[k - l, n].

    Parameters
    ----------
    taps : array_like, shape (mics, length)
        Each mic's filter.
    positions_m : array_like, shape (mics, 3), or None
        In metres. None if only measured responses or recordings are known.
    sample_rate_hz : int
        The rate that the filters run at.
    delay_samples : float
        The passband's delay, from the origin of the positions.
    speed_of_sound_m_s : float
    spec : Spec, optional
        What it was designed for, and what `figures` judges it by.
    baseline : str, optional
        The rival method that made it.
    self_check : SelfCheck, optional
        How it did on held-back audio, if it was learned from recordings.

    Examples
    --------
    >>> firbeam.Beamformer(
    ...     taps=[[0.5], [0.5]], positions_m=[-0.02, 0.02], sample_rate_hz=8000, delay_samples=0
    ... )
    <Beamformer: 2 mics x 1 taps at 8000 Hz>
    """

    taps: Floats
    positions_m: Floats | None
    sample_rate_hz: int
    delay_samples: float
    speed_of_sound_m_s: float = 343.0
    spec: Spec | None = None
    baseline: str | None = None
    self_check: SelfCheck | None = None

    def __post_init__(self) -> None:
        taps = number_table(self.taps, "taps", "one list of taps for each mic")
        taps.flags.writeable = False
        positions_m = None if self.positions_m is None else Array(self.positions_m).positions_m
        arrays = {"taps": taps, "positions_m": positions_m}
        for name, value in (dict(_Settings(**vars(self))) | arrays).items():
            object.__setattr__(self, name, value)
        if positions_m is not None and len(taps) != len(positions_m):
            raise InputError(
                f"taps has {len(taps)} rows for {len(positions_m)} positions. "
                "Give one list of taps for each mic."
            )
        if self.length > MAX_LENGTH:
            raise InputError(f"Filters can have up to {MAX_LENGTH} taps, not {self.length}.")
        if np.abs(taps).max() > MAX_TAP:
            raise InputError(f"A tap is larger than {MAX_TAP:g}. Scale the taps to unity gain.")
        if self.spec:
            object.__setattr__(self, "spec", self.filled_in(self.spec))
            self.check_fits(self.spec)

    def __repr__(self) -> str:
        look_deg = self.spec.beam.look_deg if self.spec else None
        look = "" if look_deg is None else f", looking at {look_deg:g} deg"
        return (
            f"<Beamformer: {self.mics} mics x {self.length} taps at {self.sample_rate_hz} Hz{look}>"
        )

    def _repr_html_(self) -> str:
        title = f"<p><b>{escape(summary(self))}</b></p>"
        return title + tables.as_html(self.spec, self.figures) if self.spec else title

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a design file. Its stored figures are ignored, and measured afresh when needed."""
        keywords = read_design(path)
        with in_file(path):
            loaded = cls(**keywords)
            if loaded.positions_m is not None and not loaded.spec:
                band_hz = 0, loaded.sample_rate_hz / 2
                wavelength_m = middle_wavelength_m(band_hz, loaded.speed_of_sound_m_s)
                check_size(loaded.positions_m, wavelength_m)
        return loaded

    def save(self, path: FilePath) -> None:
        """Write a design file, whole or not at all, with the taps at full precision."""
        write_design(
            path,
            {key: np.asarray(getattr(self, key)).tolist() for key in REQUIRED_KEYS},
            self.spec,
            baseline=self.baseline,
            figures=self.spec and self.figures.as_dict(),
            self_check=self.self_check and self.self_check.model_dump(exclude_none=True),
        )

    @cached_property
    def array(self) -> Array:
        """The mics, with their device's stream if the spec names one."""
        if self.positions_m is None:
            return Array.unplaced(self.mics)
        return Array(self.positions_m, stream=self.spec.mic_array.stream if self.spec else None)

    @cached_property
    def acoustics(self) -> Acoustics:
        """Its spec's acoustic model, or else the free field."""
        if self.spec:
            return self.spec.acoustics
        return Acoustics.of(SoundField(self.array.positions_m, self.speed_of_sound_m_s))

    @cached_property
    def figures(self) -> Figures:
        """What the taps achieve against their own spec."""
        with one_blas_thread():
            return figures_of(self, spec_of(self))

    def filled_in(self, spec: Spec) -> Spec:
        """A spec with this design's rate and number of taps, where it states none of its own.

        A spec's array that the designer moved to the origin is moved there again.
        """
        if spec.array and spec.array.is_placed and self.positions_m is not None:
            centred = spec.array.near_origin()
            if centred is not spec.array and np.array_equal(centred.positions_m, self.positions_m):
                spec = spec.replace(array=centred)
        own = {"sample_rate_hz": self.sample_rate_hz, "taps": self.length}
        stated = {key for key in own if key in spec.model_fields_set and getattr(spec, key)}
        gaps = {key: value for key, value in own.items() if key not in stated}
        return spec.replace(**gaps) if gaps else spec

    def check_fits(self, spec: Spec) -> None:
        """Raise `InputError` unless a spec is for these mics, this rate and this speed of sound."""
        if (spec.mics, spec.sample_rate_hz) != (self.mics, self.sample_rate_hz):
            raise InputError(
                f"The spec is for {spec.mics} mics at {spec.sample_rate_hz} Hz, but the taps "
                f"are for {self.mics} at {self.sample_rate_hz} Hz. Design again from that spec."
            )
        if spec.responses or spec.is_blind or self.positions_m is None:
            return
        moved_m = np.abs(spec.mic_array.positions_m - self.positions_m).max()
        if moved_m > 1e-4 or spec.speed_of_sound_m_s != self.speed_of_sound_m_s:
            what = "mic positions" if moved_m > 1e-4 else "speed of sound"
            raise InputError(f"The spec and the taps differ in their {what}. Make them the same.")

    def response(
        self,
        hz: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0.0,
        *,
        distance_m: float | None = None,
    ) -> Complexes:
        """The complex gain for a source in the far field, or at a distance.

        It is for the mics as the design knows them: ideal, calibrated, measured, or learned from a
        talker. A learned design's stopbands and cap are judged on the geometry instead.

        Parameters
        ----------
        hz : array_like, shape (frequencies,)
            A scalar drops its axis, as it does for the angles.
        azimuth_deg, elevation_deg : array_like, shape (directions,)
            Where the source is. They are broadcast against each other.
        distance_m : float, optional
            From the origin. The default is the far field.

        Returns
        -------
        ndarray of complex, shape (frequencies, directions)

        Examples
        --------
        >>> beamformer = firbeam.design(firbeam.preset("speech"))
        >>> abs(beamformer.response(2000, [90, 30])) > 0.5
        array([ True, False])
        """
        return self._tabulate(response.response, hz, azimuth_deg, elevation_deg, distance_m)

    def group_delay_samples(
        self,
        hz: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0.0,
        *,
        distance_m: float | None = None,
    ) -> Floats:
        """The group delay from the origin to the output. The arguments are those of `response`."""
        delay = response.group_delay_samples
        return self._tabulate(delay, hz, azimuth_deg, elevation_deg, distance_m)

    def wng_db(
        self,
        hz: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0.0,
        *,
        distance_m: float | None = None,
    ) -> Floats:
        """A source's gain over the mics' own noise. The arguments are those of `response`."""
        return self._tabulate(response.wng_db, hz, azimuth_deg, elevation_deg, distance_m)

    def directivity_db(
        self,
        hz: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0.0,
        *,
        distance_m: float | None = None,
    ) -> Floats:
        """A source's gain over diffuse noise. The arguments are those of `response`."""
        return self._tabulate(response.directivity_db, hz, azimuth_deg, elevation_deg, distance_m)

    def _tabulate(
        self,
        quantity: Callable[[Filters, Propagation, Floats, Floats], NDArray[_Value]],
        hz: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike,
        distance_m: float | None,
    ) -> NDArray[_Value]:
        if distance_m is not None and not distance_m > 0:
            raise InputError(f"distance_m is {distance_m}. Give more than 0, or None for far away.")
        hz, directions = np.asarray(hz, dtype=float), towards(azimuth_deg, elevation_deg)
        if (top_hz := hz.max(initial=0)) > 0.5001 * self.sample_rate_hz:
            warn(
                f"{top_hz:g} Hz is above the design's Nyquist frequency, so the result is an alias."
            )
        field = self.acoustics.talker.at(distance_m)
        values = response.in_chunks(quantity, self, field, hz.ravel(), directions.reshape(-1, 3))
        return values.reshape(hz.shape + directions.shape[:-1])


def measure(beamformer: Beamformer, spec: Spec | None = None) -> Figures:
    """Measure a beamformer against a spec.

    Parameters
    ----------
    beamformer : Beamformer
    spec : Spec, optional
        For the same mics and rate. The default is its own. One with recordings or responses must
        have been through `design.complete`.

    Returns
    -------
    Figures

    Examples
    --------
    >>> beamformer = firbeam.design(firbeam.preset("speech"))
    >>> wider = beamformer.spec.replace(beam={"look_deg": 90, "passband_deg": [70, 110]})
    >>> firbeam.measure(beamformer, wider).missed[0].name
    'ripple'
    """
    check_is_beamformer(beamformer)
    return (replace(beamformer, spec=spec) if spec else beamformer).figures


def check_is_beamformer(given: object) -> None:
    if isinstance(given, list | tuple):
        raise InputError(
            "Give one Beamformer, not a list. For a bank there are core.measure_bank and "
            "plot.save_bank_report."
        )
    if not isinstance(given, Beamformer):
        raise InputError(
            f"Give a Beamformer, not a {type(given).__name__}. design(spec) makes one, and "
            "Beamformer.load(path) reads one."
        )


def spec_of(beamformer: Beamformer) -> Spec:
    """A beamformer's own spec, for work that cannot do without one."""
    check_is_beamformer(beamformer)
    if beamformer.spec is None:
        raise InputError(
            "This design holds no spec, so its passband and stopbands are unknown. "
            'Make it with `firbeam design`, or add a "spec" to its file.'
        )
    return beamformer.spec


def has_directions(beamformer: Beamformer) -> bool:
    """Whether it knows positions or measured responses."""
    return not beamformer.spec.is_blind if beamformer.spec else beamformer.array.is_placed


def check_has_directions(beamformer: Beamformer, what: str) -> None:
    check_is_beamformer(beamformer)
    if not has_directions(beamformer):
        raise needs_positions(what)


def summary(beamformer: Beamformer) -> str:
    """Its size and its method, as a title."""
    spec = beamformer.spec
    size = f"{beamformer.mics} mics × {beamformer.length} taps at {beamformer.sample_rate_hz} Hz"
    method = beamformer.baseline or (spec and f"least {spec.minimize}")
    size += ", positions unknown" if spec and spec.is_blind else ""
    return f"{size}, {method.replace('group-delay', 'group-delay error')}" if method else size
