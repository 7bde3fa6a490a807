"""Events and the lock, on plane waves made from first principles."""

import threading
from dataclasses import replace
from functools import partial

import conversations as rooms
import numpy as np
import pytest
from plane_waves import MICS_M, RATE, beam_at, hum, talk
from scipy.signal import resample_poly
from support import convolve, lopsided
from takes import UNEVEN_M, heard, hiss, voice

from firbeam.core import InputError
from firbeam.design import Spec, baseline
from firbeam.runtime import Chain, Event
from firbeam.runtime.chain import take_over
from firbeam.runtime.live.callback import Crossfade
from firbeam.runtime.live.native_callback import callback_for
from firbeam.runtime.stages import reporter

WALL_M = MICS_M[:, [0, 2, 1]]
SOLID_M = MICS_M + np.outer([0.05, -0.04, 0, 0.06, -0.03], [0, 0, 1])


def quietly(audio, level_db=-60):
    return (audio + hiss(audio.shape, level_db)).astype(np.float32)


def events_of(beams, audio, **options):
    chain = Chain(beams, events=True, **options)
    chain.process(audio)
    return chain.events(end=True)


def kinds(events):
    return [each.event for each in events]


def azimuths(events):
    return [each.azimuth_deg for each in events if each.event == "direction"]


def looks(chain):
    return [switch.look_deg for switch in chain.track]


@pytest.fixture(scope="module")
def bank():
    return [beam_at(look_deg) for look_deg in range(10, 360, 60)]


@pytest.fixture(scope="module")
def turns():
    """A talker at 143° from 0.5 to 2 s, and one at 248° from 3.5 s to the end, at 5 s."""
    return quietly(np.vstack([talk("talker", 143), np.zeros((RATE, 5)), talk("interferer", 248)]))


def test_each_turn_gives_its_start_its_direction_and_its_end(bank, turns):
    events = events_of(bank[0], turns)
    assert kinds(events) == ["speech", "direction", "silence"] * 2
    times_s = np.reshape([each.time_s for each in events], (2, 3))
    np.testing.assert_allclose(times_s[:, 0], [0.5, 3.5], atol=0.08)
    np.testing.assert_allclose(times_s[:, 2], [2, 5], atol=0.2)
    assert np.all(times_s[:, 1] - times_s[:, 0] < 0.4)
    np.testing.assert_allclose(azimuths(events), [143, 248], atol=1.5)
    assert events_of(bank, turns, follow=True) == events


def test_an_event_has_only_the_keys_that_apply():
    assert Event(1.0, "silence").as_dict() == {"time_s": 1.0, "event": "silence"}
    assert list(Event(1.0, "direction", 0.0, 0.0).as_dict().values()) == [1, "direction", 0, 0]


