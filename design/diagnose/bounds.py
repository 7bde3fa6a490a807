"""What the array allows with any number of taps.

Each frequency is solved on its own, under the same constraints as a design. No filter can do
better, and sampling only some frequencies and directions leaves that true.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from firbeam.core.aliases import Floats, Indices
from firbeam.core.analysis.figures import SLACK_DB
from firbeam.core.analysis.peaks import Points
from firbeam.core.analysis.response import weights_of
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.dsp.covariance import output_power
from firbeam.core.dsp.decibels import to_db
from firbeam.core.errors import FirbeamError
from firbeam.core.spec import Spec
from firbeam.design.problem.basis import mixing
from firbeam.design.problem.constraints import Constraint, GainCap, gain_range, limits, ripple
from firbeam.design.problem.program import NEPERS_PER_DB, FreeProgram
from firbeam.design.problem.sampling import distinct, grids_at
from firbeam.design.problem.symmetry import modes
from firbeam.design.solve.clarabel_solver import minimize

MIN_BLAME = 0.002  # the share from which a limit counts as binding
_FREQUENCIES = 32
_FAR_OUT_DB = 0.05


@dataclass(frozen=True)
class Headroom:
    """How far a design is from the best that any filter length could do on its array.

    Attributes
    ----------
    least_ripple_db, least_ripple_hz : float
        The least ripple about unity gain under the spec's other limits, and where it is set.
    ripple_gap_db : float
        The design's ripple above that.
    noise_gap_db : float
        Its in-band noise above the least that all the limits allow.

    Examples
    --------
    >>> from firbeam.design import headroom
    >>> headroom(firbeam.design(firbeam.preset("paper-1"))).least_ripple_hz
    1500.0
    """

    least_ripple_db: float
    least_ripple_hz: float
    ripple_gap_db: float
    noise_gap_db: float


@dataclass(frozen=True, eq=False)
class Conflict:
    """How far a spec's limits must give way at each frequency, and which ones are in the way."""

    hz: Floats
    slack_db: Floats
    blame: dict[Constraint, Floats]  # shares that add up to 1 wherever slack is needed
    narrow_hz: tuple[float, ...] = ()  # where it lies, if that is between the usual frequencies

    @property
    def runs(self) -> list[Indices]:
        """The indices of each stretch of frequencies that is out of reach."""
        bad = np.flatnonzero(self.slack_db > SLACK_DB)
        return np.split(bad, np.flatnonzero(np.diff(bad) > 1) + 1)

    def is_blamed(self, names: Collection[str]) -> NDArray[np.bool_]:
        """For each frequency that is out of reach, whether any of these limits is in the way."""
        shares = [each for limit, each in self.blame.items() if limit.name in names]
        return np.asarray(sum(shares, 0 * self.hz)[self.slack_db > SLACK_DB] > MIN_BLAME)


@dataclass(frozen=True, eq=False)
class LeastNoise:
    """The least in-band noise that some limits allow."""

    hz: Floats
    shares: Floats  # of the band, at each frequency
    power: float
    directivity_db: float  # the mean over the band
    slack_db: float  # by how much the limits had to give way, at worst

    @classmethod
    def of(cls, spec: Spec, constraints: list[Constraint]) -> "LeastNoise":
        relaxed = _Relaxed(spec, constraints)
        program = relaxed.program
        shares = _band_shares(spec, program.hz)
        noise = program.noise_power(shares)
        slack_db = relaxed.solve(noise, lambda _: None).max()
        directivity_db = float(shares @ program.directivity_db())
        return cls(program.hz, shares, noise.value, directivity_db, slack_db)

    def gap_db(self, beamformer: Beamformer) -> float:
        noise = output_power(weights_of(beamformer, self.hz), beamformer.acoustics.noise(self.hz))
        return float(to_db(self.shares @ noise / self.power)) / 2


def headroom(beamformer: Beamformer) -> Headroom:
    """Whether more taps would help a design: gaps near 0 dB mean that they would not.

    Parameters
    ----------
    beamformer : Beamformer
        A design that has a spec.

    Returns
    -------
    Headroom

    Raises
    ------
    FirbeamError
        If its limits need more than a plain delay in the passband.

    Examples
    --------
    >>> from firbeam.design import headroom
    >>> headroom(firbeam.Beamformer.load("speech.json")).noise_gap_db < 0.1
    True
    """
    spec, figures = spec_of(beamformer), beamformer.figures
    ripple_db, hz = least_ripple_db(spec)
    # A passband that sits below unity can undercut the bound, which is for one centred on it.
    ripple_gap_db = max((figures.guaranteed_ripple_db or figures.ripple_db) - ripple_db, 0)
    noise = LeastNoise.of(spec, limits(spec, gain=gain_range(figures)))
    if noise.slack_db > _FAR_OUT_DB and not figures.missed:
        raise FirbeamError("There is no bound for this design: its passband is not a plain delay.")
    return Headroom(ripple_db, hz, ripple_gap_db, noise.gap_db(beamformer))


