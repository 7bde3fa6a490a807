"""Progress where stderr is a file."""

import re
import sys
import time
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from firbeam.cli import progress, terminal
from firbeam.cli.design import design
from firbeam.cli.terminal import progress_bar, spinner


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.delenv("FIRBEAM_PROGRESS")
    monkeypatch.setattr(progress, "_FIRST_S", 0.01)
    return tmp_path / "log"


def wait_for(text, log):
    for _ in range(3000):
        if text in log.read_text():
            return
        time.sleep(0.01)
    pytest.fail(f"no '{text}' in {log.read_text()}")


def test_a_long_step_writes_plain_lines_while_it_runs(log, monkeypatch):
    with log.open("w") as file:
        monkeypatch.setattr(sys, "stderr", file)
        with spinner("Designing") as show:
            wait_for("Designing\n", log)
            show("round 2")
            wait_for("Designing: round 2\n", log)
        with progress_bar("Simulating") as show:
            show(1, 4)
            wait_for("Simulating: 25%\n", log)
    assert re.fullmatch(r"(\[\d+ s\] [\w :%]+\n)+", log.read_text())


@pytest.mark.parametrize(("first_s", "setting"), [(1000, "1"), (0.001, "0")])
def test_a_quick_step_or_the_setting_writes_none(first_s, setting, monkeypatch, capsys):
    monkeypatch.setenv("FIRBEAM_PROGRESS", setting)
    monkeypatch.setattr(progress, "_FIRST_S", first_s)
    with spinner("Designing"):
        time.sleep(0.05)
    assert not capsys.readouterr().err


def test_lines_give_the_time_and_grow_rarer(monkeypatch, capsys):
    """On a clock that moves only by the pauses."""
    pauses_s = []

    def wait(seconds):
        pauses_s.append(seconds)
        return sum(pauses_s) > 3600

    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: sum(pauses_s)))
    progress._write_lines(lambda: "Designing", SimpleNamespace(wait=wait))
    lines = capsys.readouterr().err.splitlines()
    assert lines[:2] == ["[3 s] Designing", "[6 s] Designing"]
    assert max(pauses_s) == 60
    assert 60 < len(lines) < 100


@pytest.mark.parametrize(
    ("steer", "expected"),
    [
        ({}, ["Designing: trying 8 taps", "Designing: round 1 was the last"]),
        ({"steer": "60,70"}, ["Designing: the beam at 70°, trying 8", "Designing: beam 2 of 2"]),
    ],
)
def test_the_design_command_shows_each_step(steer, expected, monkeypatch, tmp_path):
    lines = []

    @contextmanager
    def shown(*_, **__):
        yield lambda description: lines.append(description)

    monkeypatch.setattr(terminal, "shown", shown)
    (spec := tmp_path / "s.toml").write_text(
        "sample_rate_hz = 8000\n[array]\nmics = 2\nspacing_m = 0.02\n[beam]\nlook_deg = 60"
    )
    design(str(spec), tmp_path / "out", **steer)
    assert all(any(line.startswith(each) for line in lines) for each in expected), lines
