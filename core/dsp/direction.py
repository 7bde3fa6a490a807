"""Where sound comes from, by steered response power on an acoustic model.

Each direction has a filter that is matched to its steering vector. The share of the sound that
passes says how well that direction fits. Following, learning and `check` all search so.
"""

from typing import Protocol

import numpy as np

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import TINY, transformed


class AcousticModel(Protocol):
    """What the search needs of a `Propagation`."""

    def steering(self, hz: Floats, directions: Floats) -> Complexes: ...
    def diffuse_coherence(self, hz: Floats) -> Complexes | Floats: ...


def matched_filters(
    model: AcousticModel, hz: Floats, directions: Floats, whitener: Complexes | None = None
) -> Complexes:
    """The rows wᴴ that pick out each direction: shape (bins, directions, mics).

    They have unit length after the `whitener`. Without one they match the phases alone, so that
    no mic's level counts.
    """
    steering = model.steering(hz, directions)
    if whitener is None:
        return np.asarray(np.sign(steering.conj()) / np.sqrt(steering.shape[2]))
    whitened = steering @ whitener.mT
    whitened /= np.linalg.norm(whitened, axis=2, keepdims=True) + TINY
    return np.asarray(whitened.conj() @ whitener)


def steered_powers(rows: Complexes, spectra: Complexes) -> Floats:
    """|wᴴ x|² for each of the rows wᴴ, in one frame: shape (bins, rows)."""
    return np.abs(transformed(rows, spectra)) ** 2


def phase_fits(
    model: AcousticModel, hz: Floats, covariance: Complexes, directions: Floats
) -> tuple[Floats, Floats]:
    """How well the phases between the mics fit each direction: 1 for a lone source there.

    Second is the same with all that diffuse sound could explain taken out, on a scale of its own.
    Reverberation pulls a talker towards a line's broadside, and up from a flat array.
    """
    mics = covariance.shape[1]
    pairs, count = 1 - np.eye(mics), max(mics * (mics - 1), 1)
    fit, direct, sizes_left = np.zeros((3, len(directions)))
    for at_hz, heard in zip(hz[:, None], covariance, strict=True):
        rows = matched_filters(model, at_hz, directions)[0]
        sizes = np.sqrt(np.abs(np.diag(heard))) + 1e-150
        coherence = pairs * heard / np.outer(sizes, sizes) / count / len(hz)
        diffuse = model.diffuse_coherence(at_hz)[0] * pairs
        diffuse = diffuse / (np.linalg.norm(diffuse) + 1e-150)
        here, like_diffuse = (
            mics * np.vecdot(rows, rows @ each).real for each in (coherence, diffuse)
        )
        fit += here
        direct += here - like_diffuse * np.vdot(diffuse, coherence).real
        sizes_left += count - like_diffuse**2
    return fit, direct / np.sqrt(sizes_left.clip(1e-12))
