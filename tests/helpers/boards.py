"""A board that hears a talker over its own loudspeaker. No firbeam code is used."""

from typing import NamedTuple

import numpy as np
from scipy.signal import oaconvolve
from takes import heard, hiss, voice

USB4_M = np.array([[-0.032, 0, 0], [0, -0.032, 0], [0.032, 0, 0], [0, 0.032, 0]])


class Take(NamedTuple):
    mics: np.ndarray
    playback: np.ndarray

    @property
    def usb4(self):
        """As a ReSpeaker USB delivers it: its own beam, the mics and the playback."""
        return np.c_[self.mics.mean(axis=1), self.mics, self.playback]


def talk_over(seconds=4, rate=8000, talker_db=-34, speakers=1, positions_m=USB4_M):
    """The talker is at 60°. Noise plays from 240° and 300°, 10 ms late and with a 50 ms tail."""
    frames, tail = round(seconds * rate), rate // 20
    playback = hiss((frames, speakers), -20, seed=5)
    mics = heard(np.resize(voice(rate=rate), frames), positions_m, 60, rate=rate)
    mics = 10 ** (talker_db / 20) * mics + hiss(mics.shape, -70, seed=6)
    for number, played in enumerate(playback.T):
        path = hiss((tail, len(positions_m)), -36, number) * np.geomspace(1, 0.01, tail)[:, None]
        path += heard(np.eye(1, tail, 20)[0], positions_m, 240 + 60 * number, rate=rate) / 2
        mics += oaconvolve(np.pad(played, (rate // 100, 0))[:, None], path, axes=0)[:frames]
    return Take(mics.astype(np.float32), playback.astype(np.float32))


def level_db(audio):
    return 10 * np.log10(np.mean(np.square(audio, dtype=float)))


def talk_over_in_a_room(rate=16_000):
    """The board reads out one synthetic clip again and again, and from 4 s on the other is spoken.

    The talker is 50 cm away at 60°. The loudspeaker is 15 cm away at 240°, and 10 dB louder.
    """
    import pyroomacoustics as pra

    size_m, centre_m = [5, 4, 2.7], np.array([2.2, 1.7, 1.0])
    talker = np.pad(voice(rate=rate), (round(3.5 * rate), rate))
    playback = np.resize(voice("interferer", rate)[rate // 2 : -rate // 2], len(talker))
    absorption, order = pra.inverse_sabine(0.25, size_m)
    room = pra.ShoeBox(size_m, rate, materials=pra.Material(absorption), max_order=order)
    room.add_microphone_array((centre_m + USB4_M).T)
    towards = np.array([np.cos(np.pi / 3), np.sin(np.pi / 3), 0])
    room.add_source(centre_m + 0.5 * towards, talker)
    room.add_source(centre_m - 0.15 * towards, playback, delay=0.02)
    speech, echo = room.simulate(return_premix=True).transpose(0, 2, 1)[:, : len(talker)]
    speech *= 10 ** ((-36 - level_db(speech[4 * rate : -2 * rate])) / 20)
    echo *= 10 ** ((-26 - level_db(echo)) / 20)
    mics = speech + echo + hiss(echo.shape, -70)
    return Take(mics.astype(np.float32), (playback[:, None] / 20).astype(np.float32))
