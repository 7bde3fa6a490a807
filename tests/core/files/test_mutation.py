from collections import Counter
from itertools import islice

import pytest
from mutation import PARSERS, attempt, inputs, sofa_samples

from firbeam.core import InputError
from firbeam.measured.responses.sofa import read_sofa


@pytest.mark.parametrize("parser", PARSERS)
def test_a_damaged_file_is_read_or_refused(parser, tmp_path):
    tally = Counter(attempt(parser, path) for path in islice(inputs(parser, tmp_path), 120))
    assert tally.keys() == {"read", "refused"}


def test_a_heap_that_hdf5_would_loop_on_is_refused(tmp_path):
    data = bytearray(next(sofa_samples(tmp_path)))
    free_space_size = data.index(b"spherical") + 24
    data[free_space_size : free_space_size + 8] = bytes(8)
    (tmp_path / "a.sofa").write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        read_sofa(tmp_path / "a.sofa", None)
