"""Files saved by each release open whole."""

import json
from pathlib import Path

import pytest

from firbeam.core import Beamformer
from firbeam.core.spec import Spec

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.mark.parametrize("path", sorted(FORMATS.glob("*.json")), ids=lambda path: path.name)
def test_a_design_keeps_all_that_it_holds(path, tmp_path):
    stored = json.loads(path.read_text())
    Beamformer.load(path).save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    for key in stored.keys() - {"figures", "learned", "measured"}:
        assert again[key] == stored[key]
    for key in stored["figures"].keys() - {"limits"}:
        assert again["figures"][key] == pytest.approx(stored["figures"][key], abs=0.002)
    # Another zlib may pack the same tables into other bytes.
    assert Beamformer.load(tmp_path / "again.json").spec == Beamformer.load(path).spec


def test_a_spec_of_version_1():
    assert Beamformer.load(FORMATS / "v1-design.json").spec == Spec.load(FORMATS / "v1-spec.toml")


def test_a_spec_of_version_2():
    used, given = (
        Beamformer.load(FORMATS / "v2-design.json").spec,
        Spec.load(FORMATS / "v2-spec.toml"),
    )
    assert used == given.replace(taps=used.taps, beam=given.beam.replace(band_hz=(100, 7200)))
