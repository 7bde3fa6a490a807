import numpy as np
import pytest
from c_stages import error_db, laid_out, needs_c
from scipy.fft import next_fast_len

from firbeam.runtime.native.fft import fft_tables
from firbeam.runtime.native.library import LANES, library
from firbeam.runtime.native.structs import COMPLEX, as_struct, grouped, pointer_to, ungrouped

pytestmark = needs_c

SIZES = [2 * points for points in range(1, 3073) if next_fast_len(points, real=True) == points]
ROUNDING_DB = -130


class Fft:
    def __init__(self, size):
        self.lib = library("fft.h")
        self._tables = as_struct("fb_fft_tables", fft_tables(size))
        self.state, self._memory = laid_out(lambda at: self.lib.fb_fft_layout(at, self._tables))


def test_the_forward_fft_is_numpys_at_every_size_and_zeroes_the_spare_lanes():
    for size in SIZES:
        fft, bins = Fft(size), size // 2 + 1
        samples = np.random.default_rng(size).normal(size=size + 1).astype("f4")[1:]
        spectrum = grouped(np.full(bins + 2 * LANES, np.nan * 1j), COMPLEX)
        fft.lib.fb_fft_forward(fft.state, pointer_to(samples), pointer_to(spectrum, "fb_complex"))
        found, end = ungrouped(spectrum, bins + 2 * LANES), bins + -bins % LANES
        assert error_db(found[:bins], np.fft.rfft(samples.astype(float))) < ROUNDING_DB, size
        assert not found[bins:end].any()
        assert np.isnan(found[end:]).all()


def test_the_inverse_fft_is_numpys_at_every_size_and_ignores_the_spare_lanes():
    for size in SIZES:
        fft, bins = Fft(size), size // 2 + 1
        given = np.random.default_rng(size).normal(size=(bins, 2)) @ [1, 1j]
        spectrum = grouped(np.append(given, [np.nan * 1j] * LANES), COMPLEX)
        samples = np.full(size + 2, np.nan, "f4")
        source = pointer_to(spectrum, "fb_complex")
        fft.lib.fb_fft_inverse(fft.state, source, pointer_to(samples[1:]))
        assert error_db(samples[1:-1], np.fft.irfft(given)) < ROUNDING_DB, size
        assert np.isnan(samples[[0, -1]]).all()


@pytest.mark.parametrize("size", [0, 15, 14, 2 * 11 * 64])
def test_a_size_with_other_factors_is_refused(size):
    with pytest.raises(ValueError, match="no FFT of"):
        fft_tables(size)
