"""The command line: arguments in, tables out."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from firbeam.plot import save_report

__all__ = ["save_report"]


def __getattr__(name: str) -> Any:
    # Its home is firbeam.plot. Programs written against the first release import it from here.
    if name == "save_report":
        from firbeam.plot import save_report

        return save_report
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
