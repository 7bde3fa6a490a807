"""The C, built in other ways, must give the audio that it gives here. See `make portable`."""

import hashlib
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from c_stages import error_db, needs_c
from conversations import in_room
from loudspeakers import late, music, room_response
from support import require
from takes import heard, hiss, voice

from firbeam import Array, Chain, export
from firbeam.runtime.native.build import SOURCES

pytestmark = [pytest.mark.portable, needs_c]

HERE = Path(__file__).parent
HELPERS = HERE.parents[1] / "helpers" / "c"
OBJECTS = HERE.parents[2] / "build" / "portable"
MICS_M = np.array([[5, 1, 0], [-1, 4, 0], [-4, -1, 0], [1, -5, 0], [2, 2, 0]]) / 100
SECONDS = 3

UNDEFINED = "-fsanitize=undefined,float-cast-overflow -fno-sanitize-recover=all"
ADDRESS = "-fsanitize=address -fno-builtin-memset -fno-builtin-memcpy"  # see fenced_arena.c
SANITIZED = f"clang-14 -O1 -gline-tables-only -fPIC {ADDRESS} {UNDEFINED}"
PLAIN = f"gcc -O1 -DFB_PLAIN -pedantic-errors {UNDEFINED}"


class Build(NamedTuple):
    compiler: str
    swapped: dict[str, str]  # files of the library, and the helpers in their place
    emulator: tuple[str, ...] = ()


BUILDS = {
    "sanitized": Build(SANITIZED, {"arena.c": "fenced_arena.c"}),
    "plain C99": Build(PLAIN, {}),
    "another FFT": Build(SANITIZED, {"fft.c": "other_fft.c"}),
    "64-bit ARM": Build("aarch64-linux-gnu-gcc -O2 -static", {}, ("qemu-aarch64",)),
}


class Case(NamedTuple):
    rate_hz: int
    mics: int
    looks_deg: list[int]
    playback: int
    options: dict[str, bool]
    most_error_db: float


CASES = {
    "every stage": Case(
        16_000,
        5,
        [40, 130, 220, 310],
        1,
        dict.fromkeys(["adapt", "dereverb", "follow", "post_filter", "agc", "events"], True),
        -40,
    ),
    "FIR beams, with a hop of 180": Case(
        11_025, 4, [40, 130, 220, 310], 0, {"follow": True, "post_filter": True, "agc": True}, -60
    ),
    "two fixed beams, with a hop of 135": Case(
        8400, 3, [130, 310], 2, {"dereverb": True, "post_filter": True}, -40
    ),
}


def run(*command, **options):
    require(shutil.which(command[0]), command[0])
    result = subprocess.run(command, capture_output=True, timeout=600, check=False, **options)
    assert result.returncode == 0, (result.stderr or result.stdout).decode(errors="replace")
    return result.stdout


