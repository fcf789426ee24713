"""Structures that presolve and the searches look for, as changes to a problem."""

from __future__ import annotations

import random
from collections.abc import Callable

from testbed.cases import Case
from testbed.families.kinds import add_product, add_variable, any_follower_row, named, owners
from testbed.families.tied import tied_parts


def _has_prices(case: Case) -> bool:
    products = (product for owner in owners(case) for product in owner.get("products", ()))
    return any(not case["vars"].get(first, {}).get("integer") for _, first, _ in products)


def _identical_units(case: Case, rng: random.Random) -> None:
    """Two binaries that each switch a variable of the follower. Some are nearly, but not quite, alike."""
    if _has_prices(case):  # a revenue would no longer be linear
        return
    row, capacity, entry = any_follower_row(case, rng), rng.randint(1, 4), rng.choice([-1, 1, 2])
    costs, (switch, limit) = (
        [rng.randint(-3, 3) for _ in range(3)],
        rng.choice([(-capacity, 0), (capacity, capacity)]),
    )
    bounds, limit = (
        rng.choice([(0, None), (0, capacity), (0, capacity - 0.5), (-1, 9)]),
        limit + (rng.random() < 0.15),
    )
    for unit, output in (("unit0", "output0"), ("unit1", "output1")):
        add_variable(case, unit, "leader", 0, 1, integer=True)
        add_variable(case, output, "follower", *bounds)
        case["follower"]["rows"].append({"coef": {output: 1, unit: switch}, "lb": None, "ub": limit})
        row["coef"][output], case["follower"]["obj"][output] = entry, costs[0]
        case["leader"]["obj"] |= {unit: costs[1], output: costs[2] + (rng.random() < 0.1)}


def _second_part(case: Case, rng: random.Random) -> None:
    """A small problem that shares no row with the first. It may be infeasible or unbounded."""
    add_variable(case, "far", "leader", 0, 2, integer=True)
    for name in ("near0", "near1"):
        add_variable(case, name, "follower", 0, rng.choice([3, 5, 5, None]))
        case["leader"]["obj"][name], case["follower"]["obj"][name] = rng.randint(-3, 3), rng.randint(-2, 1)
    row = {"near0": rng.randint(1, 3), "near1": rng.choice([1, 2, -1]), "far": rng.choice([-2, 1, 2])}
    case["follower"]["rows"].append({"coef": row, "lb": None, "ub": rng.randint(2, 6)})
    case["leader"]["obj"]["far"] = rng.randint(-2, 2)
    if rng.random() < 0.3:
        case["leader"]["rows"].append({"coef": {"near0": 1, "near1": 1}, "lb": None, "ub": rng.randint(0, 3)})


def _opposed(case: Case, rng: random.Random) -> None:
    """The leader's cost is minus the follower's, but for a residual in one. Binaries may be delays."""
    if _has_prices(case):
        return
    leader, follower, own = case["leader"], case["follower"], named(case, "follower")
    binaries = [
        name for name, spec in case["vars"].items() if spec["integer"] and spec["ub"] == 1 and name not in own
    ]
    if binaries and any(owner.get("products") for owner in owners(case)):
        for owner in owners(case):
            owner.pop("products", None)
        for name in own:
            case["vars"][name].update(lb=0, ub=case["vars"][name]["ub"] or 8)
            add_product(follower, rng.choice([-2, 1, 3]), rng.choice(binaries), name)
    leader["obj"] |= {name: -follower["obj"].get(name, 0) for name in own}
    leader["products"] = [[-coefficient, *factors] for coefficient, *factors in follower.get("products", ())]
    costs = rng.choice([leader, follower])["obj"]
    for name in own:
        costs[name] = costs.get(name, 0) + rng.choice([0, 0, 2**-13, -(2**-13), 2**-5])


def _budget_set(case: Case, rng: random.Random) -> None:
    """The worst case of two or three shifts in the follower's rows, within a budget that may split one."""
    if any(owner.get("products") for owner in owners(case)):
        return
    leader, follower, own = case["leader"], case["follower"], named(case, "follower")
    # For pessimistic ties the oracle takes only one continuous decision.
    is_whole = case["ties"] == "pessimistic" or any(spec["integer"] for spec in case["vars"].values())
    budget: Case = {"coef": {}, "lb": None, "ub": rng.choice([1, 1, 2, 1.5])}
    for name in named(case, "leader"):  # so that the decisions are all of one kind
        spec = case["vars"][name]
        spec.update(lb=spec["lb"] or 0, ub=spec["ub"] or 3, integer=is_whole)
    for name in ("shift0", "shift1", "shift2")[: rng.randint(2, 3)]:
        add_variable(case, name, "leader", 0, 1, is_whole)
        any_follower_row(case, rng)["coef"][name] = rng.choice([-3, -1, 1, 2])
        budget["coef"][name], leader["obj"][name] = rng.choice([1, 1, 1, 2]), rng.choice([0, 0, 1])
    leader["rows"].append(budget)
    for number, row in enumerate(follower["rows"][: rng.randint(0, 2)]):  # a recourse that keeps it feasible
        if not row.get("is_range"):
            add_variable(case, name := f"recourse{number}", "follower", 0, None)
            row["coef"][name], follower["obj"][name] = -1 if row["lb"] is None else 1, rng.randint(5, 20)
            own.append(name)
    leader["obj"] |= {name: -follower["obj"].get(name, 0) for name in own}


