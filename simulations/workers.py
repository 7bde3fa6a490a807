"""Spread independent jobs over the cores, or over a Dask cluster."""

import operator
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import joblib

from firbeam.core.errors import FirbeamError, InputError
from firbeam.core.threads import one_blas_thread

Progress: TypeAlias = Callable[[int, int], None]  # done, total

MAX_WORKERS = 1024
CONNECT_TIMEOUT_S = 5

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Pool:
    """Runs jobs on `workers` local cores, or through a Dask client."""

    workers: int
    client: Any = None

    def map(
        self, work: Callable[[_Job], _Result], jobs: Iterable[_Job], *, processes: bool = False
    ) -> Iterator[_Result]:
        """Results in the order of the jobs, so that sums do not depend on who did what.

        Threads start at once and suit NumPy. Processes take seconds to start, and suit the
        simulator, whose settings are global.
        """
        if self.client:
            return self._on_cluster(work, list(jobs))
        return self._here(work, list(jobs), "processes" if processes else "threads")

    def _here(
        self, work: Callable[[_Job], _Result], jobs: list[_Job], kind: str
    ) -> Iterator[_Result]:
        workers = max(1, min(self.workers, len(jobs)))
        try:
            parallel = joblib.Parallel(workers, prefer=kind, return_as="generator")
            yield from parallel(joblib.delayed(work)(job) for job in jobs)
        except BrokenExecutor:
            raise FirbeamError("A worker died, perhaps for lack of memory. Use fewer.") from None

    def _on_cluster(self, work: Callable[[_Job], _Result], jobs: list[_Job]) -> Iterator[_Result]:
        try:
            # Sent once, as data: `work` may carry large tables that all jobs share.
            [shared] = self.client.scatter([work], hash=False)
            for future in self.client.map(operator.call, [shared] * len(jobs), jobs, pure=False):
                yield future.result()
        except Exception as error:  # whatever went wrong over there arrives here as it was raised
            raise FirbeamError(
                f"The cluster failed: {error!r:.200}. Check that its workers are running, have "
                "enough memory, and have this version of firbeam."
            ) from error


@contextmanager
def pool(workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    """All cores, or so many, or the cluster at a scheduler's address."""
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"Cannot run on {workers} workers. Give 1 to {MAX_WORKERS}.")
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())  # the jobs fill the cores already
        client = None if scheduler is None else stack.enter_context(_connect(scheduler))
        yield Pool(workers or joblib.cpu_count(), client)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm import resolve_address
    except ImportError:
        raise InputError(
            'A scheduler needs Dask. In firbeam\'s folder, run: pip install ".[cluster]"'
        ) from None
    try:
        resolve_address(address)  # a client that fails on its address hangs the exit for a while
    except (OSError, OverflowError, ValueError):
        raise InputError(f"Cannot find a scheduler at '{address}'. Give tcp://HOST:PORT.") from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, RuntimeError):
        raise FirbeamError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`."
        ) from None
    try:
        client.wait_for_workers(1, timeout=CONNECT_TIMEOUT_S)
    except TimeoutError:
        client.close()
        raise FirbeamError(
            f"The scheduler at {address} has no workers. Start some with `dask worker {address}`."
        ) from None
    return client
