"""Live audio through real PortAudio and a JACK server: in real time, with stalls and deaths."""

import json
import os
import pty
import re
import resource
import signal
import time
from dataclasses import replace

import numpy as np
import pytest
import soundfile as sf
from scipy.io import wavfile
from support import convolve, lopsided, slow
from virtual_devices import noise, place_in, wait_until

LOOP = noise(9001, 7)


def wait_for_audio(path, seconds):
    """Wait until a mono recording at 8 kHz has grown by so much."""
    goal = (path.stat().st_size if path.exists() else 0) + 4 * 8000 * seconds
    wait_until(lambda: path.exists() and path.stat().st_size >= goal)


def playable(path):
    """A recording, checked to be the same in soundfile and in SciPy."""
    samples = wavfile.read(path)[1]
    np.testing.assert_array_equal(sf.read(path)[0], samples)
    return samples


@pytest.mark.parametrize("number", [signal.SIGINT, slow(signal.SIGTERM)])
def test_a_stall_loses_nothing_and_a_signal_closes_cleanly(
    jack_server, start, beam, tmp_path, number
):
    with jack_server() as server, server.playing(LOOP) as heard:
        flags = "--input array --output speaker --record b.wav --record-raw m.wav --json"
        process = start(f"live beam.json {flags}", env=server.env)
        wait_for_audio(tmp_path / "b.wav", 0.3)
        stalled = process if number == signal.SIGINT else server.process
        stalled.send_signal(signal.SIGSTOP)
        time.sleep(0.5)
        stalled.send_signal(signal.SIGCONT)
        wait_for_audio(tmp_path / "b.wav", 0.5)
        process.send_signal(number)
        summary = json.loads(process.communicate(timeout=10)[0])
    assert process.returncode == 0
    recorded, mics = playable(tmp_path / "b.wav"), playable(tmp_path / "m.wav")
    assert len(recorded) == summary["frames"]
    assert summary["dropouts"] > 0
    np.testing.assert_allclose(recorded, convolve(beam, mics), atol=1e-6)
    first, mics = place_in(LOOP, mics)
    np.testing.assert_array_equal(mics, LOOP.take(range(first, first + len(mics)), 0, mode="wrap"))
    # The end was played as promptly as the start, so the stall left no lag behind.
    starts = [np.abs(heard() - recorded[k]).argmin() - k for k in (1000, len(recorded) - 1000)]
    assert starts[0] == starts[1]


@pytest.mark.slow
def test_the_devices_own_rate_is_found_and_too_few_channels_are_explained(
    jack_server, firbeam, beam, tmp_path
):
    lopsided(9).save(tmp_path / "nine.json")
    with jack_server(rate=48_000, period=1024) as server:

        def live(flags, status):
            return firbeam(
                "live",
                "--input",
                "system",
                *flags.split(),
                env=server.env,
                status=status,
                fresh=True,
            )

        assert "runs at 48000 Hz" in live("beam.json --record b.wav --seconds 0.2", 0).stderr
        assert "usually runs at 48000 Hz" in live("beam.json --device-rate 8000", 2).stderr
        assert re.search("has 8 input channels.*raw-channel firmware", live("nine.json", 2).stderr)
    assert (sf.info(tmp_path / "b.wav").samplerate, sf.info(tmp_path / "b.wav").frames) == (
        48_000,
        9600,
    )


def test_watch_crossfades_to_a_new_file_and_outlives_a_broken_one(
    jack_server, start, beam, tmp_path
):
    tone = np.sin(2 * np.pi * 100 * np.arange(80)[:, None] / 8000 + np.zeros(7)) / 2
    old = replace(beam, taps=np.full((7, 1), 1 / 7))
    new = replace(beam, taps=np.pad(-old.taps, ((0, 0), (160, 0))))
    old.save(tmp_path / "beam.json")
    with jack_server() as server, server.playing(tone):
        flags = "--input array --record b.wav --record-raw m.wav --watch --json"
        process = start(f"live beam.json {flags}", env=server.env, text=True)
        assert "Listening" in process.stderr.readline()
        (tmp_path / "beam.json").write_text('{"format": "firb')
        assert re.search("not valid JSON.*old beam keeps running", process.stderr.readline())
        lopsided(3).save(tmp_path / "beam.json")
        assert re.search("Cannot swap.*old beam keeps running", process.stderr.readline())
        new.save(tmp_path / "beam.json")
        assert "Swapped" in process.stderr.readline()
        wait_for_audio(tmp_path / "b.wav", 0.2)
        process.terminate()
        assert json.loads(process.communicate(timeout=10)[0])["swaps"] == 1
    recorded, mics = playable(tmp_path / "b.wav"), playable(tmp_path / "m.wav")
    is_old, is_new = (np.abs(recorded - convolve(each, mics)) < 1e-6 for each in (old, new))
    assert 200 < np.flatnonzero(~is_new)[-1] - np.flatnonzero(~is_old)[0] <= 240
    # The tone turns upside down, yet no step is steeper than the tone's own.
    assert np.abs(np.diff(recorded[1000:])).max() < 1.05 * np.diff(tone[:, 0]).max()


