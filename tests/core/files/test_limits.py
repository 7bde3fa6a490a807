"""A file that is too large is refused before the work, and the limit is named."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from support import lopsided

from firbeam.core import Array, Beamformer, InputError, load_bank, measure, save_bank
from firbeam.core.acoustics.learned import Learned
from firbeam.core.acoustics.response_set import ResponseSet
from firbeam.design import Spec, complete, design
from firbeam.measured.responses import listing
from firbeam.runtime import Chain


def aimed(mics=2, rate=8000, length=1):
    beam = replace(lopsided(mics, length, rate), positions_m=Array.line(mics, 0.01).positions_m)
    return replace(beam, spec=Spec(array=beam.array, beam={"look_deg": 40}))


def test_a_long_list_of_responses_is_counted_before_any_file_is_looked_for(tmp_path, monkeypatch):
    monkeypatch.setattr(listing, "_found", lambda *_: pytest.fail("it looked"))
    (tmp_path / "list.csv").write_text("file,azimuth\n" + "a.wav,0\n" * 100_001)
    with pytest.raises(InputError, match="100,001 directions, over the limit of 100,000"):
        listing.read_listing(tmp_path / "list.csv", None)


def test_a_folder_is_counted_before_any_design_is_read(tmp_path):
    for number in range(73):
        (tmp_path / f"{number}.json").touch()
    with pytest.raises(InputError, match="73 designs, over a bank's limit of 72"):
        load_bank(tmp_path)
    (tmp_path / "72.json").unlink()
    with pytest.raises(InputError, match=r"0\.json is empty"):
        load_bank(tmp_path)
    with pytest.raises(InputError, match="cannot have 73 beams"):
        save_bank([aimed()] * 73, tmp_path / "new")


def test_a_packed_table_that_is_too_large_is_not_called_damaged():
    with pytest.raises(InputError, match=r"noise: is over the limit of 16,777,216 numbers"):
        Learned(sample_rate_hz=8000, noise={"shape": [4097, 64, 64], "float32": ""})
    with pytest.raises(InputError, match="noise: is damaged"):
        Learned(sample_rate_hz=8000, noise={"shape": [4095, 64, 64], "float32": ""})


def test_tables_longer_than_any_that_are_written_are_refused():
    with pytest.raises(InputError, match="2,401 lags, over the limit of 2,400"):
        Learned(sample_rate_hz=8000, noise=np.zeros((2401, 2, 2)))
    with pytest.raises(InputError, match="limit of 65,536 samples"):
        ResponseSet(
            sample_rate_hz=8000,
            angles_deg=[[0, 0]],
            delays_us=[[0]],
            impulses=np.ones((1, 1, 65_537)),
        )


def test_a_wide_learned_table_is_transformed_in_parts():
    noise = np.random.default_rng(0).standard_normal((2049, 32, 32))
    learned, hz = Learned(sample_rate_hz=8000, noise=noise), np.linspace(0, 4000, 60)
    tracemalloc.start()
    found = learned.noise_covariance(hz)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    phasors = np.exp(2j * np.pi * np.outer(hz / 8000, np.arange(-1024, 1025)))
    wanted = np.tensordot(phasors, learned.noise, 1) + 1e-3 * np.eye(32)
    np.testing.assert_allclose(found, wanted, atol=1e-8)
    assert peak < 12 * noise.nbytes  # all at once takes 24


@pytest.mark.parametrize("stage", ["post_filter", "events"])
def test_a_noise_model_that_is_too_large_is_refused(stage):
    with pytest.raises(InputError, match="50,331,648 numbers, over the limit of 33,554,432"):
        Chain(aimed(256, 48_000), **{stage: True})


@pytest.mark.slow
def test_the_designers_limit_does_not_hold_for_judging(firbeam, tmp_path):
    taps = np.zeros((3, 2800))
    taps[:, 5] = 1 / 3
    own = Beamformer(taps=taps, positions_m=[-0.03, 0, 0.04], sample_rate_hz=1000, delay_samples=5)
    beam = {"look_deg": 90, "band_hz": [300, 310], "delay_samples": 5}
    spec = Spec(sample_rate_hz=1000, taps=2800, array=own.array, beam=beam)
    assert measure(own, complete(spec)).min_wng_db == pytest.approx(10 * np.log10(3))
    own.save(tmp_path / "own.json")
    spec.save(tmp_path / "spec.toml")
    printed = firbeam("report", "own.json", "--spec", "spec.toml", "--json").stdout
    assert json.loads(printed)["min_wng_db"] == pytest.approx(10 * np.log10(3), abs=1e-3)
    with pytest.raises(InputError, match="designer's limit"):
        design(spec)
