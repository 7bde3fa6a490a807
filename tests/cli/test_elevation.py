import json

import numpy as np
import pytest
from brute_force import Witness

from firbeam.cli.inputs import doubts_of_aim
from firbeam.core import FirbeamWarning
from firbeam.design import Spec, design_bank

TRIANGLE = [[0.05, 0, 0], [-0.02, 0.04, 0], [-0.03, -0.05, 0]]
UPRIGHT = [[x, 0, y] for x, y, _ in TRIANGLE]
SOLID = [*TRIANGLE, [0, 0.01, 0.06]]
QUICK = "--baseline", "delay-and-sum"


def write_spec(folder, positions_m, beam=""):
    text = f"sample_rate_hz = 8000\ntaps = 24\n[array]\npositions_m = {positions_m}\n[beam]\n{beam}"
    (folder / "s.toml").write_text(text)


def loudest_deg(path):
    azimuths, elevations = np.arange(0, 360, 10), np.arange(-80, 81, 10)
    gains = abs(Witness(json.loads(path.read_text())).gain([2000], azimuths, elevations))
    row, column = divmod(gains.argmax(), len(azimuths))
    return azimuths[column], elevations[row]


def test_the_option_replaces_the_specs_elevation(firbeam, tmp_path):
    write_spec(tmp_path, SOLID, "look_deg = 30\nelevation_deg = [0, 20]")
    firbeam("design", "s.toml", "--elevation-deg", -40, "-o", "d.json", *QUICK)
    assert loudest_deg(tmp_path / "d.json") == (30, -40)


def test_every_beam_of_a_bank_is_raised(firbeam, tmp_path):
    write_spec(tmp_path, SOLID)
    firbeam("design", "s.toml", "--steer", "30,200", "--elevation-deg", 50, "-o", "bank", *QUICK)
    assert sorted(map(loudest_deg, (tmp_path / "bank").iterdir())) == [(30, 50), (200, 50)]


@pytest.mark.parametrize("aim", ["--look-deg 30 -o d.json", "--steer 30,200 -o bank"])
def test_the_command_notes_an_aim_along_the_plane_once(aim, firbeam, tmp_path):
    write_spec(tmp_path, TRIANGLE)
    assert firbeam("design", "s.toml", *aim.split(), *QUICK).stderr.count("its own plane") == 1


@pytest.mark.parametrize(
    ("positions_m", "beam", "said"),
    [
        (TRIANGLE, {"look_deg": 30}, "above it"),
        (UPRIGHT, {"look_deg": 180}, "toward 90° or 270°"),
        (UPRIGHT, {"look_deg": 60}, None),
        (TRIANGLE, {"look_deg": 30, "elevation_deg": 0}, None),
        (SOLID, {"look_deg": 30}, None),
        (TRIANGLE[:2], {"look_deg": 30}, None),
    ],
)
def test_only_a_flat_array_with_no_stated_elevation_is_doubted(positions_m, beam, said):
    spec = Spec(array={"positions_m": positions_m}, beam=beam)
    assert [said in each for each in doubts_of_aim(spec, [spec])] == ([True] if said else [])


@pytest.mark.parametrize("angle", ["100", "nan"])
def test_an_impossible_elevation_is_refused(angle, firbeam):
    result = firbeam("design", "speech", "--elevation-deg", angle, "-o", "d.json", status=2)
    [line] = result.stderr.splitlines()
    assert "elevation_deg" in line


def test_a_bank_that_looks_straight_up_gets_a_warning():
    spec = Spec(array={"positions_m": TRIANGLE}, beam={"elevation_deg": 90})
    with pytest.warns(FirbeamWarning, match="every azimuth is the same"):
        design_bank(spec, [0, 90], baseline="delay-and-sum")
