"""Echo cancelling on a device: playback in its stream, in a file, and on a second input."""

import json
import re
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile as sf
from boards import level_db, talk_over
from support import allocations, convolve, lopsided, slow
from virtual_devices import for_preset, noise

from firbeam.core import FirbeamError
from firbeam.runtime import Chain, process_file
from firbeam.runtime.live.playback import Joiner, PlaybackInput, PlaybackQueue
from firbeam.runtime.live.sound_cards import Route

BOARD, TAKE = for_preset("respeaker-usb4", 8000), talk_over(2)


@pytest.fixture
def live(firbeam, alsa, tmp_path, monkeypatch):
    """Run `firbeam live` for a ReSpeaker USB that delivers `TAKE`."""
    monkeypatch.chdir(tmp_path)
    BOARD.save("beam.json")
    sf.write("board.wav", TAKE.usb4, 8000, "FLOAT")
    sf.write("played.wav", TAKE.playback, 8000, "FLOAT")

    def run(flags, **options):
        command = f"live beam.json --input micarray --seconds 2 {flags}"
        return firbeam(*command.split(), env=alsa(TAKE.usb4), **options)

    return run


@pytest.mark.parametrize("flags", ["--echo", slow("--echo-file played.wav --block 77")])
def test_live_equals_offline_and_its_raw_recording_replays(live, flags):
    result = live(f"{flags} --post-filter --record b.wav --record-raw raw.wav --json")
    assert "Warning" not in result.stderr
    process_file(BOARD, "board.wav", "offline.wav", echo=True, post_filter=True)
    process_file(BOARD, "raw.wav", "again.wav", echo_channels="5", post_filter=True)
    recorded = sf.read("b.wav")[0]
    for name in ("offline.wav", "again.wav"):
        np.testing.assert_allclose(recorded, sf.read(name)[0], atol=1e-6, rtol=0)
    assert level_db(recorded[-4000:]) < level_db(convolve(BOARD, TAKE.mics)[-4000:]) - 6
    summary = json.loads(result.stdout)
    assert summary["playback_levels_db"] == pytest.approx([-20], abs=0.2)
    assert summary["beam_levels_db"] == pytest.approx([level_db(recorded)], abs=0.01)


@pytest.mark.slow
def test_a_silent_playback_gets_one_warning(live):
    sf.write("played.wav", np.zeros(32_000), 8000)
    result = live("--echo-file played.wav --seconds 3")
    assert result.stderr.count("Warning") == result.stderr.count("playback is silent") == 1


def test_a_board_that_plays_gets_one_hint_and_a_file_that_ends_one_warning(live):
    assert live("").stderr.count("Channel 6 holds this board's playback") == 1
    sf.write("played.wav", TAKE.playback[:8000], 8000, "FLOAT")
    assert live("--echo-file played.wav").stderr.count("too short: it ends at 1.0 s") == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--echo-channels 2", "Channel 2 cannot be both a mic and the playback"),
        ("--echo --device-channels 5", "channel 6 of 6, but the input has 5"),
        ("--echo-channels 500", "500 are needed. Check the device and --echo-channels"),
        ("--echo-input micarray", "cannot be both the array and --echo-input"),
        ("--echo-input absent", "No input device matches 'absent'"),
        ("--echo-input board", "Found 6 channels in board.*--echo-channels"),
        ("--echo-input board --echo-file played.wav", "not both"),
        ("--echo-file played.wav --record-raw played.wav", "also an input"),
    ],
)
def test_a_wrong_playback_is_refused_and_an_old_recording_kept(live, tmp_path, flags, message):
    (tmp_path / "old.wav").write_text("kept")
    assert re.search(message, live(f"--record old.wav {flags}", status=2).stderr)
    assert (tmp_path / "old.wav").read_text() == "kept"


@pytest.mark.slow
def test_a_second_input_cancels_an_echo_that_reaches_the_mics_no_later_than_it(
    jack_server, firbeam, tmp_path
):
    beam, playback = lopsided(4), noise(9001, 1)
    mics = np.hstack([np.roll(playback, 8 + mic) / (2 + mic) for mic in range(4)])
    beam.save(tmp_path / "beam.json")
    flags = "--input array --echo-input monitor --record b.wav --record-raw raw.wav --seconds 6"
    with jack_server() as server, server.playing(mics, monitor=playback):
        command = f"live beam.json {flags} --json".split()
        result = firbeam(*command, env=server.env, fresh=True)
    assert "Warning" not in result.stderr
    summary = json.loads(result.stdout)
    assert (summary["playback_jumps"], summary["delays_ms"]["echo-input"]) == (0, 90)
    recorded, raw = sf.read(tmp_path / "b.wav")[0], sf.read(tmp_path / "raw.wav")[0]
    assert level_db(recorded[-8000:]) < level_db(convolve(beam, raw[:, :4])[-8000:]) - 20
    offline = Chain(beam, echo=1).process(raw[:, :4], playback=raw[:, 4])
    np.testing.assert_allclose(recorded, offline, atol=1e-6, rtol=0)


