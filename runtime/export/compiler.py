"""Build a shared library with the system's C compiler."""

import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from firbeam.core.errors import FirbeamError, InputError
from firbeam.core.files.output import writing
from firbeam.runtime.native.build import FLAGS

_USUAL = ("cc", "gcc", "clang")


def find_compiler() -> list[str]:
    """The command in CC, or else the first of the usual ones that is installed."""
    chosen = os.environ.get("CC", "").strip()
    for command in [shlex.split(chosen)] if chosen else [[name] for name in _USUAL]:
        if path := shutil.which(command[0]):
            return [str(Path(path).absolute()), *command[1:]]
    missing = f"there is no {chosen}, which CC names" if chosen else "none is installed"
    raise InputError(
        f"A plug-in needs a C compiler, and {missing}. Install gcc or clang, as with "
        "`sudo apt install build-essential`, or name another in CC."
    )


def shared_library(compiler: list[str], files: Mapping[str, bytes]) -> bytes:
    """It shows only the symbols that ask for it, so that a host can load several."""
    with writing(tempfile.gettempdir()), tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)

        def compiled(source: str) -> str:
            flags = [*FLAGS, "-fPIC", "-fvisibility=hidden", "-c", source]
            return _made([*compiler, *flags], Path(folder, f"{source}.o")).name

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = list(pool.map(compiled, (name for name in files if name.endswith(".c"))))
        return _made([*compiler, "-shared", *objects, "-lm"], Path(folder, "all.so")).read_bytes()


def _made(command: list[str], target: Path) -> Path:
    try:
        ran = subprocess.run(
            [*command, "-o", target.name],
            cwd=target.parent,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=False,
        )
    except OSError as error:
        cause = str(error.strerror)
    else:
        if not ran.returncode and target.exists():
            return target
        lines = ran.stderr.decode(errors="replace").splitlines() or ["it gave no reason"]
        cause = next((line for line in lines if "error" in line), lines[0])
    raise FirbeamError(
        f"{command[0]} could not build the plug-in: {cause.rstrip('.')}. Install gcc or clang with "
        "the C library's headers, or name another compiler in CC."
    )
