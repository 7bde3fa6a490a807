"""Both solvers are reached through parts of CVXPY that any release may change.

Once one of those fails, the process keeps to `Problem.solve`, which is public, and slower.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event

import cvxpy as cp

from firbeam.core.errors import FirbeamError, warn

changed = Event()


@contextmanager
def watched() -> Iterator[None]:
    """Ends the block at a failure. The caller then goes on, the public way."""
    try:
        yield
    except (FirbeamError, MemoryError):
        raise
    except Exception as error:  # there is no telling how a change will show
        if not changed.is_set():
            changed.set()
            warn(
                f"firbeam's fast path does not work with CVXPY {cp.__version__} "
                f"({error!r:.80}). Designs go on through its public interface, and large ones "
                "take many times longer. Update firbeam, or install 'cvxpy<1.10'."
            )
