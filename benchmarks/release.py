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
LATEST = "883d4c4"
FOLDERS = "cli", "core", "design", "runtime", "simulations"
LATEST_FOLDERS = *FOLDERS, "measured", "plot"
TODAYS_FOLDERS = *LATEST_FOLDERS, "src"


@contextmanager
def release_environment(release=RELEASE):
    """Variables under which a new Python process imports a release as `firbeam`."""
    folders = FOLDERS if release == RELEASE else LATEST_FOLDERS
    command = ["git", "archive", "--prefix=firbeam/", release, *folders]
    archive = subprocess.check_output(command, cwd=Path(__file__).parents[1])
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        # A regular package, so that nothing of the installed one can show through.
        Path(folder, "firbeam", "__init__.py").touch()
        for source in (folder, *(Path(__file__).parents[1] / name for name in TODAYS_FOLDERS)):
            compileall.compile_dir(source, quiet=1)  # both, as an installation would
        yield os.environ | {"PYTHONPATH": folder}
