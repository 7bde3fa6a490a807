"""Both simulations judge each `[[passband]]`, as the designer does."""

import json
from dataclasses import replace

import numpy as np
import pytest
from brute_force import witness

from firbeam.core import InputError
from firbeam.simulations import Tolerance, simulate_far_field, simulate_mismatch
from firbeam.simulations.mic_errors import MicErrors

ZONES = [
    {"angles_deg": [[35, 70]], "band_hz": [500, 1800], "max_loss_db": 6},
    {"within_deg": 10, "distance_m": 0.8, "max_loss_db": 4},
]
LOOSE = {"max_ripple_db": 20, "min_attenuation_db": 0}


@pytest.fixture(scope="module")
def zoned(steered):
    return replace(steered, spec=steered.spec.replace(passband=ZONES))


def brute_force_loss_db(beamformer, folder):
    tables = {"beam": {"look_deg": 60, "band_hz": [1500, 3200]}, "passband": ZONES}
    return witness(beamformer, folder).figures(tables)["loss_db"]


def test_the_far_field_fails_a_beam_that_loses_too_much(zoned, tmp_path):
    loss_db = brute_force_loss_db(zoned, tmp_path)
    result = simulate_far_field(zoned, max_loss_db=max(loss_db), **LOOSE)
    assert result.simulated.loss_db == pytest.approx(loss_db, abs=0.05)
    assert result.meets_limits
    assert not simulate_far_field(zoned, max_loss_db=max(loss_db) - 0.5, **LOOSE).meets_limits


@pytest.mark.slow
def test_a_unit_that_loses_too_much_is_left_out_of_the_yield(zoned, tmp_path):
    tolerance, trials = Tolerance(gain_db=3), 6
    units = [MicErrors.draw(7, tolerance, 0, trial).gains.real for trial in range(trials)]
    loss_db = [
        max(brute_force_loss_db(replace(zoned, taps=zoned.taps * gains[:, None]), tmp_path))
        for gains in units
    ]
    ranked_db = np.sort(loss_db)
    passing = np.diff(ranked_db).argmax() + 1
    limit_db = ranked_db[passing - 1 : passing + 1].mean()
    result = simulate_mismatch(
        zoned, tolerance=tolerance, trials=trials, max_loss_db=limit_db, workers=1, **LOOSE
    )
    assert result.loss_db == pytest.approx(loss_db, abs=0.05)
    assert result.yield_share == passing / trials
    assert result.worst.full.loss_db == pytest.approx(result.worst.quick.loss_db, abs=0.05)


@pytest.mark.parametrize("limit_db", [-1, np.nan, np.inf])
def test_a_loss_limit_must_be_a_loss(zoned, limit_db):
    with pytest.raises(InputError, match="loss limit"):
        simulate_mismatch(zoned, max_loss_db=limit_db)


@pytest.mark.slow
def test_the_commands_show_the_loss(firbeam, zoned, tmp_path):
    zoned.save(tmp_path / "zoned.json")
    units = "simulate", "mismatch", "zoned.json", "--trials", 5, "--workers", 1
    assert "loss at most 6, 4 dB" in firbeam(*units).stdout
    record = json.loads(firbeam(*units, "--max-loss-db", 0.1, "--json").stdout)
    assert (record["judged_by"]["max_loss_db"], record["yield"]) == ([0.1, 0.1], 0)
    near = firbeam("simulate", "far-field", "zoned.json", "--max-loss-db", 0.1, "--distance-m", 12)
    assert "limit on ripple and loss is missed" in near.stdout
