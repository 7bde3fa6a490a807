"""What the echo canceller does, beside SpeexDSP's. Rewrites the tables of docs/evidence/echo.md.

It needs `pip install '.[benefit]'`, FIRBEAM_TEST_DATA and SpeexDSP (Debian's libspeexdsp-dev), and
is run from the repository's root.

Word errors are against the recogniser's own reading of the dry voice: a model-labelled reference.
"""

from collections import defaultdict
from itertools import product
from typing import NamedTuple

import jiwer
import numpy as np
from benefit import reader
from doc_tables import write_table
from scenes import DATA, RATE, default_design, intelligibility, through_real_mics, voices
from speexdsp import FRAME, canceller

from firbeam import Beamformer, Chain

from conversations import RING_M, at_level, in_room, read  # isort: skip
from loudspeakers import drifted, late, music  # isort: skip

PAGE = "echo.md"
ALONE, AFTER_CHANGE = slice(2 * RATE, 4 * RATE), slice(11 * RATE, 13 * RATE)
CHANGE = 8 * RATE
TRIALS = {
    "As above": {},
    "300 ms later, and 100 ppm of drift": {"late_s": 0.325, "ppm": 100},
    "The loudspeaker moves at 8 s": {"moves": True},
    "It clips at 1.5 times its RMS": {"clips": True},
    "It plays synthetic music": {"plays_music": True},
}


class Scene(NamedTuple):
    room: int
    beam: Beamformer
    mics: np.ndarray
    echo: np.ndarray  # the part of them that is the loudspeaker's
    playback: np.ndarray
    clean: np.ndarray
    lag: int  # of the echo's peak


def whole_response(room, distance, place, turns=0):
    """With the delay of the system that measured it."""
    path = DATA / f"rooms-circle8/room{room}-{distance}-{place}.wav"
    return np.roll(read(path, RATE), turns, axis=1)


def scenes(late_s=0.025, ppm=0, *, moves=False, clips=False, plays_music=False):
    """Two rooms, with the talker near and far, on a ring of 8 mics and on an arc of 4 of them."""
    for seed, (room, distance, count) in enumerate(product((1, 2), ("near", "far"), (8, 4))):
        clean = np.pad(voices()[2 * seed], (4 * RATE, RATE // 4))
        talker = in_room(clean, whole_response(room, distance, "a"))
        played = np.resize(at_level(voices()[2 * seed + 1]), len(clean))
        played = music(len(clean), RATE, seed) if plays_music else played
        bent = played - 0.03 * played**3 / (1 + 0.2 * played**2)
        sound = played.clip(-1.5, 1.5) if clips else bent
        sound = late(drifted(sound, ppm) if ppm else sound, round(late_s * RATE))
        path = whole_response(room, "near", "b", 2)
        echo = in_room(sound, path)
        if moves:
            echo[CHANGE:] = in_room(sound, whole_response(room, "near", "a", 6))[CHANGE:]
        near = talker / talker[4 * RATE :].std()
        mics, near = (
            through_real_mics(each[:, :count], seed) for each in (near + at_level(echo, 15), near)
        )
        beam = default_design((RING_M[:count] - RING_M[:count].mean(axis=0)).round(5))
        lag = round(late_s * RATE) + np.abs(path).argmax(axis=0).min()
        yield Scene(room, beam, mics, mics - near, 0.05 * played, clean, lag)


def speex(mic, playback):
    """Its linear canceller, with our tail, on 16-bit samples that peak at half of full scale."""
    scales = [2**14 / np.abs(each).max() for each in (mic, playback)]
    heard, played = (
        np.pad(np.rint(each * scale), (0, -len(mic) % FRAME)).astype(np.int16)
        for each, scale in zip((mic, playback), scales, strict=True)
    )
    out = np.zeros_like(heard)
    with canceller() as cancel:
        for frames in zip(*(x.reshape(-1, FRAME) for x in (heard, played, out)), strict=True):
            cancel(*frames)
    return out[: len(mic)] / scales[0]


def beam_then_speex(scene):
    """It finds no delay itself, so it is told the true one, less 8 ms."""
    playback = late(scene.playback, scene.lag - RATE // 125)
    return speex(Chain(scene.beam).process(scene.mics), playback)


def cancelled(scene, **stages):
    return Chain(scene.beam, echo=1, **stages).process(scene.mics, playback=scene.playback)


METHODS = {
    "`--post-filter`, no canceller": lambda s: Chain(s.beam, post_filter=True).process(s.mics),
    "The beam, then SpeexDSP": beam_then_speex,
    "`--echo`": cancelled,
    "`--echo --post-filter`": lambda s: cancelled(s, post_filter=True),
    "`--echo --post-filter --adapt`": lambda s: cancelled(s, post_filter=True, adapt=True),
}


def loss_db(echo, left):
    return 10 * np.log10(np.mean(echo**2) / np.mean(left**2))


def loss_at_one_mic_db(scene):
    """By the canceller alone, while the talker speaks."""
    taps, end = np.eye(scene.beam.mics, 1), AFTER_CHANGE.stop
    mic = Beamformer(
        taps=taps, sample_rate_hz=RATE, positions_m=scene.beam.positions_m, delay_samples=0
    )
    out = Chain(mic, echo=1).process(scene.mics[:end], playback=scene.playback[:end])
    left = out - (scene.mics - scene.echo)[:end, 0]
    return loss_db(scene.echo[AFTER_CHANGE, 0], left[AFTER_CHANGE])


def by_room(values):
    return np.reshape(values, (2, -1)).mean(axis=1)


def write_methods():
    words, found = reader(), defaultdict(lambda: defaultdict(list))
    for scene in scenes():
        said = words(scene.clean)
        for name, method in METHODS.items():
            out, own = method(scene), found[name]
            own["estoi"].append(intelligibility(scene.clean, out))
            own["loss"].append(loss_db(scene.echo[ALONE], out[ALONE]))
            own["said"].append(said)
            own["read"].append(words(out))
    rows = {
        name: [
            *by_room(own["estoi"]),
            100 * jiwer.wer(own["said"], own["read"]),
            *by_room(own["loss"]),
            min(own["loss"]),
        ]
        for name, own in found.items()
    }
    headings = ["", "ESTOI, room 1", "Room 2", "Word errors, %", "Loss, room 1, dB", "Room 2"]
    write_table(PAGE, "methods", [*headings, "Least"], rows, [3, 3, 0, 1, 1, 1])
    print(sum(len(said.split()) for said in own["said"]), "words")


def write_trials():
    rows = {}
    for name, trial in TRIALS.items():
        scores, losses = [], []
        for scene in scenes(**trial):
            scores.append(intelligibility(scene.clean, cancelled(scene, post_filter=True)))
            losses.append(loss_at_one_mic_db(scene))
        rows[name] = [*by_room(scores), *by_room(losses), min(losses)]
    headings = ["", "ESTOI, room 1", "Room 2", "Loss, room 1, dB", "Room 2", "Least"]
    write_table(PAGE, "trials", headings, rows, [3, 3, 1, 1, 1])


if __name__ == "__main__":
    write_methods()
    write_trials()
