"""From covariances to a model: the talker's response, and the noise, each smoothed."""

import numpy as np
from scipy import fft

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import at_unit_power, mean_power, outer, rms_over_mics
from firbeam.core.dsp.windows import parzen, tukey

_PRIOR = 0.02  # where the talker's share of the power is less than this, the delays alone decide


def talker_filters(
    hz: Floats, speech: Complexes, noise: Complexes, delays_s: Floats, span: int
) -> Floats:
    """The talker's impulse responses about `delays_s`, `span` lags either way: (lags, mics).

    At each frequency they are the principal eigenvector of the speech's covariance less the
    noise's. The phase is that of the aligned mics' sum, so no one mic's notch is inherited.
    """
    delays = np.exp(-2j * np.pi * np.outer(hz, delays_s))
    aligned = (speech - noise) * outer(delays.conj()) / mean_power(speech)
    smooth = _spectrum(_windowed(aligned, parzen(2 * span)), len(hz))
    gains = np.linalg.eigh(smooth.real.mean(axis=0))[1][:, -1]  # finds an inverted mic too
    gains *= np.copysign(np.sqrt(len(gains)), gains.sum())
    response = np.linalg.eigh(smooth + _PRIOR * np.outer(gains, gains))[1][:, :, -1]
    response *= np.exp(-1j * np.angle(response @ gains))[:, None] / rms_over_mics(response)
    return _windowed(response, tukey(2 * span, 0.5))


def noise_correlations(noise: Complexes, span: int) -> Floats:
    """As `Learned` holds them, over `span` lags either way: (lags, mics, mics).

    Parzen's window has a spectrum that is nowhere negative, so this is still a covariance.
    """
    return _windowed(at_unit_power(noise).conj(), parzen(2 * span))


def _windowed(spectrum: Complexes, window: Floats) -> Floats:
    """The lags of a one-sided spectrum, under a window whose middle is at lag zero."""
    span = len(window) // 2
    lags = fft.irfft(spectrum, axis=0)[np.arange(1 - span, span)]
    return np.asarray((lags.T * window[1:]).T)


def _spectrum(lags: Floats, bins: int) -> Complexes:
    circular = np.zeros((2 * (bins - 1), *lags.shape[1:]))
    circular[np.arange(len(lags)) - len(lags) // 2] = lags
    return np.asarray(fft.rfft(circular, axis=0))
