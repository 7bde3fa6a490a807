"""Following, speech, events and the level in C, against their NumPy models."""

import gc
from functools import cache, partial

import numpy as np
import pytest
from c_stages import CStage, empty_frame, error_db, needs_c
from conversations import fan
from support import slow
from takes import heard, hiss, mic_errors, voice

from firbeam.design import Spec, baseline
from firbeam.runtime import Chain
from firbeam.runtime.chain import loop_of, take_over
from firbeam.runtime.native.library import ffi, library
from firbeam.runtime.native.structs import view
from firbeam.runtime.stages.beams import Beams
from firbeam.runtime.stages.choice import Choice
from firbeam.runtime.stages.frame import HOP_S, frame_stft
from firbeam.runtime.stages.level import Level
from firbeam.runtime.stages.locator import LocatorTables
from firbeam.runtime.stages.native_loop import NativeLoop
from firbeam.runtime.stages.reporter import Reporter
from firbeam.runtime.stages.speech import Speech

pytestmark = needs_c

RATE, HOP = 16_000, 256
MICS_M = np.array([[7, 1, 0], [0, 8, 0], [-6, 2, 0], [-3, -7, 0], [4, -5, 0]]) / 100
SECONDS = [8, slow(20)]  # of the scene
ECHO_BINS = {2: 30, 7: 10, 9: 90}  # in these seconds of it
ALL = {"follow": True, "events": True, "agc": True}


@cache
def bank_of(looks_deg=(10, 70, 130, 190, 250, 310), mics=None, rate=RATE, band_hz=None):
    """On `MICS_M`, or on so many mics strewn over a cube."""
    positions_m = np.random.default_rng(0).uniform(-0.1, 0.1, (mics, 3)) if mics else MICS_M
    spec = partial(Spec, sample_rate_hz=rate, taps=25, array={"positions_m": positions_m})
    aims = ({"look_deg": each, "band_hz": band_hz} for each in looks_deg)
    return [baseline(spec(beam=aim), "delay-and-sum") for aim in aims]


