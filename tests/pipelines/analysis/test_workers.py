import sys
import time

import pytest

from queuelens.models import InputError
from queuelens.pipelines.analysis.workers import run_all

# Built-in `eval` serves as the work because a fresh process cannot import a test module.
TASKS = ["1 + 1", "__import__('os')._exit(1)", "1 / 0", "2 + 2"]


def test_a_process_that_dies_loses_only_its_own_item():
    results = dict(run_all(eval, TASKS, jobs=2))
    assert (results[0], results[3]) == (2, 4)
    assert "worker stopped" in str(results[1])
    assert isinstance(results[2], ZeroDivisionError)


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"queuelens\[dask\]"):
        list(run_all(eval, TASKS, scheduler="unused"))


def test_a_scheduler_that_has_stopped_is_reported(monkeypatch):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        address = cluster.scheduler_address
        monkeypatch.setattr("queuelens.pipelines.analysis.workers._CONNECT_SECONDS", 0.3)
        monkeypatch.setattr("queuelens.pipelines.analysis.workers._WORKER_SECONDS", 0.3)
        with pytest.raises(InputError, match="no workers"):
            list(run_all(eval, TASKS, scheduler=address))
    with pytest.raises(InputError, match="No Dask scheduler answers"):
        list(run_all(eval, TASKS, scheduler=address))


@pytest.mark.parametrize(("stopping", "message"), [("workers", "no workers left"), ("scheduler", "was lost")])
def test_a_cluster_that_stops_midway_keeps_what_was_finished(stopping, message, monkeypatch):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    impatient = pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "1s"})
    with (
        impatient,
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, protocol="tcp", **settings) as cluster,
    ):
        monkeypatch.setattr("queuelens.pipelines.analysis.workers._CONNECT_SECONDS", 2)
        monkeypatch.setattr("queuelens.pipelines.analysis.workers._WORKER_SECONDS", 2)
        results = run_all(time.sleep, [0, 5], scheduler=cluster.scheduler_address)
        assert next(results) == (0, None)
        if stopping == "workers":
            cluster.sync(cluster.workers[0].close, executor_wait=False)
        else:
            cluster.sync(cluster.scheduler.close)
        [(index, error)] = results
    assert index == 1 and message in str(error)
