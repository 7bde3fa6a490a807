"""Design one beam for each of several directions, all with the same taps, delay and level."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from firbeam.core.analysis.figures import SLACK_DB
from firbeam.core.bank import MAX_BEAMS, look_deg
from firbeam.core.bank_figures import look_delay_samples, look_level_db
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.dsp.decibels import from_db
from firbeam.core.errors import InputError, UnmetSpecError, warn, without_warnings
from firbeam.core.mic_array import needs_positions
from firbeam.core.spec import Spec
from firbeam.core.spec.origin import settled
from firbeam.core.spec.spec import with_beam, with_chosen
from firbeam.core.spec.tables import is_stated
from firbeam.core.threads import one_blas_thread
from firbeam.core.time_limit import TimeIsUp, check_time, time_limit
from firbeam.design.defaults import with_room_for_tolerance
from firbeam.design.depths import at_depth, stand_in, stated_db
from firbeam.design.designer import Progress, chosen_taps, design_to_the_end, silent
from firbeam.design.diagnose.bounds import conflict
from firbeam.design.diagnose.explain import refuse_if_impossible
from firbeam.design.drafts import drafts, warn_of_stop
from firbeam.design.lengths import default_taps
from firbeam.design.preparation import prepare
from firbeam.design.problem.symmetry import mic_order
from firbeam.design.rivals import baselines
from firbeam.design.solve.clarabel_solver import SolverError
from firbeam.design.turning import line_azimuth_deg, turned
from firbeam.measured.learning.takes import pipes_kept

_SAME_DEG = 0.1
_SAME_LEVEL_DB = 0.02
_AUDIBLE_DB, _AUDIBLE_S = 0.5, 1e-4  # between the beams of a bank, in a crossfade


def design_bank(
    spec: Spec,
    looks_deg: Iterable[float],
    *,
    baseline: str | None = None,
    progress: Progress | None = None,
    max_seconds: float | None = None,
) -> list[Beamformer]:
    """Turn a spec's beam, with its passbands and stopbands, to each direction, and design it.

    Where the array looks the same from two directions, one design serves both.

    Parameters
    ----------
    spec
        What each beam must meet. If it states no taps, all get the most that any needs.
    looks_deg
        The azimuths, from −360° to 720°.
    baseline
        The name of a rival method to use instead.
    progress
        Called with a line of text as the work goes on.
    max_seconds
        As in `design`, for the whole bank.

    Returns
    -------
    The designs, in order of look direction.

    Raises
    ------
    UnmetSpecError
        With a direction in which the spec cannot be met, and the cause. `suggest` has changes.

    Examples
    --------
    >>> from firbeam.design import Spec, design_bank
    >>> spec = Spec(array={"preset": "minidsp-uma8"}, beam={"look_deg": 0})
    >>> bank = design_bank(spec, range(0, 360, 120), baseline="delay-and-sum")
    >>> [beam.spec.beam.look_deg for beam in bank]
    [0.0, 120.0, 240.0]
    """
    with time_limit(max_seconds):
        return design_steered(steer(spec, looks_deg), baseline, progress)


class Steered(NamedTuple):
    """A spec, and the prepared spec of each beam that it is turned to."""

    spec: Spec
    beams: list[Spec]


def steer(spec: Spec, looks_deg: Iterable[float]) -> Steered:
    """Turn a spec to each direction, and read the files that it names."""
    looks_deg, beams = _checked_looks(spec, looks_deg), []
    spec = settled(spec, may_keep=False)  # its beams turn about the array
    with pipes_kept():
        for azimuth_deg in looks_deg:
            with _looking_at(azimuth_deg):
                beams.append(prepare(turned(spec, azimuth_deg)).spec)
    first = beams[0]  # what was chosen for it holds for all, but for a cap
    aimed = spec if spec.beam.look_deg is not None else with_beam(spec, look_deg=looks_deg[0])
    aimed = aimed.replace(sample_rate_hz=first.sample_rate_hz, taps=first.taps)
    aimed = with_beam(aimed, band_hz=first.band_hz).knowing(measured=first.measured)
    with without_warnings():
        return Steered(with_room_for_tolerance(aimed), beams)


def turned_like(beam: Spec, changed: Spec) -> Spec:
    """One of `Steered.beams`, after a change to `Steered.spec`. No file is read again."""
    spec = turned(changed, beam.beam.look_azimuth_deg)
    if not is_stated(spec.beam, "max_gain_db") and spec.beam.max_gain_db != beam.beam.max_gain_db:
        spec = with_chosen(spec, max_gain_db=beam.beam.max_gain_db)
    return spec.knowing(learned=beam.learned)


def design_steered(
    steered: Steered, baseline: str | None = None, progress: Progress | None = None
) -> list[Beamformer]:
    """As `design_bank`."""
    specs, progress = steered.beams, progress or silent
    with one_blas_thread():
        if baseline:
            taps = max(each.taps or default_taps(each) for each in specs)
            return [baselines.baseline(each.replace(taps=taps), baseline) for each in specs]
        specs = _hardest_first(specs)
        beams = drafts(
            specs, partial(design_alike, progress=_within(progress, "a draft"), search=False)
        )
        try:
            beams = design_alike(specs, progress)
        except TimeIsUp as stop:
            if not beams:
                raise
            warn_of_stop(stop, is_draft=True)
        beams = _at_one_level(sorted(beams, key=look_deg))
        _warn_if_unlike(beams)
    return beams


def design_alike(
    specs: list[Spec], progress: Progress = silent, *, search: bool = True
) -> list[Beamformer]:
    """A design for each of a bank's prepared specs, all with the same taps."""
    taps = common_taps(specs, progress, search=search)
    specs = [each.replace(taps=taps) for each in specs]
    beams: list[Beamformer] = []
    for each in specs:
        progress(f"beam {len(beams) + 1} of {len(specs)}")
        with _looking_at(each.beam.look_azimuth_deg):
            beams.append(_by_symmetry(each, specs, beams) or design_to_the_end(each, search=search))
    return beams


