import itertools
import os
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pyomo_lbp.engines import highs_milp, pyomo_model
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.milp import Ending, MilpOptions
from pyomo_lbp.engines.milp_run import MILP_SOLVERS, MilpRun, solve_milp
from pyomo_lbp.engines.workers import Workers
from pyomo_lbp.errors import BackendError, OptionError
from pyomo_lbp.examples import e3
from pyomo_lbp.lp import checked_milp
from pyomo_lbp.lp.trust import confirmed, second_solve
from pyomo_lbp.program.arrays import from_dense
from pyomo_lbp.program.milp import MixedIntegerProgram
from testbed.cases import build
from testbed.claims.judge import judge
from testbed.claims.verdicts import RIGHT
from tests.attack_problems import grid_attack
from tests.problems import ordinary_oracles, solve, solver_or_skip, status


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


@pytest.fixture
def context(milp_solver):
    context = Context()
    context.milp_solver = milp_solver
    return context


def least_cost(milp):
    choices = np.array(list(itertools.product((0, 1), repeat=14)))
    fits = (milp.matrix @ choices.T <= milp.upper[14:, None]).all(axis=0)
    return (choices[fits] @ milp.cost).min()


def test_the_optimum_with_its_steps_and_points(context):
    milp = knapsacks()
    with MilpRun(milp, context, MilpOptions()) as run:
        steps = list(run.steps())
    found, least = run.solution(), least_cost(milp)
    assert (found.ending, found.bound, milp.cost @ found.point) == (
        Ending.SOLVED,
        *[pytest.approx(least)] * 2,
    )
    assert all(step.bound <= least + 1e-6 for step in steps)
    assert any(step.point is not None and step.point.any() for step in steps)
    assert context.ticks > 0 == context.nodes


def test_nothing_is_found_below_a_cutoff_at_the_optimum(context):
    milp = knapsacks()
    found = solve_milp(milp, context, second_solve(least_cost(milp) - 0.5))
    assert confirmed(milp, least_cost(milp) - 0.5, 0.0, found).doubt is None
    found = solve_milp(milp, context, second_solve(least_cost(milp) + 0.5))
    assert confirmed(milp, least_cost(milp) + 0.5, 0.0, found).doubt


def test_a_start_is_kept_and_a_target_ends_the_solve(context):
    milp = knapsacks()
    best = solve_milp(milp, context, MilpOptions()).point
    found = solve_milp(milp, context, MilpOptions(start=best, nodes=1, has_heuristics=False))
    assert milp.cost @ found.point == pytest.approx(least_cost(milp))
    found = solve_milp(milp, context, MilpOptions(target=-1.0))
    assert found.ending is Ending.ON_TARGET
    assert milp.cost @ found.point <= -1


@pytest.mark.parametrize("limit", [{"nodes": 1}, {"points": 1}])
def test_a_limit_stops_it(context, limit):
    assert solve_milp(split(), context, MilpOptions(**limit)).ending is Ending.STOPPED


@pytest.mark.parametrize(
    ("least", "most", "ending"), [(0.2, 0.8, Ending.INFEASIBLE), (0, np.inf, Ending.UNBOUNDED_OR_INFEASIBLE)]
)
def test_a_milp_without_an_optimum(context, least, most, ending):
    lower, upper = np.array([0, 0, least]), np.array([np.inf, 5, most])
    milp = MixedIntegerProgram(
        from_dense(np.array([[1.0, -1.0]])), -np.ones(2), lower, upper, np.ones(2, bool)
    )
    assert solve_milp(milp, context, MilpOptions()).ending is ending


def split():
    """A market split, which would take hours."""
    weights = np.random.default_rng(0).integers(0, 99, (6, 50)).astype(float)
    half, matrix = weights.sum(axis=1) // 2, np.hstack([weights, np.eye(6), -np.eye(6)])
    lower, upper = np.append(np.zeros(62), half), np.concatenate([np.ones(50), np.full(12, np.inf), half])
    return MixedIntegerProgram(
        from_dense(matrix), 1.0 * (np.arange(62) >= 50), lower, upper, np.arange(62) < 50
    )


@pytest.mark.parametrize("threads", [1, None])
def test_an_interrupt_ends_the_solver_and_keeps_its_point(context, threads):
    context.threads = threads
    with MilpRun(split(), context, MilpOptions()) as run:
        for step in run.steps():
            if step.point is not None:
                context.stop()
    assert run._has_ended.wait(30)
    assert run.solution().ending is Ending.STOPPED
    assert run.solution().point is not None


def test_with_one_thread_the_solver_waits_for_each_step(context):
    context.threads = 1
    with MilpRun(split(), context, MilpOptions(nodes=20)) as run:
        ahead = [run._queue.qsize() for _ in run.steps()]
    assert len(ahead) > 5 and not any(ahead)


def test_highs_takes_over_a_milp_that_the_solver_refuses(monkeypatch):
    def refuse(*_):
        raise BackendError("The licence is too small.")

    monkeypatch.setitem(MILP_SOLVERS, "gurobi", refuse)
    context, lines = Context(), []
    context.milp_solver, context.log = "gurobi", lines.append
    for _ in range(2):
        assert solve_milp(knapsacks(), context, MilpOptions()).bound == pytest.approx(least_cost(knapsacks()))
    assert lines == ["HiGHS solves each MILP that the chosen solver refuses. The licence is too small."]


def test_a_milp_beyond_the_free_licence_of_gurobi_is_solved(context):
    ones = np.ones(2100)
    milp = MixedIntegerProgram(from_dense(ones[None]), -ones, np.zeros(2101), np.append(ones, 7.5), ones > 0)
    assert solve_milp(milp, context, MilpOptions()).bound == pytest.approx(-7)


@pytest.mark.parametrize(("name", "package"), [("gurobi", "gurobipy"), ("scip", "pyscipopt")])
def test_a_missing_package_is_refused_before_any_work(name, package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(OptionError, match=f"pip install {package}.*leave milp_solver= out"):
        solve(e3(), "lbp_local", milp_solver=name)


def test_the_chosen_solver_gets_the_milps_of_the_followers(milp_solver, monkeypatch):
    calls = Counter()
    for name, usual in dict(MILP_SOLVERS).items():
        monkeypatch.setitem(
            MILP_SOLVERS, name, lambda *given, n=name, u=usual: calls.update([n]) or u(*given)
        )
    monkeypatch.setattr(checked_milp, "_FIRST_NODES", 1)
    for oracle in ordinary_oracles("integer_followers", range(12)):
        assert judge(oracle, "lbp_global", milp_solver=milp_solver) == RIGHT
    assert list(calls) == [milp_solver]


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


def test_workers_get_the_threads_and_the_solver():
    context = Context()
    context.threads, context.milp_solver = 1, "scip"
    with ThreadPoolExecutor(1) as pool:
        theirs = Workers(pool, abs, context).deadline.imposed_on()
    assert (theirs.threads, theirs.milp_solver) == (1, "scip")
