"""Try a learned beam and its rivals on the audio that was held back."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from firbeam.core.analysis.response import weights_of
from firbeam.core.analysis.self_check import BandGain, SelfCheck, lost_bands, named_bands
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.errors import FirbeamError, InputError, UnmetSpecError, warn, without_warnings
from firbeam.core.spec import Spec
from firbeam.design.rivals.baselines import delay_and_sum
from firbeam.measured.learning.held_back import HeldBack

_HELPS_DB = 0.1
_RUINED_DB = 8  # a lesser dip in one band is not worth the gain in all others
_RECORD_AGAIN = "record for longer, with a talker who keeps still and the usual noise on."


def self_checked(
    beamformer: Beamformer, held_back: HeldBack, design: Callable[[Spec], Beamformer]
) -> Beamformer:
    """The beam with its `self_check`, or the geometry's if that does better. Warns of either."""

    def gain(beam: Beamformer) -> BandGain:
        return held_back.gain(weights_of(beam, held_back.hz))

    spec = spec_of(beamformer)
    plain = spec if spec.is_blind else spec.replace(recordings=None)
    geometric = None if spec.is_blind else _if_found(design, plain)
    check = SelfCheck(
        held_back_s=held_back.seconds,
        best_mic=held_back.best_mic + 1,
        is_talker_recorded=bool(spec.recordings and spec.recordings.talker),
        learned=gain(beamformer),
        delay_and_sum=gain(delay_and_sum(plain)),
        unlearned=gain(geometric) if geometric else None,
    )
    if geometric and (shortfall := _shortfall(check)) and not geometric.figures.missed:
        warn(
            f"Learning did not help: on the audio that was held back, the learned beam "
            f"{shortfall}. So this is the design without recordings. To try again, {_RECORD_AGAIN}"
        )
        beamformer, check = geometric, check.replace(learned=check.unlearned)
    else:
        _warn_if_poor(check)
    checked = replace(beamformer, self_check=check)
    vars(checked)["figures"] = beamformer.figures  # the same taps, so spare a second measurement
    return checked


def _if_found(design: Callable[[Spec], Beamformer], plain: Spec) -> Beamformer | None:
    try:
        with without_warnings(), suppress(UnmetSpecError, InputError):
            return design(plain)
    except (KeyboardInterrupt, FirbeamError):
        warn("The design without recordings was not finished, so the self-check leaves it out.")
    return None


def _shortfall(check: SelfCheck) -> str:
    """How the learned beam is worse than a geometric one that keeps the talker, if it is."""
    if not check.unlearned or lost_bands(check.unlearned, check.delay_and_sum).any():
        return ""
    if (is_lost := lost_bands(check.learned, check.delay_and_sum, _RUINED_DB)).any():
        return f"lost the talker at {named_bands(check.learned.bands_hz, is_lost)}"
    behind_db = check.unlearned.band_gain_db - check.learned.band_gain_db
    return f"gained {behind_db:.1f} dB less than the geometry's" if behind_db > _HELPS_DB else ""


def _warn_if_poor(check: SelfCheck) -> None:
    if (is_lost := lost_bands(check.learned, check.delay_and_sum)).any():
        warn(
            f"The beam loses the talker at {named_bands(check.learned.bands_hz, is_lost)}: on the "
            f"audio that was held back, by up to {-min(check.learned.level_db):.0f} dB. Raise "
            f"min_wng_db, run `firbeam check` on the recording, or {_RECORD_AGAIN}"
        )
    rival, rival_db = max(check.rivals.items(), key=lambda each: each[1])
    if (lead_db := check.learned.band_gain_db - rival_db) < _HELPS_DB:
        how = " (--baseline delay-and-sum)" if rival == "delay-and-sum" else ""
        warn(
            f"Learning did not help: on the audio that was held back, the beam gains "
            f"{lead_db:+z.1f} dB over {rival}. Use that{how}, or {_RECORD_AGAIN}"
        )