def common_taps(specs: list[Spec], progress: Progress = silent, *, search: bool = True) -> int:
    """Those that are stated, or else the most that any beam needs."""

    def needed(spec: Spec) -> int:
        at = _within(progress, f"the beam at {spec.beam.look_azimuth_deg:g}°")
        return chosen_taps(spec, at, search=search)

    return specs[0].taps or max(map(needed, distinct(specs)))


def _within(progress: Progress, step: str) -> Progress:
    return lambda line: progress(f"{step}, {line}")


def _hardest_first(specs: list[Spec]) -> list[Spec]:
    """So that a refusal waits for no other beam's design. One with a proof comes from here."""
    slack_db: dict[float, float] = {}
    for spec in map(stand_in, distinct(specs)):
        check_time()
        azimuth_deg = spec.beam.look_azimuth_deg
        with _looking_at(azimuth_deg), suppress(SolverError):
            if (found := conflict(spec)).slack_db.max() > SLACK_DB:
                slack_db[azimuth_deg] = found.slack_db.max()
                refuse_if_impossible(spec, found)
    return sorted(specs, key=lambda each: -slack_db.get(each.beam.look_azimuth_deg, 0))


def _checked_looks(spec: Spec, looks_deg: Iterable[float]) -> list[float]:
    if not isinstance(spec, Spec):
        raise InputError("Give a Spec: Spec.load(path) reads a file, and preset(name) makes one.")
    if spec.is_blind:
        raise needs_positions("A bank")
    if spec.recordings and spec.recordings.talker:
        raise InputError(
            "A talker recording holds one direction, so it cannot be steered. Learn from noise "
            "alone, or design one beam from each talker's recording into the same folder."
        )
    if isinstance(looks_deg, str | bytes) or not isinstance(looks_deg, Iterable):
        raise InputError(
            f"looks_deg is {looks_deg!r}. Give numbers, as in [0, 60] or range(0, 360, 45)."
        )
    looks = sorted(float(each) for each in looks_deg)
    if not 1 <= len(looks) <= MAX_BEAMS:
        raise InputError(
            f"A bank cannot have {len(looks)} beams. Give 1 to {MAX_BEAMS} directions."
        )
    if beyond := [each for each in looks if not -360 <= each <= 720]:
        raise InputError(f"A beam cannot look at {beyond[0]:g}°. Give -360 to 720.")

    def is_same(first_deg: float, second_deg: float) -> bool:
        return abs((first_deg - second_deg + 180) % 360 - 180) < _SAME_DEG

    if len(looks) > 1 and abs(spec.beam.look_elevation_deg) == 90:
        warn("Straight up or down, every azimuth is the same direction. Give another elevation.")
    axis_deg = line_azimuth_deg(spec)
    for first, second in combinations(looks, 2):
        if is_same(first, second):
            raise InputError(f"{first:g}° and {second:g}° are the same direction. Leave one out.")
    for first, second in combinations(looks, 2):
        if axis_deg is not None and is_same(first, 2 * axis_deg - second):
            warn(
                f"A line cannot tell {first:g}° from {second:g}°. Beams from {axis_deg:g}° to "
                f"{axis_deg + 180:g}° cover all directions."
            )
            break
    return looks


