"""What an export of the chain writes, prints and refuses. `make interop` builds and runs it."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from c_stages import needs_c
from exported_chains import EVERY_STAGE, bank
from support import lopsided
from virtual_devices import for_preset

from firbeam.core import FirbeamError, FirbeamWarning, InputError, save_bank
from firbeam.runtime import Chain, export
from firbeam.runtime.export import costs, ladspa
from firbeam.runtime.native.build import SOURCES

pytestmark = [needs_c, pytest.mark.filterwarnings("ignore:With no --device|WirePlumber")]

OWN = {"example.c", "tables.c", "tables.h"}


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def _unbuilt(monkeypatch):
    monkeypatch.setattr(ladspa, "shared_library", lambda *arguments: b"")


def files(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def c_chain(**options):
    return export(bank(), "out", to="c-chain", **options)


def test_the_sources_are_the_librarys_own_and_only_those_of_the_stages(monkeypatch):
    monkeypatch.setenv("PATH", "")  # it needs no compiler
    names = {path.name for path in c_chain(post_filter=True).paths}
    assert all(files()[name] == (SOURCES / name).read_bytes() for name in names - OWN)
    plain = {path.name for path in export(bank(), "plain", to="c-chain").paths}
    assert {"post_filter.c", "post_filter.h", "fft.c"} <= names - plain
    assert not [name for name in names if re.match("echo|adaptive|choice|level|live|play", name)]


def test_the_command_prints_each_stages_cost(firbeam):
    save_bank(bank(), "bank")
    command = ["export", "bank", "--to", "c-chain", "--follow", "--agc", "--echo", "-o", "out"]
    printed = json.loads(firbeam(*command, "--json").stdout)
    cost, parts = printed["cost"], printed["stage_costs"]
    assert list(parts) == ["beams", "frame", "echo", "choice", "speech", "agc"]
    assert cost == {key: pytest.approx(sum(part[key] for part in parts.values())) for key in cost}
    assert min(part[key] for part in parts.values() for key in cost if key != "delay_ms") > 0
    total = re.search("In all.*", firbeam(*command).stdout)[0].split()
    assert total[2:4] == [f"{cost['ram_bytes']:,}", f"{cost['flash_bytes']:,}"]


@pytest.mark.parametrize("options", [{}, {"dereverb": True}, EVERY_STAGE])
def test_the_delay_is_the_chains(options):
    delays_ms = Chain(bank(), sample_rate_hz=16_000, **options).delays_ms
    cost = c_chain(device_rate_hz=16_000, **options).cost
    assert cost.delay_ms == pytest.approx(sum(delays_ms.values()))


def test_a_plain_beam_takes_two_operations_a_tap():
    cost = export(lopsided(4, 32), "out", to="c-chain").cost
    assert cost.operations_per_s == 2 * 4 * 32 * 8000


def test_all_but_the_ram_is_known_without_the_library(monkeypatch):
    built = c_chain(**EVERY_STAGE).cost
    monkeypatch.setattr(costs, "library", lambda *headers: None)
    with pytest.warns(FirbeamWarning, match="RAM is unknown"):
        assert c_chain(**EVERY_STAGE).cost == built._replace(ram_bytes=None)


def test_another_export_removes_stale_sources_and_leaves_the_users_own():
    c_chain(follow=True, echo=True)
    mine = {"board.c": b"int led;", "notes.txt": b"", "adaptive.c": b"/* not firbeam's */"}
    for name, content in mine.items():
        Path("out", name).write_bytes(content)
    Path("out/echo.c").write_bytes(files()["echo.c"].replace(b"\n", b"\r\n"))  # as Git may
    os.utime("out/chain.c", (0, 0))
    c_chain()
    export(bank(), "fresh/out", to="c-chain")
    assert files() == files("fresh/out") | mine
    assert Path("out/chain.c").stat().st_mtime == 0


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("no_fft.c", "not from an export"),
        ("chain.c", "been edited"),
        ("choice.c", "been edited"),
        ("fft.c", "been edited"),  # which plain beams do without
    ],
)
def test_no_file_is_lost_that_the_user_wrote_or_edited(name, message):
    c_chain(follow=True)
    Path("out", name).write_text("/* mine */")
    before = files()
    with pytest.raises(InputError, match=f"{name} .*{message}"):
        c_chain()
    assert files() == before


@pytest.mark.parametrize("name", ["fft.c", "example.c"])
def test_firmware_keeps_its_own_fft_and_main(name):
    c_chain(follow=True)
    Path("out", name).write_text("/* mine */")
    for options in ({"agc": True}, {"follow": True}):
        with pytest.warns(FirbeamWarning, match=f"{name} has been edited, so it is kept"):
            c_chain(**options)
        assert files()[name] == b"/* mine */"
        assert ("level.c" in files()) == ("agc" in options)


def test_a_full_disk_leaves_the_earlier_export_whole(monkeypatch):
    c_chain(follow=True)
    before, write = files(), Path.write_bytes

    def write_until_full(path, content):
        if b"fb_level_stage = " in content:
            raise OSError(28, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", write_until_full)
    with pytest.raises(FirbeamError, match="No space left"):
        c_chain(agc=True)
    assert files() == before


@pytest.mark.parametrize(
    ("name", "prefix"), [("Küche */ 2", "kuche_2"), ("8", "beam_8"), ("fb-chain", "beam_fb_chain")]
)
def test_any_name_becomes_one_that_c_takes(name, prefix):
    c_chain(name=name)
    assert f"fb_chain_tables {prefix}_tables;" in Path("out/tables.h").read_text()


@pytest.mark.parametrize(
    ("beams", "options", "message"),
    [
        (3, {"to": "wav"}, "takes one design, and this is a bank of 3"),
        (1, {"to": "c", "adapt_s": 2, "gain_db": 3}, "not --adapt-seconds, --gain-db. Export"),
        (1, {"to": "pipewire", "echo": True}, "only the taps, and so not --echo"),
        (1, {"to": "csv", "agc_db": 0}, "not --agc-db"),
        (1, {"to": "brutefir", "device_rate_hz": 48_000}, "not --device-rate"),
        (1, {"to": "cchain"}, "Did you mean 'c-chain'"),
        (1, {"to": "c-chain", "follow": True}, "several beams"),
        (1, {"to": "c-chain", "channels": "2-4"}, "in the design's order"),
        (1, {"to": "c-chain", "device": "hw:1"}, "names no device"),
        (1, {"to": "c-chain", "echo_sink": "hdmi"}, "from your code"),
        (1, {"to": "c-chain", "echo_tail_ms": 100}, "no playback"),
        (1, {"to": "c-chain", "echo_channels": "2"}, "both a mic and the playback"),
        (1, {"to": "c-chain", "device_rate_hz": 0}, "rate"),
        (1, {"to": "ladspa", "events": True}, "only audio"),
        (1, {"to": "ladspa", "echo_channels": "4", "echo_sink": "hdmi"}, "Leave out --echo-sink"),
        (1, {"to": "ladspa", "echo_channels": "5", "device_channels": 4}, "no channel 5"),
        (1, {"to": "ladspa", "echo": True, "channels": "62-64"}, "up to 64 channels, not 65"),
        (1, {"to": "ladspa", "path": "beam.so"}, "Give a folder"),
    ],
)
def test_a_refusal_names_the_fix_and_writes_nothing(beams, options, message):
    with pytest.raises(InputError, match=message):
        export(bank()[:beams], **{"path": "out"} | options)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("environment", "message"),
    [
        ({"PATH": "", "CC": ""}, "needs a C compiler, and none is installed"),
        ({"CC": "no-such-cc -O3"}, "there is no no-such-cc -O3, which CC names"),
        ({"CC": "'cc"}, "which CC names"),
        ({"CC": "sh -c 'echo error: no stdio.h >&2; exit 1'"}, "plug-in: error: no stdio.h. Inst"),
        ({"CC": "true"}, "it gave no reason"),
    ],
)
def test_a_plugin_needs_a_compiler_that_works(monkeypatch, environment, message):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(FirbeamError, match=message):
        export(lopsided(), "out", to="ladspa")
    assert not list(Path().iterdir())


@pytest.mark.usefixtures("_unbuilt")
@pytest.mark.parametrize(
    ("options", "ports", "monitor"),
    [
        ({}, "0 1 2 3 4 0", None),
        ({"echo": True}, "0 1 2 3 4 0 1", "[ MONO ]"),
        ({"echo_stereo": True, "echo_sink": "hdmi"}, "0 1 2 3 4 0 1 2", '[ FL FR ] "hdmi"'),
        ({"echo_channels": "6"}, "0 1 2 3 4 1", None),
    ],
)
def test_the_config_wires_a_board_and_its_playback(monkeypatch, options, ports, monitor):
    monkeypatch.setenv("CC", "true")
    exported = export(for_preset("respeaker-usb4", 16000), "out", to="ladspa", **options)
    config = exported.paths[1].read_text()
    inputs = re.search(r"inputs = \[(.*)\]", config)[1].replace("null", "0")
    assert re.findall(r"\d", inputs) == ports.split()
    sink = re.search(r"capture.sink = true\n.*\n.*= (.*)\n(?:.*target.object =( .*))?", config)
    assert (sink and "".join(sink.groups(""))) == monitor
    if "echo_stereo" not in options:  # a recording has the board's own playback
        assert ("c4=c5" in exported.command) == bool(options)


def test_the_tables_hold_the_taps_exactly():
    beam = lopsided(2, 4)
    export(beam, "out", to="c-chain")
    literals = re.search(r"fir_taps\[8\] = \{(.*?)\}", Path("out/tables.c").read_text(), re.S)[1]
    taps = np.array(re.findall(r"(\S+)F,", literals), np.float32)
    np.testing.assert_array_equal(taps, beam.taps.T[::-1].ravel().astype(np.float32))
