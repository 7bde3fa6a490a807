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

    def heard(source: Source, signal: Floats, response: Floats) -> Floats:
        image = _image(np.resize(signal, spoken), response, frames)
        return np.asarray(image * from_db(source.level_db) / rms(image[:, reference]))

    def padded(part: Floats, lead: int = lead) -> Floats:
        """After the loudspeaker's lead, and with a silent playback channel."""
        return np.pad(part, ((lead, 0), (0, bool(own))))

    images = map(heard, (scene.target, *scene.interferer), inputs.signals, responses)
    target, echo = padded(next(images)), None
    if own:
        talker, sound = inputs.signals[0], inputs.signals[-1]
        as_target = rms(talker) / rms(_image(talker, responses[0], frames)[:, reference])
        # From its middle, so that it is unrelated to an interferer with the same file.
        played = np.resize(np.roll(sound, len(sound) // 2), lead + spoken)
        echo = _echo(own, played / rms(played), as_target * responses[-1], len(target), rate_hz)
    shape = len(target), inputs.beamformer.mics
    noise = padded(np.random.default_rng([scene.seed, 0, 1]).standard_normal(shape), 0)
    # The direct sound comes first, but reflections that coincide can be stronger.
    strength = np.abs(responses[0][:, reference])
    onset = int(np.argmax(strength > strength.max() / 2))
    return Stems(
        target=target,
        interference=padded(reduce(np.add, images)) if scene.interferer else None,
        echo=echo,
        noise=noise * from_db(scene.target.level_db - scene.snr_db),
        dry=np.pad(inputs.signals[0], (onset, frames - spoken - onset)),
        reference=reference,
        sample_rate_hz=rate_hz,
    )


def _image(signal: Floats, response: Floats, frames: int) -> Floats:
    image = oaconvolve(signal[:, None], response, axes=0)[:frames]
    return np.pad(image, ((0, frames - len(image)), (0, 0)))


def _echo(own: Loudspeaker, played: Floats, response: Floats, frames: int, rate_hz: int) -> Floats:
    """What the mics hear of a signal at unit power, with that signal as one more channel."""
    clipped = np.tanh(played / _KNEE)
    distortion = clipped - played * (clipped @ played) / (played @ played)
    sound = played + distortion * from_db(own.distortion_db) / max(rms(distortion), 1e-9)
    sound = np.pad(sound, (round(own.delay_ms * rate_hz / 1000), 0)) * from_db(own.level_db)
    playback = np.pad(played, (0, frames - len(played)))
    return np.column_stack([_image(sound, response, frames), playback])
