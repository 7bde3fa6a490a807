"""The scripts and the notebook in examples/ run, and a wheel works outside the checkout."""

import os
import re
import shutil
import signal
import subprocess
import sys
import threading
from difflib import SequenceMatcher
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


def share_heard(printed):
    """Of the talker's words after the wake word, in their order."""
    said = (
        "is on so come in and sit by the window tell me what you saw on your walk along the river"
    )
    heard = " ".join(re.findall(r"^Command: (.*)", printed, re.M))
    matches = SequenceMatcher(a=said.split(), b=heard.split()).get_matching_blocks()
    return sum(each.size for each in matches) / len(said.split())


def test_the_voice_assistant_hears_a_talker_over_its_own_voice(tmp_path):
    import soundfile
    from boards import talk_over_in_a_room

    take, example = talk_over_in_a_room(), ROOT / "examples/voice_assistant.py"
    soundfile.write(tmp_path / "board.wav", take.usb4, 16_000)
    printed = run(example, "board.wav", "kettle", cwd=tmp_path)
    assert share_heard(printed) >= 0.7, printed
    assert not re.search("train|platform|quarter|suitcase|tickets", printed)
    assert re.search(r"^Locked$.*^Command: [^\n]*river", printed, re.M | re.S)
    azimuths_deg = [int(each) for each in re.findall(r"from (\d+)°", printed)]
    assert abs(np.median(azimuths_deg) - 60) <= 10

    soundfile.write(tmp_path / "deaf.wav", take.usb4 * [1, 1, 1, 1, 1, 0], 16_000)
    assert share_heard(run(example, "deaf.wav", "kettle", cwd=tmp_path)) < 0.4


def test_the_voice_assistant_runs_on_a_device(tmp_path, jack_server):
    from boards import talk_over_in_a_room

    command = [sys.executable, "-u", ROOT / "examples/voice_assistant.py", "array", "kettle"]
    with (
        jack_server(16_000, 1024) as server,
        server.playing(talk_over_in_a_room().usb4),
        subprocess.Popen(command, env=server.env, stdout=subprocess.PIPE, text=True) as process,
    ):
        give_up = threading.Timer(180, process.send_signal, [signal.SIGINT])
        give_up.start()
        is_obeyed = any(re.match("Command: .*river", line) for line in process.stdout)
        give_up.cancel()
        process.send_signal(signal.SIGINT)
        process.communicate()
    assert (is_obeyed, process.returncode) == (True, 0)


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
