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
from pathlib import Path
from typing import Any, NamedTuple


class Cost(NamedTuple):
    seconds: float  # of CPU
    megabytes: float  # the whole process's peak
    result: Any


def cost(job, *arguments, environment=os.environ, most_s=0):
    """A job that is stopped after `most_s` of CPU costs that much, and has no result."""
    command = [sys.executable, __file__, Path(inspect.getfile(job)).stem, job.__name__]
    run = subprocess.run(
        [*command, json.dumps(arguments), str(most_s)],
        env=environment | {"OPENBLAS_NUM_THREADS": "1"},
        stdout=subprocess.PIPE,
        check=False,
    )
    if run.returncode == -signal.SIGPROF:
        return Cost(most_s, math.nan, None)
    run.check_returncode()
    return Cost(*json.loads(run.stdout.splitlines()[-1]))


def side_by_side(ours, theirs, patience_s=3):
    """The least `Cost` that each function returns. They take turns while they are quick."""
    found = [(ours(), theirs())]
    while len(found) < 7 and sum(peer.seconds for _, peer in found) < patience_s:
        found.append((ours(), theirs()))
    return [min(each, key=lambda run: run.seconds) for each in zip(*found, strict=True)]


if __name__ == "__main__":
    module, name, given, most_s = sys.argv[1:]
    warnings.simplefilter("ignore")
    work = getattr(importlib.import_module(module), name)(*json.loads(given))
    signal.setitimer(signal.ITIMER_PROF, float(most_s))  # its signal ends the process
    start = time.process_time()
    result = work()
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), result]))
