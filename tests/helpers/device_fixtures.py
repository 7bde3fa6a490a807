"""Fixtures for sound devices, and for commands that run in the background."""

import ctypes.util
import shutil
import subprocess
import sys

import pytest
from support import lopsided, require
from virtual_devices import FIRBEAM, JackServer, alsa_files


@pytest.fixture
def beam(tmp_path):
    """Lopsided taps for 7 mics at 8 kHz, saved as beam.json."""
    beamformer = lopsided(7, 32)
    beamformer.save(tmp_path / "beam.json")
    return beamformer


@pytest.fixture
def alsa(tmp_path):
    """A function from the audio for `micarray` to the environment that has that device."""
    require(sys.platform == "linux" and ctypes.util.find_library("portaudio"), "libportaudio2")
    return lambda audio: alsa_files(tmp_path, audio)


@pytest.fixture
def jack_server():
    """A function that makes a JACK server, for a `with` block."""
    require(ctypes.util.find_library("portaudio"), "libportaudio2")
    require(shutil.which("jackd") and shutil.which("jack_lsp"), "jackd2")
    return JackServer


@pytest.fixture
def python(tmp_path):
    """Run a script in a new process, since PortAudio looks for devices only as it loads."""

    def run(script, status=0, **options):
        options = {"cwd": tmp_path, "capture_output": True, "text": True, "timeout": 60} | options
        result = subprocess.run([sys.executable, "-c", script], check=False, **options)
        assert result.returncode == status, result.stderr
        return result

    return run


@pytest.fixture
def start(tmp_path):
    """Start the command in the background, with pipes. It is ended with the test."""
    started = []

    def run(arguments, **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [FIRBEAM, *arguments.split()]
        started.append(subprocess.Popen(command, cwd=tmp_path, **pipes | options))
        return started[-1]

    yield run
    for process in started:
        with process:
            process.kill()