@pytest.fixture(scope="module")
def scene():
    """Something for every rule: turns, a walk, clicks, a fan, a bird, a gap, and a shout."""
    sound = partial(heard, errors=mic_errors(5), rate=RATE)
    talker, other = (voice(name, RATE)[RATE // 2 :] for name in ("talker", "interferer"))
    time_s, audio = np.arange(RATE) / RATE, hiss((20 * RATE, 5), -75)
    song = np.sin(6 * np.pi * time_s).clip(0) * np.sin(12e3 * np.pi * time_s + 300 * time_s**2)
    clicks = np.tile(np.pad(hiss(800, 0) * np.exp(-np.arange(800) / 160), (2400, 0)), 4)
    for start_s, level_db, signal, *angles_deg in (
        (0.4, -50, song, 200, 0),
        (1.2, -45, talker[: 3 * RATE], 137, 10),
        (3.0, -52, other[: 2 * RATE], 256, 40),
        (5.0, -30, clicks, 20, 0),
        (6.4, -48, fan(2 * RATE), 318, 0),
        (8.6, -12, other[2 * RATE : 4 * RATE], 61, 75),
        *((10.6 + n / 4, -30, talker[n * RATE // 4 :][: RATE // 4], 9 * n, 20) for n in range(10)),
        (16.2, -45, other[: RATE // 2], 180, 0),
        (18.6, -40, song, 300, 30),
    ):
        part = audio[round(start_s * RATE) :][: len(signal)]
        part += 10 ** (level_db / 20) * sound(signal, MICS_M, *angles_deg)
    audio[15 * RATE :][: RATE // 8] = audio[round(17.6 * RATE) :][: RATE // 2] = 0
    audio[14 * RATE] = 3e3
    return audio.astype(np.float32)


def frames_of(audio, channels=1):
    """Each with the hop that ends it. At times the device plays."""
    stft = frame_stft(RATE)
    frame = empty_frame(HOP + 1, audio.shape[1], channels)
    for hop, frame.mics[0] in enumerate(next(stft.of_blocks([np.pad(audio, ((HOP, 0), (0, 0)))]))):
        frame.time_s = (hop + 1) * HOP_S
        frame.is_echo[:] = np.arange(HOP + 1) < ECHO_BINS.get(int(frame.time_s), 0)
        yield frame, audio[hop * HOP :][:HOP]


def in_c(model, frame, **options):
    """The stage in C, and its state."""
    stage = CStage(model.c_name, model.tables, frame, **options)
    return stage, ffi.cast(f"fb_{model.c_name} *", stage.state)


@pytest.mark.parametrize("seconds", SECONDS)
def test_following_frame_by_frame(scene, seconds):
    beams = Beams.of(bank_of(), RATE, 0, follow=True, align=True)
    model, count = Choice(beams.designs, beams.bank, beams.hz, HOP), len(beams.designs)
    stage, choice = in_c(model, empty_frame(HOP + 1, 5), beams=count)
    outputs, ours, theirs = hiss((HOP, count), 0).astype(np.float32), [], []
    for frame, _ in frames_of(scene[: seconds * RATE]):
        chosen = stage.update(frame).chosen
        model.update(frame)
        assert (chosen, choice.beam) == (frame.chosen, model.beam)
        assert error_db(stage.on_samples("mix", outputs)[:, :1], model.mix(outputs)) < -100
        theirs.append(view(choice.follower.lead, count).copy())
        ours.append(model._follower.lead.copy())
    assert error_db(np.array(theirs), np.array(ours)) < -80
    looks_deg = {switch.look_deg for switch in model.track}
    assert looks_deg >= ({130, 250, 310, 70} if seconds > 10 else {130, 310})


@pytest.mark.parametrize("seconds", SECONDS)
def test_speech_events_and_the_level_frame_by_frame(scene, seconds):
    design, hz = bank_of()[2], frame_stft(RATE).hz(RATE)
    speech = Speech(design, hz)
    models = (
        speech,
        Reporter(speech, LocatorTables.of([design], hz, speech.bins)),
        Level(speech, -18, 2, RATE),
    )
    first, detector = in_c(speech, empty_frame(HOP + 1, 5, 2))
    reporter, level = (
        CStage(each.c_name, each.tables, None, c_frame=first.c_frame) for each in models[1:]
    )
    told, events = models[1].in_c(reporter.state), []
    for frame, hop in frames_of(scene[: seconds * RATE], channels=2):
        out = hop[:, :2] * np.float32([0.5, 1]) + np.float32(1e-3)
        theirs = level.on_samples("finish", out)
        models[2].finish(out)
        assert error_db(theirs, out) < -80
        first.update(frame)
        first.lib.fb_reporter_stage.update(reporter.state, first.c_frame)
        first.lib.fb_level_stage.update(level.state, first.c_frame)
        for model in models:
            model.update(frame)
        for name in ("is_speech", "is_on_trial", "is_held", "vote", "started_s", "heard_s"):
            assert abs(getattr(detector, name) - getattr(speech, name)) < 1e-6, name
        events += (ours := models[1].drained())
        assert_same_events(told.drained(), ours)
    assert {each.event for each in events} == {"speech", "direction", "silence"}
    assert [each.event for each in events].count("direction") >= (8 if seconds > 10 else 2)


def assert_same_events(events, expected):
    """But for the rounding of their last digits."""
    assert [each.event for each in events] == [each.event for each in expected]
    for event, other in zip(events, expected, strict=True):
        assert event.time_s == pytest.approx(other.time_s, abs=0.0011)
        assert event[2:] == pytest.approx(other[2:], abs=0.11)


@pytest.fixture
def both(monkeypatch):
    """A chain in C, and the same in NumPy."""

    def chains(beams, **options):
        for native in "10":
            monkeypatch.setenv("FIRBEAM_NATIVE", native)
            chain = Chain(beams, **options)
            assert isinstance(loop_of(chain), NativeLoop) == (native == "1")
            yield chain

    return lambda beams, **options: list(chains(beams, **options))


def assert_same_run(chain, model, audio):
    assert error_db(chain.process(audio), model.process(audio)) < -60
    assert chain.track == model.track
    events = model.events(end=True)
    assert_same_events(chain.events(end=True), events)
    return events


@pytest.mark.parametrize(
    ("mics", "rate", "band_hz"),
    [
        (1, 8000, None),
        (2, 11_025, (300, 500)),
        (3, 44_100, (1500, 22_000)),
        slow(9, 48_000, None),
        slow(64, 16_000, None),
    ],
)
def test_odd_sizes(both, mics, rate, band_hz):
    bank = bank_of((20, 95, 170)[: min(mics, 3)], mics, rate, band_hz)
    audio = heard(voice(rate=rate)[: 3 * rate // 2], bank[0].positions_m, 100, rate=rate)
    audio = 0.01 * audio + hiss(audio.shape, -90)
    assert assert_same_run(*both(bank, **ALL | {"follow": mics > 1}), audio)


@pytest.mark.parametrize("scale", [1e-42, slow(1e-18), slow(2**15), 2**31])
def test_any_scale(both, scene, scale):
    chain, model = both(bank_of(), **ALL)
    audio = scale * scene[: 3 * RATE].astype(float)
    if scale < 1e-38:
        assert not np.any(np.abs(chain.process(audio)) > 1e-38)
        assert chain.events() == []
    else:
        assert_same_run(chain, model, audio)


@pytest.mark.parametrize("is_locked", [slow(False), True])
def test_taking_over(both, scene, is_locked):
    olds, news = both(bank_of(), **ALL), both(bank_of((300, 140, 40)), **ALL)
    for old, new in zip(olds, news, strict=True):
        old.process(scene[: 170 * HOP])
        if is_locked:
            old.lock()
        take_over(new, old)
        old.process(scene[170 * HOP : 6 * RATE])  # as in a long crossfade
    assert_same_run(*news, scene[170 * HOP : 6 * RATE])
    assert (news[0].followed.look_deg == 140) == is_locked


def test_a_chain_can_be_locked_when_the_one_that_took_over_has_gone():
    old, new = (Chain(bank_of(), follow=True) for _ in range(2))
    take_over(new, old)
    choice = loop_of(new).stage(Choice)  # as another thread might hold it
    del new
    gc.collect()
    old.lock(250)
    assert choice._choice.locked == 4


def test_no_split_or_reset_changes_a_sample(scene):
    chain = Chain(bank_of(), **ALL)
    whole, track, events = chain.process(scene), chain.track, chain.events()
    chain.lock(200)
    chain.process(scene[RATE : 2 * RATE + 77])
    chain.reset()
    cuts = np.random.default_rng(0).integers(0, len(scene), 500)
    parts = [chain.process(block) for block in np.split(scene, np.sort([*cuts, *cuts[:50] + 1]))]
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    assert (chain.track, chain.events()) == (track, events)


def test_the_track_is_whole_however_quickly_the_talkers_change():
    """At this rate, a piece of a block holds the most hops."""
    bank, rate = bank_of((0, 180), rate=4000), 4000
    burst = np.pad(hiss(600, -20) * np.hanning(600), (500, 0))
    pair = np.vstack([heard(burst, MICS_M, each, rate=rate) for each in (180, 0)])
    audio = np.tile(pair, (60, 1)) + hiss((60 * len(pair), 5), -80)
    whole, split = (Chain(bank, follow=True) for _ in range(2))
    whole.process(audio)
    for block in np.split(audio, 60):
        split.process(block)
    assert len(split.track) > 100
    assert whole.track == split.track


def test_firmware_can_lock_by_azimuth(scene):
    lib, loop = library("chain.h", "choice.h"), loop_of(Chain(bank_of(), follow=True))
    choice = ffi.cast(
        "fb_choice *", lib.fb_chain_stage(loop.state, ffi.addressof(lib, "fb_choice_stage"))
    )
    assert [lib.fb_choice_nearest(choice, each) for each in (95, -45, 355, 555)] == [1, 5, 0, 3]
    for beam, look_deg in ((4, 250), (99, 130)):  # there is no such beam, so it follows
        lib.fb_choice_lock(choice, beam)
        loop.advance(scene[RATE // 2 : 3 * RATE])
        assert lib.fb_choice_look_deg(choice) == look_deg


def test_a_queue_that_nobody_empties_keeps_the_latest_and_its_counts_may_wrap():
    lib = library("events.h")
    queue, event = ffi.new("fb_events *", [2**32 - 70] * 2), ffi.new("fb_event *")
    for event.beam in range(100):
        lib.fb_events_add(queue, event)
    taken = [event.beam for _ in iter(partial(lib.fb_events_take, queue, event), 0)]
    assert taken == list(range(101 - lib.FB_MOST_EVENTS, 100))
