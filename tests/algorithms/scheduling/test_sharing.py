import math
import multiprocessing
import os
import pickle
import random
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from functools import cache

import pytest

from pyomo_lbp.algorithms.interdiction import heuristics
from pyomo_lbp.algorithms.interdiction import tasks as decision_search
from pyomo_lbp.algorithms.scheduling import sharing
from pyomo_lbp.engines import workers
from testbed.cases import build
from testbed.models import everyday
from testbed.models.generators import random_program
from tests.attack_problems import grid_attack
from tests.executors import EXECUTORS
from tests.problems import solve, status


@pytest.fixture(autouse=True)
def share_at_once(monkeypatch):
    monkeypatch.setattr(sharing, "_TICKS_BEFORE_SHARING", 0)


def models():
    """One for each kind of search, with the words of its proof."""
    yield random_program(30, seed=0), "pair search"
    yield build(grid_attack(5, budget=6, seed=1)), "with cuts"
    yield build(grid_attack(3, budget=3, seed=1, twins=False)), "leader's decisions"
    yield build(everyday.regulator(random.Random(1), hours=8, payment=True)), "leader's ranges"
    yield build(everyday.surge(random.Random(0), 14, 5)), "vertices"


@cache
def optima():
    return [solve(model, "lbp_global").bilevel.leader_objective for model, _ in models()]


class Inline(Executor):
    """Runs each task at once on a pickled copy, in tiny slices. A share of them is done and then lost."""

    def __init__(self, monkeypatch, losing=0.0):
        monkeypatch.setattr(sharing, "_SLICE_SECONDS", 0.002)
        self.losing, self.tasks, self.random = losing, 0, random.Random(0)

    def submit(self, function, task):
        self.tasks, future = self.tasks + 1, Future()
        returned = pickle.loads(pickle.dumps(function(pickle.loads(pickle.dumps(task)))))
        if self.random.random() < self.losing:
            future.set_exception(OSError("The worker is gone."))
        else:
            future.set_result(returned)
        return future


@pytest.mark.sweep
@pytest.mark.parametrize("losing", [0.0, 0.3, 1.0])
def test_lost_slices_cost_no_proof(losing, monkeypatch):
    for module in (decision_search, heuristics):  # leave the points to the workers
        monkeypatch.setattr(module, "beam_search", lambda *_: None)
    for (model, proof), optimum in zip(models(), optima(), strict=True):
        results = solve(model, "lbp_global", executor=(executor := Inline(monkeypatch, losing)))
        assert (status(results), results.bilevel.leader_objective) == ("optimal", pytest.approx(optimum))
        assert proof in results.bilevel.proof
        assert executor.tasks > 0


def test_a_point_whose_slice_was_lost_comes_with_the_next(monkeypatch):
    class LosesNews(Inline):
        heard = math.inf

        def submit(self, function, task):
            future = super().submit(function, task)
            best = future.result().best
            if best is not None and best.value < self.heard:
                self.heard, future = best.value, Future()
                future.set_exception(OSError("The connection dropped."))
            return future

    monkeypatch.setattr(decision_search, "beam_search", lambda *_: None)
    monkeypatch.setattr(workers, "_MOST_FAILURES", 1000)
    executor = LosesNews(monkeypatch)
    results = solve(list(models())[1][0], "lbp_global", executor=executor)
    assert executor.heard < math.inf
    assert results.bilevel.leader_objective == pytest.approx(optima()[1])


def test_the_bound_counts_the_nodes_that_are_away(monkeypatch):
    results = solve(random_program(30, seed=0), "lbp_global", executor=Inline(monkeypatch), gap=0.05)
    assert status(results) == "feasible"
    assert results.bilevel.bound <= optima()[0] <= results.bilevel.leader_objective + 1e-9


@pytest.mark.parametrize("executor", EXECUTORS)
def test_real_executors(executor, caplog):
    with executor() as pool:
        for (model, _), optimum in zip(models(), optima(), strict=True):
            results = solve(model, "lbp_global", executor=pool)
            assert (status(results), results.bilevel.leader_objective) == ("optimal", pytest.approx(optimum))
    assert "executor failed" not in caplog.text


def test_a_worker_process_that_dies(caplog):
    # A second worker may start just as the pool breaks, and the pool then waits for it for ever.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(os._exit, 1)
        results = solve(random_program(30, seed=0), "lbp_global", executor=pool)
    assert (status(results), results.bilevel.leader_objective) == ("optimal", pytest.approx(optima()[0]))
    assert "this process alone" in caplog.text