def scene(case):
    """Two talkers in turn, over the echo of any playback, which follows the mics."""
    rate, mics_m, frames = case.rate_hz, MICS_M[: case.mics], SECONDS * case.rate_hz
    audio = hiss((frames, case.mics), -70)
    for turn, (name, azimuth_deg) in enumerate([("talker", 130), ("interferer", 310)]):
        speech = 0.05 * voice(name, rate)[rate // 2 :][: frames // 2]
        audio[turn * frames // 2 :][: len(speech)] += heard(speech, mics_m, azimuth_deg, rate=rate)
    playback = [0.02 * music(frames, rate, seed) for seed in range(case.playback)]
    for seed, sound in enumerate(playback):
        audio += in_room(late(sound, 300), room_response(mics_m, 250 - 200 * seed, rate, seed))
    return np.column_stack([audio, *playback]).astype(np.float32)


def spoilt(audio):
    """Every other tenth of a second has a fault, in all channels or in some."""
    audio, rng = audio.copy(), np.random.default_rng(0)
    gains = [np.nan, np.inf, 0, 1e-38, 1e-20, 1e9, 1e38]
    stretches = np.array_split(audio, 10 * SECONDS)[1::2]
    for stretch, gain in zip(stretches, 2 * gains, strict=False):
        with np.errstate(all="ignore"):
            stretch[:, rng.random(audio.shape[1]) < rng.choice([0.5, 1])] *= gain
    any_bits = rng.integers(2**32, size=stretches[-1].shape, dtype=np.uint32)
    stretches[-1][...] = any_bits.view(np.float32)
    return audio


class Workshop:
    """Exports each case once, and compiles only the files that have changed since the last run."""

    def __init__(self, folder, delay_and_sum):
        self._folder, self._delay_and_sum = folder, delay_and_sum
        self.exported, self._object = cache(self._export), cache(self._compile)

    def objects(self, build):
        swapped = {name: HELPERS / helper for name, helper in build.swapped.items()}
        sources = [swapped.get(path.name, path) for path in sorted(SOURCES.glob("*.c"))]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return list(pool.map(lambda source: self._object(build.compiler, source), sources))

    def output(self, build, name, audio):
        folder, chain = self.exported(name)
        program, samples = folder / "program", folder / "input.f32"
        parts = HELPERS / "driver.c", folder / "tables.c", *self.objects(build)
        run(*build.compiler.split(), "-std=c99", f"-I{folder}", *parts, "-lm", "-o", program)
        audio.tofile(samples)
        with samples.open("rb") as file:
            out = run(*build.emulator, program, stdin=file)
        return np.frombuffer(out, np.float32).reshape(len(audio), chain.channels)

    def _export(self, name):
        rate_hz, mics, looks_deg, playback, options, _ = CASES[name]
        array, folder = Array(positions_m=MICS_M[:mics]), self._folder / name
        beams = [self._delay_and_sum(array, deg, rate=rate_hz, stop_deg=None) for deg in looks_deg]
        echo = {"echo": playback > 0, "echo_stereo": playback > 1}
        export(beams, folder, to="c-chain", name="tested", **echo, **options)
        return folder, Chain(beams, echo=playback, **options)

    def _compile(self, compiler, source):
        command = *compiler.split(), "-std=c99", f"-I{SOURCES}", source
        digest = hashlib.sha256(compiler.encode() + run(*command, "-E")).hexdigest()
        if not (target := OBJECTS / f"{source.stem}-{digest[:12]}.o").exists():
            OBJECTS.mkdir(parents=True, exist_ok=True)
            run(*command, "-c", "-o", target)
        return target


@pytest.fixture(scope="module")
def workshop(tmp_path_factory, delay_and_sum):
    return Workshop(tmp_path_factory.mktemp("portable"), delay_and_sum)


def test_the_cases_hold_every_stage(workshop):
    tables = "".join((workshop.exported(name)[0] / "tables.c").read_text() for name in CASES)
    headers = [path for path in SOURCES.glob("*.h") if "extern const fb_stage" in path.read_text()]
    assert headers
    assert not [path.stem for path in headers if f"&fb_{path.stem}_stage" not in tables]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("build", BUILDS)
def test_it_gives_the_same_audio(workshop, build, name):
    case, chain = CASES[name], workshop.exported(name)[1]
    audio = scene(case)
    chain.reset()
    playback = audio[:, case.mics :] if case.playback else None
    expected = chain.process(audio[:, : case.mics], playback=playback).reshape(len(audio), -1)
    found_db = error_db(workshop.output(BUILDS[build], name, audio), expected)
    print(f"{found_db:.0f} dB")
    assert expected.std() > 1e-3
    assert found_db < case.most_error_db


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("build", ["sanitized", "plain C99"])
def test_nans_denormals_and_huge_samples_do_no_harm(workshop, build, name):
    assert np.isfinite(workshop.output(BUILDS[build], name, spoilt(scene(CASES[name])))).all()


def test_the_live_callback_and_every_size_of_fft_and_fir_pass_when_sanitized(workshop, tmp_path):
    library, compiler = tmp_path / "sanitized.so", SANITIZED.split()
    parts = workshop.objects(BUILDS["sanitized"])
    run(*compiler, "-shared", "-shared-libasan", *parts, "-lm", "-o", library)
    runtime = run(compiler[0], f"-print-file-name=libclang_rt.asan-{os.uname().machine}.so")
    code = (
        "import sys, pytest, firbeam.runtime.native.library as loader;"
        f"loader.built = lambda: {str(library)!r};"
        "assert loader.library();"
        "sys.exit(pytest.main())"
    )
    tests = [HERE / f"test_{name}.py" for name in ("live", "fft", "fir")]
    variables = {"LD_PRELOAD": runtime.decode().strip(), "ASAN_OPTIONS": "detect_leaks=0"}
    run(sys.executable, "-c", code, "-s", "-m", "not slow", *tests, env=os.environ | variables)
