"""Type aliases shared by all folders."""

import os
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Range: TypeAlias = tuple[float, float]
FilePath: TypeAlias = str | os.PathLike[str]
