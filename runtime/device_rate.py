"""Run a design at another sample rate, by interpolating its taps instead of resampling audio.

The interpolating low-pass is also the anti-alias filter, so nothing else is needed in the audio
path, and the only cost is its short, fixed delay.
"""

import math
from dataclasses import replace
from fractions import Fraction

from firbeam.core import Beamformer

# From 0.85 to 1.15 of the Nyquist frequency. The depth leaves room for filters that are loud one
# by one and quiet only in sum, since their images above that frequency no longer cancel.
_TRANSITION = 0.3
_STOPBAND_DB = 100


def at_rate(beamformer: Beamformer, sample_rate_hz: int) -> Beamformer:
    """The same beam at another rate, up to 0.85 of the lower of the two Nyquist frequencies."""
    if sample_rate_hz == beamformer.sample_rate_hz:
        return beamformer
    from scipy import signal  # slow to import, and seldom needed

    up, down = Fraction(sample_rate_hz, beamformer.sample_rate_hz).as_integer_ratio()
    cutoff = 1 / max(up, down)
    length, beta = signal.kaiserord(_STOPBAND_DB, _TRANSITION * cutoff)
    added_samples = math.ceil(length / 2 / down)
    low_pass = signal.firwin(2 * added_samples * down + 1, cutoff, window=("kaiser", beta))
    return replace(
        beamformer,
        taps=signal.upfirdn(low_pass * down, beamformer.taps, up, down),
        sample_rate_hz=sample_rate_hz,
        delay_samples=beamformer.delay_samples * up / down + added_samples,
        spec=None,
    )
