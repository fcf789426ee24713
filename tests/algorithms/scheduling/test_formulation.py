from dataclasses import replace

import pytest

from pyomo_lbp.algorithms.interdiction import tasks as decision_search
from pyomo_lbp.engines.milp_run import MILP_SOLVERS
from testbed.cases import build
from tests.attack_problems import grid_attack
from tests.problems import solve, use_only


@pytest.fixture
def dual_milp_first(milp_solver, monkeypatch):
    use_only(monkeypatch, decision_search.solve_dual_milp, decision_search.enumerate_decisions)
    return lambda case: solve(build(case), "lbp_global", milp_solver=milp_solver).bilevel


def test_a_first_solve_that_stops_short_is_caught_by_the_second(dual_milp_first, milp_solver, monkeypatch):
    case, honest_solver = grid_attack(4, budget=5, seed=0), MILP_SOLVERS[milp_solver]
    honest = dual_milp_first(case)
    assert honest.proof.startswith("Duality MILP")

    def careless(milp, options, listener):
        upper = milp.upper.copy()
        if not options.seed:
            upper[: len(milp.integer)][milp.integer] = 0
        return honest_solver(replace(milp, upper=upper), options, listener)

    monkeypatch.setitem(MILP_SOLVERS, milp_solver, careless)
    report = dual_milp_first(case)
    assert (report.proof, report.leader_objective) == (
        "Search over the leader's decisions",
        honest.leader_objective,
    )


def test_a_badly_scaled_milp_proves_nothing(dual_milp_first):
    case = grid_attack(4, budget=5, seed=0)
    case["follower"]["obj"]["slow0"], case["leader"]["obj"]["slow0"] = 1e9, -1e9
    case["leader"]["obj"]["x1"] = 1e-9
    assert dual_milp_first(case).proof == "Search over the leader's decisions"
