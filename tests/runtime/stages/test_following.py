"""Following and the post-filter, on plane waves made from first principles."""

import json
from dataclasses import replace

import conversations as rooms
import numpy as np
import pytest
import soundfile as sf
from conversations import estoi
from hypothesis import given, settings
from hypothesis import strategies as st
from plane_waves import MICS_M, RATE, beam_at, hum, talk
from scipy.signal import butter, resample_poly, sosfilt
from support import convolve, lopsided
from takes import band_levels_db, heard, hiss, voice

from firbeam.cli.meters import print_summary
from firbeam.core import InputError, load_bank
from firbeam.runtime import Chain, LiveStatus, process_file
from firbeam.runtime.live.callback import Crossfade
from firbeam.runtime.live.native_callback import callback_for

LOOKS_DEG = (10, 70, 130, 190, 250, 310)
BOTH = {"follow": True, "post_filter": True}


def looks(chain):
    return [switch.look_deg for switch in chain.track]


@pytest.fixture(scope="module")
def bank():
    return [beam_at(look_deg) for look_deg in LOOKS_DEG]


@pytest.fixture(scope="module")
def turns():
    """Talkers near 130° from 0.5 s and near 250° from 2.5 s, over a fan."""
    speech = np.vstack([talk("talker", 140), talk("interferer", 243)])
    return (speech + hum(4) + hiss(speech.shape, -60)).astype(np.float32)


@pytest.fixture
def folder(bank, turns, tmp_path):
    """The bank, under names that sort against the directions, and the turns as a file."""
    (tmp_path / "bank").mkdir()
    for name, beam in zip("fedcba", bank, strict=True):
        beam.save(tmp_path / "bank" / f"{name}.json")
    sf.write(tmp_path / "turns.wav", turns, RATE, "FLOAT")
    return tmp_path / "bank"


def test_without_options_it_is_the_exact_filter():
    beam, audio = lopsided(5), hiss((500, 5), 0)
    np.testing.assert_allclose(Chain(beam).process(audio), convolve(beam, audio), atol=1e-12)
    louder = Chain(beam, gain_db=20).process(audio)
    np.testing.assert_allclose(louder, 10 * convolve(beam, audio), atol=1e-11)


def test_between_switches_the_output_is_the_talkers_beam(bank, turns):
    chain = Chain(bank, follow=True)
    out = chain.process(turns)
    assert looks(chain) == [10, 130, 250]
    for (time_s, number, _), start_s, end_s in zip(
        chain.track[1:], (0.5, 2.5), (2.5, 4), strict=True
    ):
        assert start_s < time_s < start_s + 0.4
        held = slice(int((time_s + 0.04) * RATE), int(end_s * RATE))
        np.testing.assert_allclose(out[held], convolve(bank[number - 1], turns)[held], atol=1e-6)


def test_a_switch_makes_no_click(bank, turns):
    """A tone hears the switches that speech causes. A hard cut would splash at about −30 dB."""
    tone = heard(np.sin(2 * np.pi * 1000 * np.arange(len(turns)) / RATE), MICS_M, 140)
    out = Chain(bank, follow=True).process(tone, side_chain=turns)
    splash = sosfilt(butter(12, 1800, "high", fs=RATE, output="sos"), out)[1000:]
    assert np.ptp(np.abs(out[1000:]).reshape(-1, 40).max(axis=1)) > 0.3
    assert np.abs(splash).max() < 10 ** (-70 / 20)


def test_it_holds_through_a_long_pause_with_a_loud_fan_and_a_click(bank):
    audio = np.pad(talk("talker", 130), ((0, 10 * RATE), (0, 0))) + hum(12, level=0.05)
    audio[7 * RATE :][:64] += heard(np.eye(64)[32], MICS_M, 250)
    chain = Chain(bank, follow=True)
    chain.process(audio)
    assert looks(chain) == [10, 130]


def test_a_fan_that_starts_up_has_the_beam_for_under_a_second(bank):
    audio = np.vstack([talk("talker", 130), np.zeros((RATE, 5)), hum(4)])
    chain = Chain(bank, follow=True)
    chain.process(audio + hiss(audio.shape, -60))
    assert looks(chain)[-1] == 130
    assert chain.track[-1].time_s < 4


def test_a_quieter_voice_behind_the_talker_seldom_takes_over(bank):
    audio = talk("talker", 130, 5) + talk("interferer", 250, 5) / 5
    chain = Chain(bank, follow=True)
    chain.process(audio + hiss(audio.shape, -60))
    held_s = np.diff([*(switch.time_s for switch in chain.track), 5])
    assert held_s[np.equal(looks(chain), 130)].sum() > 0.9 * 4.5


