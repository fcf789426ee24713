import math
import random
from unittest.mock import patch

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError
from pyomo_lbp.algorithms.composite.subsolve import Subsolve
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.engines.context import Stopped
from pyomo_lbp.examples import e3
from testbed.cases import build, point
from testbed.families.kinds import KINDS
from testbed.models.generators import random_program
from testbed.models.pricing import toll_model
from tests.algorithms.kinds.priced.test_tasks import network
from tests.attack_problems import BruteForce, attack_case, grid_attack
from tests.problems import ordinary_oracles, solve, status

IGNORED = "The start is not feasible, and was ignored: "


def first_best(results):
    return results.bilevel.iterations["best"].dropna().iloc[0]


@pytest.mark.parametrize(
    "model",
    [
        lambda: random_program(20, seed=1),
        lambda: toll_model(network(1)),
        lambda: build(grid_attack(3, budget=3, seed=1)),
        lambda: build(grid_attack(3, budget=3, seed=1), "pessimistic"),
    ],
    ids=["continuous", "tolls", "integer", "pessimistic"],
)
def test_the_last_optimum_is_the_first_point(model, caplog):
    best = solve(m := model(), "lbp_global").bilevel.leader_objective
    again = solve(m, "lbp_global", start="current")
    assert status(again) == "optimal" and IGNORED not in caplog.text
    assert first_best(again) == pytest.approx(best) == again.bilevel.leader_objective


def test_a_sweep_needs_no_first_values_and_no_fresh_auxiliary_ones(trap):
    leader = trap.game.leader
    trap.fee, trap.net = pyo.Param(mutable=True, initialize=0), pyo.Var()
    trap.defined = pyo.Constraint(expr=trap.net == leader.profit.expr - trap.fee * leader.x)
    leader.profit.expr = trap.net
    found = []
    for trap.fee.value in (0, 10, 200):
        results = solve(trap, "lbp_global", start="current")
        found.append((results.bilevel.leader_objective, IGNORED in results.solver.message))
    assert found == [(102, True), (82, False), (0, False)]


@pytest.mark.parametrize(
    ("x", "cause"),
    [
        (None, "'game.leader.x' has no value"),
        (math.nan, "'game.leader.x' has no value"),
        (3, "'game.leader.x' is 3, outside its bounds"),
        (0.1, "it breaks 'least'"),
        (1.9, "a follower has no optimal response to it, or none that keeps to the leader's rows"),
    ],
)
def test_an_infeasible_start_is_reported_and_ignored(x, cause, trap, caplog):
    trap.least = pyo.Constraint(expr=trap.game.leader.x >= 0.5)
    trap.cap = pyo.Constraint(expr=trap.game.follower.y <= 50)
    trap.game.leader.x._value, lines = x, []
    results = solve(trap, "lbp_global", start="current", callback=lines.append)
    assert (status(results), results.bilevel.leader_objective) == ("optimal", 51.5)
    assert all(
        IGNORED + cause in text for text in (results.solver.message, " ".join(caplog.messages), lines[2])
    )


def test_a_fractional_integer_is_no_start():
    m = build(attack_case("path", 1))
    for var in m.v.values():
        var.set_value(0.5, skip_validation=True)
    assert "the integer 'v[x0]' is 0.5" in solve(m, "lbp_global", start="current").solver.message


@pytest.mark.parametrize("seed", range(10))
def test_exactly_the_infeasible_decisions_are_ignored(seed):
    truth = BruteForce(case := attack_case("packing", seed, near_miss=True))
    for decision in random.Random(seed).sample(sorted(truth.values), 4):
        m = build(case)
        m.v.set_values(dict(zip(truth.decisions, decision, strict=True)))
        results = solve(m, "lbp_global", start="current")
        assert (IGNORED in results.solver.message) == (truth.values[decision] == math.inf)
        if truth.values[decision] < math.inf:
            assert first_best(results) <= truth.values[decision] + 1e-6


def test_the_papers_start_is_only_for_the_local_solver():
    with pytest.raises(BilevelError, match="Give 'auto' or 'current'"):
        solve(e3(), "lbp_global", start="relaxation")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("solver", ["lbp_local", "lbp_global"])
def test_a_feasible_start_outlives_a_stop_before_the_first_point(kind, solver):
    if kind.startswith("pessimistic") and solver == "lbp_local":
        pytest.skip("lbp_local takes no pessimistic ties")
    oracle = next(one for one in ordinary_oracles(kind, range(50)) if one.status == "optimal")
    solve(m := build(oracle.case, oracle.ties), "lbp_global")
    for name, spec in oracle.case["vars"].items():
        if spec["level"] == "follower":
            m.v[name].value = None
    with (
        patch.object(Solver, "solve_relaxation", side_effect=Stopped),
        patch.object(Subsolve, "steps", side_effect=Stopped),
    ):
        results = solve(m, solver, start="current")
    assert status(results) == "maxTimeLimit" and "no point" not in results.solver.message
    assert oracle.is_near_feasible(point(m), is_best=False)
    assert oracle.has_integer_follower or results.bilevel.leader_objective == pytest.approx(
        oracle.optimum, abs=1e-6
    )
