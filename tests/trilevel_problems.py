"""Models with three levels, written as a user would."""

import pyomo.environ as pyo

from pyomo_lbp import TrilevelBlock


def zeng_zhao(most=800):
    """The example of Zeng and Zhao (2013), whose optimum is 33,680, without its row on the total size."""
    m = pyo.ConcreteModel()
    m.sites, m.towns = pyo.RangeSet(0, 2), pyo.RangeSet(0, 2)
    m.spread = pyo.Param(initialize=40, mutable=True)
    m.game = TrilevelBlock()
    leader, adversary, follower = m.game.leader, m.game.adversary, m.game.follower
    leader.open = pyo.Var(m.sites, within=pyo.Binary)
    leader.size = pyo.Var(m.sites, within=pyo.NonNegativeReals)
    leader.built = pyo.Constraint(m.sites, rule=lambda b, i: b.size[i] <= most * b.open[i])
    adversary.rise = pyo.Var(m.towns, bounds=(0, 1))
    adversary.all = pyo.Constraint(expr=sum(adversary.rise.values()) <= 1.8)
    adversary.near = pyo.Constraint(expr=adversary.rise[0] + adversary.rise[1] <= 1.2)
    follower.ship = pyo.Var(m.sites, m.towns, within=pyo.NonNegativeReals)
    follower.supply = pyo.Constraint(m.sites, rule=lambda b, i: sum(b.ship[i, :]) <= leader.size[i])
    follower.demand = pyo.Constraint(
        m.towns, rule=lambda b, j: sum(b.ship[:, j]) >= (206, 274, 220)[j] + m.spread * adversary.rise[j]
    )
    rates = [(22, 33, 24), (33, 23, 30), (20, 25, 27)]
    follower.cost = pyo.Objective(expr=sum(rates[i][j] * ship for (i, j), ship in follower.ship.items()))
    building = sum((400, 414, 326)[i] * leader.open[i] + (18, 25, 20)[i] * leader.size[i] for i in m.sites)
    m.cost = pyo.Objective(expr=building + follower.cost.expr)
    return m
