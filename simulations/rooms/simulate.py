"""How will it sound?"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import count
from typing import TypeVar, Unpack

from firbeam.core.beamformer import Beamformer
from firbeam.core.errors import InputError
from firbeam.core.workers import Progress, pool
from firbeam.runtime.chain import Chain
from firbeam.runtime.processor import as_beams
from firbeam.simulations.air import Shoebox
from firbeam.simulations.rooms.arrangement import arranged
from firbeam.simulations.rooms.inputs import read_inputs, read_source
from firbeam.simulations.rooms.listening import RoomOptions, listen
from firbeam.simulations.rooms.result import RoomResult, at_one_level
from firbeam.simulations.rooms.scene import Scene

_IMAGES_WORTH_PROCESSES = 20_000_000  # about 5 s on one core

_Result = TypeVar("_Result")


def simulate_room(
    beamformer: Beamformer | Sequence[Beamformer],
    scene: Scene | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[RoomOptions],
) -> RoomResult:
    """Try a beamformer in a scene, beside one mic, delay-and-sum and superdirective.

    Parameters
    ----------
    beamformer
        One design, or with `follow` a bank.
    scene
        By default, two synthetic voices talk in a living room: one in the beam, and one in a
        stopband.
    workers, scheduler
        How many cores to use, or the address of a Dask cluster.
    progress
        Called with the steps done and their total.
    **options
        The stages, such as `adapt`, `follow` and `post_filter`, as for `Chain`. `echo=1` cancels
        the scene's loudspeaker, and adds one if it has none.

    Returns
    -------
    The scores and the audio.

    Examples
    --------
    >>> from firbeam.design import baseline, preset
    >>> beam = baseline(preset("speech"), "delay-and-sum")
    >>> scores = firbeam.simulate_room(beam, firbeam.Scene(rt60_s=0), post_filter=True).scores
    >>> scores["design"].estoi > scores["beam alone"].estoi > scores["one mic"].estoi
    True
    """
    scenes = [scene or Scene()]
    [[result]] = simulate_rooms(
        [beamformer], scenes, workers=workers, scheduler=scheduler, progress=progress, **options
    )
    return result


def simulate_rooms(
    beamformers: Sequence[Beamformer | Sequence[Beamformer]],
    scenes: Iterable[Scene],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[RoomOptions],
) -> list[list[RoomResult]]:
    """Try several beamformers in several scenes.

    Parameters
    ----------
    beamformers
        Designs, or with `follow` banks.
    scenes
        The first beamformer fills their gaps, so that all of them hear the same sources.
    workers, scheduler, progress, **options
        As for `simulate_room`.

    Returns
    -------
    For each scene, a result for each beamformer, all at one level.

    Examples
    --------
    >>> speech = firbeam.Beamformer.load("speech.json")
    >>> [[result]] = firbeam.simulations.simulate_rooms([speech], [firbeam.Scene(rt60_s=0)])
    >>> result.reference_mic
    4
    """
    if not beamformers:
        raise InputError("There are no beamformers to simulate. Give at least one.")
    banks = [as_beams(each) for each in beamformers]
    if any(Chain(bank, **options).channels > 1 for bank in banks):
        raise InputError("A bank gives one output only when it follows. Give follow=True.")
    if options.get("echo", 0) > 1:
        raise InputError("A simulated device has one loudspeaker. Give echo=1.")
    if options.get("echo"):
        scenes = [each if each.loudspeaker else each.replace(loudspeaker={}) for each in scenes]
    read = cache(read_source)
    jobs = [
        (bank, read_inputs(bank[0], arranged(scene, banks[0][0]), read))
        for scene in scenes
        for bank in banks
    ]
    boxes = list(dict.fromkeys(box for _, inputs in jobs for box in inputs.boxes))
    heavy = sum(box.images for box in boxes) > _IMAGES_WORTH_PROCESSES
    steps = count(1)

    def tracked(results: Iterable[_Result]) -> Iterator[_Result]:
        for result in results:
            if progress:
                progress(next(steps), len(boxes) + len(jobs))
            yield result

    with pool(workers, scheduler) as cores:
        simulated = tracked(cores.map(Shoebox.impulse_responses, boxes, processes=heavy))
        responses = dict(zip(boxes, simulated, strict=True))
        jobs = [
            (bank, replace(each, responses=each.responses or [responses[b] for b in each.boxes]))
            for bank, each in jobs
        ]
        results = list(tracked(cores.map(partial(listen, options), jobs)))
    each = len(banks)
    return [at_one_level(results[first : first + each]) for first in range(0, len(results), each)]
