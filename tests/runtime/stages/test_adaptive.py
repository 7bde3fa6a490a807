"""The adaptive beam and dereverberation, on plane waves and rooms made from first principles."""

import json
import os
from unittest import mock

import numpy as np
import pytest
import rigs
import soundfile as sf
from conversations import RING_M, at_level, estoi, fan, high_speech_db, in_room, read, read_response
from hypothesis import given, settings
from hypothesis import strategies as st
from plane_waves import MICS_M, RATE, beam_at, error_db, hum, talk
from scipy.signal import resample_poly, welch
from support import convolve, lopsided, slow
from takes import band_levels_db, heard, hiss, mic_errors, save, voice

from firbeam.core import Array, InputError
from firbeam.design import Spec, baseline, design
from firbeam.runtime import Chain
from firbeam.simulations import Scene, simulate_room

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ERRORS = mic_errors(5, gain_db=3, phase_deg=15)
ALL = {"adapt": True, "dereverb": True, "post_filter": True}
FRAME = 256
LATE = slice(-3 * RATE // 2, None)


@pytest.fixture(scope="module")
def beam():
    return beam_at(130)


@pytest.fixture(scope="module")
def parts():
    """Four seconds of a talker at 130° and of a fan, on mismatched mics."""
    noise = hum(4, 20, 0.05, ERRORS)
    return talk("talker", 130, 4, errors=ERRORS), noise + hiss(noise.shape, -60)


def traced(beams, parts, **options):
    """What the chain makes of each part of their mix, with the frame's delay taken out."""
    padded = [np.pad(part, ((0, FRAME), (0, 0))) for part in parts]
    return [Chain(beams, **options).process(p, side_chain=sum(padded))[FRAME:] for p in padded]


def ratio_db(wanted, unwanted, span=LATE):
    """Band by band, so that no tone control can raise it."""
    return np.mean(band_levels_db(wanted[span]) - band_levels_db(unwanted[span]))


def level_changes_db(out, mics, span=LATE):
    """In each band, against the RMS over the mics."""
    powers = [10 ** (band_levels_db(mic[span]) / 10) for mic in mics.T]
    return band_levels_db(out[span]) - 10 * np.log10(np.mean(powers, axis=0))


def stage_of(chain):
    return next(stage for stage in chain._plan.stages if stage.name == "adapt")


def test_it_starts_as_the_design_a_frame_late(beam, parts):
    chain = Chain(beam, adapt=True, gain_db=6)
    out = chain.process(parts[0], side_chain=np.zeros_like(parts[0]))
    assert error_db(out[FRAME:], 10**0.3 * convolve(beam, parts[0])[:-FRAME]) < -35
    assert Chain(beam, **ALL).delay_samples == Chain(beam, post_filter=True).delay_samples
    assert Chain(beam, **ALL).delays_ms == {
        "beams": 1.5,
        "dereverb": 32,
        "adapt": 0,
        "post-filter": 0,
    }


@pytest.mark.parametrize("other", ["fan", "voice"])
def test_it_rejects_a_fan_and_a_voice_alike_and_passes_the_talker(beam, parts, other):
    if other == "voice":
        parts = parts[0], talk("interferer", 20, 4, errors=ERRORS) + hiss(parts[1].shape, -60)
    adapted = traced(beam, parts, adapt=True)
    assert ratio_db(*adapted) > ratio_db(*(convolve(beam, each) for each in parts)) + 10
    assert np.abs(level_changes_db(adapted[0], parts[0])).max() < 1.5


@pytest.mark.parametrize(
    ("azimuth_deg", "elevation_deg"), [(145, 0), slow(115, 0), (130, 45), slow(130, 80)]
)
def test_a_talker_who_is_off_the_look_direction_is_not_cancelled(beam, azimuth_deg, elevation_deg):
    """From a cold start, on mismatched mics, and far over the noise: the worst case."""
    talker = talk("talker", azimuth_deg, 3, elevation_deg, ERRORS)
    out = Chain(beam, adapt=True).process(talker + hiss(talker.shape, -70))[FRAME:]
    own, fixed = (level_changes_db(y, talker, slice(None)) for y in (out, convolve(beam, talker)))
    assert (own > np.minimum(fixed, 0) - 2).all()


@settings(max_examples=8)
@given(
    seed=st.integers(0, 2**16),
    mics=st.integers(2, 6),
    floor_db=st.floats(-12, 2.5),
    dereverb=st.booleans(),
)
def test_the_floor_holds_and_the_talker_is_undistorted_in_every_frame(
    seed, mics, floor_db, dereverb
):
    rng = np.random.default_rng(seed)
    positions_m, look_deg = rng.uniform(-0.05, 0.05, (mics, 3)), rng.uniform(0, 360)
    beam = beam_at(look_deg, positions_m, min_wng_db=[(200, floor_db), (3600, floor_db - 3)])
    sources = {look_deg: voice()[RATE // 2 :][:RATE], look_deg + 70: hiss(RATE, 0, seed)}
    errors = mic_errors(mics, seed)
    audio = sum(heard(x, positions_m, deg, errors=errors) for deg, x in sources.items())
    with mock.patch.dict(os.environ, FIRBEAM_NATIVE="0"):  # the weights in C cannot be seen
        chain, hz = Chain(beam, adapt=True, dereverb=dereverb), np.arange(129) * RATE / FRAME
    floor = np.interp(hz, (200, 3600), (floor_db, floor_db - 3))[7:116]
    wanted, margins_db = np.abs(beam.response(hz, look_deg))[7:116], []
    for hop in np.array_split(audio + hiss(audio.shape, -50), RATE // 128):
        before = stage_of(chain).beams[0].weights.copy()
        chain.process(hop)
        weights = stage_of(chain).beams[0].weights
        response = stage_of(chain).beams[0].estimator.response
        passed = np.sum(weights[:, :mics].conj() * response, axis=1)[7:116]
        margins_db.append(10 * np.log10(wanted**2 / np.sum(np.abs(weights[7:116]) ** 2, 1)) - floor)
        is_new = (weights != before).any(axis=1)[7:116] & before.any()
        np.testing.assert_allclose(np.abs(passed[is_new]), wanted[is_new], rtol=1e-6)
        np.testing.assert_allclose(np.mean(np.abs(response) ** 2, axis=1), 1)
    assert np.min(margins_db[1:]) > -1e-6


@pytest.mark.parametrize("floor_db", [slow(-10), 3])
def test_the_floor_shows_in_the_mics_own_noise(parts, floor_db):
    """Measured from outside. A fan near the talker drives the beam on to its floor."""
    mix, noise = parts[0] + hum(4, 100, 0.1, ERRORS), hiss(parts[0].shape, 0, 5)
    out = Chain(beam_at(130, min_wng_db=floor_db), adapt=True).process(noise, side_chain=mix)
    hz, power = welch(out[RATE:], RATE, nperseg=32)
    wng_db = -10 * np.log10(power * RATE / 2)[(hz > 300) & (hz < 3500)]
    assert floor_db - 0.5 < wng_db.min() < floor_db + 5


def test_the_post_filter_spares_a_talker_on_mics_that_it_has_learned(beam):
    talker = talk("talker", 130, 3, errors=10 ** (np.array([6, -6, 4, -5, 0]) / 20))
    talker += hiss(talker.shape, -70)

    def change_db(**options):
        plain, filtered = (Chain(beam, post_filter=on, **options).process(talker) for on in (0, 1))
        return 20 * np.log10(filtered.std() / plain.std())

    assert change_db() < -3 < -1 < change_db(adapt=True)


@pytest.mark.slow
def test_the_post_filter_takes_what_the_adaptive_beam_leaves(beam, parts):
    noisy = parts[0], parts[1] + hiss(parts[1].shape, -35)
    plain, filtered = (traced(beam, noisy, adapt=True, post_filter=on) for on in (False, True))
    assert ratio_db(*filtered) > ratio_db(*plain) + 2


@pytest.mark.parametrize("adapt", [False, True])
def test_dereverberation_takes_out_the_tail_and_leaves_the_direct_sound(beam, adapt):
    dry, rng = 0.05 * voice()[: 5 * RATE], np.random.default_rng(0)
    tail = rng.standard_normal((2000, 5)) * np.exp(-np.arange(2000) / 400)[:, None]
    late = in_room(dry, np.pad(0.1 * tail, ((400, 0), (0, 0))))
    parts = heard(dry, MICS_M, 130), late + hiss(late.shape, -70)
    plain, dried = (traced(beam, parts, adapt=adapt, dereverb=on) for on in (False, True))
    plain = plain if adapt else [convolve(beam, each) for each in parts]
    direct = convolve(beam, parts[0])[LATE]
    assert error_db(sum(dried)[LATE], direct) < error_db(sum(plain)[LATE], direct) - 1.5
    assert sum(dried)[LATE] @ direct / (direct @ direct) == pytest.approx(1, abs=0.15)


def test_dereverberation_needs_no_look_direction_and_no_second_mic():
    assert np.isfinite(Chain(lopsided(1), dereverb=True).process(hiss((4000, 1), -20))).all()


@pytest.mark.parametrize("options", [ALL, slow({"dereverb": True})])
@pytest.mark.parametrize("fault", [slow("silence"), "bang", slow("nan"), slow("huge")])
def test_it_stays_finite_and_recovers(beam, parts, fault, options):
    mix = np.vstack([sum(parts)] * 2)[: 7 * RATE]
    spoilt = mix.copy()
    during = spoilt[2 * RATE : 3 * RATE]
    if fault == "silence":
        during[...] = 0
    elif fault == "bang":
        during[:200] += heard(hiss(200, 40), MICS_M, 250)
    else:
        during[::3, 1] = {"nan": np.nan, "huge": 9e14}[fault]
    out, expected = (Chain(beam, **options).process(each) for each in (spoilt, mix))
    assert np.isfinite(out).all()
    assert error_db(out[LATE], expected[LATE]) < -10


def test_wind_on_one_mic_is_not_taken_for_the_talker(beam, parts):
    wind = np.zeros_like(parts[1])
    wind[RATE : 2 * RATE, 1] = hum(1, 0, 3)[:, 0]
    talker = Chain(beam, adapt=True).process(parts[0], side_chain=sum(parts) + wind)
    assert np.abs(level_changes_db(talker[FRAME:], parts[0], slice(2 * RATE, None))).max() < 3


@pytest.mark.parametrize("fault", ["wind", "dead"])
def test_of_two_mics_it_keeps_the_good_one(fault):
    """Either way one is far under the other, and the post-filter has little to go by."""
    mics = talk("talker", 130, 4)[:, :2] + hiss((4 * RATE, 2), -65)
    good = mics[:, 0].copy()
    mics[:, 1] = mics[:, 1] + hum(4, 0, 0.5)[:, 0] if fault == "wind" else hiss(4 * RATE, -65, 3)
    chain = Chain(beam_at(130, MICS_M[:2]), adapt=True, post_filter=fault == "dead")
    out = chain.process(np.pad(mics, ((0, FRAME + 12), (0, 0))))[FRAME + 12 :]
    assert estoi(good[LATE], np.pad(out[LATE], (20, 0)), RATE) > 0.8
    assert 20 * np.log10(out[LATE].std() / good[LATE].std()) == pytest.approx(0, abs=3)


@pytest.mark.parametrize("left", [slow(0), 1e-4])
def test_a_dead_mic_is_left_out_and_taken_back(beam, parts, left):
    """A beam that trusted it would put all its weight there, and pass nothing."""
    talker, noise = (np.vstack([each] * 2) for each in parts)
    talker[RATE : 4 * RATE, 1], noise[RATE : 4 * RATE, 1] = 0, left * hiss(3 * RATE, 0)
    adapted, dead = traced(beam, (talker, noise), adapt=True), slice(5 * RATE // 2, 4 * RATE)
    assert np.abs(level_changes_db(adapted[0], parts[0], dead)).max() < 3
    assert ratio_db(*adapted, dead) > ratio_db(*(convolve(beam, each) for each in parts)) + 8
    chain, probe = Chain(beam, adapt=True), hiss(talker.shape, 0) * [0, 1, 0, 0, 0]
    through = chain.process(probe, side_chain=talker + noise)
    assert not through[dead].any()
    assert through[-RATE:].std() > 0.05


@pytest.mark.slow
def test_it_recovers_within_three_seconds_when_the_noise_jumps(beam):
    talker = np.vstack([talk("talker", 130, 4, errors=ERRORS)] * 2)
    noises = [
        np.vstack([hum(4, deg, 0.05, ERRORS), hum(4, 290, 0.05, ERRORS)]) for deg in (20, 290)
    ]
    moved, still = (
        ratio_db(*traced(beam, (talker, n + hiss(n.shape, -50)), adapt=True), slice(-RATE, None))
        for n in noises
    )
    assert moved > still - 3


@pytest.mark.slow
def test_a_noise_that_jumps_in_a_room_is_not_taken_for_the_talker(data):
    """The rest's class has narrowed to the old noise, so the talker's fits the new one better."""
    a, b = (read_response(data / f"rooms-circle8/room1-near-{each}.wav", RATE) for each in "ab")
    talker, blown = at_level(in_room(np.resize(voice(), 8 * RATE), a)), fan(4 * RATE)
    noise = np.vstack([at_level(in_room(blown, np.roll(b, turns, axis=1))) for turns in (1, 3)])
    ring, parts = beam_at(46, RING_M), (0.01 * talker, 0.01 * noise + hiss(noise.shape, -76))
    fixed = (convolve(ring, each) for each in parts)
    assert ratio_db(*traced(ring, parts, adapt=True)) > ratio_db(*fixed) + 10


@pytest.mark.slow
def test_minutes_of_another_voice_do_not_capture_the_beam(beam, parts):
    other = talk("interferer", 60, 4, errors=ERRORS)
    other += hiss(other.shape, -60)
    chain = Chain(beam, adapt=True)
    for _ in range(45):
        chain.process(other, side_chain=other)
    talker = chain.process(parts[0], side_chain=parts[0] + other)
    assert np.abs(level_changes_db(talker[FRAME:], parts[0], slice(None))).max() < 3


def test_following_adapts_to_each_talker_and_keeps_what_it_knows_of_the_noise():
    bank = [beam_at(look_deg) for look_deg in (10, 130, 250)]
    speech = np.vstack(
        [talk("talker", 135, 3, errors=ERRORS), talk("interferer", 243, errors=ERRORS)]
    )
    parts = speech, hum(5, 320, 0.02, ERRORS) + hiss(speech.shape, -60)
    chain = Chain(bank, follow=True, adapt=True)
    chain.process(sum(parts))
    assert [switch.look_deg for switch in chain.track] == [10, 130, 250]
    start = round((chain.track[-1].time_s + 0.2) * RATE)
    soon = slice(start, start + RATE // 2)
    adapted, fixed = (traced(bank, parts, follow=True, post_filter_db=0, adapt=on) for on in (1, 0))
    assert ratio_db(*adapted, soon) > ratio_db(*fixed, soon) + 8
    assert np.abs(level_changes_db(adapted[0], speech, slice(start, None))).max() < 3


@settings(max_examples=4)
@given(cuts=st.lists(st.integers(0, 2 * RATE), max_size=30), options=st.sampled_from(range(3)))
def test_any_split_gives_the_same_output(parts, cuts, options):
    options = [ALL | {"follow": True}, ALL, {"dereverb": True}][options]
    bank, mix = [beam_at(10), beam_at(130)], sum(parts)[: 3 * RATE // 2]
    split, blocks = Chain(bank, **options), np.split(mix, sorted([*cuts, *(c + 1 for c in cuts)]))
    out = np.concatenate([split.process(block) for block in blocks])
    np.testing.assert_array_equal(out, Chain(bank, **options).process(mix))


@pytest.mark.slow
def test_it_is_causal_and_takes_no_notice_of_the_level(beam, parts):
    mix = sum(parts)[: 2 * RATE]
    out = Chain(beam, **ALL).process(mix)
    changed = Chain(beam, **ALL).process(np.vstack([mix[:RATE], hiss((RATE, 5), 0)]))
    np.testing.assert_array_equal(changed[:RATE], out[:RATE])
    np.testing.assert_allclose(Chain(beam, **ALL).process(mix / 1024) * 1024, out, atol=1e-5)


@pytest.mark.parametrize("model", ["learned", slow("measured")])
def test_it_starts_from_any_kind_of_design(model, parts, tmp_path):
    spec = beam_at(130).spec
    if model == "learned":
        spec = spec.replace(recordings={"talker": save(tmp_path / "t.wav", 20 * sum(parts))})
        parts = parts[0], hum(4, 250, 0.05, ERRORS) + hiss(parts[1].shape, -60)
    else:
        listing = rigs.write_listing(tmp_path / "rig", rigs.ring(), rigs.housed(rigs.ring()))
        spec = spec.replace(array=None, responses={"file": listing})
        talker, other = resample_poly(rigs.housed([(130, 0), (250, 0)]), RATE, rigs.RATE, axis=2)
        noise = in_room(hiss(4 * RATE, -26), other.T)
        parts = in_room(0.05 * voice()[: 4 * RATE], talker.T), noise + hiss(noise.shape, -70, 1)
    start = design(spec)
    adapted, fixed = traced(start, parts, adapt=True), [convolve(start, each) for each in parts]
    assert ratio_db(*adapted) > ratio_db(*fixed) + 6
    assert np.abs(band_levels_db(adapted[0][LATE]) - band_levels_db(fixed[0][LATE])).max() < 2


@pytest.mark.parametrize("rate", [RATE, slow(48_000)])
def test_live_and_process_equal_the_chain(firbeam, alsa, beam, parts, tmp_path, rate):
    beam.save(tmp_path / "d.json")
    audio = resample_poly(sum(parts)[: 2 * RATE], rate, RATE).astype(np.float32)
    stages = ["--adapt-seconds", "2", "--dereverb", "--post-filter"]
    flags = f"--input micarray --record live.wav --seconds 2 --json --device-rate {rate}".split()
    result = firbeam("live", "d.json", *flags, *stages, env=alsa(audio))
    chain = Chain(beam, sample_rate_hz=rate, adapt_s=2, dereverb=True, post_filter=True)
    expected = chain.process(audio)
    np.testing.assert_array_equal(sf.read(tmp_path / "live.wav", dtype="f4")[0], expected)
    assert json.loads(result.stdout)["delays_ms"] == chain.delays_ms
    if rate == RATE:
        sf.write(tmp_path / "in.wav", audio, rate, "FLOAT")
        firbeam("process", "d.json", "in.wav", "-o", "out.wav", *stages)
        np.testing.assert_array_equal(sf.read(tmp_path / "out.wav", dtype="f4")[0], expected)
        assert error_db(Chain(beam, **ALL).process(audio), expected) > -60


@pytest.mark.slow
def test_a_simulated_room_shows_the_fixed_beam_beside_it(beam):
    scores = simulate_room(beam, Scene(rt60_s=0.15), adapt=True, post_filter=True).scores
    assert scores["design"].estoi > scores["beam alone"].estoi > scores["fixed beam"].estoi + 0.05


def test_bad_options_are_refused(beam):
    large = beam_at(0, Array.grid(8, 8, 0.02).positions_m, 3)
    for beams, options, cause in [
        (beam, {"adapt_s": 0}, "0.5 to 600"),
        (beam, {"adapt_s": np.nan}, "0.5 to 600"),
        (lopsided(5), {"adapt": True}, "no look direction"),
        (beam_at(0, MICS_M[:1]), {"adapt": True}, "One mic"),
        ([large] * 20, {"adapt": True}, "too much memory"),
    ]:
        with pytest.raises(InputError, match=cause):
            Chain(beams, **options)


@pytest.mark.parametrize(
    ("take", "headset", "spacing_m"),
    [
        ("cmu-line7/an103.wav", "cmu-line7/an103-headset.wav", 0.04),
        slow("cmu-line8/an101.flac", "cmu-line8/an101-headset.flac", 0.07),
    ],
)
def test_on_real_lines_from_cold_it_is_as_good_as_delay_and_sum(data, take, headset, spacing_m):
    mics, clean = read(data / take, 16_000), read(data / headset, 8000)
    spec = Spec(taps=32, array=Array.line(mics.shape[1], spacing_m), beam={"look_deg": 90})
    padded = np.pad(mics, ((0, 1600), (0, 0)))
    adapted = Chain(design(spec), adapt=True).process(padded)[512:]
    summed = Chain(baseline(spec, "delay-and-sum")).process(padded)[:-512]
    own, rival = (estoi(clean, resample_poly(y, 1, 2), 8000) for y in (adapted, summed))
    assert own > rival - 0.01
    assert high_speech_db(adapted, summed) > -3
