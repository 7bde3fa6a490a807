"""The tables and figures, with and without stopbands, interferers and rooms."""

import io

import pytest

from firbeam.cli import tables
from firbeam.plot import simulations as plots
from firbeam.simulations import (
    FloorResult,
    Scene,
    simulate_far_field,
    simulate_mismatch,
    simulate_room,
)

NAME = r"_[bold]$\oops$"  # markup to Rich, and broken maths to Matplotlib


@pytest.fixture(scope="module", params=[(110, 180), None], ids=["stopband", "no stopband"])
def beamformer(request, delay_and_sum):
    return delay_and_sum(stop_deg=request.param)


def svg(figure):
    text = io.StringIO()
    figure.savefig(text, format="svg")
    return text.getvalue()


def test_far_field(beamformer, capsys):
    result = simulate_far_field(beamformer, distance_m=20)
    tables.print_far_field({NAME: result})
    printed = capsys.readouterr().out
    assert f"{result.max_error_db:.1f}" in printed
    assert "holds for a talker as near as 20 m" in printed
    assert NAME in svg(plots.draw_far_field({NAME: result}))


def test_mismatch_and_sweep(beamformer, capsys):
    result = simulate_mismatch(beamformer, trials=20)
    sweeps = {NAME: [FloorResult(0, result), FloorResult(20, None)]}
    tables.print_mismatch({NAME: result})
    tables.print_sweep(sweeps)
    printed = capsys.readouterr().out
    assert printed.count(NAME) == printed.count(f"{result.yield_share:.1%}") == 2
    assert "no design" in printed
    assert f"{result.yield_share:.1%} pass" in svg(plots.draw_mismatch({NAME: result}))
    assert "oops" in svg(plots.draw_sweep(sweeps))


def test_room_without_interferers(steered, capsys):
    result = simulate_room(steered, Scene(rt60_s=0, interferer=[]))
    tables.print_room({NAME: result, "superdirective": result})
    printed = capsys.readouterr().out
    assert printed.count(f"{result.scores['design'].snr_db:.2f}") >= 2
    assert "superdirective (file)" in printed
    assert "oops" in svg(plots.draw_room({NAME: result}))
