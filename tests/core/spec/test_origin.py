"""Where delay and distance count from, for an array that lies far from the origin."""

import json

import numpy as np
import pytest

from firbeam.core import measure
from firbeam.design import Spec, baseline, design, design_bank

OWN_M = np.array([[-0.05, 0.01, 0], [0.01, 0.03, 0], [0.04, -0.04, 0]])
CENTRE_M = np.array([-0.35, 0.1, 0])
BEAM = {"look_deg": 70, "passband_deg": [68, 72], "band_hz": [500, 3000], "distance_m": 0.7}


def spec(centre_m=CENTRE_M, taps=24, **beam):
    array = {"positions_m": OWN_M + centre_m}
    return Spec(sample_rate_hz=8000, taps=taps, array=array, beam=BEAM | beam)


def gains_db(beamformer, centre_m, talker_m):
    """At 2 kHz, by the sum over spherical waves that would be at unity 0.7 m away."""
    paths_m = np.linalg.norm(OWN_M + centre_m - talker_m, axis=1)
    filters = beamformer.taps @ np.exp(-0.5j * np.pi * np.arange(beamformer.length))
    return 20 * np.log10(abs(filters @ (0.7 / paths_m * np.exp(-4e3j * np.pi * paths_m / 343))))


TALKER_M = 0.7 * np.array([np.cos(np.radians(70)), np.sin(np.radians(70)), 0])


def test_a_spec_of_version_1_aims_from_its_origin():
    found = design(spec())
    assert abs(gains_db(found, CENTRE_M, TALKER_M)) < 0.6
    np.testing.assert_array_equal(found.positions_m, OWN_M + CENTRE_M)


@pytest.mark.parametrize(
    "given",
    [
        spec(passband_deg=None),
        spec([0, 2.5, 0]),  # the talker would be nearer than the mics
        spec([0, 2.5, 0], distance_m=None),  # and the filters too short for the delay
        spec([12, 0, 0], look_deg=90, passband_deg=[88, 92], distance_m=None),
    ],
)
def test_any_other_is_designed_about_its_centre(given):
    np.testing.assert_allclose(baseline(given, "delay-and-sum").positions_m, OWN_M, atol=1e-9)


def test_a_bank_turns_about_its_array():
    for beam in design_bank(spec(), [70, 160], baseline="delay-and-sum"):
        np.testing.assert_allclose(beam.positions_m, OWN_M, atol=1e-9)


@pytest.mark.parametrize("passband_deg", [[68, 72], None])
@pytest.mark.parametrize("is_centred", [False, True])
def test_a_design_is_judged_about_the_origin_that_it_has(
    is_centred, passband_deg, firbeam, tmp_path
):
    found = baseline(spec(0 if is_centred else CENTRE_M), "delay-and-sum")
    found.save(tmp_path / "beam.json")
    (given := spec(passband_deg=passband_deg)).save(tmp_path / "spec.toml")
    assert measure(found, given).min_wng_db == pytest.approx(found.figures.min_wng_db)
    printed = firbeam("report", "beam.json", "--spec", "spec.toml", "--json").stdout
    assert json.loads(printed)["min_wng_db"] == pytest.approx(found.figures.min_wng_db, abs=1e-3)
