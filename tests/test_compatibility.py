"""Programs written against any release keep working."""

from pathlib import Path

import pytest
from interface import COMMANDS, broken, command_line, json_keys, python_names

import firbeam.core
import firbeam.design
from firbeam.cli import report

RELEASED = {
    line
    for path in Path(__file__).with_name("formats").glob("*-interface.txt")
    for line in path.read_text().splitlines()
}
PRINTED = {line for line in RELEASED if " prints " in line}
LONG = ["followed room", "filtered room", "demo"]
FROM_LONG = {line for line in PRINTED if line.split(" prints ")[0] in LONG}


def broken_names():
    return broken(RELEASED - PRINTED, {*python_names(), *command_line()})


def test_every_released_name_argument_and_flag_is_still_there():
    assert len(RELEASED - PRINTED) > 500
    assert broken_names() == set()


@pytest.mark.filterwarnings("ignore")
def test_every_released_json_key_is_still_printed():
    assert len(PRINTED) > 200
    now = json_keys(name for name in COMMANDS if name not in LONG)
    assert broken(PRINTED - FROM_LONG, set(now)) == set()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_every_released_json_key_of_the_long_commands_is_still_printed():
    assert len(FROM_LONG) > 200
    assert broken(FROM_LONG, set(json_keys(["design", "bank", *LONG]))) == set()


def test_a_removal_or_a_new_demand_is_noticed(monkeypatch):
    monkeypatch.delattr(firbeam.core.Beamformer, "wng_db")
    monkeypatch.setattr(firbeam.design, "preset", lambda title, size: None)
    monkeypatch.setattr(report.app.registered_commands[0], "callback", lambda: None)
    assert broken_names() >= {
        "firbeam.core.Beamformer.wng_db",
        "firbeam.design.preset takes name=",
        "firbeam.design.preset needs size",
        "firbeam report takes --json",
    }
