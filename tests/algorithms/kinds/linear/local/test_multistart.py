import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from pyomo_lbp.algorithms.kinds.linear.kind import LinearPolyhedra
from pyomo_lbp.algorithms.kinds.linear.local import multistart
from pyomo_lbp.examples import e3
from testbed.models.generators import many_followers
from tests.executors import EXECUTORS
from tests.problems import solve, solver_or_skip, status


def test_starts_in_threads_stop_with_the_solve(monkeypatch):
    stopped = threading.Event()

    def endless(polyhedra, *_):
        main_context[0].stop()
        try:
            for _ in range(20_000):
                polyhedra.face(polyhedra.none)
                time.sleep(0.001)
        except multistart.Stopped:
            stopped.set()
            raise

    main_context, further_starts = [], multistart.further_starts
    monkeypatch.setattr(LinearPolyhedra, "random_face", endless)
    monkeypatch.setattr(
        "pyomo_lbp.algorithms.kinds.linear.local_method.further_starts",
        lambda polyhedra, *rest: main_context.append(polyhedra.context) or further_starts(polyhedra, *rest),
    )
    with ThreadPoolExecutor(1) as pool:
        results = solve(e3(), start="relaxation", starts=2, executor=pool)
    assert (status(results), stopped.is_set()) == ("userInterrupt", True)


def test_more_starts_find_the_better_optimum():
    assert solve(e3(), start="relaxation").bilevel.leader_objective == pytest.approx(0)
    assert solve(e3(), start="relaxation", starts=12).bilevel.leader_objective == pytest.approx(2)


@pytest.mark.parametrize("executor", EXECUTORS)
def test_the_answer_does_not_depend_on_the_executor(executor):
    def answer(**options):
        m = many_followers(12, 0, shared_budget=True)
        results = solve(m, start="relaxation", starts=8, **options)
        return status(results), results.bilevel.lps, m.x.extract_values()

    with executor() as pool:
        assert answer(seed=1, executor=pool) == answer(seed=1) != answer(seed=2)


def test_threads_can_share_a_pyomo_backend():
    solver_or_skip("glpk")
    with ThreadPoolExecutor(3) as pool:
        results = solve(e3(), start="relaxation", starts=12, executor=pool, backend="glpk")
    assert results.bilevel.leader_objective == pytest.approx(2)


def test_the_starts_of_a_dead_executor_run_here(caplog):
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    assert solve(
        e3(), start="relaxation", starts=12, executor=pool
    ).bilevel.leader_objective == pytest.approx(2)
    assert "this process alone" in caplog.text
