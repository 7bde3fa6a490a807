"""A design in the formats of other programs. Start at exporting.py."""

from firbeam.runtime.export.exporting import export
from firbeam.runtime.export.job import Exported

__all__ = ["Exported", "export"]
