"""The LADSPA plug-in, in other programs, must give what `firbeam process` gives."""

import shutil
import subprocess
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from c_stages import error_db
from exported_chains import EVERY_STAGE, RATE, STRICT, bank, processed, take
from hosts import AWKWARD, Graph, node, private_pipewire, shell
from scipy.signal import resample_poly
from support import lopsided, require
from virtual_devices import noise, wait_until

from firbeam.runtime import export

pytestmark = [
    pytest.mark.interop,
    pytest.mark.filterwarnings("ignore::firbeam.core.FirbeamWarning"),
]

SAME_DB = -80  # it is the same C, so only the rounding may differ
QUANTUM = 2048  # a quarter of a second, so that a busy machine misses no cycle
ROOM = "AUX0,AUX1,AUX2,AUX3"
SHUFFLE = [2, 0, 1]  # the array's channels hold these mics


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Every stage, with the echo from the default sink's monitor."""
    require(shutil.which("gcc"), "gcc")
    folder = tmp_path_factory.mktemp("plugin") / f"{AWKWARD} [a,b]"
    wiring = {"name": "beam", "device": "array", "channels": [2, 3, 1]}
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setenv("CC", f"gcc {STRICT}")
        return export(bank(), folder, to="ladspa", echo=True, **wiring, **EVERY_STAGE)


def as_recorded(audio):
    return audio[:, [*SHUFFLE, 3]]


def assert_same(heard, expected):
    print(f"error {error_db(heard, expected):.1f} dB")
    assert error_db(heard, expected) < SAME_DB


def test_ffmpeg_runs_every_stage(whole):
    options = {"channels": "2,3,1", "echo_channels": "4", **EVERY_STAGE}
    expected = processed(bank(), as_recorded(take()), **options)
    shell(whole.command)
    assert_same(sf.read("OUTPUT.wav")[0], expected)


def test_ffmpeg_gets_a_channel_for_each_beam_and_can_remove_the_delay():
    expected = processed(bank(), take()[:, :3], gain_db=-6, align=True)
    command = export(bank(), "plain", to="ladspa", gain_db=-6).command
    shell(command.replace("plugin=firbeam", "plugin=firbeam:latency=1"))
    assert_same(sf.read("OUTPUT.wav")[0], expected)


def test_a_host_at_another_rate_is_told_the_fix(whole):
    sf.write("INPUT.wav", take(100), RATE)
    command = whole.command.replace(f"aresample={RATE}", "aresample=44100")
    with pytest.raises(AssertionError, match=r"at 8000 Hz, not at 44100 Hz.*--device-rate 44100"):
        shell(command)


def test_it_shows_one_symbol_and_needs_only_the_c_library(whole):
    def listed(*command):
        return subprocess.check_output([*command, whole.paths[0]], text=True).splitlines()

    shown = [line.split()[-1] for line in listed("nm", "--dynamic", "--defined-only")]
    assert shown == ["ladspa_descriptor"]
    needed = [line.split()[-1] for line in listed("objdump", "-p") if "NEEDED" in line]
    assert {name.split(".")[0] for name in needed} <= {"libc", "libm"}


@contextmanager
def desk(config, rate=RATE):
    """An array of three mics, the default loudspeakers, and a room whose channels feed both.

    What passes through the node that drives the graph is a cycle late, so the room drives it.
    """
    quantum = QUANTUM if rate == RATE else 8192
    settings = " ".join(f"default.clock.{k}quantum = {quantum}" for k in ("min-", "", "max-"))
    with private_pipewire(config, rate, settings) as (run, start):
        graph = Graph(run, start)
        graph.plug("array")
        graph.plug("speakers", 2000, "Sink", "FL FR")
        graph.plug("room", 1, "Sink", ROOM, "priority.driver=5000")
        start("wireplumber")
        yield graph


