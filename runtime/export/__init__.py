"""A design in the formats of other programs."""

from firbeam.runtime.export.formats import Exported, export

__all__ = ["Exported", "export"]
