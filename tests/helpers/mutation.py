"""Damage sound files at random, and see that each parser reads them or raises our own error.

For a long run under a memory cap, give the CPU seconds for each parser, and any names:
`python tests/helpers/mutation.py 600 geometry wav`. Each input that fails is kept in the current
folder.
"""

import faulthandler
import json
import os
import random
import re
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from itertools import count
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import soundfile

from firbeam.core import Array, Beamformer, FirbeamWarning, InputError
from firbeam.core.audio.files import open_audio
from firbeam.core.spec import Spec
from firbeam.measured.responses.listing import read_listing
from firbeam.measured.responses.sofa import read_sofa
from firbeam.simulations.rooms.scene import Scene

MEMORY_BYTES = 3 * 2**30
HANG_CPU_S = 10
FORMATS = Path(__file__).parents[1] / "formats"
MODELS = "learned", "measured"
WORDS = [
    *"[]{}()\"',;=.-<>&#%/\\|:*\n\t\0 \x1b\xa0",
    *"1e999 -1e308 1e-320 nan inf true null [] {} -1 0 0.0".split(),  # noqa: SIM905
    *"x y z mm cm in unit total mics ٣ ² İ é".split(),  # noqa: SIM905
    "9" * 400,
    "9" * 5000,
    '""',
    '"\\ud800"',
]
INTEGERS = [0, 1, 2, 3, 255, 0xFFFE, 0xFFFF, 2**24, 2**31 - 1, 2**31, 2**32 - 1]
GEOMETRIES = [
    "Ring, 43 mm (cm)\nname;x;y;z\n;cm;cm;cm\nA;-4,3;0;0\n"
    "B;0;4,3;0\nC;4,3;0;1 # top\nD;0;-4;0\nUnit: cm",
    "n,x (mm),y (mm)\n-,mm,mm\n1,0 mm,2\n2,40,0\n",
    "# y x z\n0 -0.04 0\n0.01 0 0\n0 0.04 0\n",
    "x,0.03,-0.015,-0.015\ny,0,0.026,-0.026\n",
    "-0.04,0,0,0.04,0,0",
    '{"unit": "mm", "mics": [{"id": 1, "pos": [0, 1, 2]}, '
    '{"id": 2, "pos": {"x": 40, "y": 0, "z": 0}}]}',
    '{"x": [0, 0.04], "y": [0, 0], "note": "a"}',
    "[[0, 0, 0], [0.04, 0, 0], [0, 0.04, 0], [0, 0, 0.04]]",
    "raw: { fS = 16000; nChannels = 4; } map: (2, 1); /* a */\n"
    "mics = ( { mu = ( 0.03, 0, 0 ); }, # one\n { mu = ( -0.03, 0, 0 ); } );",
    'load-module a aec_args="mic_geometry=-0.04,0,0,0.04,0,0"\n',
    '<?xml version="1.0"?><a unit="m"><!-- b -->'
    '<pos x="0" y="0" z="0"/><pos x=".1" y="0" z="0"/></a>',
    '<a><microphone geometric_location="0.02 0.005 0.008"/></a>',
    '<a><m><id>1</id><position x="0" y="0.1"/></m><m><position><x>0</x></position></m></a>',
    "unit: cm\nm0: {id: 0, x: -2, y: 0}\nm1:\n  x: 2 # right\n  y: &a 0\nspeaker: [1, 2]\n",
    "mics:\n- - 0\n  - 0.04\n- [0.02, 0]\n",
    'modules = [ { name = a args = { "mic-geometry": [ [ -0.02 0 0 ] [ 0.02 0 0 ] ] } } ]',
    'name,"x\n(mm)","y ""up"""\n"left\nmic",-20,0\n',
]
SPEC = """
[array]
mics = 3
spacing_m = 0.04
stream = { sample_rate_hz = 48000, channels = 4, mic_channels = [1, 2, 4] }
[beam]
look_deg = 30
elevation_deg = [0, 20]
distance_m = 1
[[passband]]
within_deg = 20
max_loss_db = 3
[[stopband]]
beyond_deg = 60
min_attenuation_db = 6
[recordings]
talker = ["a.wav"]
channels = "2-4"
[calibration]
gain_db = [0, 1, -1]
"""
SCENE = """size_m = [6, 5, 3]
rt60_s = 0.3
array_m = [1, 2, 1]
seed = 3
mismatch = { gain_db = 1 }
[target]
file = "a.wav"
azimuth_deg = 10
[[interferer]]
distance_m = 2
level_db = -3
"""
LISTING = "# rig\nfile;azimuth_deg;elevation_deg\nir.wav;0;0\nIR.wav;22,5;-10\n.\\ir.wav;180°;0\n"
QUOTED_LISTING = 'file,"azimuth\n(deg)",note\n"ir.wav",0,"a ""b""\nc"\nir.wav,\xa090,\n'
NOISE = np.random.default_rng(0).uniform(-0.5, 0.5, (24, 3))


