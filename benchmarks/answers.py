"""How long seeded specs wait for an answer, beside the latest release, and whether it is true.

    python benchmarks/answers.py [--specs 200]

An answer is a design or a verdict. It fails on a false pass: a design that misses a limit when
measured by brute force. It fails on a false "cannot" too: that verdict on a spec that was made from
the figures of some taps, or for which the release has a design that passes.
"""

import argparse
import json
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from doc_tables import write_table
from isolated import cost
from release import LATEST, release_environment

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))

from brute_force import Witness
from random_specs import array_and_direction, possible_spec, random_spec

KINDS = 5 * [random_spec] + 3 * [possible_spec] + 2 * [array_and_direction]
VERDICTS = "design", "cannot", "found no design", "failed"


def answered(specs):
    from firbeam.core import FirbeamError, UnmetSpecError
    from firbeam.design import Spec, design

    def answer(tables):
        start = time.process_time()
        try:
            beam = design(Spec(**tables))
        except UnmetSpecError as error:
            verdict = "found no design" if "found no design" in str(error) else "cannot"
            return time.process_time() - start, verdict, None
        except FirbeamError:
            return time.process_time() - start, "failed", None
        seconds = time.process_time() - start
        with tempfile.TemporaryDirectory() as folder:
            beam.save(saved := Path(folder, "beam.json"))
            return seconds, "design", json.loads(saved.read_text())

    return lambda: list(map(answer, specs))


def passes(stored, tables):
    try:
        Witness(stored).assert_meets(tables)
    except AssertionError:
        return False
    return True


def fault(kind, tables, ours, theirs):
    (_, verdict, stored), (_, _, their_design) = ours, theirs
    if stored and not passes(stored, tables):
        return "a false pass"
    if verdict == "cannot" and (
        kind is possible_spec or (their_design and passes(their_design, tables))
    ):
        return 'a false "cannot"'
    return None


def row(answers):
    seconds, counts = [each[0] for each in answers], Counter(each[1] for each in answers)
    return *np.percentile(seconds, [50, 90, 100]), *(counts[verdict] for verdict in VERDICTS)


def main(count):
    ours, theirs, faults = [], [], []
    with release_environment(LATEST) as release:
        for first in range(0, count, len(KINDS)):  # they take turns, to share the machine's moods
            seeded = list(zip(range(first, count), KINDS, strict=False))
            specs = [kind(seed) for seed, kind in seeded]
            ours += cost(answered, specs).result
            theirs += cost(answered, specs, environment=release).result
            for (seed, kind), tables in zip(seeded, specs, strict=True):
                found = fault(kind, tables, ours[seed], theirs[seed])
                faults += [f"{kind.__name__}({seed}): {found}"] if found else []
                both = "; ".join(f"{x[1]} in {x[0]:.1f} s" for x in (ours[seed], theirs[seed]))
                print(f"{kind.__name__}({seed}): {both}", found or "", file=sys.stderr)
    headings = "", "Median, s", "90%, s", "Longest, s", *VERDICTS
    rows = {"Now": row(ours), LATEST: row(theirs)}
    write_table(None, f"{count} specs", headings, rows, [2, 1, 1, 0, 0, 0, 0])
    sys.exit("\n".join(faults) or 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--specs", type=int, default=200)
    main(parser.parse_args().specs)
