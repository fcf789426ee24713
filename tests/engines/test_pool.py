"""workers=: the cores of this machine."""

import logging
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from pyomo_lbp import BilevelError
from pyomo_lbp.algorithms.scheduling import sharing
from pyomo_lbp.engines import milp_run
from pyomo_lbp.engines.pool import local_pool
from pyomo_lbp.examples import e3
from testbed.models.generators import random_program
from testbed.models.pricing import toll_model
from tests.algorithms.kinds.priced.test_tasks import network
from tests.problems import solve, status


def worker_id():
    return local_pool(1).submit(os.getpid).result(60)


def test_the_processes_are_kept_and_get_part_of_the_search(monkeypatch):
    returned, take = [], sharing.Sharing._take
    monkeypatch.setattr(sharing, "_TICKS_BEFORE_SHARING", 0)
    monkeypatch.setattr(
        sharing.Sharing,
        "_take",
        lambda self, ones, **named: take(
            self, returned.extend(one.result.work.nodes for one in ones if one.result) or ones, **named
        ),
    )
    first, alone = worker_id(), solve(random_program(50, seed=0), "lbp_global").bilevel
    report = solve(random_program(50, seed=0), "lbp_global", workers=2).bilevel
    assert (report.status, report.leader_objective) == ("optimal", pytest.approx(alone.leader_objective))
    assert sum(returned) > 0
    assert worker_id() == first != os.getpid()


def test_the_local_solver_gives_the_same_answer():
    worker_id()
    one, two = (
        solve(random_program(30, seed=0), start="relaxation", starts=12, workers=n).bilevel for n in (1, 2)
    )
    assert (one.status, one.leader_objective) == (two.status, two.leader_objective)


def test_a_lost_worker_costs_no_proof_and_is_replaced(monkeypatch, caplog):
    first, send = worker_id(), sharing.Sharing._send

    def kill_and_send(self, *given):
        local = self._workers._executor
        if not self._workers.awaited and not self._workers._failures:
            local.submit(os._exit, 1).exception(60)
        send(self, *given)

    monkeypatch.setattr(sharing.Sharing, "_send", kill_and_send)
    monkeypatch.setattr(sharing, "_TICKS_BEFORE_SHARING", 0)
    alone, results = (solve(random_program(30, seed=0), "lbp_global", workers=n) for n in (1, 2))
    assert (status(results), results.bilevel.leader_objective) == (
        "optimal",
        pytest.approx(alone.bilevel.leader_objective),
    )
    assert "this process alone" in caplog.text
    assert worker_id() != first


@pytest.mark.parametrize("workers", [2, 3])
def test_the_two_solves_of_a_milp_run_side_by_side(workers, monkeypatch):
    overlaps, start = [], milp_run.MilpRun.__init__

    def noting(run, *given, **named):
        overlaps.append([other.options.seed for other in started if not other.is_stopped])
        started.append(run)
        start(run, *given, **named)

    model, started = toll_model(network(0, trips=6)), []
    optimum = solve(model, "lbp_global", method="branch").bilevel.leader_objective
    monkeypatch.setattr(milp_run.MilpRun, "__init__", noting)
    with ThreadPoolExecutor(workers - 1) as pool:
        report = solve(model, "lbp_global", method="milp", start="current", executor=pool).bilevel
    assert (report.proof, report.leader_objective) == ("Route MILP, solved twice", pytest.approx(optimum))
    assert overlaps == [[], [1]]


_SCRIPT = """
import pyomo.environ as pyo
from pyomo_lbp.examples import e3
print("top")
results = pyo.SolverFactory("lbp_local").solve(e3(), start="relaxation", starts=12, workers=2)
print(results.bilevel.leader_objective)
"""


@pytest.mark.slow
def test_a_script_needs_no_guard(tmp_path):
    (script := tmp_path / "script.py").write_text(_SCRIPT)
    ended = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (ended.stdout.split(), ended.stderr, ended.returncode) == (["top", "2.0"], "", 0)


def solve_with_workers():
    logging.disable(logging.WARNING)
    return solve(e3(), start="relaxation", starts=12, workers=2).bilevel.leader_objective


@pytest.mark.slow
def test_a_process_that_may_have_no_children_works_alone():
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply_async(solve_with_workers).get(120) == pytest.approx(2)


def test_workers_and_an_executor_exclude_each_other():
    with ThreadPoolExecutor(1) as pool, pytest.raises(BilevelError, match="Leave one of them out"):
        solve(e3(), workers=2, executor=pool)
