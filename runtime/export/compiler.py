"""Build a shared library with the system's C compiler."""

import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from firbeam.core.errors import FirbeamError, InputError
from firbeam.core.files.output import writing
from firbeam.runtime.native.build import FLAGS

_USUAL = ("cc", "gcc", "clang")


def find_compiler() -> list[str]:
    """The command in CC, or else the first of the usual ones that is installed."""
    chosen = os.environ.get("CC", "").strip()
    for command in [chosen] if chosen else _USUAL:
        with suppress(ValueError):  # a quote is left open
            program, *arguments = shlex.split(command)
            if path := shutil.which(program):
                return [str(Path(path).absolute()), *arguments]
    missing = f"there is no {chosen}, which CC names" if chosen else "none is installed"
    raise InputError(
        f"A plug-in needs a C compiler, and {missing}. Install gcc or clang, as with "
        "`sudo apt install build-essential`, or name another in CC."
    )


def shared_library(compiler: list[str], files: Mapping[str, bytes], symbol: str) -> bytes:
    """It shows only this symbol, so that a host can load several of different versions."""
    with writing(tempfile.gettempdir()), tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)

        def compiled(source: str) -> str:
            flags = [*FLAGS, "-fPIC", "-fvisibility=hidden", "-c", source]
            return _made([*compiler, *flags], Path(folder, f"{source}.o")).name

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = list(pool.map(compiled, (name for name in files if name.endswith(".c"))))
        link = [*compiler, "-shared", *objects, "-lm"]
        if platform.system() == "Linux":  # where gcc hides no function that it compiles twice
            Path(folder, "shown").write_text(f"{{ global: {symbol}; local: *; }};")
            link.append("-Wl,--version-script=shown")
        return _made(link, Path(folder, "all.so")).read_bytes()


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
