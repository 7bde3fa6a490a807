"""The releases, taken from the repository's history."""

import io
import subprocess
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
_FIRST = "cli", "core", "design", "runtime", "simulations"
RELEASES = {"c322d78": _FIRST, "883d4c4": (*_FIRST, "measured", "plot", "package")}  # oldest first


def unpack(release, folder):
    """Put a release into a folder, from which Python can import it as `firbeam`."""
    command = ["git", "archive", "--prefix=firbeam/", release, *RELEASES[release]]
    try:
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise LookupError(
            f"This checkout lacks release {release}, which is taken from git's history. Use a "
            "whole clone, or run `git fetch --unshallow`."
        ) from None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder)
    package = Path(folder, "firbeam")
    (package / "__init__.py").touch()  # so that nothing of the installed one can show through
    for path in package.glob("package/*"):
        path.replace(package / path.name)
