"""What a format is given to export, and what it gives back."""

import json
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from firbeam.core import Beamformer, Figures, InputError, Stream
from firbeam.core.brief import brief
from firbeam.runtime.export.costs import Cost


@dataclass(frozen=True)
class Exported:
    """What `export` wrote.

    Attributes
    ----------
    paths : tuple of Path
        The main file, then those beside it.
    command : str or None
        For a shell, to run the beamformer, or to build a c-chain's example.
    q15_max_error : float or None
        Of a C export's q15 output, where full scale is 1.
    q15_figures : Figures or None
        What the q15 taps achieve, if the design has a spec.
    cost : named tuple or None
        A chain's `ram_bytes`, `flash_bytes`, `delay_ms` and `operations_per_s`. The flash is
        `code_bytes`, on a Cortex-M7, and `table_bytes`.
    stage_costs : dict or None
        The same for each of its parts, by name.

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
    cost: Cost | None = None
    stage_costs: dict[str, Cost] | None = None

    __repr__ = brief


@dataclass(frozen=True)
class Job:
    """One export. Each format adds its files to `contents`; none touches the disk."""

    beams: Sequence[Beamformer]
    path: Path
    name: str
    device: str | None
    stream: Stream
    echo_channels: tuple[int, ...]  # of the stream, if the playback is there
    echo_sink: str | None
    stem: str = ""  # of the files beside the main one
    contents: dict[Path, bytes] = field(default_factory=dict)

    @property
    def beam(self) -> Beamformer:
        return self.beams[0]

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
        path = self.path.absolute().with_name(self.stem + ending)
        self.contents[path] = content
        return path

    def render(self, template: str, /, **values: Any) -> bytes:
        import jinja2

        jinja = jinja2.Environment(
            loader=jinja2.PackageLoader(__package__),
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            keep_trailing_newline=True,
        )
        jinja.filters["quoted"] = _quoted
        known = vars(self) | {"beam": self.beam}
        return jinja.get_template(f"{template}.jinja").render(known | values).encode()

    def done(self, main: Path | None = None, **results: Any) -> Exported:
        return Exported(tuple(dict.fromkeys([main or self.path, *self.contents])), **results)


def _quoted(text: object) -> str:
    """A string as YAML, PipeWire and BruteFIR all read it."""
    if any(unicodedata.category(each) in ("Cc", "Cs", "Zl", "Zp") for each in str(text)):
        raise InputError(f"{str(text)!r} holds a character that no config can. Use another name.")
    return json.dumps(str(text), ensure_ascii=False)
