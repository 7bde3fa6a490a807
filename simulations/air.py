"""Sound in air, as pyroomacoustics computes it.

The simulator is the independent witness to a design, so nothing here uses firbeam's own steering
formula, nor its conversion of angles to directions.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pyroomacoustics as pra
from numpy.typing import ArrayLike
from scipy.linalg import convolution_matrix
from scipy.signal import firwin, kaiserord

from firbeam.core.aliases import Floats

Point: TypeAlias = tuple[float, float, float]

# The simulator holds every image once for each mic, so groups of mics bound its memory.
_MICS_AT_ONCE = 8
_SAMPLES_AT_ONCE = 2**23
# Half of its fractional-delay filter. The default of 40 leaves errors of -56 dB in each mic.
_HALF_DELAY = 127
_SETTINGS_LOCK = threading.Lock()


@dataclass(frozen=True)
class Shoebox:
    """One source and some mics in a rectangular room. Equal ones give equal responses."""

    size_m: Point
    absorption: float
    max_order: int
    source_m: Point
    mics_m: tuple[Point, ...]
    sample_rate_hz: int
    speed_of_sound_m_s: float

    @property
    def images(self) -> int:
        """About how many image sources are summed, over all mics."""
        return 4 * self.max_order**3 // 3 * len(self.mics_m)

    def impulse_responses(self) -> Floats:
        """Shape (frames, mics)."""
        responses: list[Floats] = []
        # Reflections are all positive, and pile up a false rumble unless they are high-passed.
        with _settings(rir_hpf_enable=self.max_order > 0):
            for first in range(0, len(self.mics_m), _MICS_AT_ONCE):
                mics_m = np.array(self.mics_m[first : first + _MICS_AT_ONCE])
                room, sources_m = self._empty_room(), np.array([self.source_m])
                responses += _simulate_responses(room, mics_m, sources_m, self.speed_of_sound_m_s)[
                    0
                ]
        return _window(responses, 0, max(map(len, responses)))

    def _empty_room(self) -> Any:
        if self.max_order == 0:
            return pra.AnechoicRoom(3, fs=self.sample_rate_hz)
        walls = pra.Material(self.absorption)
        return pra.ShoeBox(
            self.size_m, fs=self.sample_rate_hz, materials=walls, max_order=self.max_order
        )


class _ExactlyTimedOmni(pra.directivities.Directivity):  # type: ignore[misc]
    """An omnidirectional mic, stated as an impulse response.

    For a plain mic the simulator rounds arrival times to float32, which leaves errors of -45 dB
    from a distant source. For one with an impulse response, it keeps them exact.
    """

    is_impulse_response = True
    filter_len_ir = 1

    def get_response(self, azimuth: Floats, *_: Any, **__: Any) -> Floats:
        return np.ones((len(azimuth), 1))

    def sample_rays(self, *_: Any, **__: Any) -> None:
        raise NotImplementedError("only ray tracing asks for this")


def place(azimuth_deg: ArrayLike, elevation_deg: ArrayLike, distance_m: float) -> Floats:
    """Where sources stand, relative to the origin of the array: shape (..., 3)."""
    angles = np.broadcast_arrays(azimuth_deg, np.subtract(90, elevation_deg))
    return np.stack(pra.doa.spher2cart(*angles, distance_m, degrees=True), axis=-1)


def far_away_m(positions_m: Floats) -> float:
    """A distance that stands in for a plane wave.

    The wavefront is then flat to 1/4000 of the array's radius. Farther only costs time.
    """
    return 2000 * max(float(np.linalg.norm(positions_m, axis=1).max()), 0.01)


def anechoic_impulses(
    mics_m: Floats,
    sources_m: Floats,
    distance_m: float,
    *,
    sample_rate_hz: int,
    speed_of_sound_m_s: float,
    top_hz: float,
) -> tuple[Floats, float]:
    """What the mics hear of an impulse from each source, accurate up to `top_hz`.

    Returns (sources, frames, mics), scaled to unit gain at the origin, which is `distance_m` from
    every source, and the frame at which the impulse passes the origin.
    """
    # The simulator's fractional delay fails near Nyquist, so it runs at twice the rate.
    fast_hz = 2 * sample_rate_hz
    arrival = distance_m * fast_hz / speed_of_sound_m_s + _HALF_DELAY
    reach = np.linalg.norm(mics_m, axis=1).max() * fast_hz / speed_of_sound_m_s + _HALF_DELAY + 2
    start, stop = max(0, int(arrival - reach)), int(arrival + reach)
    # Each response begins with the silence of its whole flight, so only a few are held at once.
    at_once = max(1, _SAMPLES_AT_ONCE // (stop * len(mics_m)))
    fast = np.empty((len(sources_m), stop - start, len(mics_m)))
    with _settings(
        rir_hpf_enable=False, frac_delay_length=2 * _HALF_DELAY + 1, sinc_lut_granularity=48
    ):
        for some in (slice(first, first + at_once) for first in range(0, len(fast), at_once)):
            room, kind = pra.AnechoicRoom(3, fs=fast_hz), _ExactlyTimedOmni()
            responses = _simulate_responses(room, mics_m, sources_m[some], speed_of_sound_m_s, kind)
            fast[some] = [_window(heard, start, stop) for heard in responses]
    length, beta = kaiserord(90, 1 - 2 * top_hz / sample_rate_hz)
    half_band = firwin(length | 1, 0.5, window=("kaiser", beta))
    decimate = convolution_matrix(2 * distance_m * half_band, fast.shape[1])[::2].copy()
    return decimate @ fast, (arrival - start + len(half_band) // 2) / 2


def walls_for(rt60_s: float, size_m: Point, speed_of_sound_m_s: float) -> tuple[float, int]:
    """The absorption and reflection order that give an RT60, by Sabine's formula.

    The absorption is over 1 if the room cannot be that dry.
    """
    # The simulator raises for an absorption over 1, so ask about a long decay and scale it.
    long_s = 1000.0
    absorption, order = pra.inverse_sabine(long_s, size_m, speed_of_sound_m_s)
    return absorption * long_s / rt60_s, max(1, int((order + 1) * rt60_s / long_s))


def decay_time_s(response: Floats, sample_rate_hz: int) -> float:
    """The RT60 that one impulse response really has, from 20 dB of its Schroeder curve."""
    return float(pra.experimental.measure_rt60(response, sample_rate_hz, decay_db=20))


def _simulate_responses(
    room: Any, mics_m: Floats, sources_m: Floats, speed_of_sound_m_s: float, kind: Any = None
) -> list[list[Floats]]:
    """The response for each source and each mic. Their lengths differ."""
    room.set_sound_speed(speed_of_sound_m_s)
    room.add_microphone_array(mics_m.T, directivity=kind)
    for source_m in sources_m:
        room.add_source(source_m)
    room.compute_rir()
    return [list(heard) for heard in zip(*room.rir, strict=True)]


def _window(responses: list[Floats], start: int, stop: int) -> Floats:
    """The same frames of each response as columns, with zeros past its end."""
    table = np.zeros((stop - start, len(responses)))
    for column, response in zip(table.T, responses, strict=True):
        part = response[start:stop]
        column[: len(part)] = part
    return table


@contextmanager
def _settings(**changes: Any) -> Iterator[None]:
    """Change the simulator's global settings for a while, one thread at a time."""
    # Its own threads would make the order of sums, and so the last digits, depend on the machine.
    changes = {"num_threads": 1, **changes}
    with _SETTINGS_LOCK:
        before = {name: pra.constants.get(name) for name in changes}
        try:
            for name, value in changes.items():
                pra.constants.set(name, value)
            yield
        finally:
            for name, value in before.items():
                pra.constants.set(name, value)
