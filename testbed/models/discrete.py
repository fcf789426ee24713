"""Models whose followers have integers, beside continuous decisions, pessimistic ties or an adversary."""

from __future__ import annotations

import itertools
import random
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from pyomo_lbp import BilevelBlock, TrilevelBlock


def delayed_jobs(jobs: int, seed: int) -> Any:
    """An attacker stretches jobs by up to a half, within a budget. A planner has two machines for them."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.length = pyo.Param(range(jobs), initialize={j: rng.randint(3, 12) for j in range(jobs)})
    m.delay = pyo.Var(range(jobs), bounds=(0, 1))
    m.budget = pyo.Constraint(expr=sum(m.delay.values()) <= jobs / 2)
    m.game = BilevelBlock()
    f = m.game.follower
    f.on = pyo.Var(range(jobs), range(2), within=pyo.Binary)
    f.time, f.end = pyo.Var(range(jobs), range(2), within=pyo.NonNegativeReals), pyo.Var()
    f.once = pyo.Constraint(range(jobs), rule=lambda _, j: sum(f.on[j, :]) == 1)
    f.takes = pyo.Constraint(
        f.on.index_set(),
        rule=lambda _, j, k: f.time[j, k] >= m.length[j] * (1 + m.delay[j] / 2 - 1.5 * (1 - f.on[j, k])),
    )
    f.load = pyo.Constraint(range(2), rule=lambda _, k: sum(f.time[:, k]) <= f.end)
    f.makespan = pyo.Objective(expr=f.end)
    m.harm = pyo.Objective(expr=f.end, sense=pyo.maximize)
    return m


def shared_budget(projects: int, offices: int, seed: int) -> Any:
    """A ministry splits its money. Each office funds the projects that it likes best."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.grant = pyo.Var(range(offices), bounds=(0, 30 * projects))
    m.money = pyo.Constraint(expr=sum(m.grant.values()) <= 6 * projects * offices)
    m.office, worth = BilevelBlock(range(offices)), []
    for k in range(offices):
        f = m.office[k].follower
        f.fund = pyo.Var(range(projects), within=pyo.Binary)
        f.spend = pyo.Constraint(expr=sum(rng.randint(5, 30) * y for y in f.fund.values()) <= m.grant[k])
        f.liking = pyo.Objective(
            expr=sum(rng.randint(1, 40) * y for y in f.fund.values()), sense=pyo.maximize
        )
        worth += [rng.randint(1, 40) * y for y in f.fund.values()]
    m.worth = pyo.Objective(expr=sum(worth) - 0.2 * sum(m.grant.values()), sense=pyo.maximize)
    return m


