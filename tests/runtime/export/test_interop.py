"""Other programs, run on our exports, must give what `firbeam process` gives."""

import ctypes
import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
from hosts import AWKWARD, Graph, node, ports, private_pipewire, shell
from scipy.signal import correlate, freqz, get_window, resample_poly
from support import lopsided, require
from virtual_devices import for_preset, noise, wait_until

from firbeam.runtime import export, process_file

pytestmark = [
    pytest.mark.interop,
    pytest.mark.filterwarnings("ignore::firbeam.core.FirbeamWarning"),
]

SHAPES = pytest.mark.parametrize(("mics", "length"), [(1, 3), (7, 21), (11, 300)])


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def processed(beam, audio, channels=None):
    sf.write("INPUT.wav", audio, beam.sample_rate_hz, "FLOAT")
    process_file(beam, "INPUT.wav", "expected.wav", channels=channels)
    return sf.read("expected.wav")[0]


def shuffled(mics):
    """Channels out of order, from a stream that has one more."""
    return [mics + 1, *range(1, mics)]


def assert_close(ours, theirs, limit=1e-5):
    print(f"error {np.abs(ours - theirs).max():.1e}, limit {limit:.1e}")
    np.testing.assert_allclose(theirs, ours, atol=limit, rtol=0)


@pytest.fixture(params=["system", "4.2", "7.0", "9.0"])
def _each_ffmpeg(request, monkeypatch):
    """Put each version first on the path in turn. `make interop` installs the others."""
    if request.param != "system":
        folder = Path(sys.prefix, f"ffmpeg-{request.param}", "bin")
        require((folder / "ffmpeg").exists(), f"ffmpeg {request.param}")
        monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
        assert f"version {request.param}".encode() in shell("ffmpeg -version").stdout


@SHAPES
@pytest.mark.usefixtures("_each_ffmpeg")
def test_ffmpeg(mics, length):
    beam, channels = lopsided(mics, length), shuffled(mics)
    expected = processed(beam, noise(20_000, mics + 1), channels)
    shell(export(beam, f"{AWKWARD}.wav", to="wav", channels=channels).command)
    assert_close(expected, sf.read("OUTPUT.wav")[0])


@SHAPES
def test_brutefir(mics, length):
    beam, audio, channels = lopsided(mics, length), noise(20_000, mics + 1), shuffled(mics)
    audio.tofile("INPUT.f32")
    # Debian's launcher splits its argument at spaces, so only the paths in the config are awkward.
    export(beam, f"{AWKWARD}.conf", to="brutefir", channels=channels).paths[0].rename("moved")
    command = export(lopsided(), "plain.conf", to="brutefir").command
    Path("moved").replace("plain.conf")
    shell(command)
    assert_close(processed(beam, audio, channels), np.fromfile("OUTPUT.f32", "<f4"))


