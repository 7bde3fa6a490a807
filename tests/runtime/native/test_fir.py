import numpy as np
from c_stages import error_db, laid_out, needs_c
from hypothesis import given
from hypothesis import strategies as st
from support import convolve, lopsided
from virtual_devices import noise

from firbeam.runtime.native.fir import fir_tables
from firbeam.runtime.native.library import library
from firbeam.runtime.native.structs import as_struct, pointer_to

pytestmark = needs_c

MOST_FRAMES = 50


class Fir:
    def __init__(self, beams):
        self.lib, self._beams = library("fir.h"), len(beams)
        tables = fir_tables(np.array([beam.taps for beam in beams]), MOST_FRAMES)
        self._tables = as_struct("fb_fir_tables", tables)
        self.state, self._memory = laid_out(lambda at: self.lib.fb_fir_layout(at, self._tables))

    def process(self, block):
        out = np.empty((len(block), self._beams), "f4")
        for start in range(0, len(block), MOST_FRAMES):
            part = block[start : start + MOST_FRAMES]
            self.lib.fb_fir_push(self.state, pointer_to(part), len(part), part.shape[1], 1)
            for beam in range(self._beams):
                self.lib.fb_fir_beam(self.state, beam, pointer_to(out[start:]) + beam, self._beams)
        return out


@given(
    mics=st.sampled_from([1, 2, 3, 7, 8, 9, 64]),
    length=st.sampled_from([1, 2, 7, 32, 101]),
    blocks=st.lists(st.integers(0, 9) | st.integers(0, 130), min_size=1, max_size=8),
)
def test_any_split_gives_the_very_same_samples_and_they_are_the_convolution(mics, length, blocks):
    beams = [lopsided(mics, length, seed=seed) for seed in range(3)]
    fir, audio = Fir(beams), noise(sum(blocks) + 150, mics)
    whole = fir.process(audio)
    assert error_db(whole.T, np.array([convolve(beam, audio) for beam in beams])) < -120
    fir.process(np.full_like(audio, np.nan))
    fir.lib.fb_fir_reset(fir.state)
    parts = [fir.process(block) for block in np.split(audio, np.cumsum(blocks))]
    np.testing.assert_array_equal(np.concatenate(parts), whole)


def test_a_beam_that_was_left_out_is_right_at_once_and_mics_may_come_one_after_another():
    beams, audio = [lopsided(3, 70, seed=seed) for seed in range(4)], noise(8 * 37, 3)
    expected, fir, out = Fir(beams).process(audio), Fir(beams), np.empty(37, "f4")
    for number, block in enumerate(np.split(audio, 8)):
        fir.lib.fb_fir_push(fir.state, pointer_to(block.T.copy()), 37, 1, 37)
        fir.lib.fb_fir_beam(fir.state, number % 4, pointer_to(out), 1)
        np.testing.assert_array_equal(out, expected[37 * number :][:37, number % 4])
