import os

import pyomo.environ as pyo
import pytest

from pyomo_lbp import BilevelBlock

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def trap():
    """Pineda and Morales's counterexample: the optimum is 102 at (2, 100), and needs a multiplier of 100."""
    m = pyo.ConcreteModel()
    m.game = BilevelBlock()
    leader, follower = m.game.leader, m.game.follower
    leader.x = pyo.Var(bounds=(0, 2))
    follower.y = pyo.Var(within=pyo.NonNegativeReals)
    leader.profit = pyo.Objective(expr=leader.x + follower.y, sense=pyo.maximize)
    follower.cost = pyo.Objective(expr=follower.y)
    follower.demand = pyo.Constraint(expr=leader.x - 0.01 * follower.y <= 1)
    return m
