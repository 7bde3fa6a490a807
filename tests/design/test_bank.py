"""Banks, measured here from the taps and plane waves alone."""

import json
from dataclasses import replace

import numpy as np
import pytest
from takes import arrival, heard, hiss, save

from firbeam.cli.bank import directions
from firbeam.core import (
    Array,
    FirbeamWarning,
    InputError,
    UnmetSpecError,
    load_bank,
    measure_bank,
    save_bank,
)
from firbeam.design import Spec, design, design_bank
from firbeam.design import bank as banks
from firbeam.design.turning import turned

HZ = np.linspace(400, 3000, 131)
SQUARE_M = 0.025 * np.array([[1, 0.5, 0], [-0.5, 1, 0], [-1, -0.5, 0], [0.5, -1, 0]])
UNEVEN_M = np.array([[0.05, 0, 0], [0, 0.03, 0], [-0.04, 0.01, 0], [0.01, -0.05, 0]])


def lopsided_spec(positions_m, taps=16, attenuation_db=8):
    """Its stopband lies to one side, so a mirror image would not do."""
    return Spec(
        sample_rate_hz=8000,
        taps=taps,
        array={"positions_m": positions_m},
        beam={"look_deg": 10, "passband_deg": [355, 15], "band_hz": [400, 3000], "min_wng_db": -6},
        passband=[{"angles_deg": [[20, 30]], "max_loss_db": 3}],
        stopband=[{"angles_deg": [[120, 170]], "min_attenuation_db": attenuation_db}],
    )


def response(beam, azimuth_deg):
    filters = np.exp(-2j * np.pi * np.outer(HZ, np.arange(beam.length)) / 8000) @ beam.taps.T
    return np.sum(filters * arrival(beam.positions_m, HZ, azimuth_deg), axis=1)


def gains_db(beam, azimuths_deg):
    return 20 * np.log10(np.abs([response(beam, each) for each in azimuths_deg]))


@pytest.fixture(scope="module")
def uneven():
    return design_bank(lopsided_spec(UNEVEN_M, taps=None), [340, 40, 100])


def test_each_beam_has_its_own_passbands_and_stopbands_and_all_are_alike(uneven):
    levels_db, delays = [], []
    for beam, look_deg in zip(uneven, (40, 100, 340), strict=True):
        assert np.ptp(gains_db(beam, look_deg + np.arange(-15, 6))) < 1.01
        assert gains_db(beam, look_deg + np.arange(10, 21)).min() > -3.01
        assert gains_db(beam, look_deg + np.arange(110, 161)).max() < -7.99
        levels_db.append(gains_db(beam, [look_deg]).mean())
        phase = np.unwrap(np.angle(response(beam, look_deg)))
        delays.append(-np.polyfit(2 * np.pi * HZ / 8000, phase, 1)[0])
    assert len({beam.length for beam in uneven}) == 1
    assert np.ptp(levels_db) < 0.25
    assert np.ptp(delays) < 0.25
    figures = measure_bank(uneven)
    np.testing.assert_allclose(figures.levels_db, levels_db, atol=0.02)
    np.testing.assert_allclose(figures.delays_samples, delays, atol=0.1)


def test_the_worst_loss_is_between_neighbours_also_across_zero(uneven):
    at_40, at_100, at_340 = uneven
    expected = [
        -np.maximum(gains_db(first, between), gains_db(second, between)).min()
        for first, second, between in (
            (at_40, at_100, np.arange(40, 100, 0.25)),
            (at_340, at_40, np.arange(-20, 40, 0.25)),
        )
    ]
    crossovers = measure_bank(uneven).crossovers
    assert [each.looks_deg for each in crossovers] == [(40, 100), (340, 40)]
    np.testing.assert_allclose([each.loss_db for each in crossovers], expected, atol=0.05)


def test_a_symmetric_array_is_designed_once_and_loses_nothing_by_it(monkeypatch):
    calls, solve, spec = [], banks.design_to_the_end, lopsided_spec(SQUARE_M)
    monkeypatch.setattr(
        banks, "design_to_the_end", lambda each, **_: calls.append(each) or solve(each)
    )
    beams = design_bank(spec, [10, 100, 190, 280])
    assert len(calls) == 1
    around = np.arange(0, 360, 15)
    for turns, beam in enumerate(beams):
        np.testing.assert_allclose(gains_db(beam, around + 90 * turns), gains_db(beams[0], around))
    alone = design(turned(spec, 100)).figures.directivity_db
    assert beams[1].figures.directivity_db == pytest.approx(alone, abs=0.02)


