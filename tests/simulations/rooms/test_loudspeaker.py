"""A simulated device that plays sound itself."""

import json

import numpy as np
import pytest
import soundfile
from scipy.signal import correlate

from firbeam.core import InputError
from firbeam.design import Spec, baseline
from firbeam.simulations import Scene, simulate_room


@pytest.fixture(scope="module")
def beam():
    array, look = {"mics": 3, "spacing_m": 0.04}, {"look_deg": 60}
    return baseline(Spec(sample_rate_hz=8000, array=array, beam=look), "delay-and-sum")


def anechoic(**loudspeaker):
    return Scene(rt60_s=0, snr_db=80, target={"distance_m": 2}, loudspeaker=loudspeaker)


def test_its_place_sets_its_echo(beam):
    near, far = (
        simulate_room(beam, anechoic(distance_m=each, level_db=-6)).scores["one mic"]
        for each in (0.2, 0.8)
    )
    assert near.ser_db == pytest.approx(6 + 20 * np.log10(0.2 / 2), abs=1.5)  # two voices' pauses
    assert far.ser_db - near.ser_db == pytest.approx(20 * np.log10(4), abs=0.2)
    assert near.sir_db is None


def test_the_last_channel_is_what_it_played(beam):
    def lag_and_distortion_db(**loudspeaker):
        mix = simulate_room(beam, anechoic(distance_m=0.343, **loudspeaker)).mix[:20_000]
        heard, played = mix[:, 1], mix[:, 3]
        lag = correlate(heard, played).argmax() - len(played) + 1
        delayed = np.column_stack([np.roll(played, lag + n) for n in range(-40, 41)])[1000:-50]
        left = np.linalg.lstsq(delayed, heard[1000:-50])[1][0]
        return lag, 10 * np.log10(left / np.sum(heard[1000:-50] ** 2))

    early, clean_db = lag_and_distortion_db(delay_ms=0, distortion_db=-200)
    late, distorted_db = lag_and_distortion_db(delay_ms=50, distortion_db=-20)
    assert late - early == 400
    assert clean_db < -50
    assert distorted_db == pytest.approx(-20, abs=3)


@pytest.mark.slow
def test_the_command_cancels_it(beam, firbeam, tmp_path):
    beam.save(tmp_path / "beam.json")
    flags = "--loudspeaker @200 --loudspeaker-m 0.2 --echo --rt60 0.15 -o out --json"
    found = json.loads(firbeam("simulate", "room", "beam.json", *flags.split()).stdout)
    own, plain = found["scores"]["design"], found["scores"]["echo left in"]
    assert own["ser_db"] > plain["ser_db"] + 15
    assert own["estoi"] > plain["estoi"] + 0.2
    assert (found["scene"]["interferer"], found["scene"]["loudspeaker"]["azimuth_deg"]) == ([], 200)
    assert soundfile.info(tmp_path / "out/mix.wav").channels == 4


@pytest.mark.parametrize(
    ("scene", "echo", "message"),
    [
        (Scene(), 2, "has one loudspeaker. Give echo=1"),
        (Scene(loudspeaker={"distance_m": 9}), 0, "The loudspeaker is at .* outside"),
        (
            anechoic(distance_m=0.04, azimuth_deg=0, elevation_deg=0),
            1,
            "The loudspeaker touches a mic",
        ),
    ],
)
def test_an_impossible_device_is_refused(beam, scene, echo, message):
    with pytest.raises(InputError, match=message):
        simulate_room(beam, scene, echo=echo)
