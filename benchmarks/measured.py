"""Rewrite the table of docs/evidence/learning.md: what a housing costs a design for free air.

Set FIRBEAM_TEST_DATA to the folder of real recordings, and run it from the repository's root.
"""

import os
import warnings
from pathlib import Path

from doc_tables import write_table

from firbeam.core import measure
from firbeam.design import Spec, complete, design

DATA = Path(os.environ.get("FIRBEAM_TEST_DATA", "data"))
SPEC = Spec(
    sample_rate_hz=16000,
    taps=48,
    responses={
        "file": DATA / "sofa/EM32_Directivity.sofa",
        "channels": [1, 3, 6, 8, 10, 12, 17, 19],
    },
    beam={"look_deg": 30, "band_hz": [300, 5000], "min_wng_db": -5, "max_gain_db": 6},
    stopband=[{"angles_deg": [[150, 270]], "band_hz": [800, 3500], "min_attenuation_db": 12}],
)


def row(figures):
    return [
        figures.ripple_db,
        figures.attenuation_db[0],
        figures.min_wng_db,
        figures.directivity_db,
    ]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*colatitude")
    sphere = complete(SPEC)
    free = design(sphere.replace(responses=None))
    rows = {
        "For free air, in free air": row(free.figures),
        "For free air, on the sphere": row(measure(free, sphere)),
        "From the measurements": row(design(sphere).figures),
    }
    write_table(
        "learning.md",
        "sphere",
        ["Design", "Ripple", "Attenuation", "Lowest WNG", "Directivity"],
        rows,
    )