def least_ripple_db(spec: Spec) -> tuple[float, float]:
    """The least ripple under the spec's other limits, and the frequency that sets it."""
    flat = ripple(spec, (1, 1))
    others = [each for each in limits(spec, gain=(1, 1)) if each.name != flat[0].name]
    hz, slack = least_slack(spec, flat, others)
    swing = min(slack.max() / 2, 1)
    return float(to_db(1 + swing) - to_db(1 - swing)), float(hz[slack.argmax()])


def least_slack(
    spec: Spec,
    loose: Sequence[Constraint],
    held: Sequence[Constraint],
    hz: Floats | None = None,
    detail: float = 1,
) -> tuple[Floats, Floats]:
    """Frequencies, and the least fraction by which some limits give way while others hold.

    It is infinite where the others cannot hold even by themselves. More `detail` samples more
    directions.
    """
    relaxed = _Relaxed(spec, [*loose, *held], hz, detail=detail)
    slack = cp.Variable(len(relaxed.program.hz), nonneg=True)
    slack_db = relaxed.solve(cp.sum(slack), lambda limit: slack if limit in loose else None)
    return relaxed.program.hz, np.where(slack_db < 1e-3, slack.value, np.inf)


def conflict(
    spec: Spec,
    constraints: list[Constraint] | None = None,
    *,
    centre_mic: int | None = None,
    hz: Floats | None = None,
) -> Conflict:
    """Between a spec's limits, or some others. A `centre_mic` gives the passband its phase."""
    relaxed = _Relaxed(spec, constraints or limits(spec), hz, centre_mic)
    slack_db = cp.Variable(len(relaxed.program.hz), nonneg=True)
    # Each limit gets its own copy of the slack, whose price then measures its share of the blame.
    copies = {limit: cp.Variable(slack_db.size) for limit in relaxed.points}
    links = {limit: copy <= slack_db for limit, copy in copies.items()}
    cones = relaxed.cones(lambda limit: NEPERS_PER_DB * copies[limit])
    minimize(cp.sum(slack_db), [*cones, *links.values()])
    blame = {limit: link.dual_value for limit, link in links.items()}
    return Conflict(relaxed.program.hz, slack_db.value, blame)


def frequencies(spec: Spec, also_hz: Iterable[float] = ()) -> Floats:
    """Where bounds are taken: across the band, and wherever a limit starts, ends or bends."""
    bands = set(spec.bands_hz.values())
    bends = spec.beam.min_wng_db if isinstance(spec.beam.min_wng_db, tuple) else ()
    pinned = [*np.ravel(list(bands)), *(hz for hz, _ in bends if hz < spec.sample_rate_hz / 2)]
    return np.union1d(np.linspace(*spec.band_hz, _FREQUENCIES).round(), [*pinned, *also_hz])


class _Relaxed:
    """Some limits on a fixed grid, with free weights at each frequency."""

    def __init__(
        self,
        spec: Spec,
        constraints: list[Constraint],
        hz: Floats | None = None,
        centre_mic: int | None = None,
        detail: float = 1,
    ) -> None:
        hz = frequencies(spec) if hz is None else np.unique(hz)
        # At a single frequency, linear-phase symmetry costs nothing whatever the delay.
        weights = mixing(modes(spec, linear_phase=True))
        self.program = FreeProgram(spec, weights, hz, centre_mic)
        self.points = {}
        for limit in constraints:
            is_flat = all(np.ptp(region.elevation_deg) == 0 for region in limit.regions())
            per_lobe = detail * (24 if is_flat else 4) / (4 if isinstance(limit, GainCap) else 1)
            grids = grids_at(limit, hz, per_lobe if centre_mic is None else min(per_lobe, 6))
            if len(points := Points.join(grid.points() for grid in grids)):
                self.points[limit] = distinct(points, limit, weights)

    def cones(self, slack: Callable[[Constraint], cp.Expression]) -> list[cp.Constraint]:
        """`slack` returns a limit's looseness at each frequency."""
        cones = []
        for limit, points in self.points.items():
            cones += limit.cones(self.program, points, slack(limit)[self.program.index(points.hz)])
        return cones + self.program.ties

    def solve(
        self, cost: cp.Expression, slack: Callable[[Constraint], cp.Expression | None]
    ) -> Floats:
        """Limits with no `slack` of their own share a costly one. Returns that in dB."""
        slack_db = cp.Variable(len(self.program.hz), nonneg=True)
        firm = NEPERS_PER_DB * slack_db
        cones = self.cones(lambda limit: firm if slack(limit) is None else slack(limit))
        minimize(cost + 100 * cp.sum(slack_db), cones)
        return np.asarray(slack_db.value)


def _band_shares(spec: Spec, hz: Floats) -> Floats:
    """Each frequency's share of the beam's band."""
    low, high = spec.band_hz
    borders = np.clip([low, *(hz[1:] + hz[:-1]) / 2, high], low, high)
    return np.asarray(np.diff(borders) * ((hz >= low) & (hz <= high)) / (high - low))
