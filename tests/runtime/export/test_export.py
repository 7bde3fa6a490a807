import json
import os
import platform
import re
import shutil
from itertools import product

import numpy as np
import pytest
import soundfile as sf
from scipy.io import loadmat
from support import lopsided
from virtual_devices import for_preset

from firbeam.core import FirbeamWarning, InputError
from firbeam.runtime import export


@pytest.mark.parametrize(
    ("to", "read"),
    [
        ("csv", lambda path: np.loadtxt(path, delimiter=",")),
        ("NPY", np.load),
        ("mat", lambda path: loadmat(path, appendmat=False)["taps"]),
    ],
)
def test_tables_hold_the_exact_taps_with_one_row_for_each_mic(beam, tmp_path, to, read):
    assert export(beam, tmp_path / "taps", to=to).paths == (tmp_path / "taps",)
    np.testing.assert_array_equal(read(str(tmp_path / "taps")), beam.taps)


def test_wav_is_unscaled_with_one_channel_for_each_mic(firbeam, beam, tmp_path):
    result = firbeam("export", "beam.json", "--to", "wav", "-o", "taps.wav")
    assert result.stdout.startswith("ffmpeg -i INPUT.wav -i taps.wav ")
    taps, rate = sf.read(tmp_path / "taps.wav")
    assert rate == 8000
    np.testing.assert_array_equal(taps.T, beam.taps.astype(np.float32))


def test_c_gives_the_figures_after_quantising(firbeam, designed, tmp_path):
    speech = designed("speech")
    speech.save(tmp_path / "speech.json")
    command = ["export", "speech.json", "--to", "c", "-o", "7 mics.h"]
    printed = json.loads(firbeam(*command, "--json").stdout)
    ripple_db = printed["q15_figures"]["ripple_db"]
    assert 0 < abs(ripple_db - speech.figures.ripple_db) < 0.02
    assert f"{ripple_db:.3f}" in firbeam(*command).stdout
    header = (tmp_path / "7 mics.h").read_text()
    assert f"ripple: {ripple_db:.3f} dB" in header
    assert "beam_7_mics_q15[" in header


def test_a_preset_array_brings_its_channels(tmp_path):
    with pytest.warns(FirbeamWarning, match="whichever microphone"):
        export(for_preset("respeaker-usb4", 16000), tmp_path / "b.conf", to="pipewire")
    inputs = 'inputs = [ null "mic1:In" "mic2:In" "mic3:In" "mic4:In" null ]'
    assert inputs in (tmp_path / "b.conf").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"to": "pipewre"}, "Did you mean 'pipewire'"),
        ({"to": "pipewire", "name": "two\nlines"}, "another name"),
        ({"to": "pipewire", "channels": "1-7", "device_channels": 65}, "up to 64"),
        ({"to": "brutefir", "channels": "1-3"}, "design has 7 mics"),
        ({"to": "brutefir"}, "is a folder"),
        ({"to": "c", "channels": "2-8"}, "only the taps"),
        ({"to": "wav", "device": "hw:1"}, "names no device"),
    ],
)
def test_a_refused_export_writes_none_of_its_files(tmp_path, options, message):
    (tmp_path / "out-mic5.txt").mkdir()
    with pytest.raises(InputError, match=message):
        export(lopsided(), tmp_path / "out.conf", **options)
    assert [path.name for path in tmp_path.iterdir()] == ["out-mic5.txt"]


def test_the_design_is_not_overwritten(firbeam, beam):
    result = firbeam("export", "beam.json", "--to", "csv", "-o", "beam.json", status=2)
    assert "also an input" in result.stderr


def test_nor_by_a_file_beside_the_main_one(firbeam, beam, tmp_path):
    beam.save(tmp_path / "b-mic2.txt")
    result = firbeam("export", "b-mic2.txt", "--to", "brutefir", "-o", "b.conf", status=2)
    assert "b-mic2.txt is also an input" in result.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["b-mic2.txt", "beam.json"]


def test_text_has_a_column_and_a_file_for_each_mic(beam, tmp_path):
    main, *each = export(beam, tmp_path / "taps.txt", to="txt").paths
    np.testing.assert_allclose(np.loadtxt(main).T, beam.taps, atol=1e-17)
    np.testing.assert_array_equal([np.loadtxt(path) for path in each], np.loadtxt(main).T)
    assert "e" not in main.read_text()


