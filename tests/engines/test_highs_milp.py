import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pyomo_lbp.algorithms.tree.workers import Workers
from pyomo_lbp.engines import highs_milp, pyomo_model
from pyomo_lbp.engines.context import Context
from pyomo_lbp.examples import e3
from pyomo_lbp.program.arrays import from_dense
from pyomo_lbp.program.milp import MixedIntegerProgram
from testbed.cases import build
from tests.attack_problems import grid_attack
from tests.problems import solve, solver_or_skip, status


def knapsacks():
    weights = np.random.default_rng(0).integers(10, 99, (3, 14)).astype(float)
    upper = np.append(np.ones(14), weights.sum(axis=1) // 2)
    return MixedIntegerProgram(
        from_dense(weights), -weights.sum(axis=0) - 9, 0 * upper, upper, np.ones(14, bool)
    )


@pytest.mark.parametrize("threads", [1, 2, 1000, None])
def test_highs_gets_the_threads(threads, monkeypatch):
    given, usual = [], highs_milp.set_options
    monkeypatch.setattr(
        highs_milp, "set_options", lambda highs, options: usual(highs, given.append(options) or options)
    )
    assert solve(e3(), "lbp_bigm", threads=threads).bilevel.leader_objective == pytest.approx(2)
    assert {options.get("threads") for options in given} == {threads and min(threads, os.cpu_count())}


def test_with_one_thread_highs_waits_for_each_step():
    context, ahead = Context(), []
    context.threads = 1

    def step(_):
        ahead.extend(run._steps.qsize() for run in list(highs_milp._RUNNING) if run._takes_turns)

    found = highs_milp.solve_milp(knapsacks(), context, between_steps=step)
    assert found.bound == pytest.approx(highs_milp.solve_milp(knapsacks(), Context()).bound)
    assert len(ahead) > 5 and not any(ahead)


def test_a_waiting_highs_ends_when_its_caller_stops():
    context, runs = Context(), []
    context.threads = 1

    def stop(_):
        runs.extend(highs_milp._RUNNING)
        context.stop()

    highs_milp.solve_milp(knapsacks(), context, between_steps=stop)
    assert runs and all(run._has_ended.wait(30) for run in runs)


def test_one_thread_changes_no_result():
    one, any_number = (
        solve(build(grid_attack(4, budget=5, seed=0)), "lbp_global", threads=n) for n in (1, None)
    )
    assert status(one) == "optimal"
    assert one.bilevel.leader_objective == pytest.approx(any_number.bilevel.leader_objective)


def test_a_named_backend_gets_the_threads(monkeypatch):
    solver_or_skip("cbc")
    given, usual = [], pyomo_model.PyomoModel._call
    monkeypatch.setattr(
        pyomo_model.PyomoModel, "_call", lambda self, options: usual(self, given.append(options) or options)
    )
    assert solve(e3(), "lbp_bigm", backend="cbc", threads=2).bilevel.leader_objective == pytest.approx(2)
    assert given and all(options == {"threads": 2} for options in given)


def test_workers_get_the_threads():
    context = Context()
    context.threads = 1
    with ThreadPoolExecutor(1) as pool:
        assert Workers(pool, abs, context).limits.imposed_on().threads == 1
