"""Say why a spec cannot be met, or why no design was found."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from firbeam.core.aliases import Floats, Range
from firbeam.core.analysis import regions
from firbeam.core.analysis.figures import (
    SLACK_DB,
    Limit,
    band_samples_hz,
    depth_below_talker,
    look_steering,
)
from firbeam.core.analysis.regions import Region
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.dsp.decibels import from_db, to_db
from firbeam.core.errors import UnmetSpecError
from firbeam.core.mic_array import principal_axes
from firbeam.core.spec import Spec
from firbeam.core.spec.ranges import ranges_meet
from firbeam.design.diagnose.bounds import MIN_BLAME, Conflict, conflict, frequencies, least_slack
from firbeam.design.diagnose.proof import infeasibility_proof, lowest_gains
from firbeam.design.problem.constraints import Attenuation, Constraint
from firbeam.design.problem.program import NEPERS_PER_DB

_CANNOT = "This array cannot meet the spec with any number of taps."
_OFF_CENTRE = "Delay is measured from the origin, which is far from the middle of this array."
_HOPELESS_DB = 40
_FINE_FREQUENCIES = 125  # three more between each two of the usual 32


def array_conflict(spec: Spec) -> Conflict | None:
    """The conflict that no filter length resolves while the passband is a plain delay, if any.

    A narrow one, as at a ring's forbidden frequencies, takes a second look to find.
    """
    if (found := conflict(spec)).slack_db.max() > SLACK_DB:
        return found
    found = conflict(
        spec, hz=frequencies(spec, np.linspace(*spec.band_hz, _FINE_FREQUENCIES).round())
    )
    narrow_hz = tuple(found.hz[found.slack_db > SLACK_DB])
    return replace(found, narrow_hz=narrow_hz) if narrow_hz else None


def binding_limits(found: Conflict) -> list[Constraint]:
    """The limits that are in the way at the worst frequency."""
    worst = found.slack_db.argmax()
    return [limit for limit, shares in found.blame.items() if shares[worst] > MIN_BLAME]


def refuse_if_impossible(spec: Spec, suspected: Conflict) -> None:
    """Raise `UnmetSpecError` if there is proof that no taps meet a spec, whatever their phase."""
    if cause := mirror_ambiguity(spec) or _too_few_mics(spec):
        raise UnmetSpecError(f"{_CANNOT} {cause}")
    if found := infeasibility_proof(spec, suspected.narrow_hz):
        raise UnmetSpecError(f"{_CANNOT} {_describe_conflict(found)} {_best_possible(found)}.")


def why_no_design(closest: Beamformer, found: Conflict | None) -> str:
    """For a search that failed with no proof. `found` is the conflict under a plain delay."""
    spec, missed = spec_of(closest), _misses(closest)
    misses = f"In the closest design, {'; '.join(map(str, missed[:3]))}"
    if (worst := missed[0]).shortfall > _HOPELESS_DB:  # its figures would only be rounding noise
        misses = f"The {worst.name} misses by over {_HOPELESS_DB} dB at {worst.where}"
    verdict = f"firbeam found no design with {spec.length} taps"
    verdict += f" and a delay of {spec.delay_samples:g} samples"
    if found:
        terms = "With a plain delay in the passband"
        if spec.tolerance:
            terms += ", and a cautious bound that lets all the mics' errors conspire"
        clash = _describe_conflict(found)
        return (
            f"{verdict}, but has no proof that none exists. {terms}, {clash[0].lower()}{clash[1:]} "
            f"Other phases did not get past that. {misses}."
        )
    cure = "The array allows the limits at each frequency alone, so try more taps"
    if is_off_centre(spec):
        cure = f"{_OFF_CENTRE} Centre the array, or try more taps"
    elif is_too_near_nyquist(spec):
        cure = (
            "No filter gives a fractional delay near Nyquist: make it whole, or end the band lower"
        )
    elif spec.beam.delay_samples is not None:
        cure += ", or a delay near their middle"
    return f"{verdict}. {misses}. {cure}."


def _misses(closest: Beamformer) -> list[Limit]:
    """Worst first. It may have turned the talker down to spare a stopband, which is no depth."""
    stopped = [each for each in closest.figures.limits if each.kind == "attenuation"]
    missed = [each for each in closest.figures.missed if each not in stopped]
    for limit, table in zip(stopped, spec_of(closest).stopband, strict=True):
        if not limit.met:
            name = f"{limit.name} relative to the talker"
            found = depth_below_talker(closest, spec_of(closest), table)
            missed.append(found.at_least(limit.kind, name, limit.required, limit.model))
    return sorted(missed, key=lambda limit: -limit.shortfall)


def is_origin_too_far(spec: Spec) -> bool:
    """Whether the origin is so far from the mics that no filter of this length could make it up."""
    return is_off_centre(spec) and spec.acoustics.far.radius_s * spec.sample_rate_hz > spec.length


def is_too_near_nyquist(spec: Spec) -> bool:
    """Whether the band ends too near Nyquist for these filters to give a fractional delay."""
    gap_hz = spec.sample_rate_hz / 2 - spec.band_hz[1]
    return spec.delay_samples % 1 != 0 and gap_hz < 0.5 * spec.sample_rate_hz / spec.length


def _too_few_mics(spec: Spec) -> str | None:
    hz = band_samples_hz(spec)
    look = look_steering(spec, hz)
    floor_db, most_db = spec.beam.wng_floor_db(hz), to_db(np.linalg.norm(look, axis=1))
    worst = (floor_db - most_db).round(9).argmax()
    if floor_db[worst] <= most_db[worst] + SLACK_DB:
        return None
    return (
        f"At {hz[worst]:.0f} Hz the WNG floor is {floor_db[worst]:g} dB, and "
        f"{spec.mics} mics give at most {most_db[worst]:.2f} dB."
    )


def is_off_centre(spec: Spec) -> bool:
    if (positions_m := spec.acoustics.far.geometry_m) is None:
        return False
    radius_m = np.linalg.norm(positions_m, axis=1).max()
    return bool(np.linalg.norm(positions_m.mean(axis=0)) > 0.2 * radius_m)


def _describe_conflict(found: Conflict) -> str:
    names = list(dict.fromkeys(limit.name for limit in binding_limits(found)))
    subject, verb = listing(names), "conflict" if len(names) > 1 else "is out of reach"
    return f"{subject[0].upper()}{subject[1:]} {verb} {_where(found)}."


def _best_possible(found: Conflict) -> str:
    """The most that the binding stopbands could ask, if the other limits held."""
    worst = int(found.slack_db.argmax())
    at = f"At {found.hz[worst]:.0f} Hz"
    if stopbands := [limit for limit in binding_limits(found) if isinstance(limit, Attenuation)]:
        others = [limit for limit in found.blame if limit not in stopbands]
        short_db = float(to_db(1 + least_slack(stopbands[0].spec, stopbands, others)[1][worst]))
        if np.isfinite(short_db):
            allowed = listing(
                f"{each.table.floor_db - short_db:z.2f} dB in {each.name}" for each in stopbands
            )
            return (
                f"{at} it allows an attenuation of at most {allowed}, {short_db:.2f} dB too little"
            )
    give_db = to_db(1 + NEPERS_PER_DB * found.slack_db[worst])
    return f"{at} they would all have to give way by at least {give_db:.2f} dB"


def _where(found: Conflict) -> str:
    """The runs of frequencies that are out of reach."""
    runs = [found.hz[run] for run in found.runs]
    return listing(
        f"from {run[0]:.0f} to {run[-1]:.0f} Hz" if len(run) > 1 else f"at {run[0]:.0f} Hz"
        for run in runs
    )


def mirror_ambiguity(spec: Spec) -> str | None:
    """Say so if a stopband holds directions that the array cannot tell from the passband."""
    model, passband = spec.acoustics, regions.passband(spec)
    if (positions_m := model.far.geometry_m) is None or model.talker.name != model.far.name:
        return None
    axes, dimensions = principal_axes(positions_m)
    is_about_origin = np.abs(positions_m @ axes[dimensions:].T).max(initial=0) < 1e-7
    mirrored = passband.sampled(1) @ (np.eye(3) - 2 * np.outer(axes[2], axes[2]))
    for number, table in enumerate(spec.stopband, 1):
        is_deep = from_db(2 * SLACK_DB - table.floor_db) < lowest_gains(spec)[0]
        is_elsewhere = table.distance_m != spec.beam.distance_m
        if not is_deep or is_elsewhere or (table.distance_m and not is_about_origin):
            continue
        for region in regions.zone(spec, table):
            if not ranges_meet(region.hz, passband.hz):
                continue
            if dimensions == 1 and ranges_meet(_along(region, axes[0]), _along(passband, axes[0])):
                return (
                    "A line array cannot tell front from back: it hears only the angle to its "
                    f"axis, so stopband {number} holds mirror images of the passband. Give it "
                    "angles_deg on the passband's side of the line, or use a planar array."
                )
            if dimensions == 2 and region.contains(mirrored).any():
                sides = "above from below" if abs(axes[2, 2]) > 0.7 else "front from back"
                return (
                    f"A flat array cannot tell {sides}, and stopband {number} holds mirror images "
                    "of the passband. Give it angles_deg and elevation_deg on the passband's side "
                    "of the array, or use a 3-D array."
                )
    return None


def _along(region: Region, axis: Floats) -> Range:
    """The range of cosines between an axis and a region's directions."""
    cosines = region.sampled(0.5) @ axis
    return cosines.min() - 1e-9, cosines.max() + 1e-9


def listing(items: Iterable[str]) -> str:
    *most, last = items
    return f"{', '.join(most)} and {last}" if most else last
