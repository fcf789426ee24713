"""Claims on models with large and small numbers, against exact arithmetic."""

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelError, check_point
from testbed.cases import build
from testbed.claims.judge import judge_all
from testbed.claims.verdicts import RIGHT
from testbed.families.crossing import CHANGES, seeded_case
from tests.problems import shared_cases, solve, status
from tests.sweeps import seeds


@pytest.mark.sweep
@pytest.mark.parametrize("change", CHANGES)
def test_seeded_families(change):
    for seed in seeds(8):
        assert set(judge_all(seeded_case("plain", change, seed)).values()) == {RIGHT}, seed


@pytest.mark.parametrize(
    ("change", "seed"),
    [
        ("two_mixed", 264),  # infeasible by 1e-9 among terms of 1e7
        ("two_mixed", 846),
        ("three_mixed", 5619),  # the same, where every bound is large
        ("four_mixed", 203),
        ("four_mixed", 73),  # refinement has to move far
        ("two_mixed", 753),  # a row whose slack is all rounding
    ],
)
def test_hard_members_of_the_families(change, seed):
    assert set(judge_all(seeded_case("plain", change, seed)).values()) == {RIGHT}


@pytest.mark.sweep
@pytest.mark.parametrize("case", shared_cases(files="by-feature/numerics"))
def test_reported_faults(case):
    assert set(judge_all(case).values()) == {RIGHT}
    results = solve(build(case), "lbp_global")
    assert status(results) == "optimal"
    assert results.bilevel.leader_objective == pytest.approx(case["optimum"], rel=1e-9, abs=1e-7)


@pytest.mark.parametrize("case", shared_cases(lambda case: "point" in case, "by-feature/numerics"))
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