@pytest.mark.slow
def test_slow_code_skips_to_the_present_and_is_told(jack_server, python, beam):
    script = """if True:
        import time
        from firbeam.core import Beamformer
        from firbeam.runtime import LiveBeam
        beam, taken = Beamformer.load("beam.json"), 0
        with LiveBeam(beam, input="system", seconds=1.5) as live:
            live.swap(beam)
            for block in live.blocks(80, max_lag_s=0.2):
                taken += len(block)
                time.sleep(0.05)
        print(taken, live.status().skipped_frames, live.status().swaps)
    """
    with jack_server() as server:
        result = python(script, env=server.env)
    taken, skipped, swaps = map(int, result.stdout.split())
    assert (taken + skipped, swaps) == (12_000, 1)
    assert f"{skipped} frames were skipped" in result.stderr


@pytest.mark.parametrize("number", [signal.SIGKILL, slow(signal.SIGSTOP)], ids=["dies", "hangs"])
def test_losing_the_device_exits_within_3_seconds(jack_server, start, beam, tmp_path, number):
    def seconds_to_exit():
        with jack_server() as server:
            flags = "--input system --output system --record b.wav"
            process = start(f"live beam.json {flags}", env=server.env, text=True)
            wait_for_audio(tmp_path / "b.wav", 0.3)
            server.process.send_signal(number)
            lost = time.monotonic()
            try:
                errors = process.communicate(timeout=15)[1]
                seconds = time.monotonic() - lost
            finally:
                server.process.kill()
                server.process.wait()
        assert process.returncode == 1
        assert "stopped delivering audio" in errors
        assert "Traceback" not in errors
        assert len(playable(tmp_path / "b.wav")) >= 2000
        (tmp_path / "b.wav").unlink()
        return seconds

    assert any(seconds_to_exit() < 3 for _ in range(3))  # a busy machine can only add to it


@pytest.mark.slow
def test_an_exception_in_the_callback_exits_within_3_seconds(jack_server, python, beam, tmp_path):
    script = """if True:
        import itertools, os, sys, time
        os.environ["FIRBEAM_NATIVE"] = "0"
        from firbeam.cli.main import main
        from firbeam.runtime import Processor
        process, calls = Processor._advance, itertools.count()
        def faulty(*arguments, **options):
            if next(calls) == 10:
                print(time.time())
                raise ZeroDivisionError("planted")
            return process(*arguments, **options)
        Processor._advance = faulty
        sys.argv[1:] = "live beam.json --input system --output system --record b.wav".split()
        main()
    """
    with jack_server() as server:
        result = python(script, status=1, env=server.env)
        assert time.time() - float(result.stdout) < 3
    assert "callback failed with ZeroDivisionError('planted')" in result.stderr
    assert "Traceback" not in result.stderr
    assert len(playable(tmp_path / "b.wav")) == 10 * server.period


@pytest.mark.slow
def test_a_full_disk_exits_within_3_seconds(jack_server, firbeam, beam, tmp_path):
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (16_001,) * 2)

    with jack_server() as server:
        flags = ["--input", "system", "--record", "b.wav"]
        result = firbeam(
            "live", "beam.json", *flags, env=server.env, status=1, preexec_fn=fill_disk
        )
        assert time.time() - (tmp_path / "b.wav").stat().st_mtime < 3
    assert re.search(r"Cannot write b\.wav.*free space", result.stderr)
    assert len(playable(tmp_path / "b.wav")) > 1000


@pytest.mark.slow
def test_meters_show_on_a_terminal_and_sigkill_loses_under_a_second(
    jack_server, start, beam, tmp_path
):
    screen, terminal = pty.openpty()
    with jack_server() as server, server.playing(LOOP) as heard:
        flags = "--input array --output speaker --record b.wav"
        process = start(
            f"live beam.json {flags}", env=server.env | {"TERM": "xterm"}, stderr=terminal
        )
        shown = b""
        while not re.search(rb"[2-9]\.\d s at 8000 Hz.*dropouts", shown):
            shown += os.read(screen, 4096)
        process.kill()
        process.wait()
        server.process.kill()  # it would wait 20 s for the dead client before it let ours go
        server.process.wait()
    os.close(screen)
    os.close(terminal)
    assert re.search(rb"mic 7.*-1\d\.\d dBFS.*beam 1.*latency.*load", shown, re.DOTALL)
    assert np.count_nonzero(heard()) - len(wavfile.read(tmp_path / "b.wav")[1]) < 8000
    assert np.count_nonzero(heard()) - sf.info(tmp_path / "b.wav").frames < 8000
