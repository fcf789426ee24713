"""Seeded models with real MILP structure, and large plain ones. `STUDIES` has them by name."""

from __future__ import annotations

import math
import random
from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo

from pyomo_lbp import BilevelBlock


def _distances(rng: random.Random, count: int) -> list[list[int]]:
    points = [(rng.uniform(0, 100), rng.uniform(0, 100)) for _ in range(count)]
    return [[round(math.dist(one, other)) for other in points] for one in points]


def couriers(seed: int, stops: int = 25, carriers: int = 4, fees: bool = False) -> Any:
    """A shop offers parcels to couriers, who take those that pay best, and drives a tour through the rest.

    With `fees` the shop sets what each parcel pays instead, and each courier sees a fixed part of them.
    """
    rng, m = random.Random(seed), pyo.ConcreteModel()
    far, parcels = _distances(rng, stops + 1), range(1, stops + 1)
    arcs = [(i, j) for i in range(stops + 1) for j in range(stops + 1) if i != j]
    m.drive, m.order = pyo.Var(arcs, within=pyo.Binary), pyo.Var(parcels, bounds=(1, stops))
    m.offer, m.fee = pyo.Var(range(carriers), parcels, within=pyo.Binary), pyo.Var(parcels, bounds=(0, 30))
    m.game, m.rows, paid = BilevelBlock(range(carriers)), pyo.ConstraintList(), 0
    for k, game in m.game.items():
        f, own = game.follower, [j for j in parcels if not fees or j % carriers == k]
        f.take = pyo.Var(parcels, bounds=lambda _, j, own=own: (0, int(j in own)))
        f.room = pyo.Constraint(expr=sum(f.take.values()) <= 2)
        fee = {j: m.fee[j] if fees else rng.randint(5, 15) for j in own}
        f.gain = pyo.Objective(
            expr=sum((fee[j] - rng.uniform(2, 14)) * f.take[j] for j in own), sense=pyo.maximize
        )
        f.offered = pyo.Constraint([] if fees else own, rule=lambda f, j, k=k: f.take[j] <= m.offer[k, j])
        paid += sum(fee[j] * f.take[j] for j in own)
    for j in range(stops + 1):
        taken = sum(game.follower.take[j] for game in m.game.values()) if j else 0
        m.rows.add(sum(m.drive[j, :]) + taken == 1)
        m.rows.add(sum(m.drive[:, j]) == sum(m.drive[j, :]))
    for i, j in arcs:
        if i and j:
            m.rows.add(
                m.order[i] - m.order[j] + stops * m.drive[i, j] + (stops - 2) * m.drive[j, i] <= stops - 1
            )
    m.cost = pyo.Objective(expr=sum(far[i][j] * m.drive[i, j] for i, j in arcs) + paid)
    return m


def preferences(seed: int, sites: int = 30, customers: int = 50) -> Any:
    """A firm opens sites, and each customer goes to the open one that it likes best."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    far, where = _distances(rng, sites + customers), range(sites)
    m.open, m.game = pyo.Var(where, within=pyo.Binary), BilevelBlock(range(sites, sites + customers))
    cost = sum(rng.randint(60, 120) * m.open[i] for i in where)
    for j, game in m.game.items():
        f = game.follower
        f.go = pyo.Var(where, within=pyo.NonNegativeReals)
        f.once = pyo.Constraint(expr=sum(f.go.values()) == 1)
        f.is_open = pyo.Constraint(where, rule=lambda f, i: f.go[i] <= m.open[i])
        f.dislike = pyo.Objective(expr=sum(round(far[i][j] * rng.uniform(0.3, 1.7)) * f.go[i] for i in where))
        cost += sum(far[i][j] * f.go[i] for i in where)
    m.cost = pyo.Objective(expr=cost)
    return m


def projects(seed: int, items: int = 60, rows: int = 3) -> Any:
    """A firm blocks a rival's projects within a budget, and the rival picks the rest under several limits."""
    rng, m, each = random.Random(seed), pyo.ConcreteModel(), range(items)
    m.block, m.game = pyo.Var(each, within=pyo.Binary), BilevelBlock()
    f = m.game.follower
    f.pick, f.limits = pyo.Var(each, within=pyo.Binary), pyo.ConstraintList()
    for _ in range(rows):
        f.limits.add(sum(rng.randint(1, 50) * f.pick[j] for j in each) <= 7 * items)
    f.is_free = pyo.Constraint(each, rule=lambda _, j: f.pick[j] <= 1 - m.block[j])
    f.profit = pyo.Objective(expr=sum(rng.randint(1, 50) * f.pick[j] for j in each), sense=pyo.maximize)
    m.budget = pyo.Constraint(expr=sum(rng.randint(1, 50) * m.block[j] for j in each) <= 5 * items)
    m.profit = pyo.Objective(expr=f.profit.expr)
    return m


