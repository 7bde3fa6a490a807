"""Keep BLAS to one thread."""

from contextlib import AbstractContextManager

from threadpoolctl import threadpool_limits


def one_blas_thread() -> AbstractContextManager[object]:
    """Our matrices are small, and idle BLAS threads spin on cores that other work could use."""
    limit: AbstractContextManager[object] = threadpool_limits(1)
    return limit
