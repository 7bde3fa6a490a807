"""Old files or new ones, whatever goes wrong."""

import os
import resource
import shutil
import signal
import subprocess
import sys
from io import FileIO
from pathlib import Path

import injected_faults
import numpy as np
import pytest
from support import convolve, require
from virtual_devices import noise

from firbeam.core import FirbeamError
from firbeam.core.files.output import append, together, write_text
from firbeam.runtime import read_audio, write_audio

OLD, NEW = {"a": "old", "c": "old", "stale": "old"}, {"a": "new", "b": "new", "c": "newest"}


def replace_all():
    with together() as outputs:
        outputs.remove("stale")
        for name, text in NEW.items():
            write_text(name, text)


@pytest.fixture
def contents(tmp_path, monkeypatch):
    (folder := tmp_path / "out").mkdir()
    monkeypatch.chdir(folder)
    for name, text in OLD.items():
        Path(name).write_text(text)
    return lambda pattern="*": {path.name: path.read_text() for path in folder.glob(pattern)}


def before_rename(monkeypatch, step, action):
    steps, rename = iter(range(99)), Path.replace

    def replace(*paths):
        if next(steps) == step:
            action(*paths)
        return rename(*paths)

    monkeypatch.setattr(Path, "replace", replace)


def refuse(path, *_):
    raise OSError(5, "Input/output error", str(path))


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("step", range(4))
def test_a_failed_rename_undoes_those_before_it(contents, monkeypatch, step, has_links):
    before_rename(monkeypatch, step, refuse)
    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    with pytest.raises(FirbeamError, match=r"Cannot write (\S*stale|a|b|c): Input"):
        replace_all()
    assert contents() == OLD


@pytest.mark.parametrize("step", range(4))
def test_ctrl_c_waits_for_the_last_rename(contents, monkeypatch, step):
    before_rename(monkeypatch, step, lambda *_: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        replace_all()
    assert contents() == NEW
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("step", range(4))
def test_the_renames_outlive_sigkill(contents, monkeypatch, step):
    before_rename(monkeypatch, step, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
    if not (ended := injected_faults.forked()):
        try:
            replace_all()
        finally:
            os._exit(0)
    assert ended == (-signal.SIGKILL, "")
    assert contents("[!.]*") == NEW


def test_ctrl_c_within_a_long_block_leaves_none_of_it(tmp_path):
    class Interrupted(FileIO):
        def write(self, data):
            if self.tell() > 100_000:
                raise KeyboardInterrupt
            return super().write(data)

    with Interrupted(tmp_path / "out.raw", "w") as file:
        append(file, b"before, ")
        with pytest.raises(KeyboardInterrupt):
            append(file, bytes(200_000))
        append(file, b"and after")
    assert (tmp_path / "out.raw").read_bytes() == b"before, and after"


@pytest.mark.parametrize("name", ["beam.wav", pytest.param("beam.flac", marks=pytest.mark.slow)])
def test_a_full_disk_keeps_the_piped_audio_so_far(firbeam, beam, tmp_path, name):
    write_audio(tmp_path / "in.wav", audio := noise(80_000, 7), 8000)
    result = firbeam(
        *("process", "beam.json", "-", "-o", name),
        status=1,
        input=(tmp_path / "in.wav").read_bytes(),
        text=False,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_001,) * 2),
    )
    assert f"free space. What came before that is kept in {name}." in result.stderr.decode()
    kept = read_audio(tmp_path / name)[0][:, 0]
    assert len(kept) > 20_000
    np.testing.assert_allclose(kept, convolve(beam, audio)[: len(kept)], atol=1e-6)


@pytest.mark.slow
def test_a_fault_at_each_step_of_a_pipe_leaves_the_old_files_or_the_audio_so_far():
    require(sys.platform == "linux" and shutil.which("cc"), "Linux and cc")
    command = [sys.executable, injected_faults.__file__, "pipe"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "the take so far" in result.stdout
