"""Beams learned with no positions. The true ones make the audio, and firbeam never sees them."""

import json
import warnings

import numpy as np
import pytest
import soundfile
from support import convolve
from takes import arrival, heard, hiss, mic_errors, rejection_db, save, voice

import firbeam as api
from firbeam.core import Array, Beamformer, FirbeamWarning, InputError
from firbeam.design import Spec, compare, complete, design, design_bank
from firbeam.runtime import Chain
from firbeam.simulations import Scene, simulate_far_field, simulate_mismatch, simulate_room

pytestmark = pytest.mark.filterwarnings("error")
RATE = 8000
SCATTERED_M = np.array([[0.11, 0.02, 0], [-0.03, 0.09, 0.02], [-0.08, -0.05, 0], [0.02, -0.01, 0]])
ERRORS = mic_errors(4) * [1, 1, -1, 1]  # the third mic is inverted
HZ = np.arange(300, 3400, 50.0)
NO_POSITIONS = "needs the mics' positions"


def from_there(signal, azimuth_deg, positions_m=SCATTERED_M):
    return heard(signal, positions_m, azimuth_deg, 20, errors=ERRORS)


def fan(frames, seed=1):
    return from_there(hiss(frames, -12, seed), 200) + hiss((frames, 4), -30, seed + 10)


VOICE, OTHER = voice()[: 3 * RATE], voice("interferer")[RATE // 2 :][: 3 * RATE]
TAKE = from_there(VOICE, 70) + fan(len(VOICE))


def spec(talker=TAKE, noise=None, **keys):
    takes = {
        "talker": (0.03 * talker, RATE),
        "noise": () if noise is None else (0.03 * noise, RATE),
    }
    return Spec(recordings=takes, **{"taps": 24} | keys)


def likeness(learned, azimuth_deg, positions_m=SCATTERED_M):
    """The squared cosine between its talker's response and the true one, at its worst."""
    true = arrival(positions_m, HZ, azimuth_deg, 20) * ERRORS
    found = learned.learned.talker_response(HZ)
    return (abs(np.vecdot(found, true)) ** 2 / np.vecdot(true, true).real / 4).min()


@pytest.fixture(scope="module")
def beam():
    return design(spec())


def test_it_passes_another_voice_from_there_and_rejects_the_fan(beam):
    wanted, unwanted = from_there(OTHER, 70), fan(len(OTHER), seed=5)
    assert likeness(beam.spec, 70) > 0.97
    assert (
        rejection_db(beam.taps, wanted, unwanted)
        > rejection_db(np.eye(4, 1), wanted, unwanted) + 10
    )
    true = np.sum(
        np.exp(-2j * np.pi * np.outer(HZ, range(24)) / RATE)
        @ beam.taps.T
        * arrival(SCATTERED_M, HZ, 70, 20)
        * ERRORS,
        axis=1,
    )
    assert np.ptp(20 * np.log10(abs(true))) < 1.5


def test_its_file_has_no_place_in_it_and_reopens_whole(beam, tmp_path):
    beam.save(path := tmp_path / "blind.json")
    stored, again = json.loads(path.read_text()), Beamformer.load(path)
    assert (stored["version"], stored["positions_m"]) == (3, None)
    assert stored["spec"]["array"] == {"mics": 4}
    assert "look_deg" not in stored["spec"]["beam"]
    assert stored["figures"]["directivity_db"] is stored["figures"]["peak_gain_db"] is None
    assert {each["azimuth_deg"] for each in stored["figures"]["limits"]} == {None}
    assert np.array_equal(again.taps, beam.taps)
    assert (again.self_check, again.figures.missed) == (beam.self_check, ())
    assert again.figures.ripple_db == pytest.approx(beam.figures.ripple_db, abs=1e-4)
    del stored["learned"]
    path.write_text(json.dumps(stored))
    with pytest.raises(InputError, match="'learned' is missing"):
        Beamformer.load(path)


@pytest.mark.parametrize(
    "use",
    [
        lambda beam: beam.response(1000, 0),
        lambda beam: beam.directivity_db(1000, 0),
        lambda beam: beam.array.positions_m,
        lambda beam: design_bank(beam.spec, [0, 90]),
        lambda beam: api.core.measure_bank([beam]),
        lambda beam: Chain([beam, beam], follow=True),
        lambda beam: Chain(beam, follow=True),
        lambda beam: simulate_room(beam, Scene(rt60_s=0)),
        simulate_far_field,
        simulate_mismatch,
        compare,
        *(
            lambda beam, name=name: getattr(api.plot, name)(beam)
            for name in ("beampattern", "polar", "sphere", "stopbands", "directivity", "mics")
        ),
    ],
)
def test_whatever_needs_positions_says_so(beam, use):
    with pytest.raises(InputError, match=NO_POSITIONS):
        use(beam)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"beam": {"look_deg": 0}}, f"beam.look_deg {NO_POSITIONS}"),
        ({"beam": {"distance_m": 1}}, f"beam.distance_m {NO_POSITIONS}"),
        ({"beam": {"elevation_deg": 30}}, f"beam.elevation_deg {NO_POSITIONS}"),
        ({"stopband": {"beyond_deg": 90, "min_attenuation_db": 6}}, rf"band\[1\] {NO_POSITIONS}"),
        ({"tolerance": {"position_m": 0.001}}, f"position_m {NO_POSITIONS}"),
        ({"talker": TAKE[:, 0]}, "One mic makes no beam"),
        ({"array": {"mics": 3}}, "Found 4 channels in the talker array, but the design has 3"),
        (
            {"talker": np.column_stack([TAKE[:, :3], np.roll(TAKE[:, 3], 900)])},
            "not heard in step on channel 4. Give only the mics, with --channels 1,2,3",
        ),
        ({"talker": np.column_stack([TAKE[:, 0], np.roll(TAKE[:, 3], 900)])}, "share no sound"),
    ],
)
def test_what_cannot_be_learned_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        complete(spec(**keys))


