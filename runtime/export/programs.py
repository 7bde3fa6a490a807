"""The programs that run an export: which version is installed, and how a shell calls them."""

import platform
import re
import shlex
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

from firbeam.core.beamformer import Beamformer


def output_of(*command: str) -> str:
    """All that a program prints, or nothing if it cannot be run."""
    try:
        asked = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=10, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return ""
    return (asked.stderr + asked.stdout).decode(errors="replace")


def shell_command(words: Sequence[str]) -> str:
    """Quoted for this system's shell. In cmd.exe only double quotes protect `|` and `;`."""
    if platform.system() != "Windows":
        return shlex.join(words)
    return " ".join(word if re.fullmatch(r"[\w.:\\/-]+", word) else f'"{word}"' for word in words)


def wireplumber_version() -> tuple[int, int] | None:
    found = re.search(r"libwireplumber (\d+)\.(\d+)", output_of("wireplumber", "--version"))
    return (int(found[1]), int(found[2])) if found else None


def ffmpeg_command(beamformer: Beamformer, taps: Path, mic_channels: Iterable[int]) -> str:
    """A shell command from INPUT.wav to OUTPUT.wav."""
    mics = range(beamformer.mics)

    # Both inputs pass through `pan`, since ffmpeg remixes them if their channel layouts differ.
    def pick(columns: Iterable[int]) -> str:
        return "|".join([f"pan={len(mics)}C", *(f"c{n}=c{c}" for n, c in enumerate(columns))])

    # The taps are padded, since `afir` in ffmpeg 5.1 garbles filters shorter than 8.
    graph = (
        f"[0:a]aformat=flt,{pick(number - 1 for number in mic_channels)},"
        f"aresample={beamformer.sample_rate_hz}[mics];[1:a]{pick(mics)},apad=whole_len=8[taps];"
        f"[mics][taps]afir={_unity_gain()},pan=mono|c0={'+'.join(f'c{n}' for n in mics)}"
    )
    # ffmpeg would take a name with a colon for a protocol, and one with a dash for an option.
    name = f"file:{taps}" if ":" in str(taps) or str(taps).startswith("-") else str(taps)
    inputs, output = ["-i", "INPUT.wav", "-i", name], ["-c:a", "pcm_f32le", "OUTPUT.wav"]
    return shell_command(["ffmpeg", *inputs, "-filter_complex", graph, *output])


def _unity_gain() -> str:
    """The options that stop `afir` scaling the taps: in the installed ffmpeg, or the latest."""
    answer = output_of("ffmpeg", "-h", "filter=afir")
    if "irnorm" in answer or not answer:
        return "irnorm=-1"
    doubles = re.search(r"ffmpeg version n?5\.1\b", answer)
    return "gtype=none:wet=0.5" if doubles else "gtype=none"
