import logging

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock
from tests.problems import solve


def forgetful():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 9))
    m.gain = pyo.Objective(expr=m.y, sense=pyo.maximize)
    m.game = BilevelBlock()
    m.game.follower.cost = pyo.Objective(expr=m.y)
    m.game.follower.cover = pyo.Constraint(expr=m.y >= m.x)
    return m


@pytest.mark.parametrize("solver", ["lbp_local", "lbp_global", "lbp_bigm"])
def test_a_follower_without_variables_in_its_objective_draws_a_warning(solver, caplog):
    message = solve(forgetful(), solver).solver.message
    (record,) = caplog.records
    assert record.levelno == logging.WARNING
    assert all(word in record.getMessage() for word in ("follower_vars=", "'game.follower'", "'y'"))
    assert record.getMessage() in message


def test_a_constant_objective_or_a_fixed_variable_draws_none(trap, caplog):
    trap.game.follower.cost.expr += trap.game.leader.x
    trap.game.follower.y.fix(100)
    solve(trap)
    trap.game.follower.cost.set_value(0)
    solve(trap)
    assert not caplog.records