@pytest.mark.parametrize("tables", [{"recordings": {"noise": "fan.wav"}}, {"array": {"mics": 4}}])
def test_only_a_talker_takes_the_place_of_positions(tables):
    with pytest.raises(InputError, match=r"recording of the talker|only with a talker recording"):
        Spec(**tables)


@pytest.mark.slow
def test_of_two_voices_it_takes_the_stronger_unless_that_is_the_noise():
    first, second = (voice(name)[: 4 * RATE] for name in ("talker", "interferer"))
    take = from_there(np.pad(first, (0, 4 * RATE)), 70) + hiss((8 * RATE, 4), -30)
    take += from_there(np.pad(1.5 * second, (4 * RATE, 0)), 250)
    with pytest.warns(FirbeamWarning, match="more than one source"):
        assert likeness(complete(spec(take)), 250) > 0.9
    alone = from_there(second[::-1], 250) + hiss((4 * RATE, 4), -30, 1)
    assert likeness(complete(spec(take, alone)), 70) > 0.9


@pytest.mark.slow
def test_mics_all_over_a_table_need_longer_filters():
    table_m = 8 * SCATTERED_M
    take = from_there(VOICE, 70, table_m) + hiss((len(VOICE), 4), -25)
    assert likeness(complete(spec(take, taps=128)), 70, table_m) > 0.97
    with pytest.warns(FirbeamWarning) as caught:
        complete(spec(take, taps=16))
    assert "16 taps with this delay cannot make up" in str(caught[0].message)


@pytest.mark.parametrize("stage", ["adapt", "post_filter"])
def test_the_stages_come_nearer_to_its_talker_alone_than_the_taps_do(beam, stage):
    wanted, unwanted = 0.03 * from_there(OTHER, 70), 0.03 * from_there(VOICE[::-1], 320)
    chain, fixed = Chain(beam, **{stage: True}), convolve(beam, wanted)
    late = round(chain.delay_samples - beam.delay_samples)
    out = chain.process(wanted + unwanted)[late:]
    assert np.std(out - fixed[:-late]) < np.std(convolve(beam, unwanted))


def test_events_tell_of_speech_and_of_no_direction(beam, tmp_path):
    paths = save(tmp_path / "take.wav", TAKE), tmp_path / "beam.wav"
    api.process_file(beam, *paths, events=tmp_path / "events")
    kinds = {json.loads(line)["event"] for line in (tmp_path / "events").read_text().splitlines()}
    assert "speech" in kinds
    assert "direction" not in kinds


@pytest.mark.slow
def test_the_commands_from_a_file_for_each_mic(firbeam, tmp_path):
    (tmp_path / "specs").mkdir()
    (tmp_path / "specs/short.toml").write_text("taps = 24")
    files = [save(tmp_path / f"mic{n + 1}.wav", TAKE[:, n]).name for n in range(4)]
    talker = [word for name in files for word in ("--talker", name)]
    said = firbeam("design", "specs/short.toml", *talker, "-o", "short.json")
    assert "with no positions" in said.stderr
    assert "irectivity" not in said.stdout
    firbeam("design", "--talker", save(tmp_path / "take.wav", TAKE), "-o", "blind.json")
    firbeam("process", "blind.json", *files, "-o", "beam.wav")
    expected = convolve(Beamformer.load(tmp_path / "blind.json"), 0.03 * TAKE)
    assert np.allclose(soundfile.read(tmp_path / "beam.wav")[0][: len(TAKE)], expected, atol=1e-5)
    scores = json.loads(firbeam("score", "take.wav", "beam.wav", "--json").stdout)
    assert scores["beams"][0]["band_gain_db"] > 5
    assert "need the mics' positions" in firbeam("check", "blind.json", "take.wav").stdout
    firbeam("report", "short.json", "-o", "page.html")
    assert "no pattern and no directivity" in (tmp_path / "page.html").read_text()
    firbeam("export", "short.json", "--to", "c", "-o", "taps.h")
    piped = firbeam("design", "--talker", "-", "-o", "piped.json", status=2)
    assert "Give --channels" in piped.stderr


@pytest.mark.slow
def test_it_runs_live(beam, firbeam, alsa, tmp_path):
    beam.save(tmp_path / "blind.json")
    audio = (0.03 * TAKE).astype(np.float32)
    flags = "--input", "micarray", "--record", "beam.wav", "--seconds", 1
    firbeam("live", "blind.json", *flags, env=alsa(audio))
    recorded = soundfile.read(tmp_path / "beam.wav")[0]
    assert np.allclose(recorded, convolve(beam, audio)[:RATE], atol=1e-5)


@pytest.mark.slow
def test_on_a_real_array_it_is_as_good_as_with_positions(data):
    first, second = (data / f"cmu-line7/{name}.wav" for name in ("an101", "an103"))
    audio = api.read_audio(second)
    with warnings.catch_warnings(action="ignore"):
        designs = [
            design(Spec(taps=64, recordings={"talker": first}, array=array))
            for array in (None, Array.line(7, 0.04))
        ]
    beams = [(convolve(each, audio[0]), audio[1]) for each in designs]
    mic, blind, placed = api.score(audio, beams, reference=data / "cmu-line7/an103-headset.wav")
    assert blind.estoi > max(mic.estoi + 0.02, placed.estoi - 0.01)