def indifferent_buyer(items: int, seed: int) -> Any:
    """A seller withdraws a few items from a buyer who rates them coarsely, and breaks ties the worst way."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.withdraw = pyo.Var(range(items), within=pyo.Binary)
    m.few = pyo.Constraint(expr=sum(m.withdraw.values()) <= 3)
    m.game = BilevelBlock(ties="pessimistic")
    f = m.game.follower
    f.take = pyo.Var(range(items), within=pyo.Binary)
    f.offered = pyo.Constraint(range(items), rule=lambda _, j: f.take[j] + m.withdraw[j] <= 1)
    f.room = pyo.Constraint(expr=sum(rng.randint(3, 9) * y for y in f.take.values()) <= 2 * items)
    f.rating = pyo.Objective(expr=sum(rng.randint(1, 3) * y for y in f.take.values()), sense=pyo.maximize)
    m.margin = pyo.Objective(expr=sum(rng.randint(1, 20) * y for y in f.take.values()), sense=pyo.maximize)
    return m


def roster(days: int, surges: int, seed: int) -> Any:
    """Staff are hired for five days of one of three shifts. Some shifts then surge, and people are called in.

    A call covers a shift or two in a row. The pool for calls is limited, and an agency costs far more.
    """
    rng, m, shifts = random.Random(seed), pyo.ConcreteModel(), range(3 * days)
    need, extra = ([rng.randint(*ends) for _ in shifts] for ends in ((4, 10), (2, 6)))
    m.game = TrilevelBlock()
    adversary, f = m.game.adversary, m.game.follower
    m.hired = pyo.Var(shifts, within=pyo.NonNegativeIntegers, bounds=(0, 10))
    adversary.surge = pyo.Var(shifts, within=pyo.Binary)
    adversary.budget = pyo.Constraint(expr=sum(adversary.surge.values()) <= surges)
    f.single, f.double = (pyo.Var(shifts, within=pyo.NonNegativeIntegers, bounds=(0, 3)) for _ in range(2))
    f.agency = pyo.Var(shifts, within=pyo.NonNegativeReals)

    @f.Constraint(shifts)
    def cover(_: Any, s: int) -> Any:
        regular = sum(m.hired[(s - 3 * day) % len(shifts)] for day in range(min(5, days)))
        called = f.single[s] + f.double[s] + f.double[(s - 1) % len(shifts)]
        return regular + called + f.agency[s] >= need[s] + extra[s] * adversary.surge[s]

    f.pool = pyo.Constraint(expr=2 * sum(f.single.values()) + 3 * sum(f.double.values()) <= 3 * days + 2)
    f.cost = pyo.Objective(expr=sum(23 * f.single[s] + 37 * f.double[s] + 70 * f.agency[s] for s in shifts))
    m.cost = pyo.Objective(expr=sum((50 + 7 * (s % 3)) * m.hired[s] for s in shifts) + f.cost.expr)
    return m


def on_call(shifts: int, surges: int, seed: int, domain: Any = pyo.NonNegativeReals) -> Any:
    """A ward books staff for each shift. Three people can be called in, but not twice in a row."""
    rng, m, times, people = random.Random(seed), pyo.ConcreteModel(), range(shifts), range(3)
    m.game = TrilevelBlock()
    adversary, f = m.game.adversary, m.game.follower
    m.booked = pyo.Var(times, within=domain, bounds=(0, 6))
    adversary.surge = pyo.Var(times, within=pyo.Binary)
    adversary.budget = pyo.Constraint(expr=sum(adversary.surge.values()) <= surges)
    f.call, f.hours = pyo.Var(people, times, within=pyo.Binary), pyo.Var(people, times, bounds=(0, 8))
    f.unmet = pyo.Var(times, within=pyo.NonNegativeReals)
    f.works = pyo.Constraint(people, times, rule=lambda _, k, t: f.hours[k, t] <= 8 * f.call[k, t])
    f.rests = pyo.Constraint(people, times[1:], rule=lambda _, k, t: f.call[k, t - 1] + f.call[k, t] <= 1)

    @f.Constraint(times)
    def cover(_: Any, t: int) -> Any:
        need = rng.randint(10, 30) + rng.randint(5, 20) * adversary.surge[t]
        return 8 * m.booked[t] + sum(f.hours[:, t]) + f.unmet[t] >= need

    calls = sum(rng.randint(20, 30) * f.call[k, t] + (10 + k) * f.hours[k, t] for k, t in f.call)
    f.cost = pyo.Objective(expr=calls + 45 * sum(f.unmet.values()))
    m.cost = pyo.Objective(expr=sum(rng.randint(55, 75) * m.booked[t] for t in times) + f.cost.expr)
    return m


def quick_starts(hours: int, loads: int, seed: int, domain: Any = pyo.UnitInterval) -> Any:
    """Slow units are committed ahead. Two loads on a radial grid rise each hour, and quick units start."""
    rng, m, times, buses = random.Random(seed), pyo.ConcreteModel(), range(hours), range(loads)
    slow = [(rng.randint(40, 90), rng.randint(15, 30)) for _ in range(loads)]
    quick = [(rng.randint(10, 25), rng.randint(45, 70)) for _ in range(loads)]
    load = {(b, t): rng.randint(30, 60) for b, t in itertools.product(buses, times)}
    m.game = TrilevelBlock()
    adversary, f = m.game.adversary, m.game.follower
    m.on = pyo.Var(buses, times, within=pyo.Binary)
    m.stays = pyo.Constraint(
        buses, times[2:], rule=lambda _, b, t: m.on[b, t - 1] <= m.on[b, t] + m.on[b, t - 2]
    )
    adversary.rise = pyo.Var(buses, times, within=domain)
    adversary.budget = pyo.Constraint(times, rule=lambda _, t: sum(adversary.rise[:, t]) <= 2)
    f.start = pyo.Var(buses, times, within=pyo.Binary)
    f.slow, f.quick, f.shed, f.spill = (pyo.Var(buses, times, within=pyo.NonNegativeReals) for _ in range(4))
    f.flow, f.rows = pyo.Var(buses, times, bounds=(-35, 35)), pyo.ConstraintList()
    for b, t in load:
        for output, is_on, size in ((f.slow, m.on, slow[b][0]), (f.quick, f.start, quick[b][0])):
            f.rows.add(output[b, t] <= size * is_on[b, t])
            f.rows.add(output[b, t] >= 0.4 * size * is_on[b, t])
        supply = f.slow[b, t] + f.quick[b, t] + f.flow[b, t] + f.shed[b, t] - f.spill[b, t]
        f.rows.add(supply == load[b, t] * (1 + 0.3 * adversary.rise[b, t]))
    for t in times:
        f.rows.add(sum(f.flow[:, t]) == 0)
    f.cost = pyo.Objective(
        expr=sum(
            slow[b][1] * f.slow[b, t]
            + quick[b][1] * f.quick[b, t]
            + 120 * f.start[b, t]
            + 1000 * (f.shed[b, t] + f.spill[b, t])
            for b, t in load
        )
    )
    m.cost = pyo.Objective(expr=sum(9 * slow[b][0] * m.on[b, t] for b, t in load) + f.cost.expr)
    return m


# Each takes a seed.
GENERATORS: dict[str, Callable[[int], Any]] = {
    "delayed_jobs_6": lambda seed: delayed_jobs(6, seed),
    "delayed_jobs_9": lambda seed: delayed_jobs(9, seed),
    "shared_budget_10x3": lambda seed: shared_budget(10, 3, seed),
    "indifferent_buyer_20": lambda seed: indifferent_buyer(20, seed),
    "on_call_21": lambda seed: on_call(21, 3, seed),
    "on_call_21_whole": lambda seed: on_call(21, 3, seed, pyo.NonNegativeIntegers),
    "roster_21": lambda seed: roster(7, 3, seed),
    "quick_starts_4x6": lambda seed: quick_starts(4, 6, seed),
    "quick_starts_4x6_whole": lambda seed: quick_starts(4, 6, seed, pyo.Binary),
}
