"""Rewrite the tables of docs/evidence/events.md. Name some of them as arguments to run only those.

Set FIRBEAM_TEST_DATA to the folder of real recordings, and run it from the repository's root.
"""

import csv
import os
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from doc_tables import write_table
from scipy.signal import butter, sosfilt

from firbeam import Array
from firbeam.design import Spec, baseline
from firbeam.runtime import Chain

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))

from conversations import RING_M, at_level, estoi, fan, in_room, read, read_response

PAGE = "events.md"
DATA = Path(os.environ.get("FIRBEAM_TEST_DATA", "data"))
RATE, FRAME = 16_000, 320
LENGTHS_S, PAUSE_S, SPEECH_DB = (3, 0.6, 1.5, 3), 2, -40
NOISES = {"Quiet": None, "Fan 10 dB down": -10, "Fan as loud": 0, "Dishes 10 dB down": -10}
ARRAYS = {"ring of 8": range(8), "square of 4": (0, 2, 4, 6), "arc of 4": (0, 1, 2, 3)}


class Take(NamedTuple):
    dry: np.ndarray
    mics: np.ndarray
    spans_s: list[tuple[float, float]]
    azimuths_deg: list[float]


def loud_frames(voice):
    """Those within 20 dB of the loudest."""
    band = sosfilt(butter(4, (200, 3600), "band", fs=RATE, output="sos"), voice)
    power = np.mean(band[: len(band) // FRAME * FRAME].reshape(-1, FRAME) ** 2, axis=1)
    return np.flatnonzero(power > power.max() / 100)


def phrases(voice):
    """Stretches from the start of a word, cut to their loud frames."""
    loud = loud_frames(voice)
    starts = loud[1:-2][(np.diff(loud)[:-2] > 4) & (loud[3:] - loud[1:-2] == 2)]
    for n, seconds in enumerate(LENGTHS_S):
        start = starts[n * len(starts) // 6]
        end = loud[loud < start + seconds * RATE / FRAME][-1] + 1
        phrase = voice[start * FRAME : end * FRAME]
        yield phrase * np.minimum(np.bartlett(len(phrase)) * len(phrase) / FRAME, 1)


def take(voice, places, levels_db=(0, 0, 0, 0)):
    """A phrase from each (response, azimuth), with pauses around them."""
    dry, mics, spans_s = [np.zeros(RATE)], [np.zeros((RATE, places[0][0].shape[1]))], []
    for phrase, (response, _), level_db in zip(phrases(voice), places, levels_db, strict=True):
        start_s = sum(map(len, dry)) / RATE
        spans_s.append((start_s, start_s + len(phrase) / RATE))
        dry.append(np.pad(phrase, (0, PAUSE_S * RATE)))
        heard = in_room(dry[-1], response)
        mics.append(heard / heard[: len(phrase)].std() * 10 ** ((SPEECH_DB + level_db) / 20))
    return Take(np.concatenate(dry), np.vstack(mics), spans_s, [each for _, each in places])


def room_take(number, noise, levels_db=(0, 0, 0, 0)):
    """Each of the 8 measured places has its own voice, whose phrases go round the circle."""
    response, own_deg = RESPONSES[number], (46, 135)[number % 2]
    turns = (number + 3 * np.arange(4)) % 8
    places = [(np.roll(response, turn, axis=1), own_deg + 45 * turn) for turn in turns]
    talk = take(VOICES[number], places, levels_db)
    mics = talk.mics + hiss(talk.mics.shape, number)
    if NOISES[noise] is not None:
        sound = np.resize(DISHES, len(mics)) if "Dishes" in noise else fan(len(mics), number)
        far = np.roll(RESPONSES[number // 4 * 4 + 1], number, axis=1)
        mics += at_level(in_room(sound, far), SPEECH_DB + NOISES[noise])
    return talk._replace(mics=mics)


def hiss(shape, seed):
    return at_level(np.random.default_rng(seed).standard_normal(shape), SPEECH_DB - 40)


def beam_for(positions_m, look_deg=90):
    spec = Spec(taps=32, array={"positions_m": positions_m}, beam={"look_deg": look_deg})
    return baseline(spec, "delay-and-sum")


def told(beam, mics):
    """Each event, with the time at which blocks of 16 ms make it known."""
    chain, events = Chain(beam, events=True), []
    for start in range(0, len(mics), 256):
        chain.process(mics[start : start + 256])
        events += [(each, (start + 256) / RATE) for each in chain.events()]
    return events + [(each, len(mics) / RATE) for each in chain.events(end=True)]


def speeches(events):
    """Rows of the start, when that was told, and the end."""
    edges = [(each.time_s, told_s) for each, told_s in events if each.event != "direction"]
    return [(*start, end[0]) for start, end in zip(edges[::2], edges[1::2], strict=True)]


def write_speech():
    rows = {}
    for noise in NOISES:
        for name, mics in (("8 mics", range(8)), ("1 mic", [0])):
            missed = false = 0
            errors_s, beam = [], beam_for(RING_M[list(mics)])
            for number in range(8):
                talk = room_take(number, noise)
                found = speeches(told(beam, talk.mics[:, mics]))
                meet = [[a < end and b > start for a, _, b in found] for start, end in talk.spans_s]
                false += len(found) - np.any(meet, axis=0).sum()
                for (start, end), hits in zip(talk.spans_s, meet, strict=True):
                    own = np.array(found)[hits]
                    missed += not len(own)
                    errors_s += [(*(own[0, :2] - start), own[-1, 2] - end)] if len(own) else []
            rows[f"{noise}, {name}"] = [missed, false, *(1000 * np.median(errors_s, axis=0))]
    headings = ["", "Missed, of 32", "False", "Start, ms late", "Told after, ms", "End, ms late"]
    write_table(PAGE, "speech", headings, rows, 0)


def write_reading():
    """Each reader's whole passage at the ring, with no pause but the reader's own."""
    beam, rows = beam_for(RING_M), {}
    for name in list(NOISES)[:2]:
        missed, cuts, minutes = [], 0, 0
        for number, (voice, response) in enumerate(zip(VOICES, RESPONSES, strict=True)):
            dry = np.pad(voice, RATE)
            mics = at_level(in_room(dry, response), SPEECH_DB)
            mics += hiss(mics.shape, number)
            if NOISES[name] is not None:
                noise = in_room(fan(len(dry), number), RESPONSES[number - 1])
                mics += at_level(noise, SPEECH_DB + NOISES[name])
            starts, _, ends = np.transpose(speeches(told(beam, mics)))
            loud_s = loud_frames(dry) * FRAME / RATE
            is_told = (loud_s[:, None] > starts - 0.1) & (loud_s[:, None] < ends + 0.1)
            missed += list(~is_told.any(axis=1))
            for end, start in zip(ends[:-1], starts[1:], strict=True):
                around = np.r_[end - 0.1, loud_s[(loud_s > end - 0.1) & (loud_s < start)], start]
                cuts += np.diff(around).max() < 0.45
            minutes += len(voice) / RATE / 60
        rows[name] = [100 * np.mean(missed), cuts / minutes]
    write_table(PAGE, "reading", ["", "Speech missed, %", "False ends a minute"], rows, 1)


def write_others():
    """Fifteen seconds at each place, from as loud as speech to 18 dB under it."""
    frames, beam, rows = 15 * RATE, beam_for(RING_M), {}
    time_s = np.arange(frames) / RATE

    def taps(each_s, decay_ms, rng):
        starts = np.arange(RATE, frames - RATE, round(each_s * RATE))
        train = np.bincount(starts + rng.integers(0, 500, len(starts)), minlength=frames)
        ringing = rng.standard_normal(1600) * np.exp(-np.arange(1600) / 16 / decay_ms)
        return np.convolve(train, ringing)[:frames]

    for number, response in enumerate(RESPONSES):
        rng, noise = np.random.default_rng(number), fan(frames, number)
        sounds = {
            "A steady fan": noise,
            "A fan that goes on and off every 3 s": noise * (time_s % 6 > 3),
            "A hum that starts": (time_s * 120 % 1 - 0.5) * (time_s > 2),
            "Five clicks a second": taps(0.2, 1, rng),
            "A knock each second": taps(1, 15, rng),
            "Washing dishes": np.resize(np.roll(DISHES, number * RATE), frames),
        }
        for name, sound in sounds.items():
            mics = at_level(in_room(sound, response), SPEECH_DB - 6 * (number % 4))
            count = len(speeches(told(beam, mics + hiss(mics.shape, number))))
            rows[name] = [rows.get(name, [0])[0] + count]
    write_table(PAGE, "others", ["", "Taken for speech, in 2 minutes"], rows, 0)


def direction_row(beam, talks):
    errors_deg, waits_s, phrases_heard = [], [], 0
    for talk in talks:
        events = [each for each in told(beam, talk.mics) if each[0].event == "direction"]
        for (start, end), true_deg in zip(talk.spans_s, talk.azimuths_deg, strict=True):
            own = [(each, told_s) for each, told_s in events if start < each.time_s < end + 0.5]
            errors_deg += [abs((each.azimuth_deg - true_deg + 180) % 360 - 180) for each, _ in own]
            waits_s += [own[0][1] - start] if own else []
            phrases_heard += bool(own)
    each_phrase = len(errors_deg) / phrases_heard
    return [*np.quantile(errors_deg, [0.5, 0.9]), 1000 * np.median(waits_s), each_phrase]


def office_takes():
    """Seven neighbours of a line of 32, at 3 cm."""
    with (DATA / "office-line32/subarray_angles.csv").open() as file:
        rows = list(csv.DictReader(file))
    lines = {n: read(DATA / f"office-line32/rir_source_{n}.wav", RATE) for n in "79"}
    places = [
        (lines[row["source"]][:, int(row["first_channel"]) - 1 :][:, :7], float(row["stated_deg"]))
        for row in rows
    ]
    for number, voice in enumerate(VOICES):
        talk = take(voice, places[number :: len(places) // 4][:4])
        yield talk._replace(mics=talk.mics + hiss(talk.mics.shape, number))


def write_directions():
    rows = {}
    for name, mics in ARRAYS.items():
        for noise in list(NOISES)[:: 1 if len(mics) == 8 else 2]:
            talks = (room_take(number, noise) for number in range(8))
            talks = (talk._replace(mics=talk.mics[:, mics]) for talk in talks)
            rows[f"{noise}, {name}"] = direction_row(beam_for(RING_M[list(mics)]), talks)
    line = beam_for(Array.line(7, 0.03).positions_m)
    rows["An office, line of 7"] = direction_row(line, office_takes())
    headings = ["", "Median error, °", "Nine in ten within, °", "Told after, ms", "Events a phrase"]
    write_table(PAGE, "directions", headings, rows, [1, 1, 0, 1])


def write_takes():
    rows = {}
    for name, path, array, channels, stated in (
        ("CMU line of 7", "cmu-line7/an103.wav", Array.line(7, 0.04), slice(None), "90"),
        ("CMU line of 8", "cmu-line8/an101.flac", Array.line(8, 0.07), slice(None), "90"),
        (
            "ReSpeaker USB",
            "boards/respeaker-usb4.flac",
            Array.preset("respeaker-usb4"),
            slice(1, 5),
            "140",
        ),
        (
            "XMOS, 7 mics",
            "boards/xmos7.flac",
            Array.load(DATA / "boards/xmos7.csv"),
            slice(7),
            "242",
        ),
        (
            "Ring of 4",
            "boards/ring4-two-talkers.flac",
            Array.load(DATA / "boards/ring4.csv"),
            slice(4),
            "1 and 278",
        ),
    ):
        events = told(beam_for(array.positions_m), read(DATA / path, RATE)[:, channels])
        found = [f"{each.azimuth_deg:.0f}" for each, _ in events if each.event == "direction"]
        rows[name] = [stated, ", ".join(found)]
    write_table(PAGE, "takes", ["", "Talker near, °", "Directions told, °"], rows)


def level_db(audio, start_s, end_s):
    return 20 * np.log10(audio[round(start_s * RATE) : round(end_s * RATE)].std())


def agc_row(noise, steps_db):
    """At one mic, with the quietest phrases at -50 dBFS. Those under a second are not scored."""
    beam, levels_db, gains_db, scores = beam_for(RING_M[:1]), [], [], []
    for number in range(8):
        talk = room_take(number, noise, np.roll(steps_db, number))
        chain, mics = Chain(beam, agc=True), talk.mics[:, :1] / 10 ** (10 / 20)
        late = round(chain.delays_ms["agc"] * RATE / 1000)
        both = Chain(beam).process(mics), np.roll(chain.process(mics), -late)
        for start, end in (span for span in talk.spans_s if span[1] - span[0] > 1):
            levels_db.append([level_db(each, start, end) for each in both])
            pause_db = [level_db(each, end + 1.5, end + 2) for each in both]
            gains_db.append(np.diff([levels_db[-1], pause_db]).ravel())
            part = slice(round((start - 0.2) * RATE), round((end + 0.2) * RATE))
            scores.append([estoi(talk.dry[part], each[part], RATE) for each in both])
    before, after = np.mean(scores, axis=0)
    mean_db = np.mean(levels_db, axis=0)[1]
    return [*np.std(levels_db, axis=0), mean_db, *np.mean(gains_db, axis=0), after - before]


def write_agc():
    talkers = {"steady": (0, 0, 0, 0), "in steps": (0, 20, 10, 30)}
    rows = {
        f"{noise}; {name}": agc_row(noise, steps_db)
        for name, steps_db in talkers.items()
        for noise in ("Quiet", "Fan 10 dB down", "Dishes 10 dB down")
    }
    headings = ["", "Spread before, dB", "After", "Level, dBFS", "Gain of speech, dB", "Of pauses"]
    write_table(PAGE, "agc", [*headings, "Change of ESTOI"], rows, [1, 1, 1, 1, 1, 3])


def write_echo():
    """The device talks for 12 s, 15 dB over the user, who says a phrase from 8 s on."""
    beam, rows = beam_for(RING_M), {}
    for name, echo in (("Without `echo`", 0), ("With `echo`", 1)):
        false = heard = 0
        for number in range(8):
            played = np.resize(VOICES[number - 1], 12 * RATE)
            mics = at_level(in_room(played, np.roll(RESPONSES[3], 2, axis=1)), SPEECH_DB + 15)
            phrase = next(phrases(VOICES[number]))
            mics[8 * RATE :][: len(phrase)] += at_level(
                in_room(phrase, RESPONSES[number]), SPEECH_DB
            )
            chain = Chain(beam, echo=echo, events=True)
            chain.process(mics + hiss(mics.shape, number), playback=played if echo else None)
            events, true_deg = chain.events(), (46, 135)[number % 2]
            false += any(each.time_s < 7.5 for each in events)
            found = [each.azimuth_deg for each in events if each.time_s > 8 and each.azimuth_deg]
            heard += any(abs(each - true_deg) < 10 for each in found)
        rows[name] = [false, heard]
    write_table(PAGE, "echo", ["", "Device taken for speech, of 8", "User located, of 8"], rows, 0)


def write_cost():
    """Against the post-filter, in the same run."""
    beam, mics = beam_for(RING_M), room_take(0, "Quiet").mics.astype(np.float32)

    def cpu_s(option):
        chain, began = Chain(beam, **{option: True}), time.process_time()
        for start in range(0, len(mics), 256):
            chain.process(mics[start : start + 256])
        return time.process_time() - began

    costs = {each: min(cpu_s(each) for _ in range(3)) for each in ("post_filter", "events", "agc")}
    rows = {
        f"`{name}`": [100 * each * RATE / len(mics), each / costs["post_filter"]]
        for name, each in costs.items()
    }
    write_table(PAGE, "cost", ["", "% of a core", "Against the post-filter"], rows, [2, 1])


if __name__ == "__main__":
    RESPONSES = [read_response(each, RATE) for each in sorted(DATA.glob("rooms-circle8/*.wav"))]
    VOICES = [read(each, RATE) for each in sorted(DATA.glob("voices/*.flac"))[1::2]]
    DISHES = read(DATA / "sounds/dishes.flac", RATE)
    TABLES = "speech", "reading", "others", "echo", "directions", "takes", "agc", "cost"
    for table in sys.argv[1:] or TABLES:
        globals()[f"write_{table}"]()
