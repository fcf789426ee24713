"""Seeded models of many hours, days or scenarios that only the leader ties together, on generated grids."""

from __future__ import annotations

import math
import random
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import pyomo.environ as pyo

from pyomo_lbp import BilevelBlock, DualOf, TrilevelBlock

_LOST_LOAD = 500


class Grid(NamedTuple):
    """Units as (bus, size, cost), lines as (from, to, susceptance, limit), and each bus's peak load."""

    units: list[tuple[int, int, int]]
    lines: list[tuple[int, int, int, int]]
    loads: list[int]


def ring(rng: random.Random, buses: int) -> Grid:
    """A ring with a few chords, whose cheap units crowd on one side."""
    units = [(k % buses, rng.randint(50, 130), 8 + k * k + rng.randint(0, 5)) for k in range(buses + 3)]
    pairs = [(k, (k + 1) % buses) for k in range(buses)] + [
        (k, k + buses // 2) for k in range(0, buses // 2, 2)
    ]
    lines = [(i, j, rng.randint(5, 15), rng.randint(50, 90)) for i, j in pairs]
    return Grid(units, lines, [rng.randint(50, 110) for _ in range(buses)])


def _levels(rng: random.Random, hours: int) -> list[float]:
    return [
        round(0.8 - 0.35 * math.cos(2 * math.pi * t / min(hours, 24)) + rng.gauss(0, 0.03), 3)
        for t in range(hours)
    ]


def _dispatch(b: Any, grid: Grid, demand: Callable[[int], Any]) -> None:
    """One hour's outputs, flows and balances. `demand` gives that of a bus."""
    units, lines, buses = range(len(grid.units)), range(len(grid.lines)), range(len(grid.loads))
    b.output = pyo.Var(units, bounds=lambda _, g: (0, grid.units[g][1]))
    b.shed, b.spill = (pyo.Var(buses, within=pyo.NonNegativeReals) for _ in range(2))
    b.angle = pyo.Var(buses)
    b.angle[0].fix(0)
    flows = [susceptance * (b.angle[i] - b.angle[j]) for i, j, susceptance, _ in grid.lines]
    b.limit = pyo.Constraint(lines, rule=lambda _, k: (-grid.lines[k][3], flows[k], grid.lines[k][3]))

    def supply(n: int) -> Any:
        made = sum(b.output[g] for g in units if grid.units[g][0] == n) + b.shed[n] - b.spill[n]
        return made + sum(
            ((j == n) - (i == n)) * flow for (i, j, *_), flow in zip(grid.lines, flows, strict=True)
        )

    b.balance = pyo.Constraint(buses, rule=lambda _, n: supply(n) == demand(n))
    fuel = sum(grid.units[g][2] * b.output[g] for g in units)
    b.cost = pyo.Expression(expr=fuel + _LOST_LOAD * (sum(b.shed.values()) + sum(b.spill.values())))


def _limit_ramps(b: Any, grid: Grid, share: float) -> None:
    b.ramp = pyo.ConstraintList()
    for t in range(1, len(b.hour)):
        for g, (_, size, _) in enumerate(grid.units[:4]):
            b.ramp.add((-share * size, b.hour[t].output[g] - b.hour[t - 1].output[g], share * size))


def battery(
    seed: int,
    days: int = 3,
    hours: int = 12,
    buses: int = 8,
    sites: int = 1,
    ramps: bool = False,
    blocks: int = 0,
) -> Any:
    """A merchant sizes batteries, and weighs the mean profit equally with that of the worst day.

    With `blocks` it buys up to so many whole units at each site.
    """
    rng, m = random.Random(f"battery {seed}"), pyo.ConcreteModel()
    grid, where, most = ring(rng, buses), rng.sample(range(buses), sites), 60
    m.units = pyo.Var(where, bounds=(0, blocks or most), within=pyo.Integers if blocks else pyo.Reals)
    size = {n: m.units[n] * (most / blocks if blocks else 1) for n in where}
    m.game, m.worst, m.rows, profits = BilevelBlock(range(days)), pyo.Var(), pyo.ConstraintList(), []
    for game in m.game.values():
        own, market, levels = game.leader, game.follower, _levels(rng, hours)
        own.charge, own.discharge = (pyo.Var(where, range(hours), bounds=(0, most)) for _ in range(2))
        own.energy = pyo.Var(where, range(hours), within=pyo.NonNegativeReals)
        sold = {key: own.discharge[key] - own.charge[key] for key in own.charge}
        market.hour = pyo.Block(range(hours))
        for t, level in enumerate(levels):
            demands = [level * load - sold.get((n, t), 0) for n, load in enumerate(grid.loads)]
            _dispatch(market.hour[t], grid, demands.__getitem__)
        market.cost = pyo.Objective(expr=sum(b.cost for b in market.hour.values()))
        if ramps:
            _limit_ramps(market, grid, 0.3)
        own.price = DualOf(pyo.Reference(market.hour[:].balance[:]))
        for n, t in sold:
            stored = 0.9 * own.charge[n, t] - own.discharge[n, t] / 0.9
            m.rows.add(own.energy[n, t] == own.energy[n, (t - 1) % hours] + stored)
            m.rows.add(own.charge[n, t] + own.discharge[n, t] <= size[n])
            m.rows.add(own.energy[n, t] <= 3 * size[n])
        profits.append(
            sum(own.price[t, n] * amount for (n, t), amount in sold.items())
            - 0.4 * hours * sum(size.values())
        )
        m.rows.add(m.worst <= profits[-1])
    m.value = pyo.Objective(expr=(sum(profits) / days + m.worst) / 2, sense=pyo.maximize)
    return m


def robust_units(
    seed: int, hours: int = 8, buses: int = 8, ramps: bool = True, daily_budget: bool = False
) -> Any:
    """Commit units, though in each hour any two loads may be 15% higher. A daily budget halves that."""
    rng, m = random.Random(f"units {seed}"), pyo.ConcreteModel()
    grid, levels, periods = ring(rng, buses), _levels(rng, hours), range(hours)
    units = range(len(grid.units))
    m.game, m.rows = TrilevelBlock(), pyo.ConstraintList()
    adversary, follower = m.game.adversary, m.game.follower
    m.on, m.start = pyo.Var(units, periods, within=pyo.Binary), pyo.Var(units, periods, bounds=(0, 1))
    adversary.rise = pyo.Var(range(buses), periods, bounds=(0, 1))
    adversary.budget = pyo.Constraint(periods, rule=lambda _, t: sum(adversary.rise[:, t]) <= 2)
    if daily_budget:
        adversary.daily = pyo.Constraint(expr=sum(adversary.rise.values()) <= hours)
    follower.hour, follower.rows = pyo.Block(periods), pyo.ConstraintList()
    for t, b in follower.hour.items():
        demands = [levels[t] * load * (1 + 0.15 * adversary.rise[n, t]) for n, load in enumerate(grid.loads)]
        _dispatch(b, grid, demands.__getitem__)
        for g, (_, size, _) in enumerate(grid.units):
            follower.rows.add(b.output[g] <= size * m.on[g, t])
            follower.rows.add(b.output[g] >= 0.3 * size * m.on[g, t])
            m.rows.add(m.start[g, t] >= m.on[g, t] - (m.on[g, t - 1] if t else 1))
    if ramps:
        _limit_ramps(follower, grid, 0.35)
    follower.cost = pyo.Objective(expr=sum(b.cost for b in follower.hour.values()))
    running = sum(grid.units[g][1] * (4 * m.on[g, t] + 12 * m.start[g, t]) for g, t in m.on)
    m.cost = pyo.Objective(expr=running + follower.cost.expr)
    return m


def shared_depots(seed: int, regions: int = 8, depots: int = 3, sorts: int = 0) -> Any:
    """A firm opens depots for all regions, and sets its local tolls in each. Some regions may be alike."""
    m = pyo.ConcreteModel()
    m.open, m.game, profits = pyo.Var(range(depots), within=pyo.Binary), BilevelBlock(range(regions)), []
    for number, game in m.game.items():
        rng, own, buyer = (
            random.Random(f"depots {seed} {number % (sorts or regions)}"),
            game.leader,
            game.follower,
        )
        goods, needs = range(9), range(6)
        own.markup, buyer.bought = pyo.Var(goods[:6], bounds=(0, 12)), pyo.Var(goods, bounds=(0, 8))
        own.served = pyo.Constraint(goods[:6], rule=lambda b, j: b.markup[j] <= 2 + 10 * m.open[j % depots])
        buyer.need = pyo.ConstraintList()
        for _ in needs:
            buyer.need.add(
                sum(rng.randint(0, 4) * buyer.bought[j] for j in goods) + buyer.bought[8] >= rng.randint(4, 8)
            )
        profits.append(sum(own.markup[j] * buyer.bought[j] for j in own.markup))
        base = sum(rng.randint(*((1, 5) if j < 6 else (12, 25))) * buyer.bought[j] for j in goods)
        buyer.cost = pyo.Objective(expr=base + profits[-1])
    m.profit = pyo.Objective(expr=sum(profits) - 2 * regions * sum(m.open.values()), sense=pyo.maximize)
    return m


FAMILIES: dict[str, Callable[[int], Any]] = {
    "battery": partial(battery, days=5, hours=24),
    "battery_2_sites": partial(battery, buses=10, sites=2),
    "battery_ramps": partial(battery, ramps=True),
    "robust_units": partial(robust_units, hours=12),
    "robust_units_no_ramps": partial(robust_units, hours=12, ramps=False),
    "robust_units_daily": partial(robust_units, hours=12, daily_budget=True),
    "shared_depots": partial(shared_depots, regions=30),
    "shared_depots_alike": partial(shared_depots, regions=60, sorts=4),
}
