"""The whole chain in C, against the same chain in NumPy."""

import logging
from functools import cache

import numpy as np
import pytest
from c_stages import error_db, needs_c
from plane_waves import MICS_M, RATE, beam_at, hum, talk
from scipy.signal import resample_poly
from support import slow
from takes import heard, hiss

from firbeam.core import InputError
from firbeam.runtime import Chain
from firbeam.runtime.chain import loop_of, plan_of
from firbeam.runtime.native import library as loader
from firbeam.runtime.native.library import ffi, library
from firbeam.runtime.native.structs import as_struct, pointer_to
from firbeam.runtime.stages.chain_tables import chain_tables
from firbeam.runtime.stages.native_loop import NativeLoop

pytestmark = needs_c

RELEASED = {"follow": True, "post_filter": True, "gain_db": 3}
EVERY_STAGE = RELEASED | {"echo": 1, "dereverb": True, "adapt": True, "agc": True, "events": True}


@cache
def bank():
    return [beam_at(look_deg) for look_deg in (20, 130, 250)]


@cache
def scene(rate_hz=RATE):
    """Two talkers in turn, a fan, a loudspeaker and an offset: the mics, and then the playback."""
    mics = np.vstack([talk("talker", 130), talk("interferer", 250)]) + hum(4, level=0.005)
    playback = hiss(len(mics), -30, seed=2) * (np.arange(len(mics)) < RATE)
    mics += np.roll(heard(playback, MICS_M, 70), 90, axis=0) / 2 + hiss(mics.shape, -70) + 0.01
    return resample_poly(np.c_[mics, playback], rate_hz, RATE).astype(np.float32)


def run(chain, audio, side_chain=None):
    side_chain = None if side_chain is None else side_chain[:, :5]
    playback = audio[:, 5] if chain.echo else None
    return chain.process(audio[:, :5], playback=playback, side_chain=side_chain)


@pytest.fixture
def both(monkeypatch):
    """A function from a chain's options to that chain in C and in NumPy."""

    def make(**options):
        in_c = Chain(bank(), **options)
        with monkeypatch.context() as patch:
            patch.setenv("FIRBEAM_NATIVE", "0")
            model = Chain(bank(), **options)
        assert [isinstance(loop_of(each), NativeLoop) for each in (in_c, model)] == [True, False]
        return in_c, model

    return make


@pytest.mark.parametrize(
    ("options", "rate_hz", "most_db"),
    [
        ({"post_filter": True}, RATE, -60),
        ({"post_filter": True}, 11_025, -60),  # a hop of 180, and bins that are dropped
        (RELEASED, RATE, -60),
        (EVERY_STAGE, RATE, -40),
        slow({"dereverb": True, "follow": True, "post_filter": True}, 44_100, -40),
        slow({"echo": 1, "agc": True}, 16_000, -40),
        slow(EVERY_STAGE, 48_000, -40),
    ],
)
def test_c_gives_what_numpy_gives(both, options, rate_hz, most_db):
    in_c, model = both(sample_rate_hz=rate_hz, **options)
    assert error_db(run(in_c, scene(rate_hz)), run(model, scene(rate_hz))) < most_db
    assert in_c.track == model.track


@pytest.mark.parametrize("options", [RELEASED, EVERY_STAGE])
def test_no_split_changes_a_sample(options):
    whole, chain = run(Chain(bank(), **options), scene()), Chain(bank(), **options)
    cuts = np.sort([0, 1, 2, *np.random.default_rng(0).integers(0, len(scene()), 400)])
    parts = [run(chain, block) for block in np.split(scene(), cuts)]
    np.testing.assert_array_equal(np.concatenate(parts), whole)


def test_faults_are_silence_or_clipped_as_in_numpy(both):
    audio = scene()[:RATE].copy()
    audio[100:105, 2] = np.nan, np.inf, -np.inf, 3e38, 1e-42
    audio[5000, 1] = -9e14
    found, expected = (run(chain, audio) for chain in both(post_filter=True))
    assert error_db(found[:4000], expected[:4000]) < -60
    assert error_db(found, expected) < -60


def test_the_released_stages_take_integers_of_any_scale():
    loud = (scene() / np.abs(scene()).max() * 0.999 * 2**31).astype(np.int32)
    found, expected = (run(Chain(bank(), **RELEASED), audio) for audio in (loud, loud / 2**31))
    assert error_db(found / 2**31, expected) < -60


def test_denormals_are_flushed_within_and_not_after():
    faint = np.full((1000, 5), 1e-39, np.float32)
    assert not Chain(bank(), post_filter=True).process(faint).any()
    assert (faint * np.float32(2)).all()


def test_a_side_chain_may_come_at_any_block_with_the_released_stages(both):
    part = np.roll(scene(), 777, axis=0)
    found, expected = (
        np.r_[run(chain, scene()[:9001]), run(chain, part[9001:], scene()[9001:])]
        for chain in both(**RELEASED)
    )
    assert error_db(found, expected) < -60


def test_with_other_stages_a_side_chain_must_come_first_and_then_runs_in_numpy(both):
    audio, (chain, model) = scene()[:RATE], both(follow=True, adapt=True)
    fresh = run(chain, audio)
    with pytest.raises(InputError, match="from the first block"):
        run(chain, audio, audio)
    chain.reset()
    for each in (chain, model):
        each.lock(250)
    np.testing.assert_array_equal(run(chain, audio / 2, audio), run(model, audio / 2, audio))
    chain.reset()
    np.testing.assert_array_equal(run(chain, audio), fresh)


def test_a_chain_keeps_within_its_memory_at_any_alignment_and_refuses_less():
    lib, chain, audio = library("chain.h"), Chain(bank()), scene()[:999, :5].copy()
    tables = as_struct("fb_chain_tables", chain_tables(plan_of(chain)))
    size, out = lib.fb_chain_size(tables), np.empty((len(audio), 3), np.float32)
    for start in (1, 16, 33):
        memory = np.full(size + 64, 0xFF, np.uint8)
        assert not lib.fb_chain_init(tables, ffi.from_buffer(memory[start:]), size - 1)
        state = lib.fb_chain_init(tables, ffi.from_buffer(memory[start:]), size)
        lib.fb_chain_process(state, pointer_to(audio), pointer_to(out), len(audio))
        assert error_db(out, chain.process(audio.astype(float))) < -100
        assert {*memory[:start], *memory[start + size :]} == {0xFF}
        chain.reset()


def test_without_the_library_it_runs_in_numpy_with_one_note(monkeypatch, caplog):
    expected = run(Chain(bank(), **RELEASED), scene()[:RATE])
    monkeypatch.setattr(loader, "_loaded", lambda: None)
    loader._note_absence.cache_clear()
    with caplog.at_level(logging.INFO, "firbeam"):
        for _ in range(2):
            assert error_db(run(Chain(bank(), **RELEASED), scene()[:RATE]), expected) < -60
    assert caplog.text.count("C library is not built") == 1
