"""`--events` and `--agc`, in `process`."""

import json
import os
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from boards import USB4_M
from takes import heard, hiss, voice

from firbeam.core import Array, InputError
from firbeam.runtime import Chain, process_file

# It is cut off in mid-speech, so only the end of the audio can close the last event.
MICS = (0.01 * heard(voice()[:10_000], USB4_M, 60) + hiss((10_000, 4), -70)).astype(np.float32)


@pytest.fixture(autouse=True)
def design(tmp_path, monkeypatch, delay_and_sum):
    monkeypatch.chdir(tmp_path)
    sf.write("in.wav", MICS, 8000, "FLOAT")
    beam = delay_and_sum(Array(USB4_M), stop_deg=None)
    beam.save("beam.json")
    return beam


def test_the_command_gives_the_chains_events_and_its_level(firbeam, design):
    command = "process beam.json in.wav -o out.wav --events - --agc-db -30"
    result = firbeam(*command.split())
    chain = Chain(design, events=True, agc_db=-30)
    np.testing.assert_allclose(sf.read("out.wav")[0], chain.process(MICS), atol=1e-6)
    events = [json.loads(line) for line in result.stdout.splitlines()]
    assert events[:2] == [each.as_dict() for each in chain.events()]
    assert events[2:] == [each.as_dict() for each in chain.events(end=True)]
    assert [each["event"] for each in events] == ["speech", "direction", "silence"]
    assert events[1]["azimuth_deg"] == pytest.approx(60, abs=5)


@pytest.mark.slow
def test_a_pipe_gets_them_as_they_happen_and_keeps_its_audio_when_their_reader_leaves(start):
    process = start("process beam.json - --raw f32 -o out.wav --events -")
    process.stdin.write(MICS.tobytes())
    process.stdin.flush()
    told = [json.loads(process.stdout.readline())["event"] for _ in range(2)]
    assert told == ["speech", "direction"]  # while the input is still open
    process.stdout.close()
    with suppress(BrokenPipeError):  # the silence ends it, which cannot have come before
        os.write(process.stdin.fileno(), hiss((24_000, 4), -70).astype("f4").tobytes())
    assert process.wait(30) == 1
    assert [line[:13] for line in process.stderr.read().splitlines()] == [b"Wrote out.wav"]
    assert sf.info("out.wav").frames > len(MICS)


@pytest.mark.parametrize(
    ("output", "events", "message"),
    [
        ("-", "-", "both go to standard output"),
        ("out.wav", "./out.wav", "both go to ./out.wav"),
        ("out.wav", "in.wav", "also an input"),
        ("out.wav", "absent/e.jsonl", "no folder absent"),
        ("out.wav", True, "cannot go to True"),
        ("out.mp3", "old.jsonl", "would hold WAV"),
    ],
)
def test_a_clash_is_refused_and_old_events_are_kept(design, output, events, message):
    Path("old.jsonl").write_text("kept")
    with pytest.raises(InputError, match=message):
        process_file(design, "in.wav", output, events=events)
    assert Path("old.jsonl").read_text() == "kept"
    assert not Path("out.wav").exists()
