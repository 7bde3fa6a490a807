"""Take what a device plays out of its mics. Start at `canceller.py`.

    playback → loudspeaker's curve → bulk delay → a path to each mic → subtracted from that mic

In this folder, samples and bins are the last axis, so that every FFT and product runs along memory.
A hop is about 16 ms at any rate, and a spectrum is of two hops. Times are counted in hops.
"""
