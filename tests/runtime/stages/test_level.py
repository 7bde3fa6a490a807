"""The AGC and its limiter."""

import numpy as np
import pytest
from plane_waves import MICS_M, RATE, beam_at, error_db, hum, talk
from support import convolve, lopsided
from takes import heard, hiss, voice

from firbeam.core import Beamformer, InputError
from firbeam.runtime import Chain
from firbeam.runtime.stages import settings

WIRE = Beamformer(taps=np.ones((1, 1)), positions_m=None, sample_rate_hz=RATE, delay_samples=0)
LATE = 64  # 8 ms


def level_db(audio, start_s=0, end_s=None):
    return 20 * np.log10(audio[int(start_s * RATE) : end_s and int(end_s * RATE)].std())


def said(level_db, name="talker", pause_s=1):
    """Three seconds of speech, after a pause."""
    speech = voice(name)[RATE // 2 :][: 3 * RATE]
    return np.pad(speech / speech.std() * 10 ** (level_db / 20), (pause_s * RATE, 0))


def levelled(audio, **options):
    return Chain(WIRE, agc=True, **options).process(np.pad(audio, (0, LATE)))[LATE:]


@pytest.fixture(scope="module")
def mix():
    speech = np.vstack([talk("talker", 140) / 10, 4 * talk("interferer", 243)])
    return (speech + hum(4, level=3e-4)).astype(np.float32)


@pytest.mark.parametrize("wanted_db", [None, -32])
def test_turns_of_any_level_come_out_at_one(wanted_db):
    """From cold, the first word passes before it is known to be speech, and this one is loud."""
    turns = [said(-50), said(-50), said(-14, "interferer"), said(-42, "interferer"), said(-28)]
    out = levelled(np.concatenate(turns) + hiss(20 * RATE, -85), agc_db=wanted_db)
    first_db, *levels_db = (level_db(each, 1) for each in np.split(out, 5))
    assert first_db == pytest.approx(wanted_db or -23, abs=5)
    np.testing.assert_allclose(levels_db, wanted_db or -23, atol=2.5)


def test_a_change_of_level_with_no_pause_is_made_up_within_three_seconds():
    audio = np.concatenate([said(-20), *[said(-40, pause_s=0)] * 2])
    assert level_db(levelled(audio + hiss(len(audio), -85)), 7) == pytest.approx(-23, abs=2)


def test_noise_alone_is_only_delayed():
    beam, noise = lopsided(5), hum(3, level=1e-3)
    chain = Chain(beam, agc=True)
    assert (chain.delays_ms["agc"], chain.delay_samples) == (8, beam.delay_samples + LATE)
    expected = convolve(beam, noise)[:-LATE]
    np.testing.assert_allclose(chain.process(noise)[LATE:], expected, atol=1e-8)


@pytest.mark.parametrize(("noise_db", "expected_db"), [(-90, -68), (-62, -53), (-52, -52)])
def test_a_pause_is_raised_no_more_than_speech_and_not_far_into_hearing(noise_db, expected_db):
    audio = np.pad(said(-45, "interferer"), (0, 6 * RATE))
    out = levelled(audio + hiss(len(audio), noise_db))
    assert level_db(out, 2, 4) > -27
    assert level_db(out, 6) == pytest.approx(expected_db, abs=2)
    assert level_db(out, 9) < level_db(out, 6, 7) + 0.5


def test_what_is_left_of_the_devices_own_voice_is_not_raised():
    played = said(-20, "interferer")
    audio = heard(np.roll(played, 40) / 10, MICS_M, 250) + hiss((len(played), 5), -80)
    beam = beam_at(250)
    plain, out = (Chain(beam, echo=1, agc=on).process(audio, playback=played) for on in (0, 1))
    assert level_db(out) < level_db(plain) + 0.5


def test_the_gain_of_a_quiet_user_is_gone_when_the_device_answers():
    played = np.pad(said(-20, "interferer"), (4 * RATE, 0))
    audio = heard(np.roll(played, 40) / 10, MICS_M, 250) + hiss((len(played), 5), -95)
    audio[: 4 * RATE] += heard(said(-55), MICS_M, 140)
    beam = beam_at(140)
    plain, out = (Chain(beam, echo=1, agc=on).process(audio, playback=played) for on in (0, 1))
    assert level_db(out, 2, 4) > level_db(plain, 2, 4) + 25
    assert level_db(out, 5, 6) < level_db(plain, 5, 6) + 10


@pytest.mark.parametrize("bang", [1, 1e4, 9e14, np.nan])
def test_no_sample_clips_and_a_bang_is_soon_forgotten(bang):
    audio = np.concatenate([said(-50), said(-50)]) + hiss(8 * RATE, -85)
    spoilt = audio.copy()
    spoilt[[2 * RATE + 17, 2 * RATE + 95, 4 * RATE + 3000]] = bang, -bang, bang
    with np.errstate(all="raise", under="ignore"):
        out = levelled(spoilt)
    assert np.abs(out).max() <= 10 ** (-1 / 20) + 1e-6
    assert level_db(out, 5.5) == pytest.approx(level_db(levelled(audio), 5.5), abs=1.5)


def test_the_limiter_does_not_bend_a_low_tone():
    time_s = np.arange(4 * RATE) / RATE
    tone = 30 * np.sin(2 * np.pi * 90 * time_s)
    out = levelled(tone)[3 * RATE :]
    assert np.abs(out).max() == pytest.approx(10 ** (-1 / 20), rel=0.01)
    assert error_db(out, tone[3 * RATE :] * out.std() / tone.std()) < -35


def test_several_channels_keep_their_balance(mix):
    beams = [beam_at(140), beam_at(320, taps=41)]
    plain, out = Chain(beams).process(mix)[:-LATE], Chain(beams, agc=True).process(mix)[LATE:]
    np.testing.assert_allclose(out[:, 0] * plain[:, 1], out[:, 1] * plain[:, 0], atol=1e-7)
    assert level_db(out[:, 0], 1, 2) > level_db(plain[:, 0], 1, 2) + 15


@pytest.mark.parametrize("options", [{}, {"follow": True, "post_filter": True}, {"adapt": True}])
def test_splits_resets_and_the_parts_of_a_mix_give_the_same(mix, options):
    beams = [beam_at(130), beam_at(250)] if "follow" in options else beam_at(130)
    chain = Chain(beams, agc_db=-10, **options)
    whole, part, total = chain.process(mix), np.roll(mix, 999, axis=0) / 2, 0
    assert np.abs(whole).max() > 0.85  # so the limiter acts
    cuts = np.sort(np.random.default_rng(1).integers(0, len(mix), 50))
    for each in (part, mix - part):
        chain.reset()
        pairs = zip(np.split(each, cuts), np.split(mix, cuts), strict=True)
        total += np.concatenate([chain.process(own, side_chain=side) for own, side in pairs])
    assert error_db(total, whole) < -80


@pytest.mark.parametrize("level_db", [0, -70, np.nan])
def test_a_level_that_cannot_be_had_is_refused(level_db):
    with pytest.raises(InputError, match="Give -60 to -6"):
        Chain(WIRE, agc_db=level_db)


def test_the_limit_on_memory_counts_the_beams_overhead(monkeypatch):
    bank = [beam_at(0), beam_at(180)]
    monkeypatch.setattr(settings, "_MOST_NUMBERS", 3 * 128 * 5**2)
    Chain(bank, adapt=True)
    with pytest.raises(InputError, match="4 beams of 5 mics"):
        Chain(bank, adapt=True, follow=True)