def test_minidsp_gets_its_numbered_lines_and_at_least_six(tmp_path):
    beam = lopsided(3, 4)
    pasted = export(beam, tmp_path / "taps.txt", to="minidsp").paths[2].read_text()
    lines = [re.fullmatch(r"b(\d) = (-?\d\.\d+),", line) for line in pasted.splitlines()]
    assert [int(line[1]) for line in lines] == list(range(6))
    assert [float(line[2]) for line in lines] == pytest.approx([*beam.taps[1], 0, 0])


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(("first", "second"), [*product(["brutefir", "minidsp", "txt"], repeat=2)])
def test_two_exports_of_one_stem_keep_their_own_files(tmp_path, first, second):
    one = export(lopsided(3), tmp_path / "b.conf", to=first).paths
    before = contents(tmp_path)
    for mics in (4, 2):  # and again, with fewer files
        with pytest.warns(FirbeamWarning, match=f"has b-{second}-mic1.txt instead"):
            other = export(lopsided(mics, seed=mics), tmp_path / "b.txt", to=second).paths
        assert before.items() < contents(tmp_path).items()
        assert set(tmp_path.iterdir()) == {*one, *other}
    theirs = {path: path.read_bytes() for path in other}
    assert export(lopsided(3, seed=9), tmp_path / "b.conf", to=first).paths == one
    assert theirs == {path: path.read_bytes() for path in other}


@pytest.mark.filterwarnings("ignore:.*(whichever|instead)")
def test_no_export_is_written_over_a_part_of_another(tmp_path):
    export(lopsided(), tmp_path / "a.conf", to="pipewire")
    export(lopsided(), tmp_path / "b-taps.wav", to="wav")
    export(lopsided(), tmp_path, to="c-chain")
    before = contents(tmp_path)
    for name, to in (("a-taps.wav", "wav"), ("tables.h", "c")):
        with pytest.raises(InputError, match="part of the export"):
            export(lopsided(seed=1), tmp_path / name, to=to)
    export(lopsided(seed=1), tmp_path / "b.conf", to="pipewire")
    if shutil.which("cc"):
        with pytest.raises(InputError, match="not this plug-in's config"):
            export(lopsided(), tmp_path, to="ladspa", name="a")
    assert before.items() < contents(tmp_path).items()


@pytest.mark.parametrize("rate", [48_000, 96_000])
def test_minidsp_taps_at_its_own_rate_have_the_designs_response(tmp_path, rate):
    beam, hz = lopsided(2), np.linspace(0, 3400, 18)
    main, *blocks = export(beam, tmp_path / "b.txt", to="minidsp", device_rate_hz=rate).paths
    taps = np.array([re.findall(r"= (\S+),", each.read_text()) for each in blocks], float)

    def response(taps, rate):
        return taps @ np.exp(-2j * np.pi * np.outer(np.arange(taps.shape[1]), hz) / rate)

    added_s = ((taps.shape[1] - 1) / rate - (beam.length - 1) / 8000) / 2
    delayed = response(beam.taps, 8000) * np.exp(-2j * np.pi * hz * added_s)
    np.testing.assert_allclose(response(taps, rate), delayed, atol=1e-4)
    assert f"at {rate} Hz" in main.read_text()
    with pytest.warns(FirbeamWarning, match="up to 2048"):
        export(lopsided(2, 400), main, to="minidsp", device_rate_hz=rate)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """Stand in for a program that only says its version."""

    def install(program, says):
        (tmp_path / program).write_text(f"#!/bin/sh\necho '{says}'\n")
        (tmp_path / program).chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)

    return install


@pytest.mark.parametrize("version", ["4.4.2-0ubuntu0", "5.0.1", "5.1.6", "n5.1", "6.0"])
def test_only_ffmpeg_5_1_is_turned_down(installed, tmp_path, version):
    installed("ffmpeg", f"ffmpeg version {version} Copyright")
    command = export(lopsided(), tmp_path / "taps.wav", to="wav").command
    assert ("wet=0.5" in command) == ("5.1" in version)


def test_cmd_exe_gets_double_quotes(tmp_path, monkeypatch):
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    command = export(lopsided(), tmp_path / "my taps.wav", to="wav").command
    unquoted = re.sub('"[^"]*"', "", command)
    assert "|" in command
    assert not set(unquoted) & set("|;&'")
    assert "taps.wav" not in unquoted


def test_wireplumber_0_5_is_told_to_wait_for_the_array(installed, tmp_path):
    installed("wireplumber", "Linked with libwireplumber 0.5.8")
    config = export(lopsided(), tmp_path / "b.conf", to="pipewire", device="array").paths[0]
    assert re.findall(r"node\.(dont-\w+|linger) = true", config.read_text()) == [
        "dont-fallback",
        "linger",
    ]
