"""From the probabilities of the orders to a verdict: it fits, here is the cure, or cannot tell."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from firbeam.core.audio.channel_faults import Finding
from firbeam.core.audio.channels import as_option, counted, named, rotations
from firbeam.measured.check.channel_order import Delays, Order, Posterior, Wiring, infer, swapped
from firbeam.measured.check.talker_grid import TalkerGrid

_SURE, _LIKELY = 0.95, 0.5
_WORTH_NAMING = 0.05
_RULED_OUT = math.log(50)  # a swap that fits this much worse than the given order
_PAIRS_TO_LIST = 6
_WITNESSES = 6  # with fewer mics, some talker fits all but one in almost any order
_AGAIN = "Record again from another angle"


@dataclass(frozen=True)
class Verdict:
    fits: bool | None
    cure: Order | None = None
    early: tuple[int, ...] = ()
    unresolved_pairs: tuple[tuple[int, int], ...] = ()
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()


def find_mics(delays: Delays, grid: TalkerGrid, mics: int) -> Order | None:
    """The channels that are the mics, in their likeliest order, if the recording shows them."""
    orders = infer(delays, grid, None, tuple(range(1, mics + 1))).orders
    sets: dict[frozenset[int], float] = defaultdict(float)
    for order, probability in orders.items():
        sets[frozenset(order)] += probability
    if len(plain := set(delays.heard) - delays.processed) == mics:
        return next((order for order in orders if set(order) == plain), tuple(sorted(plain)))
    best = next(iter(orders), None)
    return best if best and sets[frozenset(best)] > _SURE else None


def judge_order(
    delays: Delays, grid: TalkerGrid, given: Order, usual: Order, complaint: str | None
) -> Verdict:
    """`complaint` says how the given order fails to fit, if it does."""
    posterior = infer(delays, grid, given, usual)
    best, probability = next(iter(posterior.orders.items()))
    wiring = next(each for each in posterior.wirings if each.order == best)
    misfits_s = [grid.misfits_s(each) for each in delays.of(wiring)]
    tolerance_s = delays.tolerance_s(grid)
    is_cure = wiring != Wiring(given) and (
        max(each.min() for each in misfits_s) <= tolerance_s
        and min(each[grid.is_allowed].min() for each in misfits_s) <= tolerance_s
    )
    plain = set(delays.heard) - delays.processed
    strays = [n for n in given if n not in best and n not in plain]
    if complaint is None and is_cure and strays:
        complaint = f"{named(sorted(strays))} cannot be {'mics' if strays[1:] else 'a mic'}."
    if complaint is None:
        return _without_complaint(posterior, delays, given)
    if is_cure and probability > _SURE:
        is_slipped = posterior.wirings[wiring] > _SURE * probability
        return _cured(wiring if is_slipped else Wiring(best), delays, given, complaint)
    if posterior.housed > _LIKELY:
        message = (
            f"{complaint} That fits mics in a housing, which sound takes longer to pass. If there "
            "is one, design from a recording with --talker, or from measured [responses]. If not, "
            "check the positions and the order."
        )
        return Verdict(False, findings=(Finding("geometry", (), message),))
    if stray := _lone_misfit(delays, grid, given):
        number, late_us = stray
        message = (
            f"{complaint} All fit but channel {number}, which is {abs(late_us):.0f} µs "
            f"{'late' if late_us > 0 else 'early'}. Check that mic's position and channel. If they "
            "are right, design from a recording with --talker, which learns its delay."
        )
        return Verdict(False, findings=(Finding("geometry", (number,), message),))
    rivals = [order for order in posterior.orders if order != given][:3] if is_cure else []
    rivals = [order for order in rivals if posterior.orders[order] > _WORTH_NAMING] or rivals[:1]
    if rivals:
        listed = " or ".join(map(as_option, rivals))
        message = (
            f"{complaint} The channels may be out of order, but this recording cannot tell the "
            f"right one: it may be {listed}, or another. {_AGAIN}, and give --expect-deg."
        )
        return Verdict(False, findings=(Finding("order", (), message),))
    fits_somewhere = grid.misfits_s(delays.of(Wiring(given))[0]).min() <= tolerance_s
    fix = (
        "Check the positions, their axes and units, and that one clock drives all mics. "
        "For mics in a housing, design with --talker or [responses]."
    )
    message = f"{complaint} No other order is likely. {fix}"
    kind = "direction" if fits_somewhere else "geometry"
    return Verdict(False, findings=(Finding(kind, (), message),))


def _lone_misfit(delays: Delays, grid: TalkerGrid, given: Order) -> tuple[int, float] | None:
    """The one channel without which the delays fit, and how many µs late it is."""
    times_s, tolerance_s = delays.of(Wiring(given))[0], delays.tolerance_s(grid)
    heard = np.flatnonzero(~np.isnan(times_s))
    if len(heard) < _WITNESSES or len(delays.times_s) > 1:
        return None
    errors_s = times_s[heard] - grid.delays_s[grid.is_allowed][:, heard]
    errors_s -= np.median(errors_s, axis=1, keepdims=True)
    is_off = np.abs(errors_s) > tolerance_s
    if is_off.sum(axis=1).min() != 1:
        return None
    fitting = np.flatnonzero(is_off.sum(axis=1) == 1)
    if len(strays := np.flatnonzero(is_off[fitting].any(axis=0))) > 1:
        return None
    best = fitting[np.abs(errors_s[fitting]).sum(axis=1).argmin()]
    return given[heard[strays[0]]], 1e6 * float(errors_s[best, strays[0]])


def _cured(wiring: Wiring, delays: Delays, given: Order, complaint: str) -> Verdict:
    order, early = wiring.order, tuple(sorted(wiring.early))
    moved = tuple(sorted(new for new, old in zip(order, given, strict=True) if new != old))
    cure = f"--channels {as_option(order)} fits"
    if early:
        slots = delays.channels + 1 - early[0]
        early_us = round(-1e6 * delays.sample_s, 1)
        delay_us = [early_us if number in early else 0 for number in order]
        kind = "slipped"
        text = (
            f"The stream has slipped by {counted(slots, 'slot')}: {cure}, with "
            f"{named(early).lower()} one sample early. Restart the device; or, for this "
            f"recording, also design with delay_us = {delay_us} under [calibration]."
        )
    elif len(moved) > 2 and order in rotations(given, delays.channels):
        again = "Some boards rotate them each time they are opened, so check another recording too."
        kind, text = "order", f"The channels seem rotated: {cure}. {again}"
    elif set(order) != set(given):
        kind, text = "order", f"The mics seem to be on other channels: {cure}."
    else:
        state = "swapped" if len(moved) == 2 else "mirrored or out of order"
        kind, text = "order", f"{named(moved)} seem {state}: {cure}."
    finding = Finding(kind, moved or early, f"{complaint} {text}")
    return Verdict(False, order, early, findings=(finding,))


def _without_complaint(posterior: Posterior, delays: Delays, given: Order) -> Verdict:
    """Say which wrong orders would have fitted too."""
    as_given = posterior.likelihoods[Wiring(given)]
    pairs = list(combinations([mic for mic, n in enumerate(given) if n in delays.heard], 2))
    times_s = delays.of(Wiring(given))

    def is_hidden(first: int, second: int) -> bool:
        if (fit := posterior.likelihoods.get(Wiring(swapped(given, first, second)))) is None:
            return bool(np.ptp(times_s[:, [first, second]], axis=1).max() < 15e-6)
        return fit > as_given - _RULED_OUT

    hidden = tuple((given[a], given[b]) for a, b in pairs if is_hidden(a, b))
    rival = next((each for each in posterior.wirings if each != Wiring(given)), Wiring(given))
    if len(hidden) == len(pairs) and np.nanmax(times_s) - np.nanmin(times_s) < 40e-6:
        note = (
            "The talker reaches all mics at nearly one time, as from broadside, which hides every "
            "swap. To check the order, record again from one side, and give --expect-deg."
        )
    elif len(hidden) == len(pairs):
        note = "With so few mics, other orders fit other directions. Give --expect-deg."
    elif posterior.wirings[rival] > posterior.wirings[Wiring(given)]:
        slipped = ", from a slipped stream," * bool(rival.early)
        note = (
            f"The order {as_option(rival.order)}{slipped} fits better, but by so little that this "
            f"recording cannot tell. {_AGAIN}."
        )
    else:
        listed = ", ".join(f"{first}/{second}" for first, second in hidden[:_PAIRS_TO_LIST])
        more = f" and {len(hidden) - _PAIRS_TO_LIST} more" * (len(hidden) > _PAIRS_TO_LIST)
        note = f"From this angle, a swap within the pairs {listed}{more} might not show. {_AGAIN}."
        return Verdict(True, unresolved_pairs=hidden, notes=(note,) * bool(hidden))
    return Verdict(None, unresolved_pairs=hidden, notes=(note,))
