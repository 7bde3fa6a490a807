import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from c_stages import needs_c
from hypothesis import given
from hypothesis import strategies as st
from support import allocations, convolve, lopsided
from virtual_devices import noise

from firbeam.core import InputError
from firbeam.runtime import Processor

EVERY_PATH = pytest.mark.parametrize("length", [20, 300, 2000])


@pytest.fixture(autouse=True, scope="module", params=["1", "0"], ids=["c", "numpy"])
def _with_and_without_c(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FIRBEAM_NATIVE", request.param)
        yield


@given(
    mics=st.integers(1, 9),
    length=st.sampled_from([1, 2, 16, 17, 18, 20, 33, 70, 128, 129, 171, 256, 257, 341, 700, 1300]),
    blocks=st.lists(st.integers(0, 300) | st.integers(0, 30_000), min_size=1, max_size=8),
    dtype=st.sampled_from([np.float32, np.float64]),
)
def test_any_split_into_blocks_equals_direct_convolution(mics, length, blocks, dtype):
    beam, audio = lopsided(mics, length), noise(sum(blocks) + 1, mics).astype(dtype)
    processor = Processor(beam)
    out = np.concatenate([processor.process(block) for block in np.split(audio, np.cumsum(blocks))])
    assert out.dtype == dtype
    np.testing.assert_allclose(out, convolve(beam, audio), atol=5 * np.finfo(dtype).eps, rtol=0)


@needs_c
@pytest.mark.parametrize(("mics", "length"), [(1, 3), (7, 20), (7, 257), (16, 2048)])
def test_in_c_short_blocks_give_the_very_same_samples_however_they_are_cut(
    mics, length, monkeypatch
):
    monkeypatch.setenv("FIRBEAM_NATIVE", "1")
    beam, audio = lopsided(mics, length), noise(600, mics)
    even, odd = (
        np.concatenate(list(map(Processor(beam).process, np.split(audio, cuts))))
        for cuts in (10, [1, 4, 4, 131, 300, 317, 450])
    )
    np.testing.assert_array_equal(even, odd)


@EVERY_PATH
@pytest.mark.parametrize("copied", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_goes_on_by_itself(length, copied):
    beam, audio = lopsided(3, length), noise(300, 3)
    processor = Processor(beam)
    processor.process(audio[:150])
    for each in (copied(processor), processor):
        np.testing.assert_allclose(
            each.process(audio[150:]), convolve(beam, audio)[150:], atol=1e-6
        )


def test_a_source_at_0_degrees_reaches_the_last_channel_first():
    # Sound takes one sample from mic to mic, so the beam for 0° holds the last channel back most.
    positions = [[x * 343 / 8000, 0, 0] for x in (-1, 0, 1)]
    beam = replace(lopsided(3, 3), taps=np.eye(3) / 3, positions_m=positions, delay_samples=1)
    wave = np.stack([np.eye(12)[5 - x] for x in (-1, 0, 1)], axis=1)
    np.testing.assert_allclose(Processor(beam).process(wave), np.eye(12)[6], atol=1e-12)
    assert abs(beam.response(1000, 0)) == pytest.approx(1)


@pytest.mark.parametrize("lengths", [(20, 5, 33), (20, 300, 1), 8 * (256,), (9000, 5)])
def test_several_beams_give_one_column_each(lengths):
    beams, audio = (
        [lopsided(2, length, seed=n) for n, length in enumerate(lengths)],
        noise(40_000, 2),
    )
    processor = Processor(beams)
    out = np.concatenate([processor.process(block) for block in np.split(audio, [7, 100])])
    np.testing.assert_allclose(out.T, [convolve(beam, audio) for beam in beams], atol=1e-6)


@EVERY_PATH
def test_state_survives_a_change_of_type_or_layout_until_reset(length):
    beam, audio = lopsided(3, length), (noise(400, 3) * 100).astype(np.int16)
    a, b, c, d = np.split(audio, 4)
    processor = Processor(beam)
    blocks = [a.astype(np.float32), b, np.asfortranarray(c, np.float32), d.tolist()]
    out = np.concatenate([processor.process(block) for block in blocks])
    np.testing.assert_allclose(out, convolve(beam, audio), atol=1e-4)
    processor.reset()
    np.testing.assert_allclose(processor.process(audio), out, atol=1e-4)


@EVERY_PATH
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_nan_leaves_no_trace_once_it_has_passed(length):
    beam, audio = lopsided(3, length), noise(3 * length + 700, 3)
    processor = Processor(beam)
    spoilt = audio[:-100].copy()
    spoilt[length + 10] = np.nan
    processor.process(spoilt)
    out = np.concatenate([processor.process(block) for block in np.split(audio[-100:], [3])])
    np.testing.assert_allclose(out, convolve(beam, audio)[-100:], atol=1e-6)


@EVERY_PATH
def test_with_out_no_audio_buffer_is_allocated(length):
    processor, block, out = Processor(lopsided(7, length)), noise(2048, 7), np.empty(2048, "f4")
    assert processor.process(block, out=out) is out
    assert allocations(lambda: [lambda: processor.process(block, out=out)]) < out.nbytes / 2


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (np.zeros((7, 64)), "Transpose"),
        (np.zeros((64, 1)), "one column for each mic"),
        (np.zeros(7), "one column for each mic"),
        (np.zeros((64, 7), complex), "real numbers"),
    ],
)
def test_a_wrong_block_is_refused(block, message):
    with pytest.raises(InputError, match=message):
        Processor(lopsided()).process(block)


def test_beams_must_share_their_mics_and_rate():
    for other in (lopsided(6), lopsided(rate=16000)):
        with pytest.raises(InputError, match="Beam 2 is for"):
            Processor([lopsided(), other])


def test_importing_the_runtime_loads_nothing_heavy(python):
    loaded = python("import sys, firbeam.runtime; print(*sys.modules)").stdout.split()
    heavy = {"cvxpy", "clarabel", "pyroomacoustics", "matplotlib", "sounddevice", "scipy"}
    assert not heavy & set(loaded)
    assert "firbeam.design" not in loaded
