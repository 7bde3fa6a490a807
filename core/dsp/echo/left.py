"""The power of the echo that the canceller leaves: its own errors, the room's tail, distortion.

In each bin the power at the mics is modelled as steady noise, and three terms with a gain each:

    what the paths expect to miss + the echo + the mean echo of all bins

The last is for distortion, which lands in bins that were never played. The gains follow the
gradient of the Itakura-Saito distance. Its steps are capped, and small in a frame that is louder
than the model, so a talker hardly raises them.
"""

import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import TINY
from firbeam.core.dsp.echo.playback import power

_FIRST_GAINS, _LEAST_GAINS = np.array([[0.2, 0.1, 0.01], [0.02, 1e-4, 1e-6]])[..., None]
_ECHO_STEP = 0.7  # of a running mean, since a frame also holds the hop before
_STEP, _MOST_RISE = 0.2, 2.0  # of a gain's logarithm
_TALKING = 2.0  # 3 dB over the model in the mean of the bins, where the steps have all but stopped
_LEAST_PACE = 0.02  # but not quite, or a loudspeaker that distorts more than expected would talk
_ALIKE = 0.7  # a squared cosine
_NOISE_FALL, _NOISE_RISE = 0.1, 1.01  # a floor: it falls in 0.2 s, and rises by 3 dB a second


class EchoLeft:
    def __init__(self) -> None:
        self._gains: Floats = _FIRST_GAINS
        self._echo = self._missed = np.zeros(1)
        self._noise: Floats | None = None

    def update(self, heard: Floats, estimate: Floats, missed: Floats) -> Floats:
        """From the powers of a frame, and of its last hop's `estimate` and what that `missed`."""
        self._echo = self._echo + _ECHO_STEP * (estimate - self._echo)
        everywhere = np.full_like(heard, self._echo.mean())
        terms = self._gains * [(missed + self._missed) / 2, self._echo, everywhere]
        self._missed = missed
        if heard.min() > TINY:
            self._learn(heard, terms)
        return np.asarray(terms.sum(axis=0))

    def _learn(self, heard: Floats, terms: Floats) -> None:
        noise = heard if self._noise is None else self._noise
        self._noise = np.minimum(_NOISE_RISE * noise, noise + _NOISE_FALL * (heard - noise))
        model = terms.sum(axis=0) + noise
        ratios = heard / model
        pace = max((1 + np.exp(np.log(ratios).mean()) / _TALKING) ** -4, _LEAST_PACE)
        slopes = np.minimum(ratios - 1, _MOST_RISE) * terms / model
        self._gains = (self._gains * np.exp(_STEP * pace * slopes)).clip(_LEAST_GAINS, 1)


def is_from_loudspeaker(spectra: Complexes, direct: Complexes) -> NDArray[np.bool_]:
    """Whether each bin of the mics, (mics, bins), comes by one of the `direct` paths.

    Distortion of any kind does, however badly its power was foreseen.
    """
    along = power((direct.conj() * spectra).sum(axis=1))
    whole = power(direct).sum(axis=1) * power(spectra).sum(axis=0)
    return np.asarray((along > _ALIKE * whole).any(axis=0))
