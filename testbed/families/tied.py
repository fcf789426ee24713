"""Tiny problems with several followers that only the leader ties together."""

from __future__ import annotations

import random

from testbed.cases import Case
from testbed.families.kinds import add_product, add_variable, owners


def tied_parts(case: Case, rng: random.Random) -> None:
    """The problem becomes a few hours of a market. The leader sells into them, or sets a price in each.

    It keeps the sort of its follower and of its products. Some hours are equal, and some are tied by a ramp.
    """
    specs = case["vars"]
    has_duals = any("dual" in row for row in case["follower"]["rows"])
    products = [first for owner in owners(case) for _, first, _ in owner.get("products", ())]
    has_prices = not has_duals and any(not specs[first]["integer"] for first in products)
    is_whole = any(spec["integer"] and spec["level"] == "follower" for spec in specs.values())
    if is_whole and products:
        return
    # The oracle takes only one continuous decision with pessimistic ties.
    steps = is_whole or case["ties"] == "pessimistic" or (bool(products) and not (has_prices or has_duals))
    case["vars"] = {}
    for level in (case["leader"], case["follower"]):
        level.update(obj={}, rows=[], products=[])
    hours, seed, are_equal = (
        range(2 if has_duals or has_prices or is_whole else rng.randint(2, 3)),
        rng.random(),
        rng.random() < 0.2,
    )
    is_shared = rng.random() < 0.3
    decisions = ["x0" if is_shared else f"x{t}" for t in hours]
    for x in decisions:
        add_variable(case, x, "leader", 0 if has_prices or steps else -2, 2 if steps else 3, steps)
        case["leader"]["obj"][x] = rng.choice([0, 0, 1, -1, -4])
    profits = [
        _hour(
            case, t, decisions[t], random.Random(seed + t * (not are_equal)), has_duals, has_prices, is_whole
        )
        for t in hours
    ]
    _tie(case, rng, list(dict.fromkeys(decisions)), profits, steps)
    # The tolls that one follower pays have to count alike, which those of the worst hour do not.
    if rng.random() < 0.15 and not has_duals and not (has_prices and "worst" in case["vars"]):
        case["follower"]["rows"].append({"coef": {"a0": 1, "a1": -1}, "lb": None, "ub": 1})


def _hour(
    case: Case, t: int, x: str, rng: random.Random, has_duals: bool, has_prices: bool, is_whole: bool
) -> Case:
    """Two units meet a demand. Returns the terms of the leader's profit."""
    leader, follower, cheap, dear = case["leader"], case["follower"], f"a{t}", f"b{t}"
    add_variable(case, cheap, "follower", 0, rng.randint(1, 3), is_whole)
    add_variable(case, dear, "follower", 0, rng.choice([None, None, 4, 6]))
    follower["obj"] |= {cheap: rng.randint(-1, 3), dear: rng.randint(3, 6)}
    demand = rng.randint(2, 4)
    balance: Case = {
        "coef": {cheap: 1, dear: rng.choice([1, 1, 2])},
        "lb": demand,
        "ub": rng.choice([demand, None]),
    }
    follower["rows"].append(balance)
    profit: Case = {"coef": {}, "products": []}
    if has_prices:
        add_product(follower, rate := rng.choice([1, 2]), x, cheap)
        add_product(profit, rate, x, cheap)
    else:
        balance["coef"][x] = 1
    if has_duals:
        balance["dual"] = dual = f"dual{t}"
        add_product(profit, 1, dual, x)
        if rng.random() < 0.25:
            cap = rng.randint(2, 5)
            leader["rows"].append({"coef": {dual: 1}, "lb": rng.choice([None, cap - 0.5]), "ub": cap})
    if not (has_prices or has_duals) or rng.random() < 0.3:
        profit["coef"] = {cheap: rng.randint(-3, 3), dear: rng.randint(-3, 2)}
    leader["obj"] |= {name: -value for name, value in profit["coef"].items()}
    leader["products"] += [[-value, *factors] for value, *factors in profit["products"]]
    return profit


def _tie(case: Case, rng: random.Random, decisions: list[str], profits: list[Case], steps: bool) -> None:
    """By some of a budget, a size, the worst hour's profit, and a limit on what the followers do."""
    leader, ties = case["leader"], rng.sample(["budget", "size", "worst", "limit"], rng.randint(1, 2))
    if "budget" in ties and len(decisions) > 1:
        total, weights = rng.randint(0, 3), {x: rng.choice([1, 1, 2]) for x in decisions}
        leader["rows"].append({"coef": weights, "lb": rng.choice([None, total]), "ub": total})
    if "size" in ties:
        add_variable(case, "size", "leader", 0, rng.choice([2, 3]), steps or rng.random() < 0.5)
        leader["obj"]["size"] = rng.randint(1, 5)
        for x in decisions:
            leader["rows"] += [{"coef": {x: sign, "size": -1}, "lb": None, "ub": 0} for sign in (1, -1)]
    if "worst" in ties and case["ties"] != "pessimistic":
        add_variable(case, "worst", "leader", rng.choice([None, -30]), 30)
        leader["obj"]["worst"] = -rng.randint(1, 3)
        for profit in profits:
            products = [list(product) for product in profit["products"]]
            leader["rows"].append(
                {"coef": {**profit["coef"], "worst": -1}, "products": products, "lb": 0, "ub": None}
            )
    if "limit" in ties:
        most = rng.randint(1, 4) - rng.choice([0, 0.5])
        leader["rows"].append({"coef": {"a0": 1, "a1": 1}, "lb": rng.choice([None, most - 0.5]), "ub": most})
