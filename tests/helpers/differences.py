"""Where two results differ. What a later one adds to a table is no difference."""

from fnmatch import fnmatchcase
from numbers import Number

import numpy as np

# How far a number may move, by its path: the first that fits.
TOLERANCES = {
    "*course_db": 1.5,  # of each half second, since the stages are tuned between releases
    "files.*directivity_db": 0.05,  # two solvers stop at different points near an optimum
    "files.*passband_error": 0.005,
    "json.levels_db.*": 0.1,
    "json.delay_misfit_us": 5,
    "json.azimuth_deg": 1.5,
    "json*limits.*.hz": 1e6,  # where a limit is closest: many places may tie
    "json*limits.*_deg": 1e6,
    "*_db*": 0.01,
    "json.*": 0.002,
    "*": 1e-4,
}
WORDING = ".message", ".notes"  # sentences for people may be rewritten


def differences(then, now, path=""):
    """The path of each, as in `json.limits.0.met`, with both values."""
    if path.endswith(WORDING) and type(then) is type(now):
        return
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            yield from differences(value, now.get(key, "(missing)"), f"{path}.{key}".lstrip("."))
    elif isinstance(then, list | tuple) and isinstance(now, list | tuple) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{path}.{index}".lstrip("."))
    elif not _is_same(then, now, path):
        yield path, f"{_short(then)} became {_short(now)}"


def _is_same(then, now, path):
    if not all(isinstance(each, Number | np.ndarray | np.generic) for each in (then, now)):
        return type(then) is type(now) and not isinstance(then, list | tuple) and then == now
    tolerance = next(value for form, value in TOLERANCES.items() if fnmatchcase(path, form))
    is_alike = np.shape(then) == np.shape(now)
    return is_alike and np.allclose(then, now, rtol=0, atol=tolerance, equal_nan=True)


def _short(value):
    return " ".join(repr(value).split())[:150]
