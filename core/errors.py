"""What firbeam raises and warns. Every message names the cause and the fix."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Says how an input was understood. The command prints these notes; Python does if asked to log.
notes = logging.getLogger("firbeam")
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class FirbeamError(Exception):
    """A device, disk or solver failed. Also the base of every other firbeam error."""

    exit_status = 1


class InputError(FirbeamError, ValueError):
    """A file, spec or argument is wrong."""

    exit_status = 2


class UnmetSpecError(FirbeamError):
    """The spec is valid, but no design meets it."""

    exit_status = 3


class FirbeamWarning(UserWarning):
    """The work was done, but the result may not be what you want."""


def warn(message: str) -> None:
    """Issue a `FirbeamWarning`. By default Python shows each text once."""
    if (collected := _collected.get()) is None:
        warnings.warn(message, FirbeamWarning, stacklevel=1)
    else:
        collected.append(message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back this thread's warnings, for a worker to send home. `warnings` would mix threads."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def without_warnings() -> Iterator[None]:
    """For trial designs, which the user did not ask for."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FirbeamWarning)
        yield
