import pyomo.environ as pyo

from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Checker
from pyomo_lbp.lp.refinement import Refiner
from testbed.cases import build
from testbed.families.crossing import seeded_case
from tests.problems import solve, status


def test_terms_that_cancel_past_a_float_cost_the_proof_and_are_named():
    results = solve(build(seeded_case("plain", "active_bounds", 236)), "lbp_global")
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
