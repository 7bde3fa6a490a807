"""An earlier release, taken from the repository's history, as a peer for the benchmarks."""

import compileall
import os
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
from history import ROOT, unpack

RELEASE = "c322d78"  # the last one that solved every round with Clarabel
LATEST = "883d4c4"
TODAYS_FOLDERS = "cli", "core", "design", "runtime", "simulations", "measured", "plot", "src"


@contextmanager
def release_environment(release=RELEASE):
    """Variables under which a new Python process imports a release as `firbeam`."""
    with tempfile.TemporaryDirectory() as folder:
        unpack(release, folder)
        for source in (folder, *(ROOT / name for name in TODAYS_FOLDERS)):
            compileall.compile_dir(source, quiet=1)  # both, as an installation would
        yield os.environ | {"PYTHONPATH": folder}
