"""Seeded models of markets and worst cases, with a few decisions over a large follower."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Callable
from functools import partial
from typing import Any

from testbed.cases import Case
from testbed.families.kinds import add_product, add_variable

_SHED_COST = 1000


def empty_case(leader_sense: str) -> Case:
    """One without variables or rows, whose follower minimises."""
    levels = {"leader": leader_sense, "follower": "min"}
    return {"vars": {}} | {k: {"sense": s, "obj": {}, "const": 0, "rows": []} for k, s in levels.items()}


def add_row(level: Case, coef: dict[str, float], lb: float | None, ub: float | None, **more: Any) -> Case:
    """Append a row to a level, and return it."""
    level["rows"].append({"coef": coef, "lb": lb, "ub": ub, **more})
    return level["rows"][-1]


def _market(case: Case, rng: random.Random, buses: int, hours: int, ramps: bool) -> list[list[Case]]:
    """A DC market on a ring with one chord. The result has the balance of each hour and bus."""
    follower = case["follower"]
    units = [(rng.randrange(buses), rng.randint(60, 180), 12 + 9 * u + rng.randint(0, 7)) for u in range(8)]
    lines = [(i, (i + 1) % buses) for i in range(buses)] + [(0, buses // 2)] if buses > 3 else []
    ratings = [(rng.uniform(5, 15), rng.randint(70, 150)) for _ in lines]
    shares, peak = [rng.uniform(0.4, 1.6) for _ in range(buses)], 0.85 * sum(unit[1] for unit in units)
    balances = []
    for t in range(hours):
        load = peak * (0.75 - 0.22 * math.cos(2 * math.pi * (t - 3) / hours) + rng.uniform(-0.03, 0.03))
        demands = [round(load * share / sum(shares), 1) for share in shares]
        balances.append([add_row(follower, {}, d, d, dual=f"price_{t}_{i}") for i, d in enumerate(demands)])
        for i, balance in enumerate(balances[t]):
            _supply(case, f"shed_{t}_{i}", balance, None, _SHED_COST)
            add_variable(case, f"angle_{t}_{i}", "follower", *((None, None) if i else (0, 0)))
        for u, (bus, size, cost) in enumerate(units):
            _supply(case, f"g_{t}_{u}", balances[t][bus], size, cost)
            if ramps and t:
                add_row(follower, {f"g_{t}_{u}": 1, f"g_{t - 1}_{u}": -1}, -0.3 * size, 0.3 * size)
        for k, ((i, j), (susceptance, limit)) in enumerate(zip(lines, ratings, strict=True)):
            add_variable(case, flow := f"flow_{t}_{k}", "follower", -limit, limit)
            balances[t][i]["coef"][flow], balances[t][j]["coef"][flow] = -1, 1
            add_row(follower, {flow: 1, f"angle_{t}_{i}": -susceptance, f"angle_{t}_{j}": susceptance}, 0, 0)
    return balances


def _supply(case: Case, name: str, balance: Case, most: float | None, cost: float) -> None:
    add_variable(case, name, "follower", 0, most)
    balance["coef"][name], case["follower"]["obj"][name] = 1, cost


def investor(rng: random.Random, blocks: bool = False, ramps: bool = False, hours: int = 24) -> Case:
    """Build plants of two kinds at two buses, and earn the nodal price."""
    case, size = empty_case("max"), 50 if blocks else 1
    balances, leader = _market(case, rng, 6, hours, ramps), case["leader"]
    for bus in rng.sample(range(6), 2):
        for kind, cost, rent in (("base", 15, 22), ("peak", 45, 7)):
            add_variable(case, built := f"build_{bus}_{kind}", "leader", 0, 200 // size, blocks)
            leader["obj"][built] = -rent * hours * size
            for t in range(hours):
                _supply(case, output := f"new_{t}_{bus}_{kind}", balances[t][bus], None, cost)
                add_row(case["follower"], {output: 1, built: -size}, None, 0)
                add_product(leader, 1, balances[t][bus]["dual"], output)
                leader["obj"][output] = -cost
    return case


def merchant(rng: random.Random, blocks: bool = False, hours: int = 24) -> Case:
    """Build three DC links, and earn the price differences."""
    case, size = empty_case("max"), 25 if blocks else 1
    balances, leader = _market(case, rng, 6, hours, ramps=False), case["leader"]
    for i, j in rng.sample(list(itertools.combinations(range(6), 2)), 3):
        add_variable(case, built := f"build_{i}_{j}", "leader", 0, 100 // size, blocks)
        leader["obj"][built] = -4 * hours * size
        for t in range(hours):
            add_variable(case, link := f"link_{t}_{i}_{j}", "follower", None, None)
            for bus, sign in ((i, -1), (j, 1)):
                balances[t][bus]["coef"][link] = sign
                add_row(case["follower"], {link: sign, built: -size}, None, 0)
                add_product(leader, sign, balances[t][bus]["dual"], link)
    return case


def regulator(rng: random.Random, payment: bool = False, hours: int = 24) -> Case:
    """Meet a cap on emissions by the least tax, or by the tax at which consumers pay least."""
    case = empty_case("min")
    balances, emissions = _market(case, rng, 1, hours, ramps=True), {}
    add_variable(case, "rate", "leader", 0, 200)
    add_variable(case, "farm", "follower", 0, 2000)
    case["follower"]["obj"]["farm"], rates = 35 * hours, [rng.uniform(0.3, 1.0) for _ in range(8)]
    for t, (balance,) in enumerate(balances):
        _supply(case, f"wind_{t}", balance, None, 0)
        add_row(case["follower"], {f"wind_{t}": 1, "farm": -round(rng.uniform(0.1, 0.8), 2)}, None, 0)
        for u, rate in enumerate(rates):
            emissions[f"g_{t}_{u}"] = round(rate, 2)
            add_product(case["follower"], round(rate, 2), "rate", f"g_{t}_{u}")
        case["leader"]["obj"] |= {balance["dual"]: balance["lb"]} if payment else {"rate": 1}
    add_row(case["leader"], emissions, None, round(0.3 * sum(balance["lb"] for (balance,) in balances)))
    return case


def storage(rng: random.Random, hours: int = 24) -> Case:
    """A store offers how much it will buy and sell in each hour, and earns the difference in price."""
    case = empty_case("max")
    leader, follower = case["leader"], case["follower"]
    for t, (balance,) in enumerate(_market(case, rng, 1, hours, ramps=False)):
        add_variable(case, f"level_{t}", "leader", 0, 400)
        stored = add_row(leader, {f"level_{t}": -1, f"level_{(t - 1) % hours}": 1}, 0, 0)
        for way, sign, efficiency, cost in (("charge", -1, 0.9, -300), ("discharge", 1, -1 / 0.9, 0)):
            add_variable(case, f"most_{way}_{t}", "leader", 0, 100)
            _supply(case, flow := f"{way}_{t}", balance, 100, cost)
            balance["coef"][flow], stored["coef"][flow] = sign, efficiency
            add_row(follower, {flow: 1, f"most_{way}_{t}": -1}, None, 0)
            add_product(leader, sign, balance["dual"], flow)
    return case


def retailer(rng: random.Random, homes: int = 20, hours: int = 24) -> Case:
    """A tariff with a capped mean, for homes that shift their load. Energy and the peak cost the seller."""
    case = empty_case("max")
    leader, follower = case["leader"], case["follower"]
    add_variable(case, "peak", "leader", None, None)
    leader["obj"]["peak"], loads = -60, [add_row(leader, {"peak": -1}, None, 0) for _ in range(hours)]
    for t in range(hours):
        add_variable(case, f"tariff_{t}", "leader", 40, 160)
    add_row(leader, {f"tariff_{t}": 1 for t in range(hours)}, None, 100 * hours)
    for home in range(homes):
        liked, dislike, need = rng.randrange(hours), rng.uniform(1, 6), rng.randint(25, 50)
        daily = add_row(follower, {}, need, need)
        for t in range(hours):
            add_variable(case, load := f"load_{home}_{t}", "follower", round(rng.uniform(0.2, 0.9), 2), 7)
            daily["coef"][load] = loads[t]["coef"][load] = 1
            follower["obj"][load] = round(dislike * abs(t - liked), 2)
            leader["obj"][load] = round(-55 + 25 * math.cos(2 * math.pi * (t - 4) / hours), 2)
            add_product(follower, 1, f"tariff_{t}", load)
            add_product(leader, 1, f"tariff_{t}", load)
    return case


def surge(rng: random.Random, size: int = 20, budget: float = 6, exact: bool = False) -> Case:
    """The worst surges in demand, for plants with little to spare. `exact` demands are equalities."""
    case = empty_case("max")
    demands = [(rng.randint(100, 500), rng.randint(20, 200)) for _ in range(size)]
    worst = sum(d for d, _ in demands) + sum(sorted(rise for _, rise in demands)[-math.ceil(budget) :])
    shares = [rng.uniform(0.5, 1.5) for _ in range(size)]
    for i, share in enumerate(shares):
        capacity = math.ceil(1.03 * worst * share / sum(shares))
        add_row(case["follower"], {f"ship_{i}_{j}": 1 for j in range(size)}, None, capacity)
    for j, (demand, rise) in enumerate(demands):
        add_variable(case, f"surge_{j}", "leader", 0, 1)
        met = add_row(case["follower"], {f"surge_{j}": -rise}, demand, demand if exact else None)
        for i in range(size):
            _supply(case, f"ship_{i}_{j}", met, None, rng.randint(1, 1000))
    add_row(case["leader"], {f"surge_{j}": 1 for j in range(size)}, None, budget)
    case["leader"]["obj"] = dict(case["follower"]["obj"])
    return case


def staffing(rng: random.Random, days: int = 14, budget: int = 3) -> Case:
    """The worst days for a surge, where three workers are called in for a fee, on no two days in a row."""
    case = empty_case("max")
    follower = case["follower"]
    terms = [(rng.randint(20, 45), rng.randint(2, 5)) for _ in range(3)]
    for day in range(days):
        add_variable(case, f"surge_{day}", "leader", 0, 1, integer=True)
        need = add_row(follower, {f"surge_{day}": -rng.randint(3, 9)}, rng.randint(4, 11), None)
        _supply(case, f"unmet_{day}", need, None, 25)
        for worker, (fee, wage) in enumerate(terms):
            add_variable(case, call := f"call_{day}_{worker}", "follower", 0, 1, integer=True)
            follower["obj"][call] = fee
            _supply(case, f"hours_{day}_{worker}", need, None, wage)
            add_row(follower, {f"hours_{day}_{worker}": 1, call: -8}, None, 0)
            add_row(follower, {call: 1, f"call_{(day + 1) % days}_{worker}": 1}, None, 1)
    add_row(case["leader"], {f"surge_{day}": 1 for day in range(days)}, None, budget)
    case["leader"]["obj"] = dict(follower["obj"])
    return case


FAMILIES: dict[str, Callable[..., Case]] = {
    "investor": investor,
    "investor_blocks": partial(investor, blocks=True),
    "investor_ramps": partial(investor, ramps=True, hours=12),
    "merchant": merchant,
    "merchant_blocks": partial(merchant, blocks=True),
    "regulator_tax": regulator,
    "regulator_payment": partial(regulator, payment=True),
    "storage": storage,
    "retailer": retailer,
    "surge": surge,
    "surge_exact": partial(surge, size=25, budget=5.5, exact=True),
    "staffing": staffing,
}
