import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock
from tests.problems import solve, status


@pytest.mark.parametrize(("twice_the_difference", "expected"), [(2, "unbounded"), (1, "infeasible")])
def test_an_unbounded_face_needs_an_integer_point(twice_the_difference, expected):
    m = pyo.ConcreteModel()
    m.a, m.b = (pyo.Var(within=pyo.Integers, bounds=(0, 3)) for _ in range(2))
    m.x, m.y = pyo.Var(within=pyo.NonNegativeIntegers), pyo.Var()
    m.game = BilevelBlock(follower_vars=m.y)
    m.parity = pyo.Constraint(expr=2 * m.a - 2 * m.b == twice_the_difference)
    m.objective = pyo.Objective(expr=m.y, sense=pyo.maximize)
    m.game.follower.cost = pyo.Objective(expr=m.y)
    m.game.follower.cover = pyo.Constraint(expr=m.y >= m.x)
    assert status(solve(m, "lbp_global")) == expected
