"""Jobs that may kill their worker."""

import os
import signal

import psutil
import pytest
from support import LOOPBACK

from firbeam.core import FirbeamError, workers


def fatal_at(fatal):
    def square(number):  # a closure travels whole, so workers need not import this file
        if number == fatal:
            os.kill(os.getpid(), signal.SIGKILL)
        return number**2

    return square


def test_a_job_that_kills_its_worker_harms_no_other():
    with workers.pool(2, None) as cores:
        results = list(cores.each(fatal_at(1), range(6)))
    assert sorted(results) == [(0, 0), (1, None), (2, 4), (3, 9), (4, 16), (5, 25)]


@pytest.mark.slow
def test_closing_ends_the_workers():
    def work(is_endless):
        return signal.pause() if is_endless else os.getpid()

    with workers.pool(2, None) as cores:
        results = cores.each(work, [True, False])
        _, worker = next(results)
        results.close()
    assert not psutil.pid_exists(worker)


@pytest.mark.slow
def test_a_job_that_kills_a_clusters_worker_harms_no_other():
    import dask
    from distributed import LocalCluster

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(**LOOPBACK, n_workers=1, threads_per_worker=3) as cluster,
        workers.pool(None, cluster.scheduler_address) as cores,
    ):
        assert sorted(cores.each(fatal_at(1), range(4))) == [(0, 0), (1, None), (2, 4), (3, 9)]


@pytest.mark.slow
def test_a_cluster_that_loses_all_its_workers_is_reported(monkeypatch):
    from distributed import LocalCluster

    with (
        LocalCluster(**LOOPBACK, processes=False, protocol="tcp", n_workers=1) as cluster,
        workers.pool(None, cluster.scheduler_address) as cores,
    ):
        monkeypatch.setattr(workers, "CONNECT_TIMEOUT_S", 0.2)
        monkeypatch.setattr(workers, "RESTART_TIMEOUT_S", 0.2)
        cluster.scale(0)
        cluster.sync(cluster._correct_state)
        with pytest.raises(FirbeamError, match="its workers are running"):
            list(cores.each(abs, [1]))