def heard_in_a_meeting(graph, audio):
    """WirePlumber alone makes the links from the array and the loudspeakers to the meeting."""
    graph.wait_for([f"array:AUX{n}" for n in range(3)])
    links = [(f"room:monitor_AUX{n}", f"array:input_AUX{n}") for n in range(3)]
    links += [("room:monitor_AUX3", f"speakers:playback_{side}") for side in ("FL", "FR")]
    for link in links:
        wait_until(lambda link=link: graph.run("pw-link", *link).returncode == 0, 30)
    flags = f"--target firbeam.beam -P {{node.name=meeting}} --rate {RATE} --channels 1"
    recorder = graph.start("pw-record", *flags.split(), "--format", "f32", "OUTPUT.wav")
    graph.wait_for(["firbeam.beam:MONO"], "meeting")
    sf.write("room.wav", np.pad(audio, ((2 * QUANTUM, 4 * QUANTUM), (0, 0))), RATE, "FLOAT")
    graph.start("pw-play", "--target", "room", "--channel-map", ROOM, "room.wav").wait(60)
    recorder.terminate()
    recorder.wait()
    return sf.read("OUTPUT.wav")[0]


def after_silence(audio, cycles):
    """What `process` makes of it. PipeWire mixes two like channels down to one 3 dB louder."""
    monitored = audio * np.sqrt([1, 1, 1, 2], dtype=np.float32)
    padded = np.pad(monitored, ((cycles * QUANTUM, 0), (0, 0)))
    return processed(bank(), padded, echo_channels="4", **EVERY_STAGE)[cycles * QUANTUM :]


def test_pipewire_offers_the_chain_with_the_echo_from_the_monitor(whole):
    audio = take(12 * QUANTUM)
    with desk(whole.paths[1]) as graph:
        assert node(graph.run, "firbeam.beam")["media.class"] == "Audio/Source"
        graph.wait_for(["speakers:FL", "speakers:FR"], "firbeam.beam.playback")
        wait_until(lambda: len(graph.sources("firbeam.beam.inputs")) == 4, 30)
        heard = heard_in_a_meeting(graph, as_recorded(audio))
    silent = np.flatnonzero(heard)[0] // QUANTUM
    heard = heard[silent * QUANTUM :][: len(audio)]
    # The stages take turns by the hop, and the chain may have run before the recorder did.
    for missed in range(20):
        if error_db(heard, expected := after_silence(audio, silent + missed)) < SAME_DB:
            break
    assert_same(heard, expected)


def test_pipewire_resamples_around_it_in_a_48_khz_graph():
    """That adds a fraction of a sample of delay, so compare the sizes of a fixed beam's spectra."""
    beam, audio = lopsided(3), resample_poly(noise(2000, 4), 2, 1)  # below the resamplers' edge
    expected = processed(beam, np.pad(audio[:, :3], ((0, 100), (0, 0))))
    with desk(export(beam, "beam", to="ladspa", device="array").paths[1], 48_000) as graph:
        heard = heard_in_a_meeting(graph, audio)
    ours, theirs = (np.abs(np.fft.rfft(each, 2**17)) for each in (expected, heard))
    print(f"error {np.abs(ours - theirs).max() / ours.max():.1e} of the peak")
    assert np.abs(ours - theirs).max() < 0.01 * ours.max()


def test_the_echo_is_cancelled_as_deeply_in_a_48_khz_graph():
    """The resamplers move the hops, and with them what the stages decide. So compare levels."""

    def settled_db(output):
        return 20 * np.log10(output[np.abs(output).argmax() :][2 * RATE : 3 * RATE].std())

    beam, audio = bank()[1], take(4 * RATE, talker=0)
    audio[0, :3] = 0.9  # a click, to count from
    bare, ours = processed(beam, audio[:, :3]), processed(beam, audio, echo_channels="4")
    config = export(beam, "beam", to="ladspa", device="array", echo=True).paths[1]
    with desk(config, 48_000) as graph:
        graph.wait_for(["speakers:FL", "speakers:FR"], "firbeam.beam.playback")
        wait_until(lambda: len(graph.sources("firbeam.beam.inputs")) == 4, 30)
        heard = heard_in_a_meeting(graph, audio)
    print(*(f"{settled_db(each):.1f} dB" for each in (bare, ours, heard)))
    assert settled_db(heard) < settled_db(bare) - 10
    assert settled_db(heard) == pytest.approx(settled_db(ours), abs=2)


def test_without_its_plugin_the_config_plays_no_mic_to_a_loudspeaker(whole):
    Path("gone.conf").write_text(whole.paths[1].read_text().replace("beam.so", "gone.so"))
    with desk("gone.conf") as graph:
        for loopback in ("mics-out", "playback-out"):
            graph.wait_for(None, f"firbeam.beam.{loopback}")
        assert graph.sources("speakers") == []
