"""Run the command in a new process that is forked with its libraries already imported.

Imports are most of a short command's time. The examples, and tests that need pipes or another
environment, run the installed script instead.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

IS_AVAILABLE = sys.platform == "linux"
_PRELOADED = [
    "firbeam.cli.main",
    "firbeam.design",
    "firbeam.plot.pages.design",
    "firbeam.simulations",
    "pyroomacoustics",
    "pystoi",
]


def run(arguments, cwd, timeout):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_PRELOADED)
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, name) for name in ("stdout", "stderr")]
        process = context.Process(target=_main, args=(arguments, cwd, dict(os.environ), outputs))
        process.start()
        process.join(timeout)
        process.kill()
        process.join()
        printed = (each.read_text(encoding="utf-8") for each in outputs)
        return subprocess.CompletedProcess(arguments, process.exitcode, *printed)


def _main(arguments, cwd, environment, outputs):
    from firbeam.cli.main import main

    os.chdir(cwd)
    os.environ.update(environment)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    sys.argv = ["firbeam", *arguments]
    main()
