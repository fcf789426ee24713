import pyomo.environ as pyo
import pytest
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.util.infeasible import find_infeasible_constraints
from pyomo.util.report_scaling import report_scaling

from tests.problems import solve, solver_or_skip


@pytest.mark.parametrize("name", ["highs", "appsi_highs", "glpk", "cbc", "scip_direct"])
def test_an_ordinary_solver_raises(name, trap):
    trap.game.follower.cost.deactivate()
    with pytest.raises(ValueError, match="use_an_lbp_solver"):
        solver_or_skip(name).solve(trap)
    trap.game.follower.cost.activate()
    with pytest.raises((ValueError, RuntimeError, NotImplementedError), match=r"use_an_lbp_solver|bjective"):
        solver_or_skip(name).solve(trap)
    assert trap.game.leader.x.value is None


def test_a_scaled_model_is_solved_and_still_guarded(trap):
    trap.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    trap.scaling_factor[trap.game.follower.y] = 0.01
    trap.scaling_factor[trap.game.follower.demand] = 10
    scaling = pyo.TransformationFactory("core.scale_model")
    scaled = scaling.create_using(trap)
    assert solve(scaled, "lbp_global").bilevel.leader_objective == pytest.approx(102)
    scaling.propagate_solution(scaled, trap)
    assert trap.game.follower.y.value == pytest.approx(100)
    scaled.game.follower.scaled_cost.deactivate()
    with pytest.raises(ValueError, match="use_an_lbp_solver"):
        pyo.SolverFactory("highs").solve(scaled)


def test_diagnostic_tools_pass_over_the_guard(trap):
    trap.game.follower.y.setub(500)
    solve(trap)
    assert list(find_infeasible_constraints(trap)) == []
    assert report_scaling(trap)
    fbbt(trap, deactivate_satisfied_constraints=True)
    assert trap.game.guard.active
    trap.game.follower.y.value = 0
    assert [row for row, *_ in find_infeasible_constraints(trap)] == [trap.game.follower.demand]
