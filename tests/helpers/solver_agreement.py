"""Seeded specs on every kind of model, designed with the fast path and with Clarabel alone."""

import warnings
from typing import NamedTuple
from unittest import mock

import numpy as np
from random_specs import random_spec
from rigs import housed, ring, write_listing
from takes import UNEVEN_M, heard, hiss, mic_errors, save, voice

from firbeam.core import FirbeamWarning
from firbeam.design import Spec
from firbeam.design.preparation import prepare
from firbeam.design.problem.basis import Basis
from firbeam.design.problem.constraints import limits
from firbeam.design.problem.least_noise import least_noise
from firbeam.design.problem.objectives import LeastError
from firbeam.design.solve import exchange

MODELS = "free field", "tolerance", "measured", "learned"
AGREEMENT_DB = 0.02


class Outcome(NamedTuple):
    is_met: bool  # by the final check
    # Least noise's power, or least error's 1 + error: the most that the passband may stand out.
    objective_db: float
    rounds: int
    fallbacks: int


def seeded_spec(seed, folder):
    """The models take turns, and so do the two convex objectives."""
    model, rng = MODELS[seed % 4], np.random.default_rng([seed, 1])
    tables = random_spec(seed) | {"minimize": ["noise", "error"][seed // 4 % 2]}
    if model == "tolerance":
        tables["tolerance"] = {"gain_db": rng.uniform(0, 0.3), "phase_deg": rng.uniform(0, 2)}
    if model in ("measured", "learned"):
        look, taps = int(rng.integers(20, 70)), int(rng.integers(10, 33))
        beam = {"look_deg": look, "band_hz": [500, 3000], "min_wng_db": int(rng.integers(-10, 3))}
        beam |= {"passband_deg": [look - 4, look + 4], "max_gain_db": 6}
        stop = {"angles_deg": [look + 70, look + 110], "band_hz": [1200, 3000]}
        stop["min_attenuation_db"] = rng.uniform(3, 16)
        if seed // 8 % 3 == 2:  # near what the array can do, on either side
            stop["angles_deg"][0] = look + int(rng.integers(20, 50))
            stop["min_attenuation_db"] += 8
        tables |= {"sample_rate_hz": 8000, "taps": taps, "beam": beam, "stopband": [stop]}
    if model == "measured":
        impulses = housed(ring(), shadow=rng.uniform(0.1, 0.6))
        tables["responses"] = {"file": write_listing(folder / f"ring{seed}", ring(), impulses)}
        del tables["array"]
    if model == "learned":
        errors, talker = mic_errors(len(UNEVEN_M), seed), voice()
        audio = heard(talker, UNEVEN_M, look, errors=errors)
        audio += heard(hiss(len(talker), -12, seed), UNEVEN_M, rng.uniform(110, 180), errors=errors)
        take = save(folder / f"take{seed}.wav", audio + hiss(audio.shape, -30))
        tables |= {"array": {"positions_m": UNEVEN_M}, "recordings": {"talker": [take]}}
    with warnings.catch_warnings(action="ignore", category=FirbeamWarning):
        return prepare(Spec(**tables)).spec


def solved(spec, *, is_fast):
    """With one solver from the first round to the last, however small the spec."""
    basis, solve = Basis(spec), exchange._Rounds.solve
    objective = least_noise(basis) if spec.minimize == "noise" else LeastError(basis)

    def chosen(self, around, *, with_margins, **_):
        return solve(self, around, with_margins=with_margins, is_fast=is_fast)

    with (
        mock.patch.object(exchange._Rounds, "solve", chosen),
        mock.patch.object(exchange._log, "debug") as stalled,
    ):
        found = list(exchange.iterates(basis, limits(spec), objective, confirm=False))
    best = exchange.best_of(found)
    if spec.minimize == "noise":
        objective_db = 10 * np.log10(abs(best.score))
    else:
        objective_db = 20 * np.log10(1 + best.score)
    is_met = not best.solution.beamformer.figures.missed
    return Outcome(is_met, objective_db, len(found), stalled.call_count)
