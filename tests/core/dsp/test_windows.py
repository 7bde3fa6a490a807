"""Our windows are SciPy's."""

import numpy as np
import pytest
from scipy.signal import get_window

from firbeam.core.dsp.windows import hann, parzen, tukey


@pytest.mark.parametrize("length", [2, 3, 4, 7, 64, 125])
def test_windows_match_scipy(length):
    for ours, name in (
        (hann(length), "hann"),
        (parzen(length), "parzen"),
        (tukey(length, 0.25), ("tukey", 0.25)),
        (tukey(length, 0.5), ("tukey", 0.5)),
    ):
        np.testing.assert_allclose(ours, get_window(name, length), atol=1e-14)
