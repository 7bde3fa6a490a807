"""The scripts and the notebook in examples/ run, and a wheel works outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.examples
ROOT = Path(__file__).parents[1]


def run(*arguments, cwd, **options):
    result = subprocess.run(
        [sys.executable, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, **options
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def decibels(printed, name):
    return float(re.search(rf"{name}: +(-?[\d.]+) dB", printed)[1])


def test_a_first_beam(tmp_path):
    printed = run(ROOT / "examples/first_beam.py", cwd=tmp_path)
    assert decibels(printed, "design") > decibels(printed, "delay-and-sum") > 0
    assert (tmp_path / "beam.wav").exists()


def test_learning_from_a_recording(tmp_path):
    printed = run(ROOT / "examples/learn_from_recording.py", cwd=tmp_path)
    assert decibels(printed, "learned") > decibels(printed, "delay-and-sum")


def test_measured_responses(tmp_path):
    printed = run(ROOT / "examples/measured_responses.py", cwd=tmp_path)
    assert decibels(printed, "measurements") >= 15 > decibels(printed, "free air")


def test_live_following(tmp_path):
    from takes import heard, hiss, voice
    from virtual_devices import alsa_files

    from firbeam import Array

    array = Array.preset("minidsp-uma8")
    rate, channels = array.stream.sample_rate_hz, array.stream.channels
    mics = heard(voice(rate=rate), array.positions_m, 245, rate=rate)
    audio = np.pad(mics + hiss(mics.shape, -30), ((0, 0), (0, channels - array.mics)))
    run(
        ROOT / "examples/live_following.py",
        "micarray",
        3,
        cwd=tmp_path,
        env=alsa_files(tmp_path, audio),
    )
    assert float((tmp_path / "track.csv").read_text().split(",")[-1]) == 240


def test_the_notebook_shows_a_table_and_pictures(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "examples/tour.ipynb", 4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    shown = [each.get("data", {}) for cell in notebook.cells for each in cell.get("outputs", ())]
    assert "Ripple" in shown[0]["text/html"]
    assert sum("image/png" in each for each in shown) == 3


def test_a_wheel_runs_and_its_names_resolve_for_type_checkers(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "tests", "docs")
    )
    run("-m", "pip", "install", "--no-deps", "--target", site, source, cwd=tmp_path)
    shutil.rmtree(source)
    (tmp_path / "mine.py").write_text(
        "import firbeam\n"
        "from firbeam.design import headroom\n"
        "beam: firbeam.Beamformer = firbeam.design(firbeam.preset('speech'))\n"
        "gap_db: float = headroom(beam).noise_gap_db\n"
        "firbeam.plot.save_report(beam, 'page.html', audio=True)\n"
        "print(firbeam.__version__, firbeam.__file__, firbeam.plot.polar(beam).get_title())\n"
        "if not gap_db:\n"
        "    firbeam.Processor(firbeam.Array.circle(6, 0.04))  # type: ignore[arg-type]\n"
        "    firbeam.misspelt  # type: ignore[attr-defined]\n"
    )
    installed = os.environ | {"PYTHONPATH": str(site)}
    assert str(site) in run("mine.py", cwd=tmp_path, env=installed)
    run("-m", "mypy", "--strict", "mine.py", cwd=tmp_path, env=installed)
