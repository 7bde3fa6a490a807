"""Set BLAS's threads for a while, and hand them back as they were."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

from threadpoolctl import threadpool_limits

_OWNER = threading.RLock()


@contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """The limit is usually the whole process's, so only one thread at a time may set it.

    Another would take that limit for the host program's own, and put it back for good.
    """
    with ExitStack() as stack:
        if _OWNER.acquire(blocking=False):
            stack.callback(_OWNER.release)
            stack.enter_context(threadpool_limits(count))
        yield


def one_blas_thread() -> AbstractContextManager[None]:
    """Our matrices are small, and idle BLAS threads spin on cores that other work could use."""
    return blas_threads(1)
