"""Quick designs with short filters, to have something in hand if time runs out.

A round seldom meets the limits before the last one does, so the rounds alone would leave nothing.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from firbeam.core.beamformer import Beamformer, spec_of
from firbeam.core.errors import FirbeamError, warn, without_warnings
from firbeam.core.spec import Spec
from firbeam.core.spec.origin import would_move
from firbeam.core.spec.spec import with_beam
from firbeam.core.time_limit import TimeIsUp, seconds_left
from firbeam.design.lengths import default_taps


def drafts(specs: list[Spec], design: Callable[[list[Spec]], list[Beamformer]]) -> list[Beamformer]:
    """A beam that meets each of these specs, which share their taps and delay.

    There are none without a time limit, or if short filters fail or would be no quicker.
    """
    if math.isinf(seconds_left()):
        return []
    with without_warnings(), suppress(FirbeamError):
        if (length := specs[0].taps) is None:
            taps = max(map(default_taps, specs))
            return design([each.replace(taps=taps) for each in specs])
        short = max(length // 4, *(default_taps(with_beam(x, delay_samples=None)) for x in specs))
        short += (length - short) % 2
        shortened = [_shortened(each, short) for each in specs if 3 * short <= 2 * length]
        if shortened and not any(map(would_move, shortened)):
            beams = list(map(_padded, design(shortened), specs))
            return [] if any(beam.figures.missed for beam in beams) else beams
    return []


def warn_of_stop(stop: KeyboardInterrupt, *, is_draft: bool) -> None:
    cause = "Ran out of time" if isinstance(stop, TimeIsUp) else "Interrupted"
    more = " It is a draft from short filters, and meets every limit." * is_draft
    warn(f"{cause}: keeping the best design so far.{more}")


def _shortened(spec: Spec, taps: int) -> Spec:
    """The taps that are kept lie around the delay."""
    if (delay := spec.beam.delay_samples) is None:
        return spec.replace(taps=taps)
    first = min(max(round(delay - (taps - 1) / 2), 0), spec.length - taps)
    return with_beam(spec, delay_samples=delay - first).replace(taps=taps)


def _padded(short: Beamformer, spec: Spec) -> Beamformer:
    """With zeros on both sides, up to the spec's taps and delay."""
    first = round(spec.delay_samples - short.delay_samples)
    taps = np.pad(short.taps, ((0, 0), (first, spec.length - short.length - first)))
    full = with_beam(spec_of(short).replace(taps=spec.taps), delay_samples=spec.beam.delay_samples)
    return replace(short, taps=taps, delay_samples=spec.delay_samples, spec=full)
