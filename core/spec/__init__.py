"""What the user wants, in Hz, degrees and dB."""

from firbeam.core.spec.spec import Spec

__all__ = ["Spec"]
