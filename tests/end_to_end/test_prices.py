"""Models with products and duals, against published values and enumeration."""

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError, check_point, compare
from testbed.cases import build, point
from tests.priced_problems import PricedOracle, random_priced_case
from tests.problems import shared_cases, snapshot, solve, status, transformed
from tests.sweeps import seeds

SEEDS = seeds(24)
CASES = shared_cases(files="by-feature/products")


@pytest.mark.parametrize("case", CASES)
def test_published_cases(case):
    model = build(case)
    if case["id"] == "bjump-182":  # its reporter's optimum, which the file gives only in a note
        case = case | {"optimum": 12.0}
    if case["id"] == "toll-and-capacity":
        before = snapshot(model)
        for use in (solve, compare):
            with pytest.raises(BilevelError, match="has the"):
                use(model)
        assert snapshot(model) == before
        return
    try:
        table = compare(model)
    except BilevelError as error:
        assert f"Give 'v[{case['may_refuse'].split()[0]}]'" in str(error)
        return
    if case["optimum"] == "unbounded":
        assert set(table["status"]) == {"unbounded"}
    else:
        assert list(table["leader_objective"]) == pytest.approx([case["optimum"]] * 3)
        assert table["status"]["lbp_global"] == "optimal"


@pytest.mark.parametrize("integers", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_solvers_agree_with_enumeration(seed, integers):
    case = random_priced_case(seed, integers)
    oracle, model = PricedOracle(case), build(case)
    results = solve(model, "lbp_global")
    assert status(results) == oracle.status
    oracle.assert_true(results, point(model))
    for solver, options in (
        ("lbp_bigm", {}),
        ("lbp_local", {"starts": 2}),
        ("lbp_local", {"start": "relaxation"}),
    ):
        results = solve(model, solver, **options)
        oracle.assert_true(results, point(model))
        assert solver == "lbp_bigm" or status(results) in (oracle.status, "locallyOptimal")
    if status(results) in ("optimal", "locallyOptimal"):
        report = check_point(model)
        assert report.feasible and report.follower_optimal and report.local_optimum
        again = solve(model, start="current").bilevel.leader_objective
        assert again is None or oracle.sign * (again - results.bilevel.leader_objective) <= 1e-6

    if oracle.status == "optimal":
        milp = transformed("bigm", model, big_m=200)
        pyo.assert_optimal_termination(pyo.SolverFactory("appsi_highs").solve(milp))
        assert pyo.value(milp.game.leader.objective) == pytest.approx(oracle.optimum, abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_check_point_agrees_with_enumeration(seed):
    case = random_priced_case(seed)
    model = build(case)
    # The leader's worst point is bilevel feasible too, and seldom a local optimum.
    model.game.leader.objective.sense *= -1
    if solve(model).bilevel.leader_objective is None:
        return
    model.game.leader.objective.sense *= -1
    oracle, report = PricedOracle(case), check_point(model)
    assert report.feasible and report.follower_optimal
    assert report.local_optimum in (None, oracle.is_local_optimum(point(model)))
    if report.better_point is not None:
        for var, value in report.better_point.items():
            var.set_value(value, skip_validation=True)
        assert oracle.sign * (report.better_objective - report.leader_objective) < 0
        assert check_point(model).follower_optimal
