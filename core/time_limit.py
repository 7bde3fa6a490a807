"""End long work at a set time. The work calls `check_time` wherever it can stop."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real

from firbeam.core.errors import FirbeamError, InputError

_ends_at: ContextVar[float] = ContextVar("ends_at", default=math.inf)


class TimeIsUp(KeyboardInterrupt):
    """As if Ctrl-C were pressed, so that whatever keeps its best so far then does so now."""


class OutOfTimeError(FirbeamError, TimeoutError):
    """The time ended with nothing to keep, which says nothing about the spec."""


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """By the clock. None leaves any outer limit to count alone."""
    if seconds is None:
        yield
        return
    if not (isinstance(seconds, Real) and seconds > 0):
        raise InputError(f"The time limit is {seconds!r}. Give a number of seconds above 0.")
    token = _ends_at.set(min(_ends_at.get(), time.monotonic() + float(seconds)))
    try:
        yield
    except TimeIsUp:
        raise OutOfTimeError(
            f"The designer ran out of time: in {seconds:g} s, no design had met the limits. The "
            "spec may still be possible. Allow more time, or use fewer taps."
        ) from None
    finally:
        _ends_at.reset(token)


def seconds_left() -> float:
    """Infinite where there is no limit."""
    return _ends_at.get() - time.monotonic()


def check_time() -> None:
    if seconds_left() <= 0:
        raise TimeIsUp
