"""The sentences that reports lead with, in the terminal, in pictures and on pages."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from firbeam.core.analysis.self_check import SelfCheck, lost_bands, named_bands
from firbeam.core.analysis.tables import delay_ms, has_ideal_mics, mean_directivity_name
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.plot.tables import describe_limits, describe_self_check, describe_units, level_range

if TYPE_CHECKING:  # the simulator is slow to import
    from firbeam.simulations import MismatchResult


def verdict(beamformer: Beamformer) -> str:
    """Whether the limits are met, and for which mics."""
    spec, missed = spec_of(beamformer), beamformer.figures.missed
    if missed:
        return f"Misses {len(missed)} of its limits."
    if spec.tolerance:
        return "Meets every limit; those marked guaranteed, for any mics within its tolerance."
    mics = "ideal mics" if has_ideal_mics(spec) else "the mics as modelled"
    return f"Meets every limit, with {mics}."


def gains(beamformer: Beamformer, rivals_db: Mapping[str, float] | None = None) -> list[str]:
    """What the beam is worth, and its delay. `rivals_db` has other beams' mean directivities."""
    spec, own_db = spec_of(beamformer), beamformer.figures.directivity_db
    sentences = _held_back(check) if (check := beamformer.self_check) else []
    if own_db is not None:
        name = mean_directivity_name(spec).lower()
        sentences.append(
            f"Its {name}, the gain over noise from all around, is {own_db:z.1f} dB"
            f"{_beside(rivals_db or {})}."
        )
    return [*sentences, f"Its delay is {delay_ms(spec):.1f} ms."]


def production(result: MismatchResult) -> str:
    """What real units can promise, and then why so few may meet the design's own limits."""
    promises = [f"a ripple under {np.percentile(result.ripple_db, 95):.1f} dB"]
    if result.loss_db is not None:
        promises.append(f"a loss under {np.percentile(result.loss_db, 95):.1f} dB")
    if result.attenuation_db is not None:
        promises.append(f"over {np.percentile(result.attenuation_db, 5):z.1f} dB of attenuation")
    text = f"Of {describe_units(result)}, " + ", and ".join(f"95% have {x}" for x in promises)
    text += f". {result.yield_share:.1%} pass{describe_limits(result)}."
    return " ".join([text, *low_yield([result])])


def low_yield(results: Sequence[MismatchResult]) -> list[str]:
    """The cause and the cure, if perfect mics pass and most units fail in every one of these."""
    if not (results and all(x.nominal.meets_limits and x.yield_share < 0.5 for x in results)):
        return []
    return [
        "An optimal design sits on its limits, so small errors break them. Give `simulate "
        "mismatch` those that you need, with --max-ripple-db, --max-loss-db and "
        "--min-attenuation-db, or design with a [tolerance] that covers these errors."
    ]


def _held_back(check: SelfCheck) -> list[str]:
    mic, *others = check.rivals.items()
    lost = named_bands(check.learned.bands_hz, lost_bands(check.learned, check.delay_and_sum))
    return [
        f"{describe_self_check(check)}, its gain over {mic[0]}, the best, is "
        f"{check.learned.band_gain_db:z.1f} dB{_beside(dict(others))}.",
        f"The speech's level changes by {level_range(check.learned.speech_level_db)} dB"
        + (f": it loses the talker at {lost}." if lost else "."),
    ]


def _beside(rivals_db: Mapping[str, float]) -> str:
    listed = " and ".join(f"{db:z.1f} dB for {name}" for name, db in rivals_db.items())
    return f", beside {listed}" * bool(listed)
