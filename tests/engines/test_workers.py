"""Executors whose tasks never start, never return, or die, under both solvers."""

import multiprocessing
import os
import sys
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from pyomo_lbp.algorithms.scheduling import sharing
from pyomo_lbp.engines import workers
from testbed.models.generators import random_program
from tests.problems import solve, status

RUNS = {"lbp_global": {}, "lbp_local": {"start": "relaxation", "starts": 10}}


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(sharing, "_TICKS_BEFORE_SHARING", 0)
    monkeypatch.setattr(workers, "_LEAST_PATIENCE", 0.1)


def answer(solver, executor=None):
    results = solve(random_program(30, seed=0), solver, executor=executor, **RUNS[solver])
    return status(results), pytest.approx(results.bilevel.leader_objective)


class Hanging(Executor):
    """Every so many tasks start and never return. The others are done at once."""

    def __init__(self, every):
        self.every, self.tasks, self._max_workers = every, 0, 3

    def submit(self, function, task):
        self.tasks, future = self.tasks + 1, Future()
        future.set_running_or_notify_cancel()
        if self.tasks % self.every:
            future.set_result(function(task))
        return future


@contextmanager
def dask_without_workers():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster) as client:
        cluster.scale(0)
        assert not client.nthreads()
        yield client


@pytest.mark.sweep
@pytest.mark.parametrize("solver", RUNS)
@pytest.mark.parametrize("executor", [dask_without_workers, lambda: Hanging(1)], ids=["dask", "hanging"])
def test_the_solve_finishes_alone(solver, executor, caplog, monkeypatch):
    monkeypatch.setattr(workers, "_LEAST_PATIENCE", 0.0)  # the solve may end before any other
    with executor() as idle:
        assert answer(solver, idle) == answer(solver)
    assert caplog.text.count("did the work alone") == 1


@pytest.mark.parametrize("solver", RUNS)
def test_some_tasks_never_return(solver):
    assert answer(solver, executor := Hanging(2)) == answer(solver)
    assert executor.tasks > 1


@pytest.mark.parametrize("solver", RUNS)
def test_a_pool_whose_only_worker_is_the_caller(solver):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(answer, solver, pool).result(120) == answer(solver)


@pytest.mark.parametrize("solver", RUNS)
def test_tasks_that_return_after_their_work_was_taken_back(solver):
    with ThreadPoolExecutor(1) as pool:
        pool.submit(threading.Event().wait, 0.3)
        assert answer(solver, pool) == answer(solver)


@pytest.mark.skipif(sys.version_info < (3, 11, 5), reason="a broken pool can hang in its own shutdown here")
def test_a_worker_process_that_dies_under_the_local_solver(caplog):
    # A second worker may start just as the pool breaks, and the pool then waits for it for ever.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(os._exit, 1)
        assert answer("lbp_local", pool) == answer("lbp_local")
    assert "alone" in caplog.text