def surcharges(seed: int, goods: int = 40, needs: int = 60, buyers: int = 3) -> Any:
    """A supplier marks up a few goods, no two of them neighbours, and buyers cover their needs cheaply."""
    rng, m, each = random.Random(seed), pyo.ConcreteModel(), range(goods)
    m.mark, m.game = pyo.Var(each, within=pyo.Binary), BilevelBlock(range(buyers))
    m.few = pyo.Constraint(expr=sum(m.mark.values()) <= goods // 4)
    m.apart = pyo.Constraint(range(goods - 1), rule=lambda _, j: m.mark[j] + m.mark[j + 1] <= 1)
    for game in m.game.values():
        f = game.follower
        f.buy = pyo.Var(each, within=pyo.Binary)
        f.cover = pyo.Constraint(
            range(needs), rule=lambda f, _: sum(f.buy[j] for j in rng.sample(each, 4)) >= 1
        )
        f.bill = pyo.Objective(
            expr=sum((rng.randint(5, 20) + rng.randint(2, 10) * m.mark[j]) * f.buy[j] for j in each)
        )
    m.income = pyo.Objective(
        expr=sum(game.follower.bill.expr for game in m.game.values()), sense=pyo.maximize
    )
    return m


def subscriptions(seed: int, homes: int = 1000, channels: int = 12) -> Any:
    """A broadcaster prices channels, and each home takes up to three of those that it knows."""
    rng, m, income = random.Random(seed), pyo.ConcreteModel(), 0
    m.price, m.game = pyo.Var(range(channels), bounds=(1, 15)), BilevelBlock(range(homes))
    for game in m.game.values():
        f, known = game.follower, rng.sample(range(channels), 6)
        f.take = pyo.Var(known, within=pyo.Binary)
        f.time = pyo.Constraint(expr=sum(rng.uniform(1, 2) * f.take[j] for j in known) <= 4)
        f.gain = pyo.Objective(
            expr=sum((rng.lognormvariate(1 + j / channels, 0.5) - m.price[j]) * f.take[j] for j in known),
            sense=pyo.maximize,
        )
        income += sum((m.price[j] - 1) * f.take[j] for j in known)
    m.income = pyo.Objective(expr=income, sense=pyo.maximize)
    return m


def chargers(seed: int, cars: int = 120, hours: int = 16) -> Any:
    """An operator sets hourly prices with a mean of 10, and each car spreads its charge to spare wear."""
    rng, m, times = random.Random(seed), pyo.ConcreteModel(), range(hours)
    m.price, m.game = pyo.Var(times, bounds=(4, 25)), BilevelBlock(range(cars))
    m.mean, profit = pyo.Constraint(expr=sum(m.price.values()) == 10 * hours), 0
    wholesale = [rng.uniform(2, 12) for _ in times]
    for game in m.game.values():
        f, first = game.follower, rng.randrange(hours // 3)
        stay = range(first, rng.randint(2 * hours // 3, hours))
        f.power = pyo.Var(stay, bounds=(0, 7))
        f.full = pyo.Constraint(expr=sum(f.power.values()) == rng.uniform(10, 30))
        f.cost = pyo.Objective(expr=sum(m.price[t] * f.power[t] + 0.8 * f.power[t] ** 2 for t in stay))
        profit += sum((m.price[t] - wholesale[t]) * f.power[t] for t in stay)
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m


FAMILIES: dict[str, Callable[[int], Any]] = {
    "couriers": couriers,
    "courier_fees": partial(couriers, fees=True),
    "preferences": preferences,
    "projects": projects,
    "surcharges": surcharges,
    "subscriptions": subscriptions,
    "chargers": chargers,
}
STUDIES = {f"{name}_{seed}": partial(family, seed) for name, family in FAMILIES.items() for seed in (11, 12)}