@pytest.mark.parametrize(("length", "scale"), [(1, 1), (21, 1), (32, 3)])
def test_cmsis_dsp_on_the_arrays_that_gcc_compiled(length, scale):
    import cmsisdsp as dsp

    beam = lopsided(7, length)
    beam = replace(beam, taps=scale * beam.taps)
    steps = np.random.default_rng(0).integers(-(2**15), 2**15, (1000, 7))
    steps[:length] = (2**15 - 1) * np.sign(beam.taps.T[::-1])  # the loudest output that there is
    expected = processed(beam, steps / 2**15)
    exported = export(beam, "beam.h", to="c", name="Küche */ 2")
    Path("use.c").write_text(
        '#include "beam.h"\n#include "beam.h"\n'
        "const void *f32 = kuche_2_f32, *q15 = kuche_2_q15;\n"
        "int f32_taps = KUCHE_2_F32_TAPS, q15_taps = KUCHE_2_Q15_TAPS, shift = KUCHE_2_Q15_SHIFT;\n"
    )
    strict = "gcc -std=c99 -Wall -Wextra -Wpedantic -Wconversion -Werror -shared -fPIC"
    shell(f"{strict} -x c beam.h -o alone.so && {strict} use.c -o use.so")
    library = ctypes.CDLL(str(Path("use.so").absolute()))
    names = "f32_taps", "q15_taps", "shift"
    f32_taps, q15_taps, shift = (ctypes.c_int.in_dll(library, name).value for name in names)
    assert (f32_taps % 4, q15_taps % 8) == (0, 0)  # Helium cores load whole vectors
    assert (shift > 0) == (scale > 1)

    def filter_and_sum(kind, element, taps, audio):
        table = np.ctypeslib.as_array(ctypes.POINTER(element).in_dll(library, kind), (7, taps))
        for row, mic in zip(table, audio.T, strict=True):
            fir = getattr(dsp, f"arm_fir_instance_{kind}")()
            getattr(dsp, f"arm_fir_init_{kind}")(fir, taps, row, np.zeros(taps + len(mic) - 1))
            yield getattr(dsp, f"arm_fir_{kind}")(fir, mic.copy()).astype(float)

    assert_close(expected, sum(filter_and_sum("f32", ctypes.c_float, f32_taps, steps / 2**15)))
    fixed = sum(filter_and_sum("q15", ctypes.c_int16, q15_taps, steps.astype(np.int16)))
    assert_close(expected, fixed * 2**shift / 2**15, exported.q15_max_error)
    assert exported.q15_max_error < 0.005 * scale


def test_camilladsp_has_only_documented_keys_and_describes_the_beam():
    """CamillaDSP is not in Debian. The keys are those of its README, and it rejects all others."""
    import yaml

    beam, audio = for_preset("respeaker-usb4", 8000), noise(500, 6)
    export(beam, "c.yml", to="camilladsp", name=AWKWARD, device="hw:CARD=Array,0")
    config = yaml.safe_load(Path("c.yml").read_text())
    assert set(config) == {"title", "devices", "filters", "mixers", "pipeline"}
    assert config["title"] == AWKWARD
    assert config["devices"] == {
        "samplerate": 8000,
        "chunksize": 128,
        "capture_samplerate": 16000,
        "enable_rate_adjust": True,
        "resampler": {"type": "AsyncSinc", "profile": "Balanced"},
        "capture": {"type": "Alsa", "channels": 6, "device": "hw:CARD=Array,0"},
        "playback": {"type": "Alsa", "channels": 1, "device": "default"},
    }
    signals = list(audio.T)
    *filter_steps, mixer_step = config["pipeline"]
    for step in filter_steps:
        (channel,), (name,) = step.pop("channels"), step.pop("names")
        taps = config["filters"][name]["parameters"].pop("values")
        assert step == {"type": "Filter"}
        assert config["filters"][name] == {"type": "Conv", "parameters": {"type": "Values"}}
        signals[channel] = np.convolve(signals[channel], taps)[: len(audio)]
    mixer = config["mixers"][mixer_step.pop("name")]
    sources = mixer["mapping"][0].pop("sources")
    assert mixer_step == {"type": "Mixer"}
    assert mixer == {"channels": {"in": 6, "out": 1}, "mapping": [{"dest": 0}]}
    assert all(source == {"channel": source["channel"], "gain": 0} for source in sources)
    assert_close(processed(beam, audio), sum(signals[source["channel"]] for source in sources))


def test_camilladsp_resamples_flat_from_48_to_8_khz():
    """By the filter that rubato, its resampler, makes of these settings."""
    import yaml

    def gain_db(length, hz=3400):
        cutoff = 1 / (1 + 13.745 / length + 121.735 / length**2 + 5964.163 / length**3) / 6
        taps = np.sinc((np.arange(length) - length / 2) * cutoff)
        taps *= get_window("blackmanharris", length) ** 2
        return 20 * np.log10(abs(freqz(taps / taps.sum(), worN=[hz], fs=48_000)[1][0]))

    export(for_preset("minidsp-uma8", 8000), "c.yml", to="camilladsp")
    resampler = yaml.safe_load(Path("c.yml").read_text())["devices"]["resampler"]
    assert gain_db(192) < -1.5  # the Balanced profile
    assert gain_db(resampler.pop("sinc_len")) > -0.1
    assert resampler == {
        "type": "AsyncSinc",
        "oversampling_factor": 512,
        "interpolation": "Quadratic",
        "window": "BlackmanHarris2",
        "f_cutoff": None,
    }


