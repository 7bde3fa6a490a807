"""How bare mics, a rigid sphere and measured arrays hear a room. No firbeam code is used."""

import csv
from dataclasses import dataclass
from functools import cache
from itertools import product

import h5py
import numpy as np
import soundfile
from scipy.signal import fftconvolve, resample_poly
from scipy.special import eval_legendre, spherical_jn, spherical_yn

RATE, SPEED = 16_000, 343


def unit(azimuth_deg, elevation_deg=0):
    a, e = np.radians(np.broadcast_arrays(azimuth_deg, elevation_deg))
    return np.stack([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)], axis=-1)


def everywhere(count=600):
    turns = np.arange(count)
    return unit(137.508 * turns, np.degrees(np.arcsin((2 * turns + 1) / count - 1)))


@dataclass
class Bare:
    positions_m: np.ndarray  # about their mean

    def responses(self, hz, sources_m):
        """Against the sound at the centre: (frequencies, sources, mics)."""
        centre_m = np.linalg.norm(sources_m, axis=1, keepdims=True)
        paths_m = np.linalg.norm(sources_m[:, None] - self.positions_m, axis=2)
        late_s = (paths_m - centre_m) / SPEED
        return centre_m / paths_m * np.exp(-2j * np.pi * hz[:, None, None] * late_s)


@dataclass
class Sphere:
    """Rayleigh's series for plane waves. The mics are equally far out, on it or around it."""

    positions_m: np.ndarray
    radius_m: float

    def responses(self, hz, sources_m):
        out_m = np.linalg.norm(self.positions_m[0])
        k, n = 2 * np.pi * np.maximum(hz, 20)[:, None] / SPEED, np.arange(28)

        def outgoing(x, slope):
            return spherical_jn(n, x, slope) - 1j * spherical_yn(n, x, slope)

        scattered = spherical_jn(n, k * self.radius_m, True) / outgoing(k * self.radius_m, True)
        modes = spherical_jn(n, k * out_m) - scattered * outgoing(k * out_m, False)
        cosines = sources_m @ self.positions_m.T / np.linalg.norm(sources_m, axis=1)[:, None]
        shapes = eval_legendre(n[:, None, None], cosines / out_m)
        return np.tensordot(1j**n * (2 * n + 1) * modes, shapes, 1)


@dataclass
class Measured:
    """Each source is heard as the nearest measured one was."""

    positions_m: np.ndarray
    directions: np.ndarray
    impulses: np.ndarray  # (directions, mics, samples)
    table: dict  # a spec's [responses]

    def responses(self, hz, sources_m):
        impulses = self.impulses[(sources_m @ self.directions.T).argmax(axis=1)]
        turns = np.exp(-2j * np.pi * np.outer(hz, np.arange(impulses.shape[2])) / RATE)
        return np.tensordot(turns, impulses, (1, 2))


@cache
def measured(data, name, channels):
    """ "em32", "kemar" or "hearing-aid". The positions of the hearing aids' mics are a guess."""
    if name == "hearing-aid":
        file = data / "hearing-aid6/directions.csv"
        rows = list(csv.DictReader(file.read_text().splitlines()))
        angles_deg = np.array([[row["azimuth_deg"], row["elevation_deg"]] for row in rows], float)
        impulses = np.array([soundfile.read(file.parent / row["file"])[0].T for row in rows])
        positions_m = np.array([(x, y, 0) for x in (0.0075, 0, -0.0075) for y in (0.08, -0.08)])
        rate = 48_000
    else:
        stem = {"em32": "EM32_Directivity", "kemar": "mit_kemar_normal_pinna"}[name]
        with h5py.File(file := data / f"sofa/{stem}.sofa") as sofa:
            impulses, rate = sofa["Data.IR"][:], int(sofa["Data.SamplingRate"][0])
            angles_deg, positions_m = (
                sofa["SourcePosition"][:, :2],
                sofa["ReceiverPosition"][..., 0],
            )
        if name == "em32":  # in colatitudes
            angles_deg[:, 1] = 90 - angles_deg[:, 1]
            positions_m = 0.042 * unit(positions_m[:, 0], 90 - positions_m[:, 1])
        else:
            positions_m = np.array([[0, 0.09, 0], [0, -0.09, 0]])
    columns = np.subtract(channels, 1)
    impulses = resample_poly(impulses[:, columns], RATE, rate, axis=2)
    first = max(np.sum(impulses**2, axis=(0, 1)).argmax() - 32, 0)
    table = {"file": file, "channels": list(channels)}
    return Measured(
        positions_m[columns], unit(*angles_deg.T), impulses[..., first:][..., :160], table
    )


def in_a_room(rng, signal, housing, source_m, direct_db):
    """The 24 first images of a shoebox, and 80 later echoes from all round."""
    size_m = rng.uniform([5.5, 5.5, 3], [8, 7, 4])
    array_m = rng.uniform([2.6, 2.6, 0.8], size_m - [2.6, 2.6, 1.5])
    walls = np.array(
        [each for each in product(range(-2, 3), repeat=3) if 0 < np.abs(each).sum() < 3]
    )
    inside_m = array_m + source_m
    images_m = walls * size_m + np.where(walls % 2, size_m - inside_m, inside_m) - array_m
    ways, far_m = rng.standard_normal((80, 3)), rng.uniform(7, 55, 80)
    late_m = ways * (far_m / np.linalg.norm(ways, axis=1))[:, None]
    sources_m = np.vstack([source_m, images_m, late_m])
    paths_m = np.linalg.norm(sources_m, axis=1)
    early = 0.8 ** np.abs(walls).sum(axis=1) / paths_m[1:25]
    echoes = np.append(early, 0.15 * rng.standard_normal(80) * np.exp(-far_m / 20))
    sizes = np.append(1, echoes * 10 ** (-direct_db / 20) / np.linalg.norm(echoes))
    hz = np.fft.rfftfreq(3072, 1 / RATE)
    paths = sizes * np.exp(-2j * np.pi * np.outer(hz, paths_m / SPEED + 0.002))
    spectra = np.einsum("fs,fsm->fm", paths, housing.responses(hz, sources_m))
    audio = fftconvolve(signal[:, None], np.fft.irfft(spectra, axis=0), axes=0)[: len(signal)]
    return audio / audio.std()
