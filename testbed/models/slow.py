"""Models that are slow in one stage of a solve each, on which limits and Ctrl-C are tried."""

from __future__ import annotations

import random
from typing import Any

import pyomo.environ as pyo

from pyomo_lbp import BilevelBlock, DualOf


def hard_follower(items: int = 40, seed: int = 0) -> Any:
    """A follower that fills five knapsacks as fully as it can. Its values are a feasible answer."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.shrink = pyo.Var(range(5), within=pyo.Integers, bounds=(0, 200), initialize=0)
    m.game = BilevelBlock()
    f = m.game.follower
    f.take = pyo.Var(range(items), within=pyo.Binary, initialize=0)
    loads = [sum(rng.randint(1, 999) * take for take in f.take.values()) for _ in range(5)]
    f.fits = pyo.Constraint(range(5), rule=lambda _, k: loads[k] + m.shrink[k] <= 250 * items)
    f.load = pyo.Objective(expr=sum(loads), sense=pyo.maximize)
    m.cost = pyo.Objective(expr=sum(rng.randint(-9, 9) * take for take in f.take.values()))
    return m


def derived_links(count: int = 500, seed: int = 0) -> Any:
    """Linking integers whose bounds only LPs can find."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x = pyo.Var(range(count), within=pyo.Integers)
    m.box = pyo.ConstraintList()
    for j in range(count):
        others = sum(rng.choice([-1, 1]) * m.x[k] for k in rng.sample(range(count), 8))
        m.box.add((-50, 20 * m.x[j] + others, 200))
    m.game = BilevelBlock()
    f = m.game.follower
    f.y = pyo.Var(range(count), within=pyo.NonNegativeIntegers)
    f.cover = pyo.Constraint(range(count), rule=lambda _, j: 2 * f.y[j] >= m.x[j])
    f.cost = pyo.Objective(expr=sum(f.y.values()))
    m.cost = pyo.Objective(expr=sum(m.x[j] - 3 * f.y[j] for j in range(count)))
    return m


def unmatched_revenue(hours: int = 24, units: int = 40, seed: int = 0) -> Any:
    """A revenue that weighs hours unequally under ramps. Every equality is tried before it is refused."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.bid = pyo.Var(range(hours), bounds=(0, 100))
    m.game = BilevelBlock()
    f = m.game.follower
    f.output = pyo.Var(range(units), range(hours), bounds=(0, 50))
    f.balance = pyo.Constraint(
        range(hours), rule=lambda _, t: sum(f.output[:, t]) == rng.randint(15, 30) * units
    )
    f.change = pyo.Var(range(units), range(1, hours), bounds=(-20, 20))
    f.ramp = pyo.Constraint(
        f.change.index_set(), rule=lambda _, g, t: f.output[g, t] - f.output[g, t - 1] == f.change[g, t]
    )
    costs = [rng.randint(10, 90) for _ in range(units)]
    f.cost = pyo.Objective(expr=sum((costs[g] if g else m.bid[t]) * f.output[g, t] for g, t in f.output))
    m.price = DualOf(f.balance)
    revenue = sum((1 + t / hours) * m.price[t] * f.output[0, t] for t in range(hours))
    m.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)
    return m


def market_split(rows: int = 6, seed: int = 0) -> Any:
    """Cornuéjols and Dawande's (1999) market split, with the misses left to a follower.

    Every decision is feasible, so a MILP solver has a point at once, and its proof takes hours.
    """
    rng, items = random.Random(seed), range(10 * (rows - 1))
    demand = [[rng.randrange(100) for _ in items] for _ in range(rows)]
    m = pyo.ConcreteModel()
    m.assigned = pyo.Var(items, within=pyo.Binary)
    m.game = BilevelBlock()
    follower = m.game.follower
    follower.miss = pyo.Var(range(rows), within=pyo.NonNegativeReals)
    follower.rows = pyo.ConstraintList()
    for row, amounts in enumerate(demand):
        excess = sum(amounts[j] * m.assigned[j] for j in items) - sum(amounts) // 2
        follower.rows.add(follower.miss[row] >= excess)
        follower.rows.add(follower.miss[row] >= -excess)
    follower.cost = pyo.Objective(expr=sum(follower.miss.values()))
    m.cost = pyo.Objective(expr=sum(follower.miss.values()))
    return m