@pytest.mark.parametrize("elevation_deg", [65, 80])
def test_a_talker_high_above_a_flat_array_is_not_turned_down(elevation_deg):
    """Every level beam loses the top of this talker's voice."""
    wide = [beam_at(look_deg, 2 * MICS_M) for look_deg in LOOKS_DEG]
    audio = heard(0.05 * voice()[: 3 * RATE], 2 * MICS_M, 130, elevation_deg)
    chain = Chain(wide, follow=True)
    followed = chain.process(audio + hiss(audio.shape, -60))
    own, level, mic = (
        band_levels_db(each[RATE:]) for each in (followed, convolve(wide[2], audio), audio[:, 0])
    )
    assert (level - mic).min() < -6 < -3 < (own - mic).min()
    assert looks(chain) == [10, 130]


def test_a_stopband_overhead_is_kept(bank):
    above = {"angles_deg": [0, 360], "elevation_deg": [60, 90], "min_attenuation_db": 0}
    deaf = [replace(beam, spec=beam.spec.replace(stopband=[above])) for beam in bank]
    audio = talk("talker", 130, 2, 80) + hiss((2 * RATE, 5), -60)
    chain = Chain(deaf, follow=True)
    out, last = chain.process(audio), chain.track[-1]
    held = slice(int((last.time_s + 0.04) * RATE), None)
    np.testing.assert_allclose(out[held], convolve(deaf[last.beam - 1], audio)[held], atol=1e-6)


@pytest.mark.parametrize("case", ["room1-far", "room2-near"])
def test_in_measured_rooms(data, case):
    """benchmarks/following.py has all the rooms and voices."""
    ring = [beam_at(look_deg, rooms.RING_M) for look_deg in range(0, 360, 45)]
    voices = [rooms.read(data / f"speech/{name}.wav", RATE) for name in rooms.VOICES]
    a, b = (rooms.read_response(data / f"rooms-circle8/{case}-{each}.wav", RATE) for each in "ab")
    chain, talk = Chain(ring, follow=True), rooms.four_turns(voices, a, b, RATE)
    chain.process(talk.mics)
    assert rooms.share_right(chain.track, talk.truth) >= 0.88
    assert len(chain.track) <= 11


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, 4 * RATE), max_size=30), follow=st.booleans())
def test_any_split_gives_the_same_output_and_track(bank, turns, cuts, follow):
    beams = bank if follow else bank[2:4]
    whole, split = (Chain(beams, follow=follow, post_filter=True) for _ in range(2))
    blocks = np.split(turns, sorted([*cuts, *(cut + 1 for cut in cuts[:5])]))
    out = np.concatenate([split.process(block) for block in blocks])
    np.testing.assert_allclose(out, whole.process(turns), atol=1e-6)
    assert split.track == whole.track


def test_the_parts_of_a_mix_add_up_to_it(bank, turns):
    part = hum(4).astype(np.float32)
    parts = [Chain(bank, **BOTH).process(each, side_chain=turns) for each in (part, turns - part)]
    np.testing.assert_allclose(sum(parts), Chain(bank, **BOTH).process(turns), atol=1e-6)


def test_at_a_depth_of_zero_the_post_filter_is_its_stated_delay(bank, turns):
    chain = Chain(bank[2], post_filter_db=0)
    assert (chain.delays_ms, chain.delay_samples) == ({"beams": 1.5, "post-filter": 32}, 268)
    expected = convolve(bank[2], turns)[:-256]
    np.testing.assert_allclose(chain.process(turns)[256:], expected, atol=1e-6)


@pytest.mark.parametrize("depth_db", [6, 15])
def test_the_post_filter_keeps_the_talker_and_takes_others_to_the_floor(bank, depth_db):
    def change_db(audio):
        out = Chain(bank[2], post_filter_db=depth_db).process(np.pad(audio, ((0, 256), (0, 0))))
        return 20 * np.log10(np.linalg.norm(out) / np.linalg.norm(convolve(bank[2], audio)))

    assert change_db(talk("talker", 130)) == pytest.approx(0, abs=0.3)
    assert change_db(talk("talker", 290)) == pytest.approx(-depth_db, abs=1)


def test_the_post_filter_makes_the_talker_clearer_against_a_voice(bank):
    mix, clean = talk("talker", 130, 4) + talk("interferer", 20, 4), voice()[: 4 * RATE]
    plain, filtered = (Chain(bank[2], post_filter=on).process(mix) for on in (False, True))
    assert estoi(clean, filtered, RATE) > estoi(clean, plain, RATE) + 0.06


def test_the_post_filter_takes_the_talker_from_the_designs_own_model(bank):
    """These mics are so far off that the geometry alone would take the talker for noise."""
    gain_db = np.array([6, -6, 4, -5, 0])
    audio = talk("talker", 130) * 10 ** (gain_db / 20)
    spec = bank[2].spec.replace(calibration={"gain_db": gain_db.tolist()})
    knowing, naive = (
        Chain(beam, post_filter=True).process(audio).std() / convolve(beam, audio).std()
        for beam in (replace(bank[2], spec=spec), bank[2])
    )
    assert naive < 0.7 < 0.95 < knowing


