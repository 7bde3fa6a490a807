"""How soon specs that cannot be met get their verdict and advice, beside the latest release.

    python benchmarks/refusals.py SPEC...

Each is then designed with "max" in its stopbands, and measured by brute force. It fails unless the
advice comes five times sooner or within 10 s, and the depth is within 1 dB of its bound.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from isolated import cost
from release import LATEST, release_environment

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))

from brute_force import Witness

SOONER, ENOUGH_S, CLOSE_DB = 5, 10, 1
UNITS = 40  # with errors at the corners of the tolerance


def refused(path):
    """As the command does it. The result is the time of the verdict, and the first advice."""
    from firbeam.core import UnmetSpecError
    from firbeam.design import Spec, complete, design
    from firbeam.design.remedies import remedies

    def run():
        start, spec = time.process_time(), complete(Spec.load(path))
        try:
            design(spec)
        except UnmetSpecError:
            return time.process_time() - start, next((x.text for x in remedies(spec)), None)
        sys.exit(f"{path} can be met.")

    return run


def deepened(path):
    from firbeam.design import Spec, depth, design

    spec = Spec.load(path)
    spec = spec.replace(stopband=[x.replace(min_attenuation_db="max") for x in spec.stopband])

    def run():
        beam = design(spec)
        with tempfile.TemporaryDirectory() as folder:
            beam.save(saved := Path(folder, "beam.json"))
            return json.loads(saved.read_text()), beam.spec.tables(), depth(beam, spec).bound_db

    return run


def measured_depth_db(stored, tables):
    """The least of the nominal array, and of some with the largest errors in gain and phase."""
    witness, tolerance = Witness(stored), tables.get("tolerance", {})
    depths_db = witness.assert_meets(tables)["attenuation_db"]
    signs = np.random.default_rng(0).choice(
        [-1, 1], (UNITS * bool(tolerance), 2, len(witness.taps))
    )
    for gain, phase in signs:
        errors = 10 ** (gain * tolerance.get("gain_db", 0) / 20)
        errors = errors * np.exp(1j * np.radians(phase * tolerance.get("phase_deg", 0)))
        for zone in tables["stopband"]:
            depths_db.append(
                -20 * np.log10(witness.zone_gain(zone, tables["beam"], errors=errors).max())
            )
    return min(depths_db)


def is_good(path, release):
    ours, theirs = cost(refused, path), cost(refused, path, environment=release)
    print(Path(path).name)
    for name, (seconds, _, (verdict_s, advice)) in ("Now", ours), (LATEST, theirs):
        print(f"  {name}: the verdict at {verdict_s:.1f} s, and at {seconds:.1f} s: {advice}")
    seconds, _, (stored, tables, bound_db) = cost(deepened, path)
    depth_db = measured_depth_db(stored, tables)
    print(f'  "max": {depth_db:.2f} dB of {bound_db:.2f} dB, in {seconds:.1f} s', flush=True)
    is_soon = ours.result[1] and ours.seconds <= max(ENOUGH_S, theirs.seconds / SOONER)
    return is_soon and abs(bound_db - depth_db) <= CLOSE_DB


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    with release_environment(LATEST) as environment:
        failed = [path for path in sys.argv[1:] if not is_good(path, environment)]
    sys.exit(f"Missed on {', '.join(failed)}" if failed else 0)
