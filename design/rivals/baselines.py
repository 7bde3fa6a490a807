"""Rival designs, to compare with. They may miss the spec's limits; their figures say which."""

from dataclasses import replace

import numpy as np

from firbeam.core.analysis import regions
from firbeam.core.analysis.figures import wanted_response
from firbeam.core.analysis.peaks import Grid
from firbeam.core.beamformer import Beamformer
from firbeam.core.dsp.covariance import robust_mvdr
from firbeam.core.errors import InputError
from firbeam.core.files.schema import nearest
from firbeam.core.spec import Spec
from firbeam.core.threads import one_blas_thread
from firbeam.design.lengths import default_taps
from firbeam.design.preparation import prepare
from firbeam.design.problem import constraints
from firbeam.design.problem.basis import Basis
from firbeam.design.problem.constraints import Constraint, Distortionless, InBandNoiseGain, caps
from firbeam.design.problem.fitting import fitted
from firbeam.design.problem.objectives import LeastError, Quadratic
from firbeam.design.solve.exchange import best_of, iterates
from firbeam.design.solve.workload import sized_basis

LOOK_ERROR = 2e-4


def baseline(spec: Spec, name: str) -> Beamformer:
    """A rival design, which may miss the spec's limits.

    Parameters
    ----------
    spec : Spec
    name : {"delay-and-sum", "superdirective", "distortionless", "least-squares"}

    Returns
    -------
    Beamformer

    Examples
    --------
    >>> rival = firbeam.baseline(firbeam.preset("speech"), "delay-and-sum")
    >>> round(rival.figures.min_wng_db)
    8
    """
    if (method := _METHODS.get(name := name.lower())) is None:
        raise InputError(f"There is no baseline '{name}'. {nearest(name, _METHODS)}")
    spec = prepare(spec).spec
    with one_blas_thread():
        spec = spec.replace(taps=spec.taps or default_taps(spec))
        return replace(method(spec), baseline=name)


def _distortionless(spec: Spec) -> Beamformer:
    """The paper's design C: least error, with unity gain in the look direction."""
    basis = sized_basis(spec)
    limits = [*_unity_look(spec), *constraints.losses(spec), *constraints.attenuations(spec)]
    return best_of(iterates(basis, limits, LeastError(basis))).solution.beamformer


def _least_squares(spec: Spec) -> Beamformer:
    """Mabande et al.: the least squared error from 1 in the passband and 0 in the stopbands."""
    basis = sized_basis(spec)
    return best_of(iterates(basis, _unity_look(spec), _squared_error(basis))).solution.beamformer


def _unity_look(spec: Spec) -> list[Constraint]:
    """A pure delay in the look direction, under the WNG floor and the caps.

    FIR filters give a fractional delay only nearly, so the error allowed is LOOK_ERROR or a fifth
    more than the least that they can reach, whichever is larger.
    """
    ray = spec.beam.replace(passband_deg=None, elevation_deg=spec.beam.look_elevation_deg)
    basis = Basis(spec.replace(beam=ray, passband=(), stopband=(), tolerance=None))
    least = best_of(iterates(basis, [InBandNoiseGain(spec), *caps(spec)], LeastError(basis))).score
    error = max(LOOK_ERROR, 1.2 * least)
    return [Distortionless(spec, error), InBandNoiseGain(spec, max(1 - error, 0.5)), *caps(spec)]


def _squared_error(basis: Basis) -> Quadratic:
    """Σ |B - B_d|², with equal weight for each Hz and each degree of azimuth."""
    spec, acoustics = basis.spec, basis.spec.acoustics
    targets = [(regions.passband(spec), acoustics.talker, 1)]
    for table in spec.stopband:
        targets += [(region, spec.zone_field(table), 0) for region in regions.zone(spec, table)]
    all_hz, r, p, total = [], [], [], 0.0
    for region, field, gain in targets:
        hz = np.linspace(*region.hz, 4 * spec.length + 32)
        directions = Grid.over(region, spec, per_lobe=16).directions
        steering = field.steering(hz, directions)
        area = np.ptp(region.hz) * max(np.ptp(region.azimuth_deg), 1)
        share = area / steering[..., 0].size
        all_hz.append(hz)
        r.append(share * steering.conj().transpose(0, 2, 1) @ steering)
        p.append(share * gain * steering.sum(axis=1) / wanted_response(spec, hz)[:, None])
        total += area
    return Quadratic(basis, np.hstack(all_hz), np.vstack(r) / total, np.vstack(p) / total)


def delay_and_sum(spec: Spec) -> Beamformer:
    """Align the mics and average them. Recordings set its level, and nothing else."""
    unlearned = spec.acoustics.far.at(spec.beam.distance_m)
    return fitted(spec, lambda hz, _: unlearned.steering(hz, spec.look_direction)[:, 0])


def _superdirective(spec: Spec) -> Beamformer:
    """MVDR for the model's noise, loaded up to the WNG floor."""
    noise, floor_db = spec.acoustics.noise, spec.beam.wng_floor_db
    return fitted(spec, lambda hz, look: robust_mvdr(look, noise(hz), floor_db(hz)))


_METHODS = {
    "delay-and-sum": delay_and_sum,
    "superdirective": _superdirective,
    "distortionless": _distortionless,
    "least-squares": _least_squares,
}
