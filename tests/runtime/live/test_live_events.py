"""Events, the lock and the AGC on a device."""

import json

import numpy as np
import pytest
import soundfile as sf
from boards import USB4_M
from takes import heard, hiss, voice

from firbeam.core import Array, save_bank
from firbeam.runtime import Chain

MICS = (0.01 * heard(voice()[:20_000], USB4_M, 120) + hiss((20_000, 4), -70)).astype(np.float32)


@pytest.fixture
def bank(delay_and_sum, tmp_path):
    beams = [delay_and_sum(Array(USB4_M), look, stop_deg=None) for look in (10, 120, 240)]
    save_bank(beams, tmp_path / "bank")
    return beams


def offline(bank, **options):
    chain = Chain(bank, follow=True, events=True, **options)
    audio, events = chain.process(MICS), [each.as_dict() for each in chain.events(end=True)]
    assert [each["event"] for each in events] == ["speech", "direction", "silence"]
    return audio, events


def test_standard_output_holds_the_offline_events_and_nothing_else(firbeam, alsa, bank, tmp_path):
    command = "live bank --input micarray --follow --agc --seconds 2.5 --record b.wav --events -"
    result = firbeam(*command.split(), env=alsa(MICS))
    audio, events = offline(bank, agc=True)
    assert [json.loads(line) for line in result.stdout.splitlines()] == events
    np.testing.assert_allclose(sf.read(tmp_path / "b.wav")[0], audio, atol=1e-6)
    assert "dropouts" in result.stderr
    for clash in ("--json", "--output -"):
        refusal = firbeam(*f"{command} {clash}".split(), env=alsa(MICS), status=2).stderr
        assert "both go to standard output" in refusal


def test_python_gets_each_event_once_however_it_asks(python, alsa, bank, tmp_path):
    script = """if True:
        import json
        from firbeam import LiveBeam, load_bank
        bank = load_bank("bank")
        for events in (None, True, "e.jsonl"):
            with LiveBeam(bank, input="micarray", follow=True, events=events, seconds=2.5) as live:
                found = [each for _ in live.blocks(4000) for each in live.events(wait=False)]
                found += live.events()
            print(json.dumps([each.as_dict() for each in (*found, *live.events())]))
    """
    events = offline(bank)[1]
    printed = python(script, env=alsa(MICS)).stdout.splitlines()
    assert [json.loads(line) for line in printed] == [events] * 3
    assert list(map(json.loads, (tmp_path / "e.jsonl").read_text().splitlines())) == events


@pytest.mark.slow
def test_events_come_as_they_happen_and_a_lock_outlives_a_swap(jack_server, python, bank):
    script = """if True:
        from pathlib import Path
        from firbeam import LiveBeam, load_bank
        bank = load_bank("bank")
        with LiveBeam(bank, input="array", follow=True, events="e.jsonl", seconds=30) as live:
            live.lock(250)
            live.swap(bank)
            while not (live.wait(0.05) or live.status().swaps):
                pass
            list(live.events(wait=False))
            for event in live.events():
                if event.event == "silence":
                    break
            live.wait(2.5)
            print(live.status().look_deg, "direction" in Path("e.jsonl").read_text())
            live.unlock()
            while not live.wait(0.05) and live.status().look_deg == 240:
                pass
            print(live.status().look_deg, live.status().seconds < 30)
    """
    with jack_server() as server, server.playing(np.pad(MICS, ((0, 4000), (0, 0)), "edge")):
        printed = python(script, env=server.env).stdout
    assert printed.split() == ["240.0", "True", "120.0", "True"]
