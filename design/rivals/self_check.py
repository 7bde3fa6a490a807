"""Try a learned beam and its rivals on the audio that was held back."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from firbeam.core.analysis.response import weights_of
from firbeam.core.analysis.self_check import BandGain, SelfCheck
from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.errors import FirbeamError, InputError, UnmetSpecError, warn, without_warnings
from firbeam.core.spec import Spec
from firbeam.design.rivals.baselines import delay_and_sum
from firbeam.measured.learning.held_back import HeldBack

_HELPS_DB = 0.1


def self_checked(
    beamformer: Beamformer, held_back: HeldBack, design: Callable[[Spec], Beamformer]
) -> Beamformer:
    """The beam with its `self_check`. Warns if the recordings did not help."""

    def gain(beam: Beamformer) -> BandGain:
        return held_back.gain(weights_of(beam, held_back.hz))

    spec = spec_of(beamformer)
    plain, unlearned = spec.replace(recordings=None), None
    try:
        with without_warnings(), suppress(UnmetSpecError, InputError):
            unlearned = gain(design(plain))
    except (KeyboardInterrupt, FirbeamError):
        warn("The design without recordings was not finished, so the self-check leaves it out.")
    check = SelfCheck(
        held_back_s=held_back.seconds,
        best_mic=held_back.best_mic + 1,
        is_talker_recorded=bool(spec.recordings and spec.recordings.talker),
        learned=gain(beamformer),
        delay_and_sum=gain(delay_and_sum(plain)),
        unlearned=unlearned,
    )
    rival, rival_db = max(check.rivals.items(), key=lambda each: each[1])
    if (lead_db := check.learned.band_gain_db - rival_db) < _HELPS_DB:
        how = " (--baseline delay-and-sum)" if rival == "delay-and-sum" else ""
        warn(
            f"Learning did not help: on the audio that was held back, the beam gains "
            f"{lead_db:+z.1f} dB over {rival}. Use that{how}, or record for longer, with one "
            "talker who keeps still, and the usual noise on."
        )
    checked = replace(beamformer, self_check=check)
    vars(checked)["figures"] = beamformer.figures  # the same taps, so spare a second measurement
    return checked
