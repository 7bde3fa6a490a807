"""A bank and a take that give every stage of an exported chain something to do."""

import numpy as np
import soundfile as sf
from beam_fixtures import _delay_and_sum
from loudspeakers import music, room_response
from scipy.signal import oaconvolve
from takes import heard, hiss, voice

from firbeam.core import Array
from firbeam.runtime import process_file

RATE = 8000
ARRAY = Array(np.array([[0.05, 0, 0], [-0.02, 0.04, 0], [-0.03, -0.05, 0]]))
EVERY_STAGE = dict.fromkeys(("follow", "adapt", "dereverb", "post_filter", "agc"), True)
STRICT = "-Wall -Wextra -Wpedantic -Wconversion -Wdouble-promotion -Wshadow -Wvla -Werror"


def bank():
    return [_delay_and_sum(ARRAY, look_deg, stop_deg=None) for look_deg in (20, 130, 250)]


def take(frames=3 * RATE + 1, talker=1):
    """The three mics and the playback: a talker at 130°, over music from 300°."""
    played = music(frames, RATE)
    echo = oaconvolve(played[:, None], room_response(ARRAY.positions_m, 300, RATE), axes=0)
    speech = heard(talker * np.resize(voice(), frames), ARRAY.positions_m, 130)
    mics = speech + 0.5 * echo[:frames] + hiss(speech.shape, -30)
    return (0.03 * np.column_stack([mics, played])).astype(np.float32)


def processed(beams, audio, **options):
    """What `firbeam process` gives. It leaves the audio in INPUT.wav."""
    sf.write("INPUT.wav", audio, RATE, "FLOAT")
    process_file(beams, "INPUT.wav", "expected.wav", **options)
    return sf.read("expected.wav")[0]
