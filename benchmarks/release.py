"""An earlier release, taken from the repository's history, as a peer for the benchmarks."""

import compileall
import io
import os
import subprocess
import tarfile
import tempfile
from contextlib import contextmanager
from pathlib import Path

RELEASE = "c322d78"  # the last one that solved every round with Clarabel
FOLDERS = "cli", "core", "design", "runtime", "simulations"
TODAYS_FOLDERS = *FOLDERS, "measured", "plot", "src"


@contextmanager
def release_environment():
    """Variables under which a new Python process imports that release as `firbeam`."""
    command = ["git", "archive", "--prefix=firbeam/", RELEASE, *FOLDERS]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        # A regular package, so that nothing of the installed one can show through.
        Path(folder, "firbeam", "__init__.py").touch()
        for source in (folder, *(Path(__file__).parents[1] / name for name in TODAYS_FOLDERS)):
            compileall.compile_dir(source, quiet=1)  # both, as an installation would
        yield os.environ | {"PYTHONPATH": folder}
