"""Is a beam worth having? Its directivity beside that of the two beams that need no designer."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from firbeam.core.analysis.figures import band_samples_hz, look_steering
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.dsp.covariance import array_gain_db, robust_mvdr
from firbeam.core.mic_array import needs_positions
from firbeam.core.spec import Spec
from firbeam.core.threads import one_blas_thread
from firbeam.design.diagnose.bounds import LeastNoise
from firbeam.design.problem.constraints import gain_range, limits

_BEHIND_DB = 0.05


@dataclass(frozen=True)
class Comparison:
    """Mean directivity over the band. The rivals have endless filters, and no limit but the WNG.

    Attributes
    ----------
    directivity_db, delay_and_sum_db, superdirective_db : float
        The last is at the spec's WNG floor.
    costliest_limit, costliest_limit_db : str, float, or None
        If the design is behind delay-and-sum, what costs it most, and about how much.

    Examples
    --------
    >>> from firbeam.design import compare
    >>> rivals = compare(firbeam.design(firbeam.preset("laptop")))
    >>> rivals.directivity_db > rivals.delay_and_sum_db - 0.05
    True
    """

    directivity_db: float
    delay_and_sum_db: float
    superdirective_db: float
    costliest_limit: str | None = None
    costliest_limit_db: float | None = None


def compare(beamformer: Beamformer) -> Comparison:
    """A design's directivity beside its rivals', and what holds it back if it is behind.

    Parameters
    ----------
    beamformer : Beamformer
        A design that has a spec.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from firbeam.design import compare
    >>> compare(firbeam.design(firbeam.preset("paper-4"))).costliest_limit
    'the flat passband across passband_deg'
    """
    spec, own_db = spec_of(beamformer), beamformer.figures.directivity_db
    if own_db is None:
        raise needs_positions("Directivity")
    hz, talker = band_samples_hz(spec), spec.acoustics.talker
    with one_blas_thread():
        look, diffuse = look_steering(spec, hz), talker.diffuse_coherence(hz)
        summed_db, best_db = (
            float(array_gain_db(weights, look, diffuse).mean())
            for weights in (look, robust_mvdr(look, diffuse, spec.beam.wng_floor_db(hz)))
        )
        # A learned beam aims at its own noise, and its self-check judges that.
        if own_db > summed_db - _BEHIND_DB or spec.acoustics.is_learned or beamformer.baseline:
            return Comparison(own_db, summed_db, best_db)
        return Comparison(own_db, summed_db, best_db, *_costliest(beamformer, own_db))


def _costliest(beamformer: Beamformer, own_db: float) -> tuple[str, float]:
    spec, figures = spec_of(beamformer), beamformer.figures

    def bound_db(spec: Spec) -> float:
        """Never less than the design has, which may have found a better phase than the bound's."""
        found = LeastNoise.of(spec, limits(spec, gain=gain_range(figures)))
        is_feasible = found.slack_db < 0.05
        return max(found.directivity_db if is_feasible else -np.inf, own_db)

    whole_db = bound_db(spec)
    is_noise = spec.minimize == "noise"
    own = f"the length of {spec.length} taps" if is_noise else f'minimize = "{spec.minimize}"'
    gains_db = {name: bound_db(eased) - whole_db for name, eased in _without_each_limit(spec)}
    gains_db[own] = whole_db - own_db
    name = max(gains_db, key=gains_db.__getitem__)
    return name, float(gains_db[name])


def _without_each_limit(spec: Spec) -> Iterator[tuple[str, Spec]]:
    beam = spec.beam
    if beam.reach_deg > 1e-3:
        on_axis = beam.replace(passband_deg=None, elevation_deg=beam.look_elevation_deg)
        yield "the flat passband across passband_deg", spec.replace(beam=on_axis)
    for name, zone in spec.zones.items():
        kind = name.split()[0]
        others = [each for each in getattr(spec, kind) if each is not zone]
        yield name, spec.replace(**{kind: others})
    if spec.tolerance:
        yield "the tolerance", spec.replace(tolerance=None)
    if np.isfinite(beam.max_gain_db):
        yield "the gain cap", spec.replace(beam=beam.replace(max_gain_db=np.inf))