def wav_samples(folder):
    kinds = [
        ("WAV", "PCM_16"),
        ("WAVEX", "PCM_24"),
        ("RF64", "FLOAT"),
        ("WAV", "ULAW"),
        ("FLAC", "PCM_16"),
    ]
    for kind, samples in kinds:
        soundfile.write(folder / "sample", NOISE, 8000, samples, format=kind)
        yield (folder / "sample").read_bytes()
    soundfile.write(folder / "sample", NOISE[:23], 8000, "PCM_24", format="WAV")
    for tail in (b"LIST\5\0\0\0INFOx\0cue \0\0\0\0", b"ID3\4" + bytes(20), b"TAG" + bytes(125)):
        yield (folder / "sample").read_bytes() + tail


def sofa_samples(folder):
    for compression in (None, "gzip"):
        with h5py.File(folder / "sample", "w") as file:
            file.attrs["SOFAConventions"] = "GeneralFIR"
            file.create_dataset("Data.IR", data=NOISE.reshape(3, 2, 12), compression=compression)
            file["Data.SamplingRate"], file["Data.Delay"] = [8000.0], [[0.0, 1.0]]
            file["SourcePosition"] = [[0.0, 0, 1], [90, 0, 1], [200, 30, 1]]
            file["SourcePosition"].attrs["Type"] = "spherical"
            file["ReceiverPosition"] = [[[0.0], [0.09], [0]], [[0], [-0.09], [0]]]
        yield (folder / "sample").read_bytes()
    impulses, arc = NOISE.reshape(4, 3, 6), [[0.0, 0, 1], [0, 60, 1], [0, 120, 2], [90, 170, 1]]
    layouts = {
        "GeneralFIR-E": {
            "Data.IR": impulses.transpose(1, 2, 0)[None],
            "Data.Delay": np.ones((1, 3, 4)),
            "EmitterPosition": arc,
            "SourceView": [[0.0, 1, 0]],
        },
        "MultiSpeakerBRIR": {
            "Data.IR": NOISE.reshape(2, 3, 2, 6),
            "EmitterPosition": np.reshape(arc[:2], (2, 3, 1)),
            "ListenerView": arc[:2],
            "ListenerUp": [[0.0, 0, 1]],
        },
        "GeneralTF": {
            "Data.Real": impulses,
            "Data.Imag": impulses[::-1],
            "N": np.arange(6.0) * 800,
            "SourcePosition": arc,
        },
    }
    usual = {"Data.SamplingRate": [8000.0], "SourcePosition": [[0.0, 0, 0]]}
    for convention, variables in layouts.items():
        with h5py.File(folder / "sample", "w") as file:
            file.attrs["SOFAConventions"] = np.bytes_(convention)
            file.update(usual | variables | {"ReceiverPosition": np.eye(3) / 20})
            for name in {"SourcePosition", "EmitterPosition", "ListenerView"} & set(file):
                file[name].attrs["Type"] = np.bytes_("spherical")
        yield (folder / "sample").read_bytes()


def listing_samples(folder):
    soundfile.write(folder / "ir.wav", NOISE, 8000)
    return [LISTING, "wav azimuth\nir.wav 0\nir.wav 90\n", QUOTED_LISTING]


def design_samples(_):
    released = json.loads((FORMATS / "v1-design.json").read_text("utf-8"))
    bare = {key: value for key, value in released.items() if key not in ("spec", "figures")}
    packed = [json.loads((FORMATS / f"v2-{each}.json").read_text()) for each in MODELS]
    own = bare | {"measured": "in May", "learned": {"sample_rate_hz": 8000, "noise": [[[1]]]}}
    return [json.dumps(each) for each in (released, bare, own, *packed)]


