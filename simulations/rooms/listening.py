"""Run a chain and its rivals on the parts of a mix, and score them."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.beamformer import Beamformer
from firbeam.runtime import Chain
from firbeam.runtime.chain import Options
from firbeam.simulations.air import decay_time_s
from firbeam.simulations.rooms.inputs import RoomInputs
from firbeam.simulations.rooms.mixing import mixed
from firbeam.simulations.rooms.result import RoomResult
from firbeam.simulations.rooms.scores import Score, Stems, rms

RIVALS = ("delay-and-sum", "superdirective")


class RoomOptions(Options, total=False):
    echo: int
    echo_tail_ms: float | None


def listen(options: RoomOptions, job: tuple[Sequence[Beamformer], RoomInputs]) -> RoomResult:
    """The job holds one design or a bank to follow, and what it hears."""
    beams, inputs = job
    chain = Chain(beams, **options)
    stems = mixed(inputs, chain.memory_samples)
    scores = {"one mic": stems.score(stems.reference_mic), "design": _score(stems, beams, options)}
    best, unfiltered = beams[0], None
    if "post-filter" in chain.delays_ms:
        plain: RoomOptions = {**options, "post_filter": False, "post_filter_db": None, "gain_db": 0}
        scores["beam alone"] = _score(stems, beams, plain)
        unfiltered = _output(beams, plain, stems.mix, stems.mix)
    if chain.echo:
        uncancelled: RoomOptions = {**options, "echo": 0, "echo_tail_ms": None}
        scores["echo left in"] = _score(stems, beams, uncancelled)
    if len(beams) > 1:
        best = max(beams, key=partial(_target_ratio, stems))
        scores["best fixed beam"] = _score(stems, [best], {})
    elif {"adapt", "dereverb"} & set(chain.delays_ms):
        scores["fixed beam"] = _score(stems, beams, {})
    scores |= {name: _score(stems, [rival], {}) for name, rival in _rivals(best).items()}
    rt60_s = None
    if inputs.boxes and inputs.boxes[0].max_order:
        rt60_s = decay_time_s(inputs.responses[0][:, stems.reference], stems.sample_rate_hz)
    return RoomResult(
        beamformer=best,
        scene=inputs.scene,
        reference_mic=stems.reference + 1,
        measured_rt60_s=rt60_s,
        scores=scores,
        mix=stems.mix,
        after=_run(chain, stems.mix),
        beam=unfiltered,
        track=tuple(chain.track),
        stages=chain.stages,
    )


def _output(beams: Sequence[Beamformer], options: RoomOptions, mix: Floats, part: Floats) -> Floats:
    """What becomes of one part, under the choices and gains that are made on the whole mix.

    On its own, a talker would pass the post-filter untouched and the noise would be gated whole.
    """
    return _run(Chain(beams, **options), part, mix)


def _run(chain: Chain, audio: Floats, mix: Floats | None = None) -> Floats:
    def split(both: Floats) -> tuple[Floats, Floats | None]:
        return both[:, : chain.mics], both[:, chain.mics :] if chain.echo else None

    (block, playback), side = split(audio), (None, None) if mix is None else split(mix)
    out = chain.process(block, playback=playback, side_chain=side[0], side_playback=side[1])
    return np.asarray(out, float).ravel()


def _score(stems: Stems, beams: Sequence[Beamformer], options: RoomOptions) -> Score:
    delay_samples = Chain(beams, **options).delay_samples
    return stems.score(partial(_output, beams, options, stems.mix), delay_samples)


def _target_ratio(stems: Stems, beam: Beamformer) -> float:
    heard = partial(_output, [beam], {}, stems.mix)
    return rms(heard(stems.target)) / rms(heard(stems.mix - stems.target))


def _rivals(beamformer: Beamformer) -> dict[str, Beamformer]:
    if beamformer.spec is None or beamformer.spec.is_blind:
        return {}
    from firbeam.design import baseline

    unlearned = beamformer.spec.replace(recordings=None)
    return {name: baseline(unlearned, name) for name in RIVALS}
