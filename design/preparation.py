"""Fill a spec's gaps, and read the files that it names."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.analysis.peaks import Grid
from firbeam.core.analysis.regions import Region
from firbeam.core.analysis.sweep import sum_over_mics
from firbeam.core.dsp.decibels import to_db
from firbeam.core.errors import InputError
from firbeam.core.mic_array import Array
from firbeam.core.spec import Spec
from firbeam.core.spec.review import reviewed
from firbeam.core.spec.spec import with_beam, with_chosen
from firbeam.core.threads import one_blas_thread
from firbeam.design.defaults import with_room_for_tolerance
from firbeam.design.lengths import taps_to_learn
from firbeam.design.solve.workload import check_size
from firbeam.measured.learning.held_back import HeldBack
from firbeam.measured.learning.learn import learn
from firbeam.measured.learning.takes import lowest_rate_hz, recorded_mics
from firbeam.measured.responses.reading import check_covered, with_responses


class Prepared(NamedTuple):
    """A spec that needs nothing more, and any recorded audio that it has not seen."""

    spec: Spec
    held_back: HeldBack | None = None


def complete(spec: Spec) -> Spec:
    """The spec with its recordings and responses read, so that any design can be measured by it.

    Parameters
    ----------
    spec : Spec

    Returns
    -------
    Spec
        One that needs no files.

    Examples
    --------
    >>> from firbeam.design import complete
    >>> spec = firbeam.preset("speech").replace(recordings={"talker": "mix.wav"})
    >>> figures = firbeam.measure(firbeam.Beamformer.load("speech.json"), complete(spec))
    >>> figures.limits[0].model
    'talker recording'
    """
    return prepare(spec, to_design=False).spec


def prepare(spec: Spec, *, to_design: bool = True) -> Prepared:
    """Quick for a spec that has been prepared before. Judging taps has no limit of size."""
    if not isinstance(spec, Spec):
        raise InputError(
            "Give a Spec: Spec.load(path) reads a file, and Spec(**tables) takes a dict."
        )
    if not (spec.recordings and spec.recordings.talker):
        _ = spec.beam.look_azimuth_deg  # refuses a spec that has none
    held_back = None
    spec = _at_recorded_rate(reviewed(spec))
    if to_design:  # a beamformer would copy a spec that leaves out its rate, and be measured twice
        spec = with_room_for_tolerance(spec.replace(sample_rate_hz=spec.sample_rate_hz))
    if spec.is_blind and spec.recordings and not spec.array:
        spec = spec.replace(array=Array.unplaced(recorded_mics(spec.recordings)))
    with one_blas_thread():
        if must_read := spec.responses and not spec.measured:
            spec = with_responses(spec)
        must_learn = spec.recordings and spec.recordings.sources and not spec.learned
        taps = spec.taps or (taps_to_learn(spec) if must_learn else None)
        spec = spec.replace(taps=taps, beam=spec.beam.replace(band_hz=spec.band_hz))
        if to_design or must_learn:
            check_size(spec.replace(taps=taps or 1 + math.ceil(spec.beam.delay_samples or 0)))
        if must_learn:
            spec, held_back = learn(spec)
        if spec.measured:  # also if they were read before, for other directions
            check_covered(spec)
        if must_read:
            spec = _with_reachable_cap(spec)
    return Prepared(spec, held_back)


def _at_recorded_rate(spec: Spec) -> Spec:
    """The default rate comes down to that of the recordings, if the spec's bands fit under it."""
    if "sample_rate_hz" in spec.model_fields_set or not spec.recordings or spec.learned:
        return spec
    rate_hz = lowest_rate_hz(spec.recordings)
    if rate_hz and rate_hz < spec.sample_rate_hz:
        with suppress(InputError):  # learning will name the cause
            return spec.replace(sample_rate_hz=rate_hz)
    return spec


def _with_reachable_cap(spec: Spec) -> Spec:
    """Raise the default cap where the housing alone makes other directions louder than the look."""
    if "max_gain_db" in spec.beam.model_fields_set:
        return spec
    field, short = spec.acoustics.far, with_beam(spec, delay_samples=None).replace(taps=8)
    grid = Grid.over(Region(spec.band_hz, *field.coverage), short, per_ripple=4, per_lobe=4)

    def matched_gain(hz: Floats, directions: Floats) -> Floats:
        look = field.steering(hz, spec.beam.look_direction)[:, 0]
        return np.abs(sum_over_mics(field.steering(hz, directions), look.conj())) / spec.mics

    needed_db = math.ceil(to_db(grid.evaluate(matched_gain).max()) + 1)
    if needed_db <= spec.beam.max_gain_db:
        return spec
    return with_chosen(spec, max_gain_db=needed_db)