@contextmanager
def _looking_at(azimuth_deg: float) -> Iterator[None]:
    """Say in a refusal which beam it is about."""
    try:
        yield
    except (InputError, UnmetSpecError) as error:
        error.args = (f"For the beam at {azimuth_deg:g}°: {error}",)
        raise


def distinct(specs: list[Spec]) -> list[Spec]:
    """One of each set that the array's symmetry makes alike."""
    found: list[Spec] = []
    for spec in specs:
        if all(mic_order(each, spec) is None for each in found):
            found.append(spec)
    return found


def _by_symmetry(spec: Spec, specs: list[Spec], beams: list[Beamformer]) -> Beamformer | None:
    """An earlier beam with its filters dealt to other mics, if that meets the spec."""
    for asked, beam in zip(specs, beams, strict=False):
        if (order := mic_order(asked, spec)) is not None:
            moved = replace(
                beam, taps=beam.taps[order], spec=at_depth(spec, stated_db(asked, beam))
            )
            if not moved.figures.missed:
                return moved
    return None


def _at_one_level(beams: list[Beamformer]) -> list[Beamformer]:
    """Within its ripple, each design settles at a level of its own. Bring them together.

    Down is the safe way, since stopbands and caps only gain by it. A beam that has no room to
    move so far moves as far as it can.
    """
    levels_db = np.array([look_level_db(beam) for beam in beams])
    levelled = []
    for beam, excess_db in zip(beams, levels_db - levels_db.min(), strict=True):
        room_db = [-each.shortfall for each in beam.figures.limits if each.kind in ("loss", "gain")]
        room_db.append(beam.figures.passband_level_db + spec_of(beam).max_offset_db)
        if (down_db := min(excess_db, *room_db)) > _SAME_LEVEL_DB:
            quieter = replace(beam, taps=beam.taps * from_db(-down_db))
            beam = beam if quieter.figures.missed else quieter
        levelled.append(beam)
    return levelled


def _warn_if_unlike(beams: list[Beamformer]) -> None:
    audible_samples = _AUDIBLE_S * beams[0].sample_rate_hz
    relax = "Relax the limits, so that a plain delay meets them."
    for measure, audible, unit, fix in (
        (look_level_db, _AUDIBLE_DB, "dB in level", "Lower max_ripple_db."),
        (look_delay_samples, audible_samples, "samples in delay", relax),
    ):
        values = np.array([measure(beam) for beam in beams])
        if np.ptp(values) > audible:
            first, second = (look_deg(beams[each]) for each in (values.argmin(), values.argmax()))
            warn(
                f"The beams at {first:g}° and {second:g}° differ by {np.ptp(values):.1f} {unit}, "
                f"which may be heard in a switch. {fix}"
            )
