"""The echo canceller in C, held to its model hop by hop."""

import re
from importlib import import_module

import numpy as np
import pytest
from c_stages import CStage, empty_frame, error_db, needs_c
from conversations import in_room
from loudspeakers import drifted, late, music, room_response
from plane_waves import MICS_M, RATE
from support import slow
from takes import heard, hiss, voice

from firbeam import Beamformer, Chain
from firbeam.core.dsp.stft import Analysis
from firbeam.runtime.chain import loop_of, take_over
from firbeam.runtime.native.build import SOURCES
from firbeam.runtime.stages.echo import Echo
from firbeam.runtime.stages.frame import frame_stft
from firbeam.runtime.stages.native_loop import NativeLoop

pytestmark = needs_c

SECONDS = 3


def speech(name, rate=RATE):
    return np.resize(voice(name, rate)[rate // 2 : -rate // 2], SECONDS * rate)


def echo_of(sound, azimuth_deg=250, rate=RATE, seed=0):
    return in_room(sound, room_response(MICS_M, azimuth_deg, rate, seed))


def scene(kind, rate=RATE):
    """The mics and then the playback. A talker joins in after 1 s, 15 dB under the echo."""
    playback, half = 0.1 * speech("interferer", rate), SECONDS * rate // 2
    echo = echo_of(late(playback, rate // 40), rate=rate)
    if kind == "late, drifting and bent":
        echo = echo_of(late(drifted(playback.clip(-0.12, 0.15), 150), 3 * rate // 10))
    elif kind == "stereo music":
        playback = 0.1 * np.column_stack([music(len(echo), rate, seed) for seed in (0, 1)])
        echo = echo_of(late(playback[:, 0], 400)) + echo_of(late(playback[:, 1], 430), 20, seed=1)
    elif kind == "moved":
        echo[half:] = echo_of(late(playback, 1500), 20, seed=1)[half:]
    elif kind == "louder":
        echo[half:] *= 3
    elif kind == "paused":
        playback[rate : half + rate // 2] = 0
        echo = echo_of(playback)
    elif kind == "early":
        echo = echo_of(late(playback, -832))
    elif kind == "as late as can be":
        echo = echo_of(late(playback, round(44.2 * frame_stft(rate).hop)))
    elif kind == "muted":
        echo[rate // 2 :] = 0
    talker = heard(late(0.018 * speech("talker", rate), rate), MICS_M, 130, rate=rate)
    mics = echo + talker + hiss(echo.shape, -75) + np.linspace(-0.01, 0.02, len(MICS_M))
    if kind == "clipped, with a gap":
        mics = mics.clip(-0.15, 0.1)
        mics[half:][:1000] = 0
    return np.column_stack([mics, playback]).astype(np.float32)


def hold_to_model(block, channels=1, rate=RATE, tail_ms=200, bins=None):
    """Its samples, what it tells the later stages, and its problem."""
    stft, mics = frame_stft(rate), block.shape[1] - channels
    model, frame = Echo(mics, channels, rate, tail_ms), empty_frame(bins or stft.hop + 1, mics)
    stage = CStage("echo", model.tables, frame, rate_hz=rate, playback=channels)
    analysis, differing, whole = Analysis(stft, mics), 0, len(block) // stft.hop * stft.hop
    for hop in block[:whole].reshape(-1, stft.hop, block.shape[1]):
        left = model.cancel(hop, None)[0]
        assert error_db(stage.on_samples("prepare", hop)[:, :mics], left) < -40
        analysis.push(left)
        frame.mics[0] = analysis.spectra[: len(frame.echo)]
        theirs = stage.update(frame)
        model.update(frame)
        assert error_db(theirs.echo, frame.echo) < -40
        assert model.in_c(stage.state).problem == model.problem
        differing += np.mean(theirs.is_echo != frame.is_echo) / (whole / stft.hop)
    assert differing < 1e-3


@pytest.mark.parametrize(
    "kind",
    [
        "late, drifting and bent",
        "clipped, with a gap",
        *map(
            slow,
            ["stereo music", "moved", "louder", "paused", "early", "muted", "as late as can be"],
        ),
    ],
)
def test_it_matches_its_model(kind):
    block = scene(kind)
    hold_to_model(block, block.shape[1] - len(MICS_M))


@pytest.mark.parametrize(
    ("rate", "mics", "tail_ms", "bins"),
    [
        (8400, 1, 16, 50),  # a hop of 135
        slow(3000, 2, 100, None),
        slow(11_025, 3, 1000, None),
        slow(44_100, 4, 100, 131),
        slow(48_000, 2, 384, None),
        slow(8000, 64, 50, None),
    ],
)
def test_it_matches_at_odd_sizes(rate, mics, tail_ms, bins):
    block = scene("plain", rate)[: 3 * rate // 2]
    many = block[:, np.arange(mics) % len(MICS_M)] * np.linspace(1, 0.5, mics, dtype=np.float32)
    hold_to_model(np.column_stack([many, block[:, -1]]), 1, rate, tail_ms, bins)


@pytest.mark.parametrize("source", sorted(path.stem for path in SOURCES.glob("echo*.c")))
def test_the_constants_are_the_models(source):
    """A threshold that is a little off would change no decision in most scenes."""
    text = "".join(path.read_text("utf-8") for path in SOURCES.glob(f"{source}.[ch]"))
    in_c = dict(re.findall(r"#define (?:FB_(?:ECHO_|DOUBT_)?)?(\w+) +(\d[\d.e-]*)", text))
    names = {
        "echo": ["runtime.stages.echo", "core.dsp.echo.left"],
        "echo_hops": ["core.dsp.echo.source"],
    }.get(source, [f"core.dsp.{source.replace('_', '.')}"])
    model = {
        key.lstrip("_"): value
        for name in names
        for key, value in vars(import_module(f"firbeam.{name}")).items()
    }
    for key in in_c.keys() - {"PI", "TILE", "ROWS", "BATCH", "CURVE_TERMS", "LEFT_TERMS"}:
        assert float(in_c[key]) == model[key], key


def each_mic(channels=1):
    """A chain whose outputs are the mics, less their echo."""
    beams = [
        Beamformer(taps=taps[:, None], sample_rate_hz=RATE, positions_m=MICS_M, delay_samples=0)
        for taps in np.eye(len(MICS_M))
    ]
    chain = Chain(beams, echo=channels)
    assert isinstance(loop_of(chain), NativeLoop)
    return chain


@pytest.mark.parametrize("kind", ["late, drifting and bent", "stereo music", "clipped, with a gap"])
def test_any_split_and_a_take_over_give_the_very_same_samples(kind):
    block = scene(kind)
    old, new = (each_mic(block.shape[1] - len(MICS_M)) for _ in range(2))
    whole = loop_of(old).advance(block)
    old.reset()
    cuts = np.random.default_rng(0).integers(2 * RATE, size=600)
    cuts = np.sort([*cuts, *range(RATE, RATE + 300)])
    *firsts, rest = np.split(block, cuts)
    split = [loop_of(old).advance(part) for part in firsts]
    take_over(new, old)
    np.testing.assert_array_equal(np.concatenate([*split, loop_of(new).advance(rest)]), whole)


def loss_db(chain, block):
    """Over the last second of a lone echo."""
    out = loop_of(chain).advance(block.astype(np.float32))
    assert np.isfinite(out).all()
    return -error_db(block[-RATE:, :-1] + out[-RATE:], block[-RATE:, :-1].astype(float))


@pytest.fixture(scope="module")
def lone_echo():
    playback = np.tile(0.1 * speech("interferer"), 2)
    echo = echo_of(late(playback, 300))
    return np.column_stack([echo + hiss(echo.shape, -75), playback])


@pytest.mark.parametrize(
    ("mics", "playback"), [(2**31, 2**31), (2**31, 1), (1, 2**31), (1e-6, 1), (2**31, 1e-2)]
)
def test_it_cancels_at_any_scale(lone_echo, mics, playback):
    assert loss_db(each_mic(), lone_echo * [*[mics] * len(MICS_M), playback]) > 25


@pytest.mark.parametrize("seed", [0, *map(slow, range(1, 8))])
def test_it_recovers_from_any_mix_of_absurd_levels(lone_echo, seed):
    """Float32 would overflow and underflow, and a NaN would then stay for ever."""
    random, chain = np.random.default_rng(seed), each_mic()
    for part in np.split(lone_echo, np.sort(random.integers(len(lone_echo), size=30))):
        mics, playback = random.choice([0, 1e-40, 1e-18, 1e-6, 1, 1, 1e10, 1e14], 2)
        absurd = part * [*[mics] * len(MICS_M), playback]
        assert np.isfinite(loop_of(chain).advance(absurd.astype(np.float32))).all()
    assert loss_db(chain, np.tile(lone_echo, (3, 1))) > 25
