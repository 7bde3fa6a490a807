"""Read and check the files of a scene, before any room is simulated."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from firbeam.core.aliases import Floats
from firbeam.core.audio.files import open_audio, read_start
from firbeam.core.beamformer import Beamformer
from firbeam.core.errors import InputError, warn
from firbeam.core.spec.tables import Tolerance
from firbeam.simulations.air import Shoebox
from firbeam.simulations.bare_mics import on_bare_mics
from firbeam.simulations.mic_errors import MicErrors
from firbeam.simulations.rooms.arrangement import shoeboxes
from firbeam.simulations.rooms.scene import Scene

MAX_SAMPLES = 50_000_000  # frames × mics; about 3 GB while they are mixed
_SILENCE = 1e-4  # a peak of -80 dBFS: no more than dither


@dataclass(frozen=True, eq=False)
class RoomInputs:
    """A scene for one beamformer's mics and rate, with no files left to read."""

    beamformer: Beamformer
    scene: Scene
    errors: MicErrors
    signals: Sequence[Floats]  # one for each source
    boxes: Sequence[Shoebox]  # one for each source, unless the responses were measured
    responses: Sequence[Floats]  # one (frames, mics) for each source, once they are known


def read_inputs(
    beamformer: Beamformer, scene: Scene, read: Callable[[Path, int, int], Floats]
) -> RoomInputs:
    """`read` is `read_source` with a cache, since several scenes may share their files."""
    errors = MicErrors.draw(beamformer.mics, scene.mismatch or Tolerance(), scene.seed)
    boxes = [] if scene.is_measured else shoeboxes(scene, on_bare_mics(beamformer), errors.shifts_m)
    files = [source.file for source in scene.sources if source.file]
    rate_hz, most_frames = beamformer.sample_rate_hz, MAX_SAMPLES // beamformer.mics
    with open_audio(files[0], None, rate_hz, None) as target:
        frames = target.frames or 0
    if frames <= most_frames:  # as far as its header says
        signals = [read(path, rate_hz, most_frames) for path in files]
        frames = len(signals[0])
    if frames > most_frames:
        raise InputError(
            f"{files[0]} is too long to simulate on {beamformer.mics} mics. "
            f"Cut it to {most_frames // rate_hz} s or less."
        )
    for path, signal in zip(files, signals, strict=True):
        if np.ptp(signal[:frames]) < 2 * _SILENCE:
            during = "" if np.ptp(signal) < 2 * _SILENCE else " for as long as the target lasts"
            raise InputError(f"{path} is silent{during}. Give a file with sound in it.")
    measured = [source.response for source in scene.sources if source.response]
    responses = [_read_response(path, beamformer, scene.channels) for path in measured]
    return RoomInputs(beamformer, scene, errors, signals, boxes, responses)


def read_source(path: Path, sample_rate_hz: int, most_frames: int) -> Floats:
    """No more than could be simulated, and one frame, so that a longer file shows as such."""
    with open_audio(path, None, sample_rate_hz, None) as source:
        mixed = replace(source, blocks=(block.mean(axis=1, dtype=float) for block in source.blocks))
        audio = read_start(mixed, most_frames + 1)
    if not len(audio):
        raise InputError(f"{path} is too short to hear. Give a file with sound in it.")
    if source.channels > 1:
        warn(f"{path} has {source.channels} channels, which were mixed down to one.")
    return np.asarray(audio - audio.mean())


def _read_response(path: Path, beamformer: Beamformer, channels: Sequence[int] | None) -> Floats:
    rate_hz = beamformer.sample_rate_hz
    most_frames = MAX_SAMPLES // beamformer.mics
    with open_audio(path, channels, rate_hz, beamformer.array) as source:
        is_too_long = (source.frames or 0) > most_frames
        audio = read_start(source, 1 if is_too_long else most_frames + 1)
    if is_too_long or len(audio) > most_frames:
        raise InputError(f"{path} is too long for an impulse response. Is it the right file?")
    if not audio[:, middle_mic(beamformer)].any():
        raise InputError(f"{path} is silent at the middle mic. Give measured impulse responses.")
    return audio


def middle_mic(beamformer: Beamformer) -> int:
    if (positions_m := beamformer.positions_m) is None:
        return (beamformer.mics - 1) // 2
    return int(np.linalg.norm(positions_m - positions_m.mean(axis=0), axis=1).round(9).argmin())
