"""From covariances to a model: the talker's response, and the noise, each smoothed."""

import numpy as np
from scipy import fft

from firbeam.core.aliases import Complexes, Floats
from firbeam.core.dsp.covariance import at_unit_power, outer, rms_over_mics
from firbeam.core.dsp.windows import parzen, tukey

_PRIOR = 0.02  # where the talker's share of the power is less than this, the delays alone decide
_LOWEST_HZ = 75  # of a voice; smoothing would spread the rumble below it into the band
_LOADING = 0.1  # less would push the response away from the talker's own reverberation


def talker_response(
    hz: Floats, speech: Complexes, noise: Complexes, delays_s: Floats, span: int
) -> Complexes:
    """(frequencies, mics), as smooth as `span` lags either way about `delays_s` allow.

    It is the principal eigenvector of the speech's covariance once the noise is white, so no noise
    that is left in the speech pulls it aside, whatever its level (Markovich, Gannot and Cohen,
    2009). The phase is that of the aligned mics' sum, so no one mic's notch is inherited.
    """
    delays = _delays(hz, delays_s)
    aligned = outer(delays.conj()) * (hz > min(_LOWEST_HZ, hz[-1] / 50))[:, None, None]
    speech, noise = (
        _spectrum(_windowed(at_unit_power(each) * aligned, parzen(2 * span)), len(hz))
        for each in (speech, noise)
    )
    gains = np.linalg.eigh(speech.real.mean(axis=0))[1][:, -1]  # finds an inverted mic too
    gains *= np.copysign(np.sqrt(len(gains)), gains.sum())
    colouring = np.linalg.cholesky(at_unit_power(noise) + _LOADING * np.eye(len(gains)))
    white = np.linalg.inv(colouring)
    whitened = white @ (speech + _PRIOR * np.outer(gains, gains)) @ white.conj().mT
    principal = np.linalg.eigh(whitened)[1][:, :, -1:]
    response = (colouring @ principal)[..., 0].astype(complex)
    response *= np.exp(-1j * np.angle(response @ gains))[:, None] / rms_over_mics(response)
    return np.asarray(response * delays)


def talker_filters(hz: Floats, response: Complexes, delays_s: Floats, span: int) -> Floats:
    """As `Learned` holds a response, over `span` lags either way: (lags, mics)."""
    return _windowed(response * _delays(hz, delays_s).conj(), tukey(2 * span, 0.5))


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


def _delays(hz: Floats, delays_s: Floats) -> Complexes:
    return np.asarray(np.exp(-2j * np.pi * np.outer(hz, delays_s)))
