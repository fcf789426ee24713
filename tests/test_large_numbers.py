"""Claims on models with large and small numbers, against exact arithmetic."""

import json

import pyomo.environ as pyo
import pytest

from benchmarks import claims
from benchmarks.claims import FALSE, RIGHT, judge, judge_all
from benchmarks.large_numbers import FAMILIES, large_number_case
from benchmarks.rational import RationalOracle
from pyomo_lbp import BilevelError, check_point
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Checker
from pyomo_lbp.lp.refinement import Refiner
from tests.oracle import Oracle
from tests.problems import SHARED, build, needs_shared, random_case, solve, status


def reported(keep=lambda case: True):
    path = SHARED / "cases" / "by-feature" / "numerics.json"
    cases = json.loads(path.read_text()) if path.exists() else []
    found = [pytest.param(case, id=case["id"]) for case in cases if keep(case)]
    return found or [pytest.param(None, marks=needs_shared)]


def test_the_two_oracles_agree():
    for seed in range(60):
        case = random_case(seed, integers=seed % 2)
        exact, floating = RationalOracle(case), Oracle(case)
        assert (exact.status, exact.optimum) == (floating.status, pytest.approx(floating.optimum, abs=1e-6))


def test_the_judge_sees_a_wrong_optimum():
    oracle = RationalOracle(large_number_case("penalties", 0))
    assert (oracle.status, judge(oracle, "lbp_global")) == ("optimal", RIGHT)
    oracle.optimum -= oracle.sign * (1e-4 + 1e-4 * abs(oracle.optimum))
    assert judge(oracle, "lbp_global") == FALSE


@pytest.mark.parametrize("family", FAMILIES)
def test_seeded_families(family):
    for seed in range(15):
        assert set(judge_all(large_number_case(family, seed)).values()) == {RIGHT}, seed


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        ("two_mixed", 264),  # infeasible by 1e-9 among terms of 1e7
        ("two_mixed", 846),
        ("four_mixed", 203),
        ("four_mixed", 73),  # refinement has to move far
        ("two_mixed", 753),  # a row whose slack is all rounding
    ],
)
def test_hard_members_of_the_families(family, seed):
    assert set(judge_all(large_number_case(family, seed)).values()) == {RIGHT}


def test_the_long_run_prints_its_table(capsys):
    assert claims.main(["--models", "4", "--families", "offsets", "--workers", "1"]) == 0
    assert "| all | 4 | 16 | 0 | 0 | 0 |" in capsys.readouterr().out


@pytest.mark.parametrize("case", reported())
def test_reported_faults(case):
    assert set(judge_all(case).values()) == {RIGHT}
    results = solve(build(case), "lbp_global")
    assert status(results) == "optimal"
    assert results.bilevel.leader_objective == pytest.approx(case["optimum"], rel=1e-9, abs=1e-7)


@pytest.mark.parametrize("case", reported(lambda case: "point" in case))
def test_check_point_on_reported_faults(case):
    m = build(case)
    for name, value in case["point"].items():
        m.v[name].set_value(value, skip_validation=True)
    report, is_optimum = check_point(m), case["kind"] == "check-undecided"
    assert (report.feasible, report.equilibrium, report.local_optimum) == (is_optimum,) * 3


@pytest.mark.parametrize("solver", ["lbp_local", "lbp_global", "lbp_bigm"])
@pytest.mark.parametrize("bound", [1e9, 1e16, 2.0**63, 1e20, 1e30])
def test_an_idle_bound_changes_nothing(trap, solver, bound):
    trap.game.follower.y.setub(bound)
    assert solve(trap, solver).bilevel.leader_objective == 102
    assert (trap.game.leader.x.value, trap.game.follower.y.value) == (2, 100)


def test_a_variable_that_nobody_minds_does_not_end_at_a_huge_bound(trap):
    leader, follower = trap.game.leader, trap.game.follower
    leader.free, follower.free = pyo.Var(bounds=(-1e15, 1e15)), pyo.Var(bounds=(-1e15, 1e15))
    follower.tie = pyo.Constraint(expr=follower.free - leader.free == follower.y)
    assert solve(trap, "lbp_global").bilevel.leader_objective == 102
    assert abs(leader.free.value) <= 100


def test_a_bound_from_1e20_is_infinite(trap):
    trap.game.follower.cost.sense = pyo.maximize
    trap.game.follower.y.setub(1e19)
    assert solve(trap).bilevel.leader_objective == 1e19
    trap.game.follower.y.setub(1e20)
    assert "follower is unbounded" in solve(trap).solver.message
    trap.game.follower.y.setlb(1e20)
    with pytest.raises(BilevelError, match=r"game\.follower\.y"):
        solve(trap)


@pytest.mark.parametrize("size", [1e7, 1e9, 1e12])
def test_a_link_does_not_leak(trap, size):
    leader, follower = trap.game.leader, trap.game.follower
    leader.off = pyo.Var(within=pyo.Binary)
    leader.profit.expr += 50 * leader.off
    follower.link = pyo.Constraint(expr=follower.y <= size * (1 - leader.off))
    assert solve(trap, "lbp_global").bilevel.leader_objective == 102
    leader.off.value = 1
    assert check_point(trap).violations == {"game.follower.link": 100}


def test_terms_that_cancel_past_a_float_cost_the_proof_and_are_named():
    results = solve(build(large_number_case("active_bounds", 236)), "lbp_global")
    assert status(results) == "feasible"
    assert "cancel" in results.solver.message
    assert "'v[x1]' has a bound of size 9.22e+18" in results.solver.message


def test_a_careful_solve_that_fails_names_the_widest_row(trap, monkeypatch):
    def fail(*_):
        raise NumericalError("An LP could not be solved accurately enough.")

    monkeypatch.setattr(Checker, "point", lambda *_: None)
    monkeypatch.setattr(Refiner, "solve", fail)
    leader, follower = trap.game.leader, trap.game.follower
    follower.wide = pyo.Constraint(expr=follower.y + 1e13 * leader.x <= 2e13)
    results = solve(trap, "lbp_global")
    assert status(results) == "error"
    assert "the coefficients of 'game.follower.wide' run from 1 to 1e+13" in results.solver.message


def test_values_are_clean():
    for seed in range(60):
        m = build(random_case(seed, boxed=True))
        solve(m, "lbp_global")
        for var in m.v.values():
            assert var.value is None or not 0 < abs(var.value - round(var.value, 3)) < 1e-9