@pytest.mark.parametrize(("mics", "graph_rate"), [(11, 8000), (7, 48_000)])
def test_pipewire_offers_a_source_that_carries_the_beam(mics, graph_rate):
    beam, channels = lopsided(mics), shuffled(mics)
    # Low enough in frequency to pass through PipeWire's resamplers.
    sound = resample_poly(noise(2000, mics + 1), 2, 1)
    expected = processed(beam, np.pad(sound, ((8000, 4000), (0, 0))), channels)[8000:12_100]
    exported = export(beam, f"{AWKWARD}.conf", to="pipewire", channels=channels)
    name, aux = "firbeam.zoe_s_beam_1_home_7_n", [f"AUX{n}" for n in range(mics + 1)]
    with private_pipewire(exported.paths[0], graph_rate) as (run, start):
        source = node(run, name)
        assert (source["media.class"], source["node.description"]) == ("Audio/Source", AWKWARD)
        flags = f"--target 0 -P {{node.name=array}} --channel-map {','.join(aux)} INPUT.wav"
        player = start("pw-play", *flags.split())
        flags = "--target 0 -P {node.name=meeting} --rate 8000 --channels 1 --format f32 OUTPUT.wav"
        recorder = start("pw-record", *flags.split())
        outputs = ports(run, name, "Output", ["MONO"]) + ports(run, "array", "Output", aux)
        inputs = ports(run, "meeting", "Input", ["MONO"]) + ports(run, f"{name}.mics", "Input", aux)
        for link in zip(outputs, inputs, strict=True):
            run("pw-link", *link).check_returncode()
        player.wait(20)
        recorder.terminate()
        recorder.wait()
    heard = sf.read("OUTPUT.wav")[0]
    if graph_rate == 8000:
        first = correlate(heard, expected, "valid").argmax()
        assert_close(expected, heard[first : first + len(expected)])
    else:  # the resamplers add a fraction of a sample of delay, so compare the spectra's sizes
        ours, theirs = (np.abs(np.fft.rfft(each, 2**16)) for each in (expected, heard))
        assert_close(ours / ours.max(), theirs / ours.max(), 0.01)


FROM_ARRAY = ["array:AUX0", "array:AUX1", "array:AUX2"]


def test_wireplumber_never_feeds_the_beam_from_another_microphone():
    """With the array absent the beam goes. Started once the array is there, it gets its links."""
    config = export(lopsided(3), "beam.conf", to="pipewire", device="array").paths[0].absolute()
    with private_pipewire(config, 48_000) as (run, start):
        graph = Graph(run, start)
        assert graph.sources() == []
        start("wireplumber")
        graph.wait_for(None)
        graph.plug("array")
        wait_until(lambda: b"array:capture" in run("pw-link", "--output").stdout, 30)
        start("pipewire", "-c", str(config))
        graph.wait_for(FROM_ARRAY)
        graph.unplug("array")
        graph.wait_for(None)


def test_wireplumber_0_4_ignores_what_makes_0_5_wait():
    """Why the config also says dont-reconnect. It shows, too, that the test above can fail."""
    config = export(lopsided(3), "beam.conf", to="pipewire", device="array").paths[0]
    config.write_text(config.read_text().replace("node.dont-reconnect", "# "))
    with private_pipewire(config, 48_000) as (run, start):
        graph = Graph(run, start)
        start("wireplumber")
        graph.wait_for([port.replace("array", "webcam") for port in FROM_ARRAY])
        graph.plug("array")
        graph.wait_for(FROM_ARRAY)
