import math

import numpy as np
import pytest
from support import steered_tables

from firbeam.core import Array, InputError
from firbeam.design import Beam, Spec, Stopband


def stop(**keys):
    return {"stopband": [{"angles_deg": [[110, 180]], "min_attenuation_db": 10} | keys]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"max_riple_db": 1}, "beam: unknown key 'max_riple_db'. Did you mean 'max_ripple_db'"),
        (stop(band=[1, 2]), r"stopband\[1\]: unknown key 'band'. Did you mean 'band_hz'"),
        ({"band_hz": [300, 4100]}, "4100 Hz, above the Nyquist frequency of 4000 Hz"),
        (stop(band_hz=[300, 5000]), r"stopband\[1\].band_hz reaches 5000"),
        ({"band_hz": [3000, 300]}, r"write \[300, 3000\]"),
        ({"band_hz": 300}, "should be a range of two numbers"),
        ({"band_hz": [300, math.nan]}, "band_hz"),
        (stop(angles_deg=[[0, 60]]), "overlaps the passband"),
        (stop(angles_deg=[[180, 110]]), "counter-clockwise"),
        (stop(min_attenuation_db=-10), "greater than or equal to 0, not -10"),
        ({"look_deg": 1.13}, "look_deg 1.13 is outside passband_deg"),
        ({"min_wng_db": [[900, 0], [300, -5]]}, "rising frequency"),
        ({"delay_samples": 16}, "at most 15, or raise taps"),
        ({"distance_m": 0.05}, "among the mics"),
        ({"taps": True}, "taps: should be a number, not true"),
        ({"taps": 16.5}, "taps: should be a valid integer"),
        ({"max_gain_db": math.nan}, "max_gain_db"),
        ({"minimize": "ripple"}, "'noise', 'error' or 'group-delay'"),
        ({"array": {"mics": 6}}, "give exactly one of"),
        ({"array": {"mics": 6, "spacing_m": 0.04, "preset": "ps3-eye"}}, "give exactly one of"),
        ({"array": {"mics": 6, "spacing_m": 40}}, "millimetres"),
        ({"array": {"mics": 10**9, "spacing_m": 0.04}}, "1 to 256 mics"),
        ({"array": {"preset": "ps3eye"}}, "Did you mean 'ps3-eye'"),
        ({"array": {"positions_m": [[0, 0], [0.1, 0], [0, 0]]}}, "mics 1 and 3 are at the same"),
        ({"array": {"positions_m": [[0, 0], [0.1]]}}, "differ in length"),
        ({"array": {"positions_m": [[0, 0.04, 0.08, 0.12]] * 3}}, "4 numbers in a row"),
    ],
)
def test_a_wrong_spec_gets_one_message_with_the_cause(changes, message):
    with pytest.raises(InputError, match=message) as caught:
        Spec(**steered_tables(**changes))
    assert "\n" not in str(caught.value)


def test_a_spec_built_from_objects_equals_one_from_tables():
    built = Spec(
        sample_rate_hz=8000,
        taps=np.int64(16),
        array=Array.line(6, 0.04),
        beam=Beam(look_deg=65, passband_deg=(58, 70), band_hz=np.array([600, 3200])),
        stopband=[Stopband(angles_deg=(110, 180), band_hz=(1400, 3200), min_attenuation_db=10)],
    )
    assert built == Spec(**steered_tables())
    assert (built.delay_samples, built.max_ripple_db) == (7.5, 1)
    assert built.replace(taps=21, minimize="error").delay_samples == 10
    assert built.replace(minimize="error").max_ripple_db is None


@pytest.mark.parametrize("other", [{"band_hz": [3300, 3900]}, {"elevation_deg": [40, 90]}])
def test_a_stopband_may_share_the_passbands_azimuths(other):
    assert Spec(**steered_tables(**stop(angles_deg=[[0, 360]], **other))).stopband


def test_the_wng_floor_is_linear_between_points_and_level_beyond():
    beam = Spec(**steered_tables(min_wng_db=[[500, -6], [1500, 2]])).beam
    assert beam.wng_floor_db(np.array([0, 750, 4000])).tolist() == [-6, -4, 2]


@pytest.mark.parametrize(
    ("name", "mic", "position_mm", "channels"),
    [
        ("minidsp-uma8", 3, (37, 21), 8),
        ("azure-kinect", 2, (-40, 0), 7),
        ("respeaker-usb4", 2, (0, -32), 6),
        ("respeaker-6mic", 2, (-46.3, 0), 8),
        ("ps3-eye", 2, (10, 0), 4),
    ],
)
def test_array_presets_carry_their_stream(name, mic, position_mm, channels):
    array = Array.preset(name.upper())
    assert 1000 * array.positions_m[mic - 1, :2] == pytest.approx(position_mm)
    assert (array.stream.channels, len(array.stream.mic_channels)) == (channels, array.mics)
