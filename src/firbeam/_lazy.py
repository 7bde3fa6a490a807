"""Public names that load on first use, so that a command imports only what it runs."""

import sys
from collections.abc import Iterable
from importlib import import_module


def load_public_name(package: str, name: str, homes: Iterable[str]) -> object:
    """A name of a package's `__all__`, from the first of these modules that has it."""
    if name in sys.modules[package].__all__:
        for home in homes:
            if found := getattr(import_module(home, package), name, None):
                setattr(sys.modules[package], name, found)
                return found
    raise AttributeError(f"module {package!r} has no attribute {name!r}")
