"""Progress where stderr is a file."""

import re
import sys
import time

import pytest

from firbeam.cli import progress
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
