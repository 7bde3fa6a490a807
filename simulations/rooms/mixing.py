"""From sources and impulse responses to what the mics hear, part by part."""

from functools import reduce

import numpy as np
from scipy.signal import oaconvolve

from firbeam.core.aliases import Floats
from firbeam.core.dsp.decibels import from_db
from firbeam.simulations.rooms.inputs import RoomInputs, middle_mic
from firbeam.simulations.rooms.scene import Source
from firbeam.simulations.rooms.scores import Stems, rms


def mixed(inputs: RoomInputs, tail_frames: int) -> Stems:
    """Each source at its level at the reference mic, and then the noise."""
    scene, reference = inputs.scene, middle_mic(inputs.beamformer)
    responses = [inputs.errors.apply_gains(r) if scene.mismatch else r for r in inputs.responses]
    spoken = len(inputs.signals[0])
    frames = spoken + max(map(len, responses)) + tail_frames

    def heard(source: Source, signal: Floats, response: Floats) -> Floats:
        image = oaconvolve(np.resize(signal, spoken)[:, None], response, axes=0)
        image = np.pad(image, ((0, frames - len(image)), (0, 0)))
        return np.asarray(image * from_db(source.level_db) / rms(image[:, reference]))

    images = map(heard, scene.sources, inputs.signals, responses)
    target = next(images)
    noise = np.random.default_rng([scene.seed, 0, 1]).standard_normal(target.shape)
    # The direct sound comes first, but reflections that coincide can be stronger.
    strength = np.abs(responses[0][:, reference])
    onset = int(np.argmax(strength > strength.max() / 2))
    return Stems(
        target=target,
        interference=reduce(np.add, images) if scene.interferer else None,
        noise=noise * from_db(scene.target.level_db - scene.snr_db),
        dry=np.pad(inputs.signals[0], (onset, frames - spoken - onset)),
        reference=reference,
        sample_rate_hz=inputs.beamformer.sample_rate_hz,
    )
