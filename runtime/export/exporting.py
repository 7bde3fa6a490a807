"""Check what is asked for, let a format make its files, and write them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from firbeam.core import Beamformer, InputError, Stream
from firbeam.core.aliases import FilePath
from firbeam.core.audio.channels import Channels, device_mic_channels
from firbeam.core.audio.files import checked_rate
from firbeam.core.audio.playback import EchoSource, board_playback, check_no_mic
from firbeam.core.errors import notes
from firbeam.core.files.output import check_folder, check_output
from firbeam.core.files.schema import nearest
from firbeam.runtime.amplification import warn_if_amplifying
from firbeam.runtime.chain import Chain, Options
from firbeam.runtime.device_rate import at_rate
from firbeam.runtime.export.c_chain import MAY_BE_EDITED, c_chain, summary
from firbeam.runtime.export.formats import TAP_FORMATS
from firbeam.runtime.export.job import Exported, Job
from firbeam.runtime.export.ladspa import ladspa
from firbeam.runtime.export.side_files import SideFiles
from firbeam.runtime.export.writing import check_unlisted, replace_export, write_files
from firbeam.runtime.processor import as_beams

_CHAIN_FORMATS = {"c-chain": c_chain, "ladspa": ladspa}
_TAPS_ALONE = ("csv", "txt", "minidsp", "npy", "mat", "c")
_FLAGS = {"adapt_s": "--adapt-seconds", "device_rate_hz": "--device-rate"}


def export(
    beamformer: Beamformer | Sequence[Beamformer],
    path: FilePath,
    *,
    to: str,
    name: str | None = None,
    channels: Channels | None = None,
    device: str | None = None,
    device_channels: int | None = None,
    device_rate_hz: int | None = None,
    echo: bool = False,
    echo_stereo: bool = False,
    echo_channels: Channels | None = None,
    echo_sink: str | None = None,
    echo_tail_ms: float | None = None,
    events: bool = False,
    keep: Iterable[FilePath] = (),
    **options: Unpack[Options],
) -> Exported:
    """Write a design for another program, whole or not at all.

    Parameters
    ----------
    beamformer : Beamformer, or a list of them for c-chain and ladspa
    path : path
        The main file; some formats write more beside it. For c-chain and ladspa, a folder.
    to : str
        c-chain or ladspa, which carry the stages. Or for the taps alone wav, csv, txt, minidsp,
        npy, mat, c, brutefir, camilladsp or pipewire.
    name : str, optional
        Of the C arrays or the virtual microphone. By default the file's or the folder's own.
    channels, device_channels : optional
        On which channels a program finds the mics, counting from 1, and out of how many. A preset
        array knows its own.
    device : str, optional
        The array, as CamillaDSP or PipeWire names it.
    device_rate_hz : int, optional
        The rate at which a chain or the DSP runs, if not the design's. Taps are interpolated.
    echo, echo_stereo : bool
        Cancel one channel of playback, or as many as a preset board has; or two.
    echo_channels, echo_sink : optional
        Cancel the playback on these channels of the array, or on this PipeWire sink's monitor.
        Without either, a plug-in's config takes the default sink's.
    echo_tail_ms : float, optional
        The length of the echo that is modelled.
    events : bool
        A c-chain also tells when someone speaks, and from where.
    keep : list of paths
        Files that no output may replace, such as the design's own.
    **options
        The stages, such as `adapt`, `follow` and `post_filter`, and `gain_db`, as for `Chain`.

    Returns
    -------
    Exported
        The paths, the command that runs them, and what a chain costs.

    Examples
    --------
    >>> speech = firbeam.Beamformer.load("speech.json")
    >>> firbeam.export(speech, "taps.txt", to="txt").paths[1].name
    'taps-mic1.txt'
    >>> exported = firbeam.export(speech, "firmware", to="c-chain", post_filter=True)
    >>> exported.stage_costs["frame"].delay_ms
    32.0
    """
    beams, path, to, keep = as_beams(beamformer), Path(path), to.strip().lower(), list(keep)
    if unknown := options.keys() - Options.__annotations__.keys():
        raise TypeError(f"export() got an unexpected keyword argument '{min(unknown)}'")
    stages = _flags(
        echo=echo or None,
        echo_stereo=echo_stereo,
        echo_channels=echo_channels,
        echo_sink=echo_sink,
        echo_tail_ms=echo_tail_ms,
        events=events,
        device_rate_hz=None if to in _TAPS_ALONE else device_rate_hz,
        **options | {"gain_db": options.get("gain_db") or False},
    )
    _check_format(to, len(beams), stages)
    _check_wiring(to, device, has_channels=(channels, device_channels) != (None, None))
    _check_stages(to, stages)

    played = EchoSource(channels=echo_channels).beside_mics(beams[0].array, device_channels)
    stream = _stream(beams[0], channels, device_channels, played)
    usual_name = path.resolve().name if to in _CHAIN_FORMATS else path.stem
    job = Job(beams, path, name or usual_name, device, stream, played, echo_sink)
    rate_hz = beams[0].sample_rate_hz if device_rate_hz is None else checked_rate(device_rate_hz)
    if to in TAP_FORMATS:
        exported = _export_taps(replace(job, beams=[at_rate(job.beam, rate_hz)]), to, keep)
    else:
        _check_is_folder(path)
        chain = Chain(
            beams,
            echo=_playback_count(job, echo, echo_stereo),
            echo_tail_ms=echo_tail_ms,
            events=events,
            sample_rate_hz=rate_hz,
            **options,
        )
        exported = _CHAIN_FORMATS[to](job, chain)
        notes.info(summary(chain))
        if to == "c-chain":
            replace_export(path, job.contents, keep, MAY_BE_EDITED)
        else:
            write_files(job.contents, keep, folder=path)
    warn_if_amplifying(beams)
    return exported


def _export_taps(job: Job, to: str, keep: Sequence[FilePath]) -> Exported:
    check_output(job.path, keep)
    check_unlisted(job.path)
    beside = SideFiles(job.path, keep)
    job = replace(job, stem=beside.free_stem(to))
    exported = TAP_FORMATS[to](job)
    write_files(job.contents, keep, stale=beside.earlier)
    return exported


def _flags(**keywords: object) -> list[str]:
    """Those that ask for something, as the command spells them."""
    given = (key for key, value in keywords.items() if value is not None and value is not False)
    return [_FLAGS.get(key, "--" + key.replace("_", "-")) for key in given]


def _check_format(to: str, designs: int, stages: list[str]) -> None:
    if to not in (known := [*TAP_FORMATS, *_CHAIN_FORMATS]):
        raise InputError(f"There is no export format '{to}'. {nearest(to, known)}")
    if to in TAP_FORMATS and designs > 1:
        raise InputError(
            f"A {to} export takes one design, and this is a bank of {designs}. Give one of its "
            "designs, or export it --to c-chain or ladspa."
        )
    if to in TAP_FORMATS and stages:
        raise InputError(
            f"A {to} export carries only the taps, and so not {', '.join(stages)}. Export --to "
            "c-chain for firmware, or --to ladspa for PipeWire and ffmpeg."
        )


def _check_wiring(to: str, device: str | None, *, has_channels: bool) -> None:
    if device is not None and to not in ("camilladsp", "pipewire", "ladspa"):
        raise InputError(f"A {to} export names no device. Leave out --device.")
    if has_channels and to in _TAPS_ALONE:
        raise InputError(f"A {to} export holds only the taps, in order. Leave out the channels.")
    if has_channels and to == "c-chain":
        raise InputError(
            "A c-chain takes the mics in the design's order, and then any playback. Leave out "
            "the channels."
        )


def _check_stages(to: str, flags: list[str]) -> None:
    if "--echo-sink" in flags and to == "c-chain":
        raise InputError("A c-chain gets its playback from your code. Give --echo, not a sink.")
    if "--events" in flags and to == "ladspa":
        raise InputError("A plug-in gives only audio. Leave out --events, or export --to c-chain.")
    for other in ("--echo-sink", "--echo-stereo"):
        if "--echo-channels" in flags and other in flags:
            raise InputError(f"--echo-channels says where all the playback is. Leave out {other}.")


def _check_is_folder(path: Path) -> None:
    if str(path) == "-" or (path.suffix in (".c", ".h", ".so", ".conf") and not path.is_dir()):
        raise InputError(f"This export is several files, so {path} cannot hold it. Give a folder.")
    check_folder(path, [])


def _stream(
    beam: Beamformer, channels: Channels | None, count: int | None, played: Sequence[int]
) -> Stream:
    numbers, own = device_mic_channels(beam.array, channels, count, played), beam.array.stream
    check_no_mic(played, numbers)
    return Stream(
        sample_rate_hz=own.sample_rate_hz if own else beam.sample_rate_hz,
        channels=count or max(*numbers, *played, own.channels if own else 1),
        mic_channels=numbers,
    )


def _playback_count(job: Job, echo: int, is_stereo: bool) -> int:
    if job.echo_channels or is_stereo:
        return len(job.echo_channels) or 2
    if echo is True or (job.echo_sink and not echo):
        return len(board_playback(job.beam.array)) or 1
    return echo  # a count, as `Chain` takes it