def read_wav(path):
    with open_audio(path, None, None, None) as audio:
        return sum(map(len, audio.blocks))


def read_piped_wav(path):
    source, sink = os.pipe()
    os.write(sink, path.read_bytes())  # it fits in the pipe's buffer
    os.close(sink)
    with open(source, "rb") as pipe, mock.patch.object(sys, "stdin", pipe):  # noqa: PTH123
        return read_wav("-")


PARSERS = {
    "geometry": (Array.load, lambda _: GEOMETRIES),
    "wav": (read_wav, wav_samples),
    "piped-wav": (read_piped_wav, wav_samples),
    "listing": (lambda path: read_listing(path, None), listing_samples),
    "sofa": (lambda path: read_sofa(path, None), sofa_samples),
    "spec": (Spec.load, lambda _: [SPEC, (FORMATS / "v1-spec.toml").read_text("utf-8")]),
    "scene": (Scene.load, lambda _: [SCENE]),
    "design": (Beamformer.load, design_samples),
}


def mutated_text(rng, text):
    tokens = re.findall(r"[\w.]+|\W", text)
    for _ in range(rng.randint(1, 3)):
        start, other = (rng.randrange(len(tokens) + 1) for _ in range(2))
        part = slice(start, start + rng.choice([0, 1, 1, 1, 2, 6]))
        tokens[part] = rng.choice(
            [
                [],
                [rng.choice(WORDS)],
                [rng.choice(WORDS)],
                tokens[other : other + rng.randint(1, 12)],
                tokens[part] * rng.choice([2, 2, 30, 300, 5000]),
            ]
        )
    return "".join(tokens).encode()


def mutated_bytes(rng, data):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at, width = rng.randrange(len(data) + 1), rng.choice([1, 2, 4])
        if rng.random() < 0.15:
            data[at : at + rng.choice([0, 7, len(data)])] = rng.randbytes(rng.choice([0, 3]))
        else:
            value = rng.choice([*INTEGERS, rng.getrandbits(32)]) % 256**width
            data[at : at + width] = value.to_bytes(width, "little")
    return bytes(data)


def inputs(name, folder):
    """An endless, seeded run of damaged files, each at the same path."""
    rng, samples, path = random.Random(name), list(PARSERS[name][1](folder)), folder / "input"
    while True:
        sample = rng.choice(samples)
        if isinstance(sample, str) and rng.random() < 0.9:
            path.write_bytes(mutated_text(rng, sample))
        else:
            encoded = (
                sample.encode(rng.choice(["utf-8", "utf-16"]))
                if isinstance(sample, str)
                else sample
            )
            path.write_bytes(mutated_bytes(rng, encoded))
        yield path


def attempt(name, path):
    """Any other exception, and any warning but ours, is a failure."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", FirbeamWarning)
        try:
            PARSERS[name][0](path)
        except InputError:
            return "refused"
    return "read"


class Hang(BaseException):
    pass


def long_run(name, seconds):
    def hang(*_):
        raise Hang

    signal.signal(signal.SIGPROF, hang)
    tally, places = Counter(), set()
    began, cpu_began = time.monotonic(), time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        for number, path in zip(count(), inputs(name, Path(folder))):
            if time.process_time() - cpu_began > seconds:
                break
            signal.setitimer(signal.ITIMER_PROF, HANG_CPU_S)
            faulthandler.dump_traceback_later(20 * HANG_CPU_S, exit=True)  # for a hang inside C
            try:
                tally[attempt(name, path)] += 1
            except (Exception, Hang) as error:
                tally["failed"] += 1
                if (place := str(traceback.extract_tb(error.__traceback__)[-1])) not in places:
                    places.add(place)
                    Path(f"{name}-{number}").write_bytes(path.read_bytes())
                    print(f"{name}-{number}: {error!r:.200} at {place}", flush=True)
    signal.setitimer(signal.ITIMER_PROF, 0)
    faulthandler.cancel_dump_traceback_later()
    spent = f"{time.monotonic() - began:.0f} s, {time.process_time() - cpu_began:.0f} s of CPU"
    print(f"{name}: {tally.total()} inputs in {spent}: {dict(tally)}", flush=True)


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    for parser in sys.argv[2:] or PARSERS:
        long_run(parser, float(sys.argv[1]))
