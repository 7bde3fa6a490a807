"""The command line: arguments in, tables out."""

from typing import TYPE_CHECKING

from firbeam._lazy import load_public_name

if TYPE_CHECKING:
    from firbeam.plot import save_report

__all__ = ["save_report"]


def __getattr__(name: str) -> object:
    # Its home is firbeam.plot. Programs written against the first release import it from here.
    return load_public_name(__name__, name, ["firbeam.plot"])
