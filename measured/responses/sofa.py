"""SOFA files (AES69): the responses in each of its layouts."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats, Indices
from firbeam.core.errors import InputError
from firbeam.measured.responses.delays import is_colatitude, misfit, sampled_delays_s
from firbeam.measured.responses.measurement import Measurement, check_size, columns
from firbeam.measured.responses.sofa_file import SofaFile, open_sofa
from firbeam.measured.responses.sofa_rig import Rig

# The axes of the data, by the standard's letters: measurements, receivers, samples or frequencies,
# and emitters.
_IMPULSES = {
    "GeneralFIR": "MRN",
    "SimpleFreeFieldHRIR": "MRN",
    "SingleRoomSRIR": "MRN",
    "SingleRoomDRIR": "MRN",
    "GeneralFIR-E": "MRNE",
    "FreeFieldHRIR": "MRNE",
    "SingleRoomMIMOSRIR": "MRNE",
    "GeneralFIRE": "MREN",
    "MultiSpeakerBRIR": "MREN",
}
_SPECTRA = {
    "GeneralTF": "MRN",
    "SimpleFreeFieldHRTF": "MRN",
    "SimpleFreeFieldTF": "MRN",
    "GeneralTF-E": "MRNE",
    "FreeFieldHRTF": "MRNE",
}
CONVENTIONS = _IMPULSES | _SPECTRA
_AXES = {"M": "directions", "R": "mics", "N": "samples", "E": "emitters"}
_RATES_HZ = (100, 768_000)


def read_sofa(
    path: Path, channels: Sequence[int] | None, positions_m: Floats | None = None
) -> Measurement:
    """Each emitter of each measurement is one direction."""
    with open_sofa(path) as file:
        data = _Data(file)
        mics = columns(path, data.receivers, channels)
        rate_hz, impulses = data.from_spectra(mics) if data.is_spectra else data.impulses(mics)
        delays_s = data.delays(mics) / rate_hz
        if np.ptp(delays_s, axis=1).max() > 0.05:
            raise file.wrong("Data.Delay", "differs between mics by over 50 ms")
        rig = Rig(file, data.count, data.emitters, data.receivers)

        @cache
        def read(is_from_top: bool) -> Measurement:
            directions, distances_m = rig.sources(is_from_top)
            stated_m = rig.receivers_m(is_from_top)
            own_m = None if stated_m is None else stated_m[mics]
            return Measurement(path, rate_hz, directions, impulses, delays_s, own_m, distances_m)

        heard = cache(lambda: sampled_delays_s(read(False)))

        def misfit_if(is_from_top: bool) -> float | None:
            found = read(is_from_top)
            mics_m = found.positions_m if positions_m is None else positions_m
            if mics_m is None or len(mics_m) != len(mics):
                return None
            which, heard_s = heard()
            return misfit(found.directions[which], mics_m, heard_s)

        angles_deg = rig.source_angles_deg()
        return read(angles_deg is not None and is_colatitude(path, *angles_deg, misfit_if))


class _Data:
    """The responses, whatever the order of their axes, as (directions, mics, samples)."""

    def __init__(self, file: SofaFile) -> None:
        known = {name.lower(): name for name in CONVENTIONS}
        if (convention := known.get(file.convention.lower())) is None:
            raise InputError(f"{file.path} has {_lack(file.convention)}.")
        self._file, self._axes = file, CONVENTIONS[convention]
        self.is_spectra = convention in _SPECTRA
        data = file.dataset(name := "Data.Real" if self.is_spectra else "Data.IR")
        if data.ndim != len(self._axes) or not data.size:
            raise file.wrong(name, f"should be {' × '.join(map(_AXES.__getitem__, self._axes))}")
        self._shape = data.shape
        sizes = {"E": 1} | dict(zip(self._axes, data.shape, strict=True))
        self.count, self.emitters, self.receivers, self._length = (sizes[axis] for axis in "MERN")
        check_size(file.path, self.count * self.emitters, self.receivers, self._length)

    def impulses(self, mics: Indices) -> tuple[float, NDArray[np.float32]]:
        rate_hz = self._file.table("Data.SamplingRate", self.count, 1)
        if np.ptp(rate_hz) or not _RATES_HZ[0] <= rate_hz[0, 0] <= _RATES_HZ[1]:
            raise self._file.wrong(
                "Data.SamplingRate", "should be one rate, from 100 Hz to 768 kHz"
            )
        return float(rate_hz[0, 0]), self._read("Data.IR", mics)

    def from_spectra(self, mics: Indices) -> tuple[float, NDArray[np.float32]]:
        """They must be the bins of an FFT, though the lowest may be left out."""
        file = self._file
        if file.dataset("N").size != self._length or self._length < 2:
            raise file.wrong("N", "should list the frequencies of Data.Real, two or more")
        hz = file.numbers("N").ravel()
        step_hz = (hz[-1] - hz[0]) / (len(hz) - 1)
        first = round(hz[0] / step_hz) if 0 <= hz[0] <= step_hz * len(hz) and step_hz > 0 else 0
        is_even = np.abs(hz - step_hz * (first + np.arange(len(hz)))).max() < 0.02 * step_hz
        if not (is_even and _RATES_HZ[0] <= 2 * hz[-1] <= _RATES_HZ[1]):
            raise InputError(
                f"The frequencies N in {file.path} are not the bins of an FFT, evenly spaced from "
                "0 Hz to at most 384 kHz, so they give no impulse responses. Save those instead."
            )
        size = 2 * (first + len(hz) - 1)
        check_size(file.path, self.count * self.emitters, self.receivers, size)
        real, imaginary = (self._read(name, mics) for name in ("Data.Real", "Data.Imag"))
        if not (np.isfinite(real).all() and np.isfinite(imaginary).all()):
            raise file.wrong("Data.Real or Data.Imag", "holds NaN or infinity")
        if not imaginary.any():
            raise file.wrong("Data.Imag", "is all zero, and a beam needs the phases")
        impulses = np.empty((*real.shape[:2], size), np.float32)
        for index, each in enumerate(impulses):
            spectra = np.pad(real[index] + 1j * imaginary[index], ((0, 0), (first, 0)))
            circle = np.fft.irfft(spectra, size)
            # With the travel time taken out, the mics that hear it first wrap round to the end.
            each[:] = np.roll(circle, size // 4 - np.sum(circle**2, axis=0).argmax(), axis=1)
        return 2 * float(hz[-1]), impulses

    def delays(self, mics: Indices) -> Floats:
        """In samples. The file may give one for all its measurements, or for all its emitters."""
        file, whole = self._file, (self.count, self.receivers, self.emitters)
        if self.is_spectra or "Data.Delay" not in file:
            table = np.zeros((1, 1, 1))
        elif (shape := file.dataset("Data.Delay").shape) and len(shape) == 3:
            if any(size not in (1, full) for size, full in zip(shape, whole, strict=True)):
                raise file.wrong("Data.Delay", "should be directions × mics × emitters")
            table = file.numbers("Data.Delay")
        else:
            width = 1 if file.dataset("Data.Delay").size == 1 else self.receivers
            table = file.table("Data.Delay", self.count, width)[..., None]
        return np.broadcast_to(table, whole)[:, mics].swapaxes(1, 2).reshape(-1, len(mics))

    def _read(self, name: str, mics: Indices) -> NDArray[np.float32]:
        if (data := self._file.dataset(name)).shape != self._shape:
            raise self._file.wrong(name, "should have the shape of Data.Real")
        rising, order = np.unique(mics, return_inverse=True)  # as HDF5 needs them
        picked = data.astype(np.float32)[:, rising][:, order]
        picked = picked.transpose([self._axes.index(axis) for axis in "MERN" if axis in self._axes])
        return np.reshape(picked, (-1, len(mics), self._length))


def _lack(convention: str) -> str:
    found = f"the SOFA convention {convention!r:.40}" if convention else "no SOFA convention"
    if convention.upper().endswith("SOS"):
        return f"{found}, which holds biquads. Save their impulse responses, as GeneralFIR"
    return (
        f"{found}, and a design needs each mic's response to each direction. Give impulse "
        "responses as in GeneralFIR or SingleRoomSRIR, or spectra as in GeneralTF"
    )
