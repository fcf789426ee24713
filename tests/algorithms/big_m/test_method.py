import pyomo.environ as pyo
import pytest

from tests.problems import (
    solve,
    status,
)


def test_the_big_m_trap_is_not_called_optimal(trap):
    results = solve(trap, "lbp_bigm", big_m=50)
    assert (status(results), results.bilevel.leader_objective) == ("feasible", pytest.approx(1))
    assert "game.follower.demand:ub" in results.solver.message
    assert "lbp_global" in results.solver.message
    assert results.bilevel.bound >= 102


def test_lbp_bigm_claims_only_under_proved_constants(trap):
    follower = trap.game.follower
    trap.cap = pyo.Constraint(expr=follower.y <= 400)
    assert status(solve(trap, "lbp_bigm")) == status(solve(trap, "lbp_bigm", big_m=400)) == "optimal"
    assert status(solve(trap, "lbp_bigm", big_m=399)) == "feasible"
    trap.floor = pyo.Constraint(expr=follower.y >= 60)
    assert status(solve(trap, "lbp_bigm", big_m=50)) == "noSolution"
    trap.floor.set_value(follower.y >= 160)
    assert status(solve(trap, "lbp_bigm")) == "infeasible"
