"""Run the command in a new process that is forked with its libraries already imported.

Imports are most of a short command's time. The examples, and tests that need pipes, signals or a
JACK server, run the installed script instead.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

IS_AVAILABLE = sys.platform == "linux"


@cache
def _context():
    from multiprocessing import forkserver

    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["warm_imports"])
    # Not every Python hands its sys.path to the server.
    paths = filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")])
    with mock.patch.dict(os.environ, PYTHONPATH=os.pathsep.join(paths)):
        forkserver.ensure_running()
    return context


def run(arguments, cwd, timeout, env=None):
    context, environment = _context(), dict(env or os.environ)
    with tempfile.TemporaryDirectory() as folder:
        outputs = [Path(folder, name) for name in ("stdout", "stderr")]
        process = context.Process(target=_main, args=(arguments, cwd, environment, outputs))
        process.start()
        process.join(timeout)
        process.kill()
        process.join()
        printed = (each.read_text(encoding="utf-8") for each in outputs)
        return subprocess.CompletedProcess(arguments, process.exitcode, *printed)


def _main(arguments, cwd, environment, outputs):
    from firbeam.cli.main import main

    assert "warm_imports" in sys.modules, "the fork server failed to import it, and said nothing"
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    sys.argv = ["firbeam", *arguments]
    main()
