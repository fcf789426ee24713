import math
from concurrent.futures import ThreadPoolExecutor

import pytest

from pyomo_lbp.algorithms.composite import choice
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.solvers import runners_up
from testbed.cases import build
from tests.attack_problems import BruteForce, attack_case, grid_attack
from tests.problems import solve, status
from tests.sweeps import seeds


@pytest.mark.parametrize("seed", seeds(3))
@pytest.mark.parametrize("family", ["path", "flow", "outage", "packing"])
def test_the_best_decisions_are_those_of_brute_force(family, seed):
    truth = BruteForce(case := attack_case(family, seed))
    results = solve(build(case), "lbp_global", solutions=6)
    table = results.bilevel.solutions
    expected = sorted(value for value in truth.values.values() if value < math.inf)[:6]
    assert status(results) == "optimal" and table["proved"].all()
    assert list(table["leader_objective"]) == pytest.approx(expected)
    decisions = [tuple(row) for row in table[[f"v[{name}]" for name in truth.decisions]].to_numpy()]
    assert len(set(decisions)) == len(table)
    assert [truth.values[decision] for decision in decisions] == pytest.approx(expected)


@pytest.fixture
def model():
    return build(grid_attack(3, budget=2, seed=1))


@pytest.mark.parametrize(
    "options", [{"method": "cuts"}, {"start": "current"}, {"executor": ThreadPoolExecutor(2)}]
)
def test_other_options_change_no_rank(model, options):
    usual = solve(model, "lbp_global", solutions=4).bilevel.solutions["leader_objective"]
    assert list(
        solve(model, "lbp_global", solutions=4, **options).bilevel.solutions["leader_objective"]
    ) == list(usual)


def test_a_stop_keeps_the_rows_so_far_and_marks_those_that_are_proved(model):
    whole = solve(model, "lbp_global", solutions=8).bilevel.solutions["leader_objective"]
    results = solve(model, "lbp_global", solutions=8, callback=lambda line: line.step == "runner-up")
    table = results.bilevel.solutions
    assert status(results) == "userInterrupt" and results.bilevel.proof is None
    assert "fewer solutions" in results.solver.message
    proved = table["leader_objective"][table["proved"]]
    assert 2 <= len(proved) < 8 and list(proved) == list(whole[: len(proved)])
    assert results.bilevel.bound == pytest.approx(whole[0])


def test_a_stop_before_the_optimum_proves_no_row(model):
    results = solve(model, "lbp_global", solutions=3, callback=lambda line: math.isfinite(line.best))
    assert status(results) == "userInterrupt" and list(results.bilevel.solutions["proved"]) == [False]


def test_a_gap_fills_the_table_without_proofs(model):
    results = solve(model, "lbp_global", solutions=3, gap=1e9, method="branch")
    assert status(results) == "feasible" and list(results.bilevel.solutions["proved"]) == [False] * 3


def test_a_region_that_fails_costs_the_proof_of_every_worse_row(monkeypatch):
    case, failures = attack_case("packing", 1), iter([False, True])

    def method(solver):
        if next(failures, False):
            raise NumericalError("Injected.")
        return choice.global_method(solver)

    monkeypatch.setattr(runners_up, "global_method", method)
    results = solve(build(case), "lbp_global", solutions=5)
    table = results.bilevel.solutions
    assert status(results) == "feasible" and "Injected" in results.solver.message
    proved = list(table["leader_objective"][table["proved"]])
    assert 0 < len(proved) < 5 and proved == pytest.approx(
        sorted(BruteForce(case).values.values())[: len(proved)]
    )