def test_losing_the_second_input_is_one_warning_and_no_fault(monkeypatch, recwarn):
    def has_finished(waited_s):
        raise FirbeamError("It stopped.")

    stream = SimpleNamespace(start=lambda: None, has_finished=has_finished)
    monkeypatch.setattr("firbeam.runtime.live.playback.DeviceStream", lambda *_: stream)
    second = PlaybackInput(Route(None, None, 8000, 1, 0, (), (1,)), 8000, 0.03)
    second.start()
    warnings.simplefilter("always")
    for _ in range(3):
        second.watch(0.1)
    assert [str(each.message) for each in recwarn] == [
        "It stopped. No echo is cancelled without it."
    ]


def lateness(seconds, ppm=0.0, blocks=(170, 60), jitter_s=0.0, stall=None, lost=None):
    """Count frames across a queue: how late each is read, against the mics that wait for it.

    During the seconds of `stall` the writer's blocks are held up, and during `lost` dropped.
    """
    queue, rate, random = PlaybackQueue(1, 8000, 0.03), 8000, np.random.default_rng(1)
    calls = []
    for side, (size, speed) in enumerate(zip(blocks, (1 + ppm / 1e6, 1), strict=True)):
        ends = np.arange(size, seconds * rate, size)
        times_s = ends / rate / speed + random.uniform(0, jitter_s, len(ends))
        if side == 0 and stall:
            times_s[(stall[0] < times_s) & (times_s < stall[1])] = stall[1]
        is_kept = ~((lost[0] < times_s) & (times_s < lost[1])) if side == 0 and lost else ends > 0
        times_s = np.maximum.accumulate(times_s)
        calls += zip(times_s[is_kept], [side] * len(ends), ends[is_kept], strict=False)
    late = []
    for _, side, end in sorted(calls):
        block = np.arange(end - blocks[side], end, dtype=np.float32)[:, None]
        if side == 0:
            queue.loop.write(block)
        else:
            queue.read(out := np.empty_like(block))
            played = out[-1, 0] / (1 + ppm / 1e6) or np.nan
            late.append(block[-1, 0] - queue.delay - played)
    return np.array(late[round(0.2 * rate / blocks[1]) :]), queue.jumps


@pytest.mark.parametrize("blocks", [(170, 60), (60, 256), (256, 256)])
def test_on_one_clock_the_playback_never_shifts_and_is_never_late(blocks):
    late, jumps = lateness(20, blocks=blocks, jitter_s=0.01)
    assert (jumps, np.ptp(late)) == (0, 0)
    assert -800 < late[0] < 0


@pytest.mark.parametrize("ppm", [-1000, 1000, slow(-100), slow(100)])
def test_on_two_clocks_it_jumps_only_once_in_30_ms_of_drift(ppm):
    late, jumps = lateness(90_000 / abs(ppm), ppm, jitter_s=0.005)
    assert 1 <= jumps <= 3
    assert -1600 < np.nanmin(late) < np.nanmax(late) < 0
    assert np.isnan(late).mean() < 0.001


def test_a_stall_leaves_a_gap_and_no_shift():
    late, jumps = lateness(10, stall=(4.9, 5.3))
    assert (jumps, np.nanmax(late)) == (0, np.nanmin(late))
    assert 0 < np.isnan(late).sum() * 60 / 8000 < 0.4


@pytest.mark.parametrize("lost", [(3.2, 3.4), (3.2, 9)])
def test_after_lost_frames_it_is_soon_in_step_again_and_replays_nothing(lost):
    late, _ = lateness(lost[1] + 6, lost=lost)
    assert np.ptp(late[-200:]) == 0
    assert np.nanmax(late) < 0
    assert late[-1] > -800


def test_a_second_input_at_another_rate_is_converted_and_joined_without_allocating():
    route = Route(None, None, 48_000, 3, 0, (), (3,))
    tone = np.sin(2 * np.pi * 500 * np.arange(48_000) / 48_000, dtype=np.float32)
    block, joined = noise(2048, 4), []

    def prepare():
        second = PlaybackInput(route, 8000, 0.03)
        second.run(np.c_[noise(48_000, 2), tone], None, False)
        joiner = Joiner(4, second)
        return [lambda: joined.append(joiner.joined(block))]

    assert allocations(prepare) < block[:, 0].nbytes
    np.testing.assert_array_equal(joined[0][:, :4], np.pad(block, ((720, 0), (0, 0)))[:2048])
    spectrum = abs(np.fft.rfft(joined[0][:, 4])) / 1024
    assert (spectrum.argmax(), spectrum.max()) == (128, pytest.approx(1, abs=1e-3))
