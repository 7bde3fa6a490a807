"""Plots and the HTML page.

Each plot takes its object and `ax=None`, and returns the axes. None touches pyplot's state.
"""

from typing import TYPE_CHECKING

from firbeam._lazy import load_public_name

if TYPE_CHECKING:
    from firbeam.plot.by_frequency import (
        band_gain,
        directivity,
        group_delay,
        passbands,
        stopbands,
        wng,
    )
    from firbeam.plot.geometry import mics
    from firbeam.plot.pages.bank import save_bank_report
    from firbeam.plot.pages.design import save_report
    from firbeam.plot.patterns import beampattern, sphere
    from firbeam.plot.polars import polar

__all__ = [
    "band_gain",
    "beampattern",
    "directivity",
    "group_delay",
    "mics",
    "passbands",
    "polar",
    "save_bank_report",
    "save_report",
    "sphere",
    "stopbands",
    "wng",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        # Imported on first use, because Matplotlib would slow every command's start.
        homes = ".patterns", ".polars", ".by_frequency", ".geometry", ".pages.design", ".pages.bank"
        return load_public_name(__name__, name, homes)

    def __dir__() -> list[str]:
        return __all__
