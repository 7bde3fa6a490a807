"""From sources and impulse responses to what the mics hear, part by part."""

from functools import reduce

import numpy as np
from scipy.signal import oaconvolve

from firbeam.core.aliases import Floats
from firbeam.core.dsp.decibels import from_db
from firbeam.simulations.rooms.inputs import RoomInputs, middle_mic
from firbeam.simulations.rooms.scene import Loudspeaker, Source
from firbeam.simulations.rooms.scores import Stems, rms

LEAD_S = 3.0  # a device plays before it is spoken to, so its canceller has settled
_KNEE = 3  # of the soft clipping, over the RMS


def mixed(inputs: RoomInputs, tail_frames: int) -> Stems:
    """Each source at its level at the reference mic, and then the noise."""
    scene, reference = inputs.scene, middle_mic(inputs.beamformer)
    rate_hz, own = inputs.beamformer.sample_rate_hz, scene.loudspeaker
    responses = [inputs.errors.apply_gains(r) if scene.mismatch else r for r in inputs.responses]
    spoken, lead = len(inputs.signals[0]), round(LEAD_S * rate_hz) if own else 0
    frames = spoken + max(map(len, responses)) + tail_frames

    def heard(signal: Floats, response: Floats, length: int = frames) -> Floats:
        image = oaconvolve(signal[:, None], response, axes=0)[:length]
        return np.pad(image, ((0, length - len(image)), (0, 0)))

    def levelled(source: Source, signal: Floats, response: Floats) -> Floats:
        image = heard(np.resize(signal, spoken), response)
        return np.asarray(image * from_db(source.level_db) / rms(image[:, reference]))

    def late(image: Floats) -> Floats:
        """After the loudspeaker's lead, and with a silent playback channel."""
        return np.pad(image, ((lead, 0), (0, bool(own))))

    images = map(levelled, (scene.target, *scene.interferer), inputs.signals, responses)
    target, echo = late(next(images)), None
    if own:
        # From its middle, so that it is unrelated to an interferer with the same file.
        played = np.resize(np.roll(inputs.signals[-1], len(inputs.signals[-1]) // 2), lead + spoken)
        as_target = rms(inputs.signals[0]) / rms(
            heard(inputs.signals[0], responses[0])[:, reference]
        )
        sent = _sent(own, played / rms(played), rate_hz) * as_target
        playback = np.pad(played / rms(played), (0, frames - spoken))
        echo = np.column_stack([heard(sent, responses[-1], lead + frames), playback])
    noise = np.random.default_rng([scene.seed, 0, 1]).standard_normal(
        (lead + frames, len(responses[0].T))
    )
    # The direct sound comes first, but reflections that coincide can be stronger.
    strength = np.abs(responses[0][:, reference])
    onset = int(np.argmax(strength > strength.max() / 2))
    return Stems(
        target=target,
        interference=late(reduce(np.add, images)) if scene.interferer else None,
        echo=echo,
        noise=np.pad(noise, ((0, 0), (0, bool(own))))
        * from_db(scene.target.level_db - scene.snr_db),
        dry=np.pad(inputs.signals[0], (onset, frames - spoken - onset)),
        reference=reference,
        sample_rate_hz=rate_hz,
    )


def _sent(loudspeaker: Loudspeaker, played: Floats, sample_rate_hz: int) -> Floats:
    """What it makes of a signal at unit power."""
    clipped = np.tanh(played / _KNEE)
    distortion = clipped - played * (clipped @ played) / (played @ played)
    sound = played + distortion * from_db(loudspeaker.distortion_db) / max(rms(distortion), 1e-9)
    delay = round(loudspeaker.delay_ms * sample_rate_hz / 1000)
    return np.asarray(np.pad(sound, (delay, 0)) * from_db(loudspeaker.level_db))
