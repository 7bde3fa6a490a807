"""The formats that carry one design's taps."""

import io
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from firbeam.core import Beamformer
from firbeam.core.aliases import Floats
from firbeam.core.audio.pcm import Encoding, PcmFormat
from firbeam.core.audio.wav_header import make_header
from firbeam.core.errors import notes, warn
from firbeam.core.files.shell import shell_command
from firbeam.runtime.export.job import Exported, Job
from firbeam.runtime.export.pipewire import microphone
from firbeam.runtime.export.programs import ffmpeg_command
from firbeam.runtime.export.q15 import Q15, in_whole_vectors

_MINIDSP_LEAST_TAPS, _MINIDSP_MOST_TAPS = 6, 2048
_MINIDSP_RATES_HZ = (48_000, 96_000)
_USUAL_DEVICE_HZ = 48_000
_PIPEWIRE_MIXER_INPUTS = 8


def _saved(save: Callable[..., None], *arguments: Any, **options: Any) -> bytes:
    save(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def _taps_wav(beam: Beamformer) -> bytes:
    format = PcmFormat(Encoding.named("f32"), beam.mics, beam.sample_rate_hz)
    return make_header(format, beam.length) + format.encoding.encode(beam.taps.T.astype("f4"))


def _wav(job: Job) -> Exported:
    job.contents[job.path] = _taps_wav(job.beam)
    return job.done(command=ffmpeg_command(job.beam, job.path, job.stream.mic_channels))


def _csv(job: Job) -> Exported:
    job.contents[job.path] = _saved(np.savetxt, job.beam.taps, fmt="%.17g", delimiter=",")
    return job.done()


def _txt(job: Job) -> Exported:
    """A column for each mic, and each again in a file of its own, as SigmaStudio loads it."""
    columns = [_decimals(taps) for taps in job.beam.taps]
    job.contents[job.path] = _lines(map("\t".join, zip(*columns, strict=True)))
    for mic, column in enumerate(columns, 1):
        job.beside(f"-mic{mic}.txt", _lines(column))
    return job.done()


def _minidsp(job: Job) -> Exported:
    """A block for each mic, as the manual mode of its FIR filters takes it."""
    if job.beam.sample_rate_hz not in _MINIDSP_RATES_HZ:
        notes.info(
            "These taps are for %d Hz, and a miniDSP's rate is fixed, usually at 48000 or 96000. "
            "Give that as --device-rate.",
            job.beam.sample_rate_hz,
        )
    if job.beam.length > _MINIDSP_MOST_TAPS:
        warn(
            f"Each filter has {job.beam.length} taps at {job.beam.sample_rate_hz} Hz, and most "
            f"miniDSP blocks take up to {_MINIDSP_MOST_TAPS}. Design with fewer."
        )
    lines = []
    padding = max(_MINIDSP_LEAST_TAPS - job.beam.length, 0)
    for mic, taps in enumerate(np.pad(job.beam.taps, ((0, 0), (0, padding))), 1):
        block = [f"b{index} = {tap}," for index, tap in enumerate(_decimals(taps))]
        job.beside(f"-mic{mic}.txt", _lines(block))
        lines += [f"mic {mic}, at {job.beam.sample_rate_hz} Hz", *block, ""]
    job.contents[job.path] = _lines(lines)
    return job.done()


def _decimals(taps: Floats) -> list[str]:
    """With no exponents, which a box for pasting may not read."""
    return [np.format_float_positional(tap + 0.0, precision=17, trim="0") for tap in taps]


def _lines(lines: Iterable[str]) -> bytes:
    return "".join(f"{line}\r\n" for line in lines).encode()  # these are Windows programs


def _npy(job: Job) -> Exported:
    job.contents[job.path] = _saved(np.save, job.beam.taps)
    return job.done()


def _mat(job: Job) -> Exported:
    from scipy.io import savemat

    # All doubles, because MATLAB rounds any arithmetic that has an integer in it.
    keys = "taps", "positions_m", "sample_rate_hz", "delay_samples", "speed_of_sound_m_s"
    values = {key: getattr(job.beam, key) for key in keys}
    variables = {key: np.asarray(each, float) for key, each in values.items() if each is not None}
    job.contents[job.path] = _saved(savemat, variables)
    return job.done()


def _c(job: Job) -> Exported:
    q15, name = Q15.of(job.beam.taps), job.identifier
    figures = replace(job.beam, taps=q15.taps).figures if job.beam.spec else None
    if figures and figures.missed and not job.beam.figures.missed:
        warn(f"With q15 taps, {figures.missed[0]}. Use the float taps, or design with a margin.")
    values = {"f32": in_whole_vectors(job.beam.taps, np.float32), "q15": q15, "figures": figures}
    job.contents[job.path] = job.render("header.h", name=name, NAME=name.upper(), **values)
    return job.done(q15_max_error=q15.max_error, q15_figures=figures)


def _brutefir(job: Job) -> Exported:
    paths = [
        job.beside(f"-mic{mic}.txt", _saved(np.savetxt, taps))
        for mic, taps in enumerate(job.beam.taps, 1)
    ]
    job.contents[job.path] = job.render("brutefir.conf", paths=paths, partition=job.partition)
    program = shell_command(["brutefir", "-nodefault", "-quiet", str(job.path.absolute())])
    return job.done(command=f"{program} < INPUT.f32 > OUTPUT.f32")


def _camilladsp(job: Job) -> Exported:
    # With no stream to say so, the user may yet set the capture rate to a sound card's.
    capture_hz = job.stream.sample_rate_hz if job.beam.array.stream else _USUAL_DEVICE_HZ
    sinc_len = 96 * math.ceil(capture_hz / job.beam.sample_rate_hz)
    job.contents[job.path] = job.render(
        "camilladsp.yml", partition=job.partition, sinc_len=sinc_len
    )
    return job.done(command=shell_command(["camilladsp", str(job.path.absolute())]))


def _pipewire(job: Job) -> Exported:
    mixers: dict[str, list[str]] = {}
    unmixed = [f"mic{mic + 1}" for mic in range(job.beam.mics)]
    while len(unmixed) > 1 or not mixers:
        mixer = f"sum{len(mixers) + 1}"
        mixers[mixer] = unmixed[:_PIPEWIRE_MIXER_INPUTS]
        unmixed = [*unmixed[_PIPEWIRE_MIXER_INPUTS:], mixer]
    taps_path = job.beside("-taps.wav", _taps_wav(job.beam))
    job.contents[job.path] = microphone(job, "pipewire.conf", taps_path=taps_path, mixers=mixers)
    return job.done()


TAP_FORMATS = {
    "wav": _wav,
    "csv": _csv,
    "txt": _txt,
    "minidsp": _minidsp,
    "npy": _npy,
    "mat": _mat,
    "c": _c,
    "brutefir": _brutefir,
    "camilladsp": _camilladsp,
    "pipewire": _pipewire,
}
