"""Signal processing, as plain functions on arrays. Nothing here knows of files or specs.

Time comes first, then frequency, and channels last:

    audio          (samples, channels)
    spectra x      (..., bins, channels), with exp(-jωt) in the forward transform
    steering a     (bins, mics) or (bins, directions, mics): a source s is heard as x = a s
    covariance R   (bins, mics, mics), the mean of x xᴴ
    weights w      (bins, mics): a beam is y = wᴴ x, with the power wᴴ R w

So the frequency response H of a mic's filter is the conjugate of its weight.
"""
