"""Write a beamformer in the formats of other programs."""

import io
import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from firbeam.core import Beamformer, Figures, InputError, Stream
from firbeam.core.aliases import FilePath, Floats
from firbeam.core.audio.channels import Channels, device_mic_channels
from firbeam.core.audio.pcm import Encoding, PcmFormat
from firbeam.core.audio.wav_header import make_header
from firbeam.core.brief import brief
from firbeam.core.errors import warn
from firbeam.core.files.output import check_output, whole_file
from firbeam.core.files.schema import nearest
from firbeam.runtime.amplification import warn_if_amplifying
from firbeam.runtime.export.programs import ffmpeg_command, shell_command, wireplumber_version
from firbeam.runtime.export.q15 import Q15, in_whole_vectors

_TAPS_ALONE = ("csv", "txt", "minidsp", "npy", "mat", "c")
_MINIDSP_LEAST_TAPS = 6
_USUAL_DEVICE_HZ = 48_000
_PIPEWIRE_CHANNELS = 64
_PIPEWIRE_MIXER_INPUTS = 8


@dataclass(frozen=True)
class Exported:
    """What `export` wrote.

    Attributes
    ----------
    paths : tuple of Path
        The file that was asked for, then those beside it.
    command : str or None
        For a shell, to run the beamformer.
    q15_max_error : float or None
        Of a C export's q15 output, where full scale is 1.
    q15_figures : Figures or None
        What the q15 taps achieve, if the design has a spec.

    Examples
    --------
    >>> exported = firbeam.export(firbeam.Beamformer.load("speech.json"), "taps.wav", to="wav")
    >>> exported.command.split()[0]
    'ffmpeg'
    """

    paths: tuple[Path, ...]
    command: str | None = None
    q15_max_error: float | None = None
    q15_figures: Figures | None = None

    __repr__ = brief


