"""SpeexDSP's linear echo canceller, with our tail. It needs Debian's libspeexdsp-dev."""

import ctypes
import ctypes.util
import sys
from contextlib import contextmanager

from firbeam.runtime.stages.echo import TAIL_MS

FRAME, RATE = 256, 16_000

_SET_RATE = 24


@contextmanager
def canceller(mics=1):
    """A function of one frame of the mics, the playback and the output, as interleaved int16."""
    if not (path := ctypes.util.find_library("speexdsp")):
        sys.exit("This benchmark needs libspeexdsp-dev.")
    library, tail = ctypes.CDLL(path), int(TAIL_MS * RATE / 1000)
    library.speex_echo_state_init_mc.restype = ctypes.c_void_p
    state = ctypes.c_void_p(library.speex_echo_state_init_mc(FRAME, tail, mics, 1))
    library.speex_echo_ctl(state, _SET_RATE, ctypes.byref(ctypes.c_int(RATE)))
    yield lambda *frames: library.speex_echo_cancellation(state, *(each.ctypes for each in frames))
    library.speex_echo_state_destroy(state)
