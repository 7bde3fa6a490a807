"""Self-contained pages: templates, with pictures and audio inside them."""

import base64
import io
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure

from firbeam.core.aliases import FilePath, Floats
from firbeam.core.errors import InputError
from firbeam.core.files.output import check_output
from firbeam.plot.drawing import PICTURE_SUFFIXES, png
from firbeam.plot.panels import Panel


def is_page(path: FilePath) -> bool:
    """Whether a report is to be HTML, and not a picture. Refuses a path that can be neither."""
    suffix = Path(path).suffix.lower()
    if suffix not in (known := (".html", *PICTURE_SUFFIXES)):
        raise InputError(f"Cannot write a report to {path}. End its name in {', '.join(known)}.")
    check_output(path)
    return suffix == ".html"


def render(template: str, **values: Any) -> str:
    templates = FileSystemLoader(Path(__file__).with_name("templates"))
    environment = Environment(loader=templates, autoescape=True, undefined=StrictUndefined)
    return environment.get_template(template).render(version=version("firbeam"), **values)


def picture_url(figure: Figure) -> str:
    return _data_url("image/png", png(figure))


def pictures(panels: Iterable[Panel]) -> list[tuple[str, str]]:
    """One for each, with its title, so that the page can lay them out for any width."""
    return [(each.axes[0].get_title(), picture_url(each)) for each in map(Panel.alone, panels)]


def clip_url(samples: Floats, sample_rate_hz: int) -> str:
    import soundfile

    buffer = io.BytesIO()
    soundfile.write(buffer, samples, sample_rate_hz, format="WAV", subtype="PCM_16")
    return _data_url("audio/wav", buffer.getvalue())


def _data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