def test_a_line_is_mirrored_and_its_stopbands_end_at_its_axis():
    beam = {"look_deg": 90, "band_hz": [400, 3000]}
    stop = {"angles_deg": [[0, 40], [140, 180]], "band_hz": [2000, 3000], "min_attenuation_db": 6}
    line = {"mics": 5, "spacing_m": 0.04}
    with pytest.warns(FirbeamWarning, match="past its axis"):
        left, right = design_bank(
            Spec(sample_rate_hz=8000, taps=16, array=line, beam=beam, stopband=stop), [55, 125]
        )
    assert left.spec.stopband[0].angles_deg == ((0, 5), (105, 145))
    np.testing.assert_array_equal(right.taps, left.taps[::-1])


@pytest.mark.slow
def test_a_bank_on_measured_responses(data):
    responses = {"file": data / "hearing-aid6" / "directions.csv", "channels": [1, 3, 5]}
    beam = {"look_deg": 0, "band_hz": [300, 3400], "min_wng_db": -6}
    beams = design_bank(
        Spec(sample_rate_hz=8000, taps=32, responses=responses, beam=beam), [0, 180]
    )
    for each, behind_deg in zip(beams, (180, 0), strict=True):
        ahead, behind = np.abs(each.response(HZ, [behind_deg + 180, behind_deg])).mean(axis=0)
        assert behind < 0.7 * ahead
    figures = measure_bank(beams)
    assert np.ptp(figures.levels_db) < 0.25
    assert np.ptp(figures.delays_samples) < 0.25


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0:360:90", [0, 90, 180, 270]),
        ("−30, 0:0.3:0.1", [-30, 0, 0.1, 0.2]),
        ("90:0:-45", [90, 45]),
    ],
)
def test_a_range_leaves_out_its_end(text, expected):
    assert directions(text) == expected


@pytest.mark.parametrize("text", ["", "0:360", "0:360:0", "9:0:1", "a", "nan", "0:1e300:1e-300"])
def test_bad_directions_are_refused(text):
    with pytest.raises(InputError, match="--steer"):
        directions(text)


def test_refusals_name_the_cause(uneven, tmp_path):
    spec = lopsided_spec(SQUARE_M)
    with pytest.raises(InputError, match="0° and 360° are the same"):
        design_bank(spec, [0, 360])
    with pytest.raises(InputError, match="talker recording"):
        design_bank(spec.replace(recordings={"talker": "me.wav"}), [0, 90])
    with pytest.raises(UnmetSpecError, match="For the beam at 20°"):
        design_bank(lopsided_spec(SQUARE_M, attenuation_db=60), [20])
    save_bank(uneven, tmp_path)
    with pytest.raises(InputError, match=r"look-340\.json would become part"):
        save_bank([replace(each, taps=0 * each.taps) for each in uneven[:2]], tmp_path)
    np.testing.assert_array_equal(load_bank(tmp_path)[0].taps, uneven[0].taps)


def test_the_commands(firbeam, tmp_path):
    (tmp_path / "s.toml").write_text(
        f"sample_rate_hz = 8000\ntaps = 12\n[array]\npositions_m = {SQUARE_M.tolist()}\n[beam]\n"
    )
    made = json.loads(
        firbeam("design", "s.toml", "--steer", "-90:270:90", "-o", "b", "--json").stdout
    )
    assert made["looks_deg"] == [-90, 0, 90, 180]
    report = firbeam("report", "b", "-o", "b.html").stdout
    sentence = f"worst loss between neighbours is {made['worst_loss_db']:.1f} dB"
    assert sentence in report
    assert sentence in (tmp_path / "b.html").read_text()


@pytest.mark.slow
def test_piped_noise_serves_every_beam_as_its_file_does(firbeam, tmp_path):
    positions_m = Array.preset("ps3-eye").positions_m
    save(tmp_path / "fan.wav", heard(hiss(80_000, -20), positions_m, 160) + hiss((80_000, 4), -45))
    spec = Spec(
        sample_rate_hz=8000, taps=12, array={"positions_m": positions_m}, beam={"look_deg": 90}
    )
    spec.save(tmp_path / "s.toml")
    words = ["design", "s.toml", "--steer", "60,100", "--baseline", "superdirective", "--noise"]
    firbeam(*words, "fan.wav", "-o", "filed")
    with (tmp_path / "fan.wav").open("rb") as pipe:
        firbeam(*words, "-", "-o", "piped", stdin=pipe)
    for filed, piped in zip(*(load_bank(tmp_path / x) for x in ("filed", "piped")), strict=True):
        assert piped.spec.learned == filed.spec.learned is not None
        np.testing.assert_array_equal(piped.taps, filed.taps)
