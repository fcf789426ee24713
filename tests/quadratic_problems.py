"""Quadratic models and games whose optima are known in closed form."""

import pyomo.environ as pyo

from pyomo_lbp import BilevelBlock, DualOf


def linear_demand():
    """The follower buys (10 - p) / 2. At a unit cost of 3, the best price is 6.5, for a profit of 6.125."""
    m = pyo.ConcreteModel()
    m.slope = pyo.Param(initialize=1, mutable=True)
    m.p = pyo.Var(bounds=(0, 20))
    m.game = BilevelBlock()
    f = m.game.follower
    f.y = pyo.Var(within=pyo.NonNegativeReals)
    f.limit = pyo.Constraint(expr=f.y <= 4)
    f.surplus = pyo.Objective(expr=10 * f.y - m.slope * f.y**2 - m.p * f.y, sense=pyo.maximize)
    m.profit = pyo.Objective(expr=(m.p - 3) * f.y, sense=pyo.maximize)
    return m


def cournot(rivals=2, rates=(1, 7, 0.3)):
    """The price is 12 less the total. The leader sells 6, and each rival 6 / (rivals + 1)."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 12))
    m.firms = pyo.RangeSet(0, rivals - 1)
    m.q = pyo.Var(m.firms, within=pyo.NonNegativeReals)
    m.price = pyo.Expression(expr=12 - m.x - sum(m.q.values()))
    m.rival = BilevelBlock(m.firms, follower_vars={k: [m.q[k]] for k in m.firms})
    for k in m.firms:
        m.rival[k].follower.profit = pyo.Objective(expr=rates[k] * m.price * m.q[k], sense=pyo.maximize)
    m.profit = pyo.Objective(expr=m.price * m.x, sense=pyo.maximize)
    return m


def offer():
    """A rival's cost is g**2, and demand is 9. The price is 2 (9 - x), so selling 4.5 earns 40.5."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 8))
    m.game = BilevelBlock()
    f = m.game.follower
    f.g = pyo.Var(bounds=(0, 20))
    f.balance = pyo.Constraint(expr=f.g + m.x == 9)
    f.cost = pyo.Objective(expr=f.g**2)
    m.price = DualOf(f.balance)
    m.profit = pyo.Objective(expr=m.price * m.x, sense=pyo.maximize)
    return m


def least_squares():
    """The follower's LP gives y = max(x - 1, 0). Local optima are 4 at x = 0.5, and 3.125 at 1.75."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 5))
    m.game = BilevelBlock()
    f = m.game.follower
    f.y = pyo.Var(within=pyo.NonNegativeReals)
    f.need = pyo.Constraint(expr=f.y >= m.x - 1)
    f.cost = pyo.Objective(expr=f.y)
    m.error = pyo.Objective(expr=(m.x - 0.5) ** 2 + (f.y - 2) ** 2)
    return m
