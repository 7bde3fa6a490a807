"""What all plots share: their look, and how they are saved."""

import io
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from firbeam.core.aliases import FilePath, Floats, Range
from firbeam.core.errors import InputError
from firbeam.core.files.output import check_output, whole_file

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
LIMIT_STYLE: dict[str, Any] = {"color": "tab:red", "linestyle": "--", "linewidth": 1.2}

HZ = "Frequency (Hz)"
PANEL_IN = 5.2, 3.7
DEPTH_DB, TOP_DB = -30, 3  # of a pattern

_LOG_RATIO = 8  # a band of over three octaves gets a logarithmic axis
_LOWEST_HZ = 20


class _Picture(Figure):
    """Shows itself in a notebook, which otherwise takes pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self)


def new_figure(width_in: float, height_in: float, title: str = "") -> Figure:
    """A figure that needs no display and leaves pyplot's global state alone."""
    figure = _Picture(figsize=(width_in, height_in), dpi=110, layout="constrained")
    if title:
        figure.suptitle(title, fontweight="bold", parse_math=False)
    return figure


def axes_or_new(ax: Axes | None, *, polar: bool = False) -> Axes:
    """The caller's axes, or new ones in a figure of their own."""
    if ax is None:
        figure = new_figure(1.2 * PANEL_IN[0], 1.1 * PANEL_IN[1])
        ax = figure.add_subplot(polar=polar)
        vars(ax)["_repr_png_"] = partial(png, figure)  # for a notebook cell that ends in the call
    elif not isinstance(ax, Axes) or (ax.name == "polar") != polar:
        made = 'plt.subplot(projection="polar")' if polar else "plt.subplot()"
        raise InputError(
            f"This plot cannot be drawn on ax={ax!r:.40}. Give {made}, or leave ax out. Other "
            "options go by name, as in hz=1000."
        )
    return ax


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


def is_wide(band_hz: Range) -> bool:
    return band_hz[1] > _LOG_RATIO * max(band_hz[0], _LOWEST_HZ)


def frequencies(span_hz: Range, count: int = 400, *, log: bool) -> Floats:
    """For a logarithmic axis they are fine at the top too, where long filters ripple."""
    if not log:
        return np.linspace(*span_hz, count)
    low, high = min(max(span_hz[0], _LOWEST_HZ), span_hz[1]), span_hz[1]
    return np.union1d(np.geomspace(low, high, count // 3), np.linspace(low, high, count))


def whole_spectrum_hz(band_hz: Range, sample_rate_hz: int) -> Range:
    """Up to Nyquist, from 0 Hz or, on a logarithmic axis, from two octaves under the band."""
    return (max(band_hz[0] / 4, _LOWEST_HZ) if is_wide(band_hz) else 0), sample_rate_hz / 2


def log_frequency(ax: Axes, which: Literal["x", "y"] = "x") -> None:
    """With ticks in plain Hz."""
    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(lambda hz, _: f"{hz / 1000:g}k" if hz >= 1000 else f"{hz:g}")
    axis.set_minor_formatter(NullFormatter())


def smoothed(hz: Floats, values: Floats, *, octaves: float) -> Floats:
    """The mean over a band about each frequency, along the first axis."""
    reach = 2 ** (octaves / 2)
    is_near = (hz <= reach * hz[:, None]) & (reach * hz >= hz[:, None])
    return np.asarray(is_near / is_near.sum(axis=1, keepdims=True) @ values)


def signed(number: float) -> str:
    return f"{number:g}".replace("-", "−")


def label(axes: Axes, title: str, x: str, y: str) -> None:
    axes.set_title(title, fontsize=11, parse_math=False)
    axes.set(xlabel=x, ylabel=y)
    axes.grid(alpha=0.25)


def check_picture_path(path: FilePath, inputs: Iterable[FilePath] = ()) -> None:
    """Refuse, before any work is done, a path that a picture cannot be saved to."""
    if Path(path).suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError(f"Cannot draw to {path}. End its name in {', '.join(PICTURE_SUFFIXES)}.")
    check_output(path, inputs)


def save_figure(figure: Figure, path: FilePath) -> None:
    check_picture_path(path)
    figure.savefig(picture := io.BytesIO(), format=Path(path).suffix[1:].lower())
    with whole_file(path) as scratch:
        scratch.write_bytes(picture.getvalue())
