"""The programs that run an export: which version is installed, and how a shell calls them."""

import re
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

from firbeam.core.beamformer import Beamformer
from firbeam.core.files.shell import shell_command


def output_of(*command: str) -> str:
    """All that a program prints, or nothing if it cannot be run."""
    try:
        asked = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=10, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return ""
    return (asked.stderr + asked.stdout).decode(errors="replace")


def wireplumber_version() -> tuple[int, int] | None:
    found = re.search(r"libwireplumber (\d+)\.(\d+)", output_of("wireplumber", "--version"))
    return (int(found[1]), int(found[2])) if found else None


def ffmpeg_command(beamformer: Beamformer, taps: Path, mic_channels: Iterable[int]) -> str:
    """A shell command from INPUT.wav to OUTPUT.wav."""
    mics = range(beamformer.mics)

    # Both inputs pass through `pan`, since ffmpeg remixes them if their channel layouts differ.
    # The taps are padded, since `afir` in ffmpeg 5.1 garbles filters shorter than 8.
    graph = (
        f"[0:a]{_taken(mic_channels, beamformer.sample_rate_hz)}[mics];"
        f"[1:a]{_pan(mics)},apad=whole_len=8[taps];"
        f"[mics][taps]afir={_unity_gain()},pan=mono|c0={'+'.join(f'c{n}' for n in mics)}"
    )
    # ffmpeg would take a name with a colon for a protocol, and one with a dash for an option.
    name = f"file:{taps}" if ":" in str(taps) or str(taps).startswith("-") else str(taps)
    inputs, output = ["-i", "INPUT.wav", "-i", name], ["-c:a", "pcm_f32le", "OUTPUT.wav"]
    return shell_command(["ffmpeg", *inputs, "-filter_complex", graph, *output])


def ffmpeg_plugin_command(plugin: Path, label: str, rate_hz: int, channels: Iterable[int]) -> str:
    """A shell command from INPUT.wav to OUTPUT.wav, through a LADSPA plug-in."""
    path = str(plugin.absolute())
    for special in (r"[\\':]", r"[\\'\[\],;]"):  # in a filter's options, and then in a graph
        path = re.sub(special, r"\\\g<0>", path)
    graph = f"{_taken(channels, rate_hz)},ladspa=file={path}:plugin={label}"
    output = ["-c:a", "pcm_f32le", "OUTPUT.wav"]
    return shell_command(["ffmpeg", "-i", "INPUT.wav", "-af", graph, *output])


def _taken(channels: Iterable[int], rate_hz: int) -> str:
    return f"aformat=flt,{_pan([number - 1 for number in channels])},aresample={rate_hz}"


def _pan(columns: Sequence[int]) -> str:
    return "|".join([f"pan={len(columns)}C", *(f"c{n}=c{c}" for n, c in enumerate(columns))])


def _unity_gain() -> str:
    """The options that stop `afir` scaling the taps: in the installed ffmpeg, or the latest."""
    answer = output_of("ffmpeg", "-h", "filter=afir")
    if "irnorm" in answer or not answer:
        return "irnorm=-1"
    doubles = re.search(r"ffmpeg version n?5\.1\b", answer)
    return "gtype=none:wet=0.5" if doubles else "gtype=none"