def _hedged_shares(case: Case, rng: random.Random) -> None:
    """The leader instead sets the prices of two shocks, and may buy another limit on each."""
    leader, follower, shocks = case["leader"], case["follower"], ("y0", "y1")
    case.clear()
    case.update(vars={}, leader=leader, follower=follower, ties="optimistic")
    budget = {"coef": {name: rng.randint(1, 2) for name in shocks}, "lb": rng.choice([None, 1]), "ub": 4}
    follower.update(obj={name: rng.randint(-1, 2) for name in shocks}, rows=[budget], products=[])
    leader.update(
        obj={name: -c * rng.choice([1, 1, 1, 2]) for name, c in follower["obj"].items()}, products=[]
    )
    leader["rows"] = [{"coef": {"p0": 1, "p1": 1}, "lb": rng.randint(1, 4), "ub": None}]
    for number, shock in enumerate(shocks):
        add_variable(case, shock, "follower", 0, rng.choice([3, None]))
        add_variable(case, price := f"p{number}", "leader", 0, 3)
        add_variable(case, hedge := f"x{number}", "leader", 0, 1, integer=True)
        add_product(follower, -(rate := rng.randint(1, 3)), price, shock)
        add_product(leader, rate, price, shock)
        follower["rows"].append({"coef": {shock: 1, hedge: rng.choice([1, 2, -1])}, "lb": None, "ub": 2.5})
        leader["obj"] |= {price: rng.randint(-3, 1), hedge: rng.randint(0, 3)}


def _interdicted_items(case: Case, rng: random.Random) -> None:
    """The problem becomes a knapsack whose items the leader removes, thins out or makes dearer.

    The follower keeps its sort. Half of the leaders are opposed, and some have more rows than a budget.
    """
    if _has_prices(case) and not any(spec["integer"] for spec in case["vars"].values()):
        _hedged_shares(case, rng)
    if any(owner.get("products") for owner in owners(case)):
        return
    is_whole = any(case["vars"][name]["integer"] for name in named(case, "follower"))
    items, way = [f"y{j}" for j in range(3)], rng.choice(["removes", "removes", "thins", "spares"])
    most, profits = 2 if way == "thins" else 1, {name: rng.randint(1, 9) for name in items}
    attacks = {name: f"x{name[1:]}" for name in items[: rng.randint(2, 3)]}
    case["vars"] = {}
    room = {"coef": {name: rng.randint(1, 6) for name in items}, "lb": None, "ub": rng.randint(4, 9)}
    budget = {"coef": {x: rng.randint(1, 3) for x in attacks.values()}, "lb": None, "ub": rng.randint(1, 4)}
    case["follower"].update(obj={name: -profit for name, profit in profits.items()}, rows=[room])
    case["leader"].update(obj=dict(profits), rows=[budget])
    for name in items:
        add_variable(case, name, "follower", 0, most, is_whole)
    for name, x in attacks.items():
        add_variable(case, x, "leader", 0, most, integer=True)
        case["follower"]["rows"].append({"coef": {name: 1, x: 1}, "lb": None, "ub": most})
    if way == "spares":  # the follower has to pack, and may buy its way out
        add_variable(case, "bought", "follower", 0, None)
        case["follower"]["rows"].append({"coef": dict.fromkeys([*items, "bought"], 1), "lb": 2, "ub": None})
        case["follower"]["obj"]["bought"], case["leader"]["obj"]["bought"] = 7, -7
    if rng.random() < 0.5:
        case["leader"]["obj"] |= {name: rng.randint(-3, 9) for name in rng.sample(sorted(case["vars"]), 2)}
    if rng.random() < 0.25:
        case["leader"]["rows"].append({"coef": {"x0": 1, "x1": -1}, "lb": None, "ub": 0})
    elif rng.random() < 0.2:
        budget["lb"] = budget["ub"]


STRUCTURES: dict[str, Callable[[Case, random.Random], None]] = {
    "identical_units": _identical_units,
    "second_part": _second_part,
    "opposed": _opposed,
    "budget_set": _budget_set,
    "interdicted_items": _interdicted_items,
    "tied_parts": tied_parts,
}
