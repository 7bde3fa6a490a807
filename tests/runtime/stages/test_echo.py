"""The echo canceller through `Chain`, on synthetic voices in synthetic rooms."""

import numpy as np
import pytest
from conversations import in_room
from loudspeakers import drifted, late, music, room_response
from plane_waves import MICS_M, RATE, beam_at, error_db
from support import convolve, slow
from takes import heard, hiss, voice

from firbeam import Beamformer, Chain, InputError
from firbeam.runtime.chain import echo_problem, loop_of, take_over

LOOK_DEG, SPEAKER_DEG = 130, 250
FRAME = 256


def speech(name, seconds, rate=RATE):
    return np.resize(voice(name, rate)[rate // 2 : -rate // 2], round(seconds * rate))


def played(seconds, rate=RATE):
    return 0.1 * speech("interferer", seconds, rate)


def echo_of(sound, azimuth_deg=SPEAKER_DEG, rate=RATE, **room):
    return in_room(sound, room_response(MICS_M, azimuth_deg, rate, **room))


def user(seconds, start_s=0, azimuth_deg=LOOK_DEG, rate=RATE):
    """15 dB under the echo, with the mics' hiss."""
    dry = late(0.018 * speech("talker", seconds, rate), round(start_s * rate))
    return heard(dry, MICS_M, azimuth_deg, rate=rate) + hiss((len(dry), len(MICS_M)), -75)


def loss_db(near, echo, playback, from_s, rate=RATE):
    """At one of the mics, so that no beam helps."""
    taps = np.eye(len(MICS_M))[:, [3]]
    mic = Beamformer(taps=taps, sample_rate_hz=rate, positions_m=MICS_M, delay_samples=0)
    chain = Chain(mic, echo=playback.ndim)
    left = chain.process(near + echo, playback=playback) - near[:, 3]
    assert echo_problem(chain) is None
    return 20 * np.log10(echo[from_s * rate :, 3].std() / left[from_s * rate :].std())


@pytest.fixture(scope="module")
def beam():
    return beam_at(LOOK_DEG)


@pytest.fixture(scope="module")
def bank():
    return [beam_at(look_deg) for look_deg in (10, LOOK_DEG, SPEAKER_DEG)]


@pytest.fixture(scope="module")
def take():
    playback = played(1.5)
    return user(1.5, 0.5) + echo_of(late(playback, 700)), playback


@pytest.mark.parametrize(
    ("late_s", "ppm"), [(0, 0), (0.5, 100), slow(0.3, -100), slow(0.004, 100), slow(0.5, 0)]
)
def test_it_finds_the_delay_and_follows_the_clock_under_a_talker(late_s, ppm):
    playback = played(5)
    echo = echo_of(late(drifted(playback, ppm), round(late_s * RATE)))
    assert loss_db(user(5), echo, playback, 3) > 20


@pytest.mark.parametrize("rate", [RATE, slow(16_000), slow(44_100), slow(48_000)])
def test_a_lone_echo_is_30_db_down_after_2_s(rate):
    playback = played(4, rate)
    echo = echo_of(late(playback, rate // 10), rate=rate)
    assert loss_db(hiss(echo.shape, -75), echo, playback, 2, rate=rate) > 30


@pytest.mark.parametrize("change", ["room", slow("volume"), slow("delay")])
def test_20_db_is_back_within_3_s_of_a_change(change):
    playback = played(7)
    echo = echo_of(late(playback, 300))
    changed = {
        "room": lambda: echo_of(late(playback, 310), 20, seed=1),
        "volume": lambda: 3 * echo,
        "delay": lambda: echo_of(late(playback, 1500)),
    }
    echo[3 * RATE :] = changed[change]()[3 * RATE :]
    assert loss_db(user(7, 2), echo, playback, 6) > 20


def test_it_learns_a_loudspeaker_that_clips():
    playback = played(5)
    clipped = playback.clip(-0.12, 0.15)
    linear = playback * (playback @ clipped) / (playback @ playback)
    assert error_db(linear, clipped) > -13  # the best that a filter alone could do
    assert loss_db(user(5, 2), echo_of(late(clipped, 200)), playback, 3) > 20


@pytest.mark.slow
def test_correlated_stereo_music_is_cancelled():
    one, other = (0.1 * music(6 * RATE, RATE, seed) for seed in (0, 1))
    playback = np.column_stack([one + 0.3 * other, 0.6 * late(one, 2) + 0.7 * other])
    echo = echo_of(late(playback[:, 0], 400)) + echo_of(late(playback[:, 1], 430), 20, seed=1)
    assert loss_db(user(6, 2), echo, playback, 4) > 20


@pytest.mark.slow
def test_a_longer_tail_cancels_more_of_a_long_ring(beam):
    playback = hiss(3 * RATE, -20)
    mics = echo_of(playback, ring_s=0.6)
    short, long = (
        Chain(beam, echo=1, echo_tail_ms=ms).process(mics, playback=playback)[-RATE:].std()
        for ms in (40, 400)
    )
    assert long < short / 5


def test_clipped_mics_lose_their_echo_and_teach_no_wrong_path(beam):
    playback = played(5)
    echo = echo_of(playback)
    mics = echo + hiss(echo.shape, -75)
    mics[: 4 * RATE] = mics[: 4 * RATE].clip(-0.1, 0.1)
    left = Chain(beam, echo=1).process(mics, playback=playback)
    for part in (slice(3 * RATE, 4 * RATE), slice(4 * RATE, None)):
        assert left[part].std() < 0.1 * convolve(beam, echo)[part].std()


@pytest.mark.parametrize(
    ("column", "value"), [(slice(None), np.nan), slow(1, 1e9), slow(-1, 1e9), slow(-1, np.inf)]
)
def test_it_recovers_from_corrupt_samples(beam, column, value):
    playback = played(7)
    echo = echo_of(playback)
    block = np.column_stack([echo + hiss(echo.shape, -75), playback])
    block[2 * RATE :][:500, column] = value
    out = Chain(beam, echo=1).process(block[:, :-1], playback=block[:, -1])
    assert np.isfinite(out).all()
    assert out[-RATE:].std() < 0.1 * convolve(beam, echo)[-RATE:].std()


def test_mics_that_fall_silent_give_silence_and_not_the_estimate(beam):
    playback = played(3)
    mics = echo_of(playback)
    mics[2 * RATE :][: RATE // 2] = 0
    out = Chain(beam, echo=1).process(mics, playback=playback)
    assert not out[2 * RATE :][50 : RATE // 2].any()
    assert out[-RATE // 4 :].std() < 0.1 * convolve(beam, mics)[-RATE // 4 :].std()


@pytest.mark.parametrize(
    "options", [{}, {"post_filter": True}, {"adapt": True, "follow": True, "post_filter": True}]
)
def test_a_silent_playback_changes_nothing(bank, options):
    mics, chain, plain = user(2.1), Chain(bank, echo=2, **options), Chain(bank, **options)
    out = chain.process(mics, playback=np.zeros((len(mics), 2)))
    np.testing.assert_allclose(out, plain.process(mics), atol=1e-7)
    assert chain.delays_ms == plain.delays_ms | {"echo": 0}
    assert "silent" in echo_problem(chain)
    assert echo_problem(plain) is None


@pytest.mark.parametrize(
    "playback", [played(4), 0.1 * music(4 * RATE, RATE)], ids=["voice", "music"]
)
def test_an_unrelated_playback_is_named_and_harms_nothing(beam, playback):
    chain = Chain(beam, echo=1, post_filter=True)
    out = chain.process(user(4), playback=playback)
    assert error_db(out, Chain(beam, post_filter=True).process(user(4))) < -100
    assert "not heard in the mics" in echo_problem(chain)


def test_a_playback_that_is_later_than_its_echo_is_named(beam):
    playback, near, chain = played(3), user(3), Chain(beam, echo=1, post_filter=True)
    mics = near + echo_of(late(playback, -832))
    out = chain.process(near, playback=0 * playback, side_chain=mics, side_playback=playback)
    plain = Chain(beam, post_filter=True).process(near, side_chain=mics)
    assert "100 ms later than its echo" in echo_problem(chain)
    assert error_db(out, plain) < -30


@pytest.mark.slow
def test_a_device_at_another_rate_loses_its_echo_too(beam):
    playback, chain = (
        played(4, 48_000),
        Chain(beam, echo=1, sample_rate_hz=48_000, post_filter=True),
    )
    mics = echo_of(playback, rate=48_000) + hiss((len(playback), 5), -75)
    out, plain = chain.process(mics, playback=playback), Chain(beam, sample_rate_hz=48_000)
    assert out[96_000:].std() < 0.03 * plain.process(mics)[96_000:].std()


def test_no_split_changes_the_output_and_a_reset_forgets_all(bank, take):
    mics, playback = take
    chain = Chain(bank, echo=1, follow=True, post_filter=True)
    whole = chain.process(mics, playback=playback)
    chain.reset()
    cuts = np.sort([0, 1, 1, 128, *np.random.default_rng(0).integers(len(mics), size=200)])
    blocks = zip(np.split(mics, cuts), np.split(playback, cuts), strict=True)
    split = np.concatenate([chain.process(block, playback=own) for block, own in blocks])
    assert error_db(split, whole) < -100


def test_the_parts_of_a_mix_are_traced_each_with_its_own_playback(beam, take):
    (mics, playback), near = take, user(1.5, 0.5)
    mix = {"side_chain": mics, "side_playback": playback}
    talker = Chain(beam, echo=1).process(near, playback=0 * playback, **mix)
    assert error_db(talker, convolve(beam, near)) < -100

    chains = (Chain(beam, echo=1, adapt=True, post_filter=True) for _ in range(3))
    talker = next(chains).process(near, playback=0 * playback, **mix)
    echo = next(chains).process(mics - near, playback=playback, side_chain=mics)
    assert error_db(talker + echo, next(chains).process(mics, playback=playback)) < -80


def test_a_chain_that_takes_over_goes_on_cancelling(beam, take):
    block, first = np.column_stack(take).astype(np.float32), RATE + 77
    old, new = Chain(beam, echo=1), Chain(beam, echo=1)
    old.process(take[0][:first], playback=take[1][:first])
    take_over(new, old)
    was, now = (loop_of(chain).advance(block[first:][:2000])[50:] for chain in (old, new))
    assert error_db(now, was) < -100


def test_one_mic_needs_no_array(take):
    mic = Beamformer(taps=[[1]], sample_rate_hz=RATE, positions_m=[[0, 0, 0]], delay_samples=0)
    out = Chain(mic, echo=1).process(take[0][:, 0], playback=take[1])
    assert (out - user(1.5, 0.5)[:, 0])[RATE:].std() < 0.3 * take[0][RATE:, 0].std()


def rattling(playback):
    """A distortion that no curve explains."""
    return playback + 3 * playback * late(playback, 5)


def test_the_post_filter_takes_out_what_is_left_from_the_talkers_own_direction(beam):
    playback, chain = played(3), Chain(beam, echo=1, post_filter=True)
    mics = heard(rattling(playback), MICS_M, LOOK_DEG) + hiss((3 * RATE, 5), -75)
    left = Chain(beam, echo=1).process(mics, playback=playback)
    assert chain.process(mics, playback=playback)[2 * RATE :].std() < 0.6 * left[2 * RATE :].std()


def test_following_turns_to_the_user_and_never_to_the_loudspeaker(bank):
    playback = played(5)
    mics = user(5, 2.5) + echo_of(late(rattling(playback), 2400))
    chain, deaf = Chain(bank, echo=1, follow=True), Chain(bank, follow=True)
    chain.process(mics, playback=playback)
    deaf.process(mics)
    assert [switch.look_deg for switch in chain.track] == [10, LOOK_DEG]
    assert deaf.followed.look_deg == SPEAKER_DEG


def test_adapting_does_not_learn_a_loudspeaker_beside_the_talker(beam):
    playback, probe = played(4), user(4)
    mics = echo_of(rattling(playback), LOOK_DEG + 20) + hiss(probe.shape, -75)
    chain = Chain(beam, echo=1, adapt=True)
    out = chain.process(probe, playback=0 * playback, side_chain=mics, side_playback=playback)
    assert error_db(out[-RATE:], convolve(beam, probe)[:-FRAME][-RATE:]) < -20


@pytest.mark.parametrize(
    ("options", "given", "message"),
    [
        ({"echo": 3}, {}, "Give 1 or 2"),
        ({"echo": 1.5}, {}, "Give 1 or 2"),
        ({"echo_tail_ms": 100}, {}, "no playback to cancel"),
        ({"echo": 1, "echo_tail_ms": np.nan}, {}, "Give 16 to 1000"),
        ({"echo": 1}, {}, "needs its playback"),
        ({}, {"playback": np.zeros(9)}, "takes no playback"),
        ({"echo": 2}, {"playback": np.zeros(9)}, r"shape \(frames, 2\)"),
        ({"echo": 1}, {"playback": np.zeros(8)}, "8 frames for a block of 9"),
        ({"echo": 1}, {"playback": np.zeros(9), "side_playback": np.zeros(9)}, "Give both"),
    ],
)
def test_bad_input_is_named(beam, options, given, message):
    with pytest.raises(InputError, match=message):
        Chain(beam, **options).process(np.zeros((9, 5)), **given)
