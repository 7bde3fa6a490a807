"""Talkers who take turns, and how well a track follows them. No firbeam code is used."""

from typing import NamedTuple

import numpy as np
import soundfile
from pystoi import stoi
from scipy.signal import butter, lfilter, oaconvolve, resample_poly, sosfilt

RING_M = 0.1 * np.array([[np.cos(a), np.sin(a), 0] for a in np.radians(45 * np.arange(8))])
VOICES = "arctic_a0007", "cmu_arctic_us_axb_a0004", "cmu_arctic_us_aew_a0001"
FRAME_S = 0.02
SPEECH_DB = -25  # a frame this far under its turn's loudest is a pause


class Conversation(NamedTuple):
    mics: np.ndarray
    truth: np.ndarray  # for each frame, the talker's direction, or NaN in a pause


def read(path, rate):
    audio, own_rate = soundfile.read(path)
    return resample_poly(audio, rate, own_rate, axis=0)


def read_response(path, rate):
    """From 4 ms before the direct sound."""
    response = read(path, rate)
    return response[np.abs(response).argmax(axis=0).min() - rate // 250 :]


def at_level(mics, level_db=0):
    return mics * 10 ** (level_db / 20) / mics.std()


def in_room(signal, response, tail=0):
    return oaconvolve(signal[:, None], response, axes=0)[: len(signal) + tail]


def fan(frames, seed=0):
    """Steady noise that falls with frequency."""
    return lfilter([1], [1, -0.9], np.random.default_rng(seed).standard_normal(frames))


def conversation(turns, rate, pause_s=0.4):
    """From a (dry speech, response, direction) for each turn."""
    frame, parts, truth = round(FRAME_S * rate), [], []
    for speech, response, azimuth_deg in turns:
        dry = np.pad(speech, (0, round(pause_s * rate) + -len(speech) % frame))
        dry = dry[: len(dry) // frame * frame]
        parts.append(at_level(in_room(dry, response)))
        power = np.mean(dry.reshape(-1, frame) ** 2, axis=1)
        truth.append(np.where(power > power.max() * 10 ** (SPEECH_DB / 10), azimuth_deg, np.nan))
    return Conversation(np.vstack(parts), np.concatenate(truth))


def four_turns(voices, a, b, rate, trial=0):
    """Talkers at 46° and 135° of a ring of 8, and a steady noise 6 dB down from behind."""
    places = [(a, 46), (b, 135)] * 2
    talk = conversation([(voices[n % 3], *places[n]) for n in range(4)], rate)
    noise = fan(len(talk.mics), trial)
    noise = lfilter([1, -0.9], [1], noise) if trial % 2 else noise  # white in every other trial
    behind = np.roll(b, 2 + trial % 3, axis=1)
    return talk._replace(mics=talk.mics + at_level(in_room(noise, behind), -6))


def share_right(track, truth, within_deg=22.5):
    """Of the speech frames. `track` has rows of (time, beam, direction)."""
    times_s, _, looks_deg = np.transpose(track)
    middles_s = (np.arange(len(truth)) + 0.5) * FRAME_S
    chosen_deg = looks_deg[np.searchsorted(times_s, middles_s, "right") - 1]
    errors_deg = ((chosen_deg - truth + 180) % 360 - 180)[~np.isnan(truth)]
    return float(np.mean(np.abs(errors_deg) <= within_deg))


def estoi(clean, heard, rate):
    """After finding the delay between them."""
    lag = np.abs(oaconvolve(heard, clean[::-1])[len(clean) - 1 :][: rate // 2]).argmax()
    frames = min(len(clean), len(heard) - lag)
    return stoi(clean[:frames], heard[lag : lag + frames], rate, extended=True)


def high_speech_db(heard, reference, rate=16_000):
    """The level at 4-7 kHz over an aligned reference's, in its loudest tenth of frames there."""
    band, frame = butter(6, (4000, 7000), "band", fs=rate, output="sos"), round(FRAME_S * rate)
    frames = min(len(heard), len(reference)) // frame * frame
    own, other = (
        np.mean(sosfilt(band, each[:frames]).reshape(-1, frame) ** 2, axis=1)
        for each in (heard, reference)
    )
    loud = other > np.quantile(other, 0.9)
    return 10 * np.log10(own[loud].sum() / other[loud].sum())
