"""Files saved by each release open whole."""

import json
from pathlib import Path

import numpy as np
import pytest
from samples import meaning, output_noise_db, plain_spec

from firbeam.core import Beamformer, load_bank, measure_bank
from firbeam.core.spec import Spec

FORMATS = Path(__file__).parents[1] / "formats"
RELEASES = sorted(path.parent for path in FORMATS.glob("*/expected.json"))
DESIGNS = sorted(path for path in FORMATS.rglob("*.json") if path.name != "expected.json")


def name_of(path):
    return path.relative_to(FORMATS).as_posix()


def expected(release, name):
    """What that release's own code made of one of its files."""
    return json.loads((release / "expected.json").read_text())[name]


@pytest.mark.parametrize("path", DESIGNS, ids=name_of)
def test_a_design_keeps_all_that_it_holds(path, tmp_path):
    stored = json.loads(path.read_text())
    assert Beamformer.load(path).taps.tolist() == stored["taps"]
    Beamformer.load(path).save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    for key in stored.keys() - {"figures", "learned", "measured"}:
        assert again[key] == stored[key]
    for key in stored["figures"].keys() - {"limits"}:
        assert again["figures"][key] == pytest.approx(stored["figures"][key], abs=0.002)
    # Another zlib may pack the same tables into other bytes.
    assert Beamformer.load(tmp_path / "again.json").spec == Beamformer.load(path).spec


@pytest.mark.parametrize("path", [path for path in DESIGNS if path.parent != FORMATS], ids=name_of)
def test_a_design_is_judged_by_the_same_limits(path):
    stored = json.loads(path.read_text())["figures"]["limits"]
    found = Beamformer.load(path).figures.as_dict()["limits"]
    for now, then in zip(found, stored, strict=True):
        # Where a limit is closest is left out: an optimum has many places that tie.
        for key in ("name", "model", "required", "is_floor", "unit", "met", "achieved"):
            assert now[key] == pytest.approx(then[key], abs=0.002), (then["name"], key)


@pytest.mark.parametrize("name", ["plain", "learned", "measured"])
@pytest.mark.parametrize("release", RELEASES, ids=name_of)
def test_the_acoustic_model_means_what_it_meant(release, name):
    beam, then = Beamformer.load(release / f"{name}.json"), expected(release, name)
    now = meaning(beam) | {"output_noise_db": output_noise_db(beam)}
    solved = {"noise_gap_db": 0.005, "redesigned_gain": 0.005, "superdirective_gain": 0.001}
    for key, value in then.items():
        np.testing.assert_allclose(now[key], value, rtol=0, atol=solved.get(key, 1e-5), err_msg=key)


@pytest.mark.parametrize("release", RELEASES, ids=name_of)
def test_a_bank_keeps_its_beams_and_crossovers(release):
    beams, then = load_bank(release / "bank"), expected(release, "bank")
    stored = [json.loads(path.read_text()) for path in sorted((release / "bank").iterdir())]
    assert [beam.taps.tolist() for beam in beams] == [each["taps"] for each in stored]
    now = measure_bank(beams).as_dict()
    pairs = zip(now.pop("crossovers"), then.pop("crossovers"), strict=True)
    for found, wanted in [(now, then), *pairs]:
        for key, value in wanted.items():
            assert found[key] == pytest.approx(value, abs=0.002), key


@pytest.mark.parametrize("release", RELEASES, ids=name_of)
def test_a_saved_spec_is_the_one_that_was_saved(release):
    spec = Spec.load(release / "spec.toml")
    assert spec == plain_spec() == Beamformer.load(release / "plain.json").spec


def test_a_spec_of_version_1():
    assert Beamformer.load(FORMATS / "v1-design.json").spec == Spec.load(FORMATS / "v1-spec.toml")


def test_a_spec_of_version_2():
    used, given = (
        Beamformer.load(FORMATS / "v2-design.json").spec,
        Spec.load(FORMATS / "v2-spec.toml"),
    )
    assert used == given.replace(taps=used.taps, beam=given.beam.replace(band_hz=(100, 7200)))


def test_a_loaded_spec_is_not_turned_to_where_nothing_was_measured():
    from firbeam.core import InputError
    from firbeam.design import design

    spec = Beamformer.load(FORMATS / "v2-measured.json").spec
    with pytest.raises(InputError, match="from the nearest measurement"):
        design(spec.replace(beam=spec.beam.replace(elevation_deg=70), stopband=[]))