@dataclass(frozen=True)
class _Job:
    """One export. Each format adds its files to `contents`; none touches the disk."""

    beam: Beamformer
    path: Path
    name: str
    device: str | None
    stream: Stream
    contents: dict[Path, bytes]

    @property
    def identifier(self) -> str:
        letters = unicodedata.normalize("NFKD", self.name).encode("ascii", "ignore").decode()
        words = "_".join(re.findall("[a-z0-9]+", letters.lower()))
        return words if words[:1].isalpha() else f"beam_{words}".rstrip("_")

    @property
    def partition(self) -> int:
        """A power of two that is 8 to 16 ms of frames."""
        return max(16, 1 << (self.beam.sample_rate_hz // 125).bit_length())

    def beside(self, ending: str, content: bytes) -> Path:
        """Add a file next to the main one. Sound servers need its absolute path."""
        path = self.path.absolute().with_name(self.path.stem + ending)
        self.contents[path] = content
        return path

    def render(self, template: str, **values: Any) -> None:
        import jinja2

        jinja = jinja2.Environment(
            undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
        )
        jinja.filters["quoted"] = _quoted
        source = (files(__package__) / "templates" / f"{template}.jinja").read_text("utf-8")
        self.contents[self.path] = jinja.from_string(source).render(vars(self) | values).encode()

    def done(self, **results: Any) -> Exported:
        return Exported(tuple(dict.fromkeys([self.path, *self.contents])), **results)


def export(
    beamformer: Beamformer,
    path: FilePath,
    *,
    to: str,
    name: str | None = None,
    channels: Channels | None = None,
    device: str | None = None,
    device_channels: int | None = None,
    keep: Iterable[FilePath] = (),
) -> Exported:
    """Write a design for another program, whole or not at all.

    Parameters
    ----------
    beamformer : Beamformer
    path : path
        The main file. Some formats write more beside it.
    to : str
        wav, csv, txt, minidsp, npy, mat, c, brutefir, camilladsp or pipewire.
    name : str, optional
        Of the C arrays or the virtual microphone. By default the file's own.
    channels, device_channels : optional
        On which channels a program finds the mics, counting from 1, and out of how many. A preset
        array knows its own.
    device : str, optional
        The array, as CamillaDSP or PipeWire names it.
    keep : list of paths
        Files that no output may replace, such as the design's own.

    Returns
    -------
    Exported
        The paths, and the command that runs them.

    Examples
    --------
    >>> exported = firbeam.export(firbeam.Beamformer.load("speech.json"), "taps.txt", to="txt")
    >>> exported.paths[1].name
    'taps-mic1.txt'
    """
    path, to = Path(path), to.strip().lower()
    if to not in _FORMATS:
        raise InputError(f"There is no export format '{to}'. {nearest(to, _FORMATS)}")
    if device is not None and to not in ("camilladsp", "pipewire"):
        raise InputError(f"A {to} export names no device. Leave out --device.")
    if (channels, device_channels) != (None, None) and to in _TAPS_ALONE:
        raise InputError(f"A {to} export holds only the taps, in order. Leave out the channels.")
    check_output(path)
    stream = _stream(beamformer, channels, device_channels)
    job = _Job(beamformer, path, name or path.stem, device, stream, {})
    exported = _FORMATS[to](job)
    keep = list(keep)
    for target in job.contents:
        check_output(target, keep)
    with ExitStack() as renames:
        for target, content in job.contents.items():
            renames.enter_context(whole_file(target)).write_bytes(content)
    warn_if_amplifying([beamformer])
    return exported


def _stream(beam: Beamformer, channels: Channels | None, count: int | None) -> Stream:
    numbers, own = device_mic_channels(beam.array, channels, count), beam.array.stream
    return Stream(
        sample_rate_hz=own.sample_rate_hz if own else beam.sample_rate_hz,
        channels=count or max(*numbers, own.channels if own else 1),
        mic_channels=numbers,
    )


def _quoted(text: object) -> str:
    """A string as YAML, PipeWire and BruteFIR all read it."""
    if any(unicodedata.category(each) in ("Cc", "Cs", "Zl", "Zp") for each in str(text)):
        raise InputError(f"{str(text)!r} holds a character that no config can. Use another name.")
    return json.dumps(str(text), ensure_ascii=False)


def _saved(save: Callable[..., None], *arguments: Any, **options: Any) -> bytes:
    save(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def _taps_wav(beam: Beamformer) -> bytes:
    format = PcmFormat(Encoding.named("f32"), beam.mics, beam.sample_rate_hz)
    return make_header(format, beam.length) + format.encoding.encode(beam.taps.T.astype("f4"))


def _wav(job: _Job) -> Exported:
    job.contents[job.path] = _taps_wav(job.beam)
    return job.done(command=ffmpeg_command(job.beam, job.path, job.stream.mic_channels))


def _csv(job: _Job) -> Exported:
    job.contents[job.path] = _saved(np.savetxt, job.beam.taps, fmt="%.17g", delimiter=",")
    return job.done()


def _txt(job: _Job) -> Exported:
    """A column for each mic, and each again in a file of its own, as SigmaStudio loads it."""
    columns = [_decimals(taps) for taps in job.beam.taps]
    job.contents[job.path] = _lines(map("\t".join, zip(*columns, strict=True)))
    for mic, column in enumerate(columns, 1):
        job.beside(f"-mic{mic}.txt", _lines(column))
    return job.done()


def _minidsp(job: _Job) -> Exported:
    """A block for each mic, as the manual mode of its FIR filters takes it."""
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


def _npy(job: _Job) -> Exported:
    job.contents[job.path] = _saved(np.save, job.beam.taps)
    return job.done()


def _mat(job: _Job) -> Exported:
    from scipy.io import savemat

    # All doubles, because MATLAB rounds any arithmetic that has an integer in it.
    keys = "taps", "positions_m", "sample_rate_hz", "delay_samples", "speed_of_sound_m_s"
    values = {key: getattr(job.beam, key) for key in keys}
    variables = {key: np.asarray(each, float) for key, each in values.items() if each is not None}
    job.contents[job.path] = _saved(savemat, variables)
    return job.done()


def _c(job: _Job) -> Exported:
    q15, name = Q15.of(job.beam.taps), job.identifier
    figures = replace(job.beam, taps=q15.taps).figures if job.beam.spec else None
    if figures and figures.missed and not job.beam.figures.missed:
        warn(f"With q15 taps, {figures.missed[0]}. Use the float taps, or design with a margin.")
    f32 = in_whole_vectors(job.beam.taps, np.float32)
    job.render("header.h", name=name, NAME=name.upper(), f32=f32, q15=q15, figures=figures)
    return job.done(q15_max_error=q15.max_error, q15_figures=figures)


def _brutefir(job: _Job) -> Exported:
    paths = [
        job.beside(f"-mic{mic}.txt", _saved(np.savetxt, taps))
        for mic, taps in enumerate(job.beam.taps, 1)
    ]
    job.render("brutefir.conf", paths=paths, partition=job.partition)
    program = shell_command(["brutefir", "-nodefault", "-quiet", str(job.path.absolute())])
    return job.done(command=f"{program} < INPUT.f32 > OUTPUT.f32")


def _camilladsp(job: _Job) -> Exported:
    # With no stream to say so, the user may yet set the capture rate to a sound card's.
    capture_hz = job.stream.sample_rate_hz if job.beam.array.stream else _USUAL_DEVICE_HZ
    sinc_len = 96 * math.ceil(capture_hz / job.beam.sample_rate_hz)
    job.render("camilladsp.yml", partition=job.partition, sinc_len=sinc_len)
    return job.done(command=shell_command(["camilladsp", str(job.path.absolute())]))


def _pipewire(job: _Job) -> Exported:
    if job.stream.channels > _PIPEWIRE_CHANNELS:
        raise InputError(
            f"PipeWire takes up to {_PIPEWIRE_CHANNELS} channels, not {job.stream.channels}. "
            "Export to another format."
        )
    mixers: dict[str, list[str]] = {}
    unmixed = [f"mic{mic + 1}" for mic in range(job.beam.mics)]
    while len(unmixed) > 1 or not mixers:
        mixer = f"sum{len(mixers) + 1}"
        mixers[mixer] = unmixed[:_PIPEWIRE_MIXER_INPUTS]
        unmixed = [*unmixed[_PIPEWIRE_MIXER_INPUTS:], mixer]
    taps_path = job.beside("-taps.wav", _taps_wav(job.beam))
    version = wireplumber_version() if job.device else None
    can_wait = version and version >= (0, 5)
    graph = {"taps_path": taps_path, "mixers": mixers}
    job.render("pipewire.conf", **graph, identifier=job.identifier, can_wait=can_wait)
    if not job.device:
        warn(
            "With no --device, PipeWire feeds the beam from whichever microphone is the default. "
            "Give the array's node name, from `pw-cli ls Node`."
        )
    elif version and not can_wait:
        warn(
            "WirePlumber 0.4 cannot wait for the array, so it removes the virtual microphone "
            "whenever the array is away. Start it after the array, as the file's first lines say."
        )
    return job.done()


_FORMATS = {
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
