"""Time a job in a fresh process on one thread, under this tree or under an earlier release.

A job is a function that prepares its work and returns it, so that imports are not timed. Jobs
import firbeam themselves: a child's peak memory starts from its parent's.
"""

import importlib
import inspect
import json
import math
import os
import resource
import signal
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple


class Cost(NamedTuple):
    seconds: float  # of CPU
    megabytes: float  # the whole process's peak
    result: Any


def cost(job, *arguments, environment=os.environ):
    command = [sys.executable, __file__, Path(inspect.getfile(job)).stem, job.__name__]
    output = subprocess.check_output(
        [*command, json.dumps(arguments)], env=environment | {"OPENBLAS_NUM_THREADS": "1"}
    )
    return Cost(*json.loads(output.splitlines()[-1]))


def side_by_side(ours, theirs, patience_s=3):
    """The least `Cost` that each function returns. They take turns while they are quick."""
    found = [(ours(), theirs())]
    while len(found) < 7 and sum(peer.seconds for _, peer in found) < patience_s:
        found.append((ours(), theirs()))
    return [min(each, key=lambda run: run.seconds) for each in zip(*found, strict=True)]


@contextmanager
def forking(job, most_s, environment=os.environ):
    """Yields a `cost` for many runs of one job, each forked from a process that has the imports.

    A run that fails, or is stopped after `most_s` of CPU, costs that much and has no result.
    """
    with subprocess.Popen(
        [sys.executable, __file__, Path(inspect.getfile(job)).stem, job.__name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=environment | {"OPENBLAS_NUM_THREADS": "1"},
    ) as server:

        def run(*arguments):
            print(json.dumps([most_s, *arguments]), file=server.stdin, flush=True)
            return Cost(*json.loads(server.stdout.readline()))

        yield run


def _print_cost(work):
    start = time.process_time()
    result = work()
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    print(json.dumps([seconds, megabytes, result]), flush=True)


def _serve(job):
    for most_s, *arguments in map(json.loads, sys.stdin):
        work = job(*arguments)
        if not os.fork():
            signal.setitimer(signal.ITIMER_PROF, most_s)  # its signal ends the process
            _print_cost(work)
            os._exit(0)
        if os.wait()[1]:
            print(json.dumps([most_s, math.nan, None]), flush=True)


if __name__ == "__main__":
    module, name, *given = sys.argv[1:]
    warnings.simplefilter("ignore")
    function = getattr(importlib.import_module(module), name)
    if given:
        _print_cost(function(*json.loads(given[0])))
    else:
        _serve(function)