@pytest.mark.parametrize("fault", ["silence", "dead mic", "nan", "huge"])
def test_the_output_stays_finite_and_recovers(bank, turns, fault):
    audio, spoilt = np.vstack([turns, turns]), np.vstack([turns, turns])
    during = spoilt[RATE : 2 * RATE]
    if fault == "silence":
        during[...] = 0
    else:
        during[:, 1] = {"dead mic": 0, "nan": np.nan, "huge": 9e14}[fault]
    with np.errstate(all="raise", under="ignore"):
        out, expected = (Chain(bank, **BOTH).process(each) for each in (spoilt, audio))
    assert np.isfinite(out).all()
    np.testing.assert_allclose(out[-RATE:], expected[-RATE:], atol=1e-5)


def test_beams_of_unequal_delay_are_lined_up(bank, turns):
    mixed = [*bank[:4], beam_at(250, taps=41), bank[5]]
    chain = Chain(mixed, follow=True)
    out = chain.process(turns)
    assert chain.delay_samples == 20
    np.testing.assert_allclose(out[8008:16008], convolve(bank[2], turns)[8000:16000], atol=1e-6)


def test_a_swap_keeps_the_beam(bank, turns):
    audio = resample_poly(turns, 6, 1).astype(np.float32)
    first, second = (Chain(bank, sample_rate_hz=48_000, **BOTH) for _ in range(2))
    callback = callback_for(first, range(1, 6), input_channels=5, output_channels=2)
    track = first.track
    for number, block in enumerate(np.split(audio, 100)):
        if number == 50:
            callback.next_beams.append(Crossfade(second))
        callback.run(block, None, False)
    assert (callback.swaps, [switch.look_deg for switch in track]) == (1, [10, 130, 250])
    assert 2.5 < track[-1].time_s < 2.9


def test_process_takes_a_folder_and_writes_the_track(firbeam, folder, bank, turns, tmp_path):
    flags = "--follow --track t.csv --post-filter --post-filter-db 12 --gain-db -3 --align"
    firbeam("process", "bank", "turns.wav", "-o", "out.wav", *flags.split())
    chain = Chain(bank, follow=True, post_filter_db=12, gain_db=-3)
    expected = chain.process(np.pad(turns, ((0, 268), (0, 0))))[268:]
    np.testing.assert_allclose(sf.read(tmp_path / "out.wav")[0], expected, atol=1e-6)
    assert (tmp_path / "t.csv").read_text().startswith("time_s,beam,look_deg\n0.000,1,10\n")
    rows = np.loadtxt(tmp_path / "t.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(rows, chain.track, atol=1e-3)


@pytest.mark.parametrize("rate", [RATE, 48_000])
def test_live_equals_offline(firbeam, alsa, folder, bank, turns, tmp_path, capsys, rate):
    audio = resample_poly(turns, rate, RATE).astype(np.float32)
    flags = "--input micarray --follow --track t.csv --post-filter --record b.wav --seconds 4"
    result = firbeam(
        "live", "bank", *flags.split(), "--json", "--device-rate", rate, env=alsa(audio)
    )
    chain, summary = Chain(bank, sample_rate_hz=rate, **BOTH), json.loads(result.stdout)
    np.testing.assert_allclose(sf.read(tmp_path / "b.wav")[0], chain.process(audio), atol=1e-6)
    rows = np.loadtxt(tmp_path / "t.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(rows, chain.track, atol=1e-3)
    assert (summary["beam"], summary["look_deg"], looks(chain)) == (5, 250, [10, 130, 250])
    assert summary["delays_ms"]["post-filter"] == 32
    print_summary(LiveStatus(**summary))  # its last line is also that of the meters
    assert "following 250°" in capsys.readouterr().out


def test_bad_banks_are_refused_by_name(folder, bank, tmp_path):
    with pytest.raises(InputError, match="no designs"):
        load_bank(tmp_path)
    for odd, cause in [
        (beam_at(40, 1.5 * MICS_M), "different arrays"),
        (beam_at(40, MICS_M[:4]), "4 mics"),
        (replace(bank[0], spec=None), "no look direction"),
        (
            replace(bank[0], spec=bank[0].spec.replace(sample_rate_hz=9000), sample_rate_hz=9000),
            "9000 Hz",
        ),
    ]:
        odd.save(folder / "odd.json")
        with pytest.raises(InputError, match=f"odd.json.*{cause}"):
            load_bank(folder)


def test_bad_options_are_refused_and_write_nothing(folder, bank, tmp_path):
    before, out = set(tmp_path.iterdir()), tmp_path / "out.wav"
    for beams, options, cause in [
        (bank[0], {"follow": True}, "several beams"),
        ([bank[0]] * 2, {"follow": True}, "nothing to follow"),
        (lopsided(5), {"post_filter": True}, "no look direction"),
        (bank, {"track": tmp_path / "t.csv"}, "--follow too"),
        (bank, {"follow": True, "track": out}, "its own name"),
        (bank, {"follow": True, "track": tmp_path / "turns.wav"}, "also an input"),
        (bank, {"post_filter_db": -10}, "0 to 60"),
        (bank, {"gain_db": np.nan}, "-60 to 60"),
    ]:
        with pytest.raises(InputError, match=cause):
            process_file(beams, tmp_path / "turns.wav", out, **options)
    assert set(tmp_path.iterdir()) == before