def test_speech_is_open_until_the_stream_is_said_to_have_ended(bank, turns):
    chain = Chain(bank[0], events=True)
    chain.process(turns[: 3 * RATE // 2])
    assert kinds(chain.events()) == ["speech", "direction"]
    assert [kinds(chain.events(end=end)) for end in (False, True, True)] == [[], ["silence"], []]


@pytest.mark.parametrize(
    ("positions_m", "look_deg", "angles_deg", "expected_deg"),
    [
        (MICS_M, 0, (358, 40), (358, 40)),
        (MICS_M, 0, (200, -50), (200, 50)),
        (SOLID_M, 0, (75, -35), (75, -35)),
        (WALL_M, 270, (235, 20), (235, 20)),
        (WALL_M, 90, (235, 20), (125, 20)),
        (UNEVEN_M, 90, (32, 0), (32, 0)),
        (UNEVEN_M, 270, (32, 0), (328, 0)),
        (UNEVEN_M[:, [1, 0, 2]], 0, (320, 0), (320, 0)),
        (UNEVEN_M[:, [1, 2, 0]], 70, (200, 25), (70, 25)),
        (UNEVEN_M[1::2], 90, (120, 0), (120, 0)),
    ],
)
def test_directions_lie_on_the_side_that_the_beam_faces(
    positions_m, look_deg, angles_deg, expected_deg
):
    audio = quietly(heard(0.05 * voice()[: 3 * RATE // 2], positions_m, *angles_deg))
    _, found, _ = events_of(beam_at(look_deg, positions_m), audio)
    np.testing.assert_allclose(found[2:], expected_deg, atol=3)


def test_a_talker_who_walks_is_told_of_but_not_in_a_flood(bank):
    speech, time_s = 0.05 * voice()[: 5 * RATE], np.arange(5 * RATE)[:, None] / RATE
    steps = (
        heard(speech, MICS_M, 100 + 20 * at_s) * np.maximum(1 - 4 * np.abs(time_s - at_s), 0)
        for at_s in np.arange(0, 5.1, 0.25)
    )
    told = [each for each in events_of(bank[0], quietly(sum(steps))) if each.event == "direction"]
    assert 5 <= len(told) <= 14
    assert max(abs(each.azimuth_deg - 100 - 20 * each.time_s) for each in told) < 10


def test_one_who_cuts_in_gets_a_direction_within_a_second(bank):
    audio = quietly(np.vstack([talk("talker", 40), talk("interferer", 300)[RATE // 2 :]]))
    events = events_of(bank[0], audio)
    assert kinds(events) == ["speech", "direction", "direction", "silence"]
    assert events[2][:3] == (pytest.approx(2.5, abs=0.5), "direction", pytest.approx(300, abs=4))


@pytest.mark.parametrize("sound", ["fan", "fan starts", "fan and dropouts", "clicks", "rounding"])
def test_other_sounds_are_not_speech(bank, sound):
    audio, time_s = hum(4), np.arange(4 * RATE)[:, None] / RATE
    if sound == "clicks":
        ringing = hiss(800, -10) * np.exp(-np.arange(800) / 80)
        audio = heard(np.tile(np.pad(ringing, (2400, 0)), 10), MICS_M, 70)
    audio = quietly(audio * (time_s > 1.5 * (sound == "fan starts")))
    if sound == "fan and dropouts":
        audio *= time_s % 0.5 < 0.4
    if sound == "rounding":
        audio = 1e-7 * talk("talker", 70)
    assert events_of(bank[0], audio) == []


def test_the_devices_own_voice_is_not_speech(bank):
    played = 0.1 * voice("interferer")[: 5 * RATE]
    user = np.pad(talk("talker", 143), ((3 * RATE, 0), (0, 0)))
    audio = quietly(heard(np.roll(played, 40), MICS_M, 250) + user)
    chain = Chain(bank[0], echo=1, events=True)
    chain.process(audio, playback=played)
    events = chain.events()
    assert events[0][:2] == (pytest.approx(3.6, abs=0.2), "speech")
    assert azimuths(events)[0] == pytest.approx(143, abs=6)
    assert azimuths(events_of(bank[0], audio))[0] == pytest.approx(250, abs=6)


@pytest.mark.parametrize("mics", [1, 5])
def test_taps_with_no_geometry_give_speech_and_silence(turns, mics):
    beam = replace(lopsided(mics), positions_m=None, delay_samples=-3)
    assert kinds(events_of(beam, turns[:, :mics])) == ["speech", "silence"] * 2


@pytest.mark.parametrize("dtype", [np.float32, float])
def test_events_change_no_sample(bank, turns, dtype):
    audio = turns[: 2 * RATE].astype(dtype)
    uneven = [bank[0], beam_at(70, taps=41)]
    for beams, options in ((uneven, {}), (bank, {"follow": True, "post_filter": True})):
        told, plain = (Chain(beams, events=on, **options).process(audio) for on in (True, False))
        np.testing.assert_array_equal(told, plain)


def test_splits_resets_and_side_chains_give_the_same_events(bank, turns):
    chain, expected = Chain(bank[0], events=True), events_of(bank[0], turns)
    chain.process(turns[:7777])
    chain.reset()
    for block in np.split(turns, np.sort(np.random.default_rng(0).integers(0, len(turns), 200))):
        chain.process(0 * block, side_chain=block)
    assert chain.events(end=True) == expected


@pytest.mark.parametrize("value", [0, np.nan, 9e14])
def test_events_go_on_after_a_fault(bank, turns, value):
    audio = turns.copy()
    audio[RATE : RATE + 800] = value
    with np.errstate(all="raise", under="ignore"):
        events = events_of(bank[0], audio)
    assert kinds(events)[-4:] == ["silence", "speech", "direction", "silence"]
    assert azimuths(events)[-1] == pytest.approx(248, abs=2)


def test_another_thread_gets_every_event_once(bank, turns):
    chain, events = Chain(bank[0], events=True), []
    audio = threading.Thread(target=lambda: [*map(chain.process, np.split(turns, 100))])
    audio.start()
    while audio.is_alive():
        events += chain.events()
        audio.join(0.001)
    assert events + chain.events(end=True) == events_of(bank[0], turns)


def test_of_events_that_nobody_takes_the_latest_are_kept(bank, turns, monkeypatch):
    every = events_of(bank[0], turns)
    monkeypatch.setattr(reporter, "MOST_EVENTS", 4)
    assert events_of(bank[0], turns) == every[-4:]


def test_in_a_measured_room(data):
    """benchmarks/events.py has all the rooms, and more voices."""
    voices = [rooms.read(data / f"speech/{name}.wav", RATE) for name in rooms.VOICES]
    a, b = (rooms.read_response(data / f"rooms-circle8/room2-far-{n}.wav", RATE) for n in "ab")
    talking = rooms.four_turns(voices, a, b, RATE)
    found = np.array(azimuths(events_of(beam_at(0, rooms.RING_M), 0.01 * talking.mics)))
    assert 4 <= len(found) <= 12
    assert np.median(np.abs(found - np.where(found < 90, 46, 135))) < 6


def test_a_lock_holds_the_beam_until_it_is_let_go(bank, turns):
    chain = Chain(bank, follow=True, events=True)
    chain.process(turns[: 2 * RATE])
    chain.lock()
    out = chain.process(turns[2 * RATE :])
    np.testing.assert_allclose(out, convolve(bank[2], turns)[2 * RATE :], atol=1e-6)
    assert azimuths(chain.events())[-1] == pytest.approx(248, abs=2)
    chain.unlock()
    chain.process(turns[3 * RATE :])
    assert looks(chain) == [10, 130, 250]


@pytest.mark.parametrize(("look_deg", "beam"), [(95, 1), (-45, 5), (355, 0), (np.float32(555), 3)])
def test_a_lock_goes_to_the_nearest_beam_and_a_reset_lets_go(bank, turns, look_deg, beam):
    chain, audio = Chain(bank, follow=True), turns[: 2 * RATE]
    chain.lock(look_deg)
    chain.lock()
    out = chain.process(audio)
    np.testing.assert_allclose(out[400:], convolve(bank[beam], audio)[400:], atol=1e-6)
    chain.reset()
    chain.process(audio)
    assert looks(chain) == [10, 130]


def test_a_swap_keeps_the_lock_the_events_and_the_gain(bank, turns):
    """The new bank is in another order, and the lock comes while the two are crossfaded."""
    audio = resample_poly(turns / 10, 6, 1).astype(np.float32)
    blocks, outs = np.split(audio, 250), np.zeros((250, 960, 2), np.float32)
    options = {"follow": True, "events": True, "agc": True, "sample_rate_hz": 48_000}
    plain, first, second = (Chain(beams, **options) for beams in (bank, bank, bank[::-1]))
    callback = callback_for(first, range(1, 6), input_channels=5, output_channels=2)
    for number, (block, out) in enumerate(zip(blocks, outs, strict=True)):
        if number == 60:
            first.lock()
            callback.next_beams.append(Crossfade(second))
        callback.run(block, out, False)
    expected = plain.process(audio).reshape(250, 960)
    assert outs[60:75, :, 0].std() == pytest.approx(expected[60:75].std(), rel=0.05)
    assert second.followed.look_deg == 130
    events, unswapped = first.events() + second.events(), plain.events()
    assert kinds(events) == kinds(unswapped)
    np.testing.assert_allclose([e.time_s for e in events], [e.time_s for e in unswapped], atol=0.1)
    first.lock(300)  # as a caller would who had not yet seen the swap
    second.process(audio[:4800])
    assert second.followed.look_deg == 310


def test_while_two_chains_run_side_by_side_only_the_new_one_reports(bank, turns):
    old, new = (Chain(beam, events=True) for beam in bank[:2])
    old.process(turns[: 80 * 128])
    take_over(new, old)
    for chain in (old, new):
        chain.process(turns[80 * 128 :])
    assert kinds(new.events(end=True)) == ["speech", "direction", "silence"] * 2


@pytest.mark.parametrize("band_hz", [[3800, 10_000], None])
def test_a_bird_is_followed_and_then_a_voice_comes_first(band_hz):
    rate, mics_m = 24_000, MICS_M / 2
    spec = partial(Spec, sample_rate_hz=rate, taps=16, array={"positions_m": mics_m})
    aims = ({"look_deg": each, "band_hz": band_hz} for each in range(0, 360, 90))
    bank = [baseline(spec(beam=aim), "delay-and-sum") for aim in aims]
    time_s = np.arange(2 * rate) / rate
    notes = np.maximum(np.sin(6 * np.pi * time_s), 0) * (time_s > 0.6)
    song = 0.02 * notes * np.sin(2 * np.pi * (7000 * time_s + 20 * np.sin(6 * np.pi * time_s)))
    bird = quietly(heard(song, mics_m, 260, rate=rate))
    chain = Chain(bank, follow=True, events=True)
    chain.process(bird)
    assert looks(chain) == [0, 270]
    assert azimuths(chain.events()) == ([pytest.approx(260, abs=3)] if band_hz else [])
    if not band_hz:
        speech = quietly(heard(0.05 * voice(rate=rate)[: 2 * rate], mics_m, 90, rate=rate))
        chain.process(np.vstack([speech, bird]))
        assert looks(chain) == [0, 270, 90]


def test_what_is_not_turned_on_is_refused(bank):
    plain = Chain(bank)
    for call, cause in [
        (plain.events, "events=True"),
        (plain.lock, "follow=True"),
        (plain.unlock, "follow=True"),
        (partial(Chain(bank, follow=True).lock, np.nan), "azimuth in degrees"),
        (partial(Chain(bank, follow=True).lock, "90"), "azimuth in degrees"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()
