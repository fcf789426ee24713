"""Seeded models with quadratic objectives, and with followers that play a game."""

from __future__ import annotations

import math
import random
from collections.abc import Callable
from functools import partial

from testbed.cases import Case
from testbed.families.kinds import add_product, add_variable
from testbed.models import everyday
from testbed.models.everyday import add_row, empty_case


def tariff(rng: random.Random, homes: int = 10, hours: int = 24, bands: int = 24) -> Case:
    """A price for each band of hours, for homes that dislike moving their load, at a convex cost."""
    case = empty_case("max")
    leader, follower = case["leader"], case["follower"]
    prices = [f"price_{t * bands // hours}" for t in range(hours)]
    for price in prices:
        add_variable(case, price, "leader", 8, 35)
    add_row(leader, {price: prices.count(price) for price in prices}, None, 20 * hours)
    totals = [add_row(leader, {f"total_{t}": -1}, 0, 0) for t in range(hours)]
    for t in range(hours):
        add_variable(case, f"total_{t}", "leader", None, None)
        leader["obj"][f"total_{t}"] = round(-9 + 5 * math.cos(2 * math.pi * (t - 4) / hours), 2)
        add_product(leader, -1.5 / homes, f"total_{t}", f"total_{t}")
        add_product(leader, 1, prices[t], f"total_{t}")
    for home in range(homes):
        liked = [rng.uniform(0.5, 2.5) for _ in range(hours)]
        daily = add_row(follower, {}, 0.9 * sum(liked), None)
        for t in range(hours):
            add_variable(case, load := f"load_{home}_{t}", "follower", 0.5 * liked[t], 1.4 * liked[t])
            daily["coef"][load] = totals[t]["coef"][load] = 1
            discomfort = rng.uniform(3, 12)
            follower["obj"][load] = -2 * discomfort * liked[t] - 15
            add_product(follower, discomfort, load, load)
            add_product(follower, 1, prices[t], load)
    return case


def cournot(rng: random.Random, firms: int = 6, markets: int = 8) -> Case:
    """A leader and rivals sell in several markets, each in a currency of its own."""
    case: Case = {"vars": {}, "leader": empty_case("max")["leader"], "followers": []}
    sold = [[f"sold_{firm}_{k}" for k in range(markets)] for firm in range(firms + 1)]
    demand = [(rng.uniform(40, 120), rng.uniform(0.6, 1.8)) for _ in range(markets)]
    for firm, own in enumerate(sold):
        level, rate = (empty_case("max")["leader"], 10 ** rng.uniform(-1, 1)) if firm else (case["leader"], 1)
        case["followers"] += [level] * bool(firm)
        add_row(level, dict.fromkeys(own, 1), None, markets * rng.uniform(3, 12) * (1 if firm else 3))
        for k, (name, (highest, slope)) in enumerate(zip(own, demand, strict=True)):
            add_variable(case, name, "follower" if firm else "leader", 0, None)
            case["vars"][name]["player"] = firm - 1
            level["obj"][name] = rate * (highest - rng.uniform(10, 45))
            add_product(level, -rate * rng.uniform(0.02, 0.2), name, name)
            for other in sold:
                add_product(level, -rate * slope, name, other[k])
    return case


def commons(rng: random.Random, farms: int = 5, months: int = 4) -> Case:
    """An authority charges for water from a river that the farms share, to bring their use near a plan."""
    case: Case = {"vars": {}, "leader": empty_case("min")["leader"], "followers": []}
    leader, flows = case["leader"], [farms * rng.uniform(3, 6) for _ in range(months)]
    for month in range(months):
        add_variable(case, f"charge_{month}", "leader", 0, 30)
        add_product(leader, 0.02, f"charge_{month}", f"charge_{month}")
    for farm in range(farms):
        case["followers"].append(level := empty_case("max")["leader"])
        for month, flow in enumerate(flows):
            add_variable(case, used := f"used_{farm}_{month}", "follower", 0, rng.uniform(6, 10))
            case["vars"][used]["player"], level["obj"][used] = farm, rng.uniform(15, 40)
            add_product(level, -rng.uniform(1, 2), used, used)
            add_product(level, -1, f"charge_{month}", used)
            add_row(level, {f"used_{other}_{month}": 1 for other in range(farms)}, None, flow)
            planned = rng.uniform(1, 7)
            leader["obj"][used], leader["const"] = -2 * planned, leader["const"] + planned**2
            add_product(leader, 1, used, used)
    return case


def with_fuel_curves(family: Callable[[random.Random], Case], rng: random.Random) -> Case:
    """A market of the everyday set in which the cost of each rival unit rises with its output."""
    case, curves = family(rng), [rng.uniform(0.01, 0.05) for _ in range(8)]
    for name in case["vars"]:
        if name.startswith("g_"):
            add_product(case["follower"], curves[int(name.split("_")[2])], name, name)
    return case


def storage(rng: random.Random, hours: int = 12) -> Case:
    """A store that bids quantities into such a market."""
    return with_fuel_curves(partial(everyday.storage, hours=hours), rng)


def inverse(rng: random.Random, goods: int = 6, samples: int = 12, noise: float = 0.3) -> Case:
    """The tastes under which a buyer's baskets come closest to those that were seen."""
    case = empty_case("min")
    leader, follower = case["leader"], case["follower"]
    tastes, satiety = ([rng.uniform(low, high) for _ in range(goods)] for low, high in ((4, 14), (0.6, 1.6)))
    for good in range(goods):
        add_variable(case, f"taste_{good}", "leader", 0, 20)
    for sample in range(samples):
        prices = [rng.uniform(1, 8) for _ in range(goods)]
        basket = [max(w - p, 0) / (2 * q) for w, p, q in zip(tastes, prices, satiety, strict=True)]
        budget = add_row(follower, {}, None, sum(map(math.prod, zip(prices, basket, strict=True))) + 1)
        for good in range(goods):
            add_variable(case, name := f"bought_{sample}_{good}", "follower", 0, None)
            budget["coef"][name] = follower["obj"][name] = prices[good]
            add_product(follower, satiety[good], name, name)
            add_product(follower, -1, f"taste_{good}", name)
            seen = basket[good] + rng.gauss(0, noise)
            leader["obj"][name], leader["const"] = -2 * seen, leader["const"] + seen**2
            add_product(leader, 1, name, name)
    return case


FAMILIES: dict[str, Callable[..., Case]] = {
    "tariff": tariff,
    "tariff_bands": partial(tariff, homes=20, bands=3),
    "cournot": cournot,
    "commons": commons,
    "storage": storage,
    "investor_blocks": partial(with_fuel_curves, partial(everyday.investor, blocks=True, hours=6)),
    "merchant": partial(with_fuel_curves, partial(everyday.merchant, hours=6)),
    "regulator_tax": partial(with_fuel_curves, everyday.regulator),
    "inverse": inverse,
    "inverse_exact": partial(inverse, goods=8, samples=20, noise=0.0),
}
