"""Spread independent jobs over the cores, or over a Dask cluster."""

import operator
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing import resource_tracker
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias, TypeVar

from firbeam.core.errors import FirbeamError, InputError
from firbeam.core.threads import one_blas_thread

Progress: TypeAlias = Callable[[int, int], None]  # done, total

MAX_WORKERS = 1024
CONNECT_TIMEOUT_S = 5
RESTART_TIMEOUT_S = 60  # for a cluster to replace the last of its workers
_ORPHAN_S = 0.1  # how long a worker may outlive a run that was killed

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

    def each(
        self, work: Callable[[_Job], _Result], jobs: Sequence[_Job]
    ) -> Generator[tuple[_Job, _Result | None], None, None]:
        """Each job with its result, as they end. One that kills its worker has None, and no other.

        The jobs start in their order, on one BLAS thread. Closing this abandons the rest.
        """
        work = partial(_on_one_thread, work)
        if self.client:
            return _each_on_cluster(self.client, work, jobs)
        return _each_here(self.workers, work, jobs)

    def _here(
        self, work: Callable[[_Job], _Result], jobs: list[_Job], kind: str
    ) -> Iterator[_Result]:
        import joblib

        workers = max(1, min(self.workers, len(jobs)))
        try:
            parallel = joblib.Parallel(workers, prefer=kind, return_as="generator")
            yield from parallel(joblib.delayed(work)(job) for job in jobs)
        except BrokenExecutor:
            raise FirbeamError("A worker died, perhaps for lack of memory. Use fewer.") from None

    def _on_cluster(self, work: Callable[[_Job], _Result], jobs: list[_Job]) -> Iterator[_Result]:
        with _cluster_failures():
            # Sent once, as data: `work` may carry large tables that all jobs share.
            [shared] = self.client.scatter([work], hash=False)
            for future in self.client.map(operator.call, [shared] * len(jobs), jobs, pure=False):
                yield future.result()


@contextmanager
def pool(workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    """All cores, or so many, or the cluster at a scheduler's address."""
    import joblib

    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"Cannot run on {workers} workers. Give 1 to {MAX_WORKERS}.")
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())  # the jobs fill the cores already
        client = None if scheduler is None else stack.enter_context(_connect(scheduler))
        yield Pool(workers or joblib.cpu_count(), client)


def _each_here(
    workers: int, work: Callable[[_Job], _Result], jobs: Sequence[_Job]
) -> Generator[tuple[_Job, _Result | None], None, None]:
    """Each process has an executor to itself, since a death breaks all of an executor's jobs."""
    from joblib.externals.loky import ProcessPoolExecutor

    start = partial(ProcessPoolExecutor, 1, initializer=_serve, initargs=(os.getpid(),))
    waiting = list(reversed(jobs))
    idle: list[Any] = []
    running: dict[Future[_Result], tuple[_Job, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                process = idle.pop() if idle else start()
                # One that died while idle is dropped, and the job goes to the next.
                with _holding_ctrl_c(), suppress(BrokenExecutor):
                    future = process.submit(work, waiting[-1])
                    running[future] = waiting.pop(), process
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, process = running.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    process.shutdown()
                    yield job, None
                else:
                    idle.append(process)
                    yield job, future.result()
    finally:
        for _, process in running.values():
            process.shutdown(kill_workers=True)
        for process in idle:
            process.shutdown()


@contextmanager
def _holding_ctrl_c() -> Iterator[None]:
    """A process that starts meanwhile inherits this, so Ctrl-C cannot break into its imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # starting it would lift the hold
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the process that started this one, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_ORPHAN_S)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere a parent's id never changes, and may be a launcher's
        threading.Thread(target=watch, daemon=True).start()


def _each_on_cluster(
    client: Any, work: Callable[[_Job], _Result], jobs: Sequence[_Job]
) -> Generator[tuple[_Job, _Result | None], None, None]:
    """Dask blames a death on all that the worker was running, so those run again one by one."""
    from distributed import KilledWorker

    suspects = []
    with _cluster_failures():
        for job, future in _as_they_end(client, work, jobs):
            try:
                yield job, future.result()
            except KilledWorker:
                suspects.append(job)
        for suspect in suspects:
            [(job, future)] = _as_they_end(client, work, [suspect])
            yield job, None if isinstance(future.exception(), KilledWorker) else future.result()


def _as_they_end(
    client: Any, work: Callable[[_Job], _Result], jobs: Sequence[_Job]
) -> Iterator[tuple[_Job, Any]]:
    """Dask's own `as_completed` would wait for ever on a cluster that has lost its workers."""
    ended: SimpleQueue[Any] = SimpleQueue()
    waiting = dict(zip(client.map(work, jobs, pure=False), jobs, strict=True))
    for future in waiting:
        future.add_done_callback(ended.put)
    while waiting:
        try:
            future = ended.get(timeout=CONNECT_TIMEOUT_S)
        except Empty:
            client.wait_for_workers(1, timeout=RESTART_TIMEOUT_S)
        else:
            yield waiting.pop(future), future


def _on_one_thread(work: Callable[[_Job], _Result], job: _Job) -> _Result:
    with one_blas_thread():
        return work(job)


@contextmanager
def _cluster_failures() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # whatever went wrong over there arrives here as it was raised
        raise FirbeamError(
            f"The cluster failed: {error!r:.200}. Check that its workers are running, have "
            "enough memory, and have this version of firbeam."
        ) from error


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
