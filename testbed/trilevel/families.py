"""Tiny seeded models with three levels. Many lack recourse under some plans, or under all."""

from __future__ import annotations

import random
from collections.abc import Callable, Mapping
from typing import Any

from testbed.cases import Case
from testbed.trilevel.cases import names_of

_BINARY, _WHOLE = [(0, 1, True)], [(0, 1, True), (0, 1, True), (0, 2, True), (-1, 1, True)]
_CONTINUOUS = [(0, 1, False), (0, 1, False), (0, 4, False), (-1, 2, False)]


def add_variable(case: Case, name: str, level: int, lb: Any, ub: Any, integer: bool = False) -> str:
    """Declare a variable, and return its name."""
    case["vars"][name] = {"level": level, "lb": lb, "ub": ub, "integer": integer}
    return name


def add_row(case: Case, level: int, coef: Mapping[str, float], lb: Any, ub: Any) -> Case:
    """Add a row, and return it."""
    case["rows"][str(level)].append({"coef": dict(coef), "lb": lb, "ub": ub})
    return case["rows"][str(level)][-1]


def empty_case() -> Case:
    """One without variables."""
    return {"vars": {}, "rows": {"1": [], "2": [], "3": []}, "objective": {}, "products": []}


def _terms(rng: random.Random, names: list[str], share: float = 0.7) -> dict[str, float]:
    return {name: rng.choice([-3, -2, -1, -1, 1, 1, 2, 4]) for name in names if rng.random() < share}


def _ordinary(rng: random.Random, plans: list[Any], scenarios: list[Any], moves_rows: bool = True) -> Case:
    case = empty_case()
    xs = [add_variable(case, f"x{j}", 1, *rng.choice(plans)) for j in range(rng.randint(1, 3))]
    us = [add_variable(case, f"u{j}", 2, *rng.choice(scenarios)) for j in range(rng.randint(1, 3))]
    boxes = [(0, 6), (0, 10), (-3, 8), (0, None)]
    ys = [add_variable(case, f"y{j}", 3, *rng.choice(boxes)) for j in range(rng.randint(1, 3))]
    if rng.random() < 0.5:
        add_row(case, 1, _terms(rng, xs, 0.9), None, rng.randint(0, 4))
    if rng.random() < 0.7:
        budget = rng.choice([1, 1, 2, 1.5])
        add_row(
            case, 2, {u: rng.choice([1, 1, 1, 2]) for u in us}, budget if rng.random() < 0.1 else None, budget
        )
    if rng.random() < 0.4:
        add_row(case, 2, _terms(rng, us, 0.9), None, rng.randint(0, 3))
    case["objective"] = _terms(rng, xs) | _terms(rng, us, 0.2) | {y: rng.choice([-1, 1, 2, 3, 5]) for y in ys}
    has_slacks = rng.random() < 0.4
    for number in range(rng.randint(1, 4)):
        side, coef = (
            rng.randint(-5, 3),
            _terms(rng, xs, 0.5) | _terms(rng, us, 0.6 * moves_rows) | _terms(rng, ys, 0.8),
        )
        if has_slacks:
            slack = add_variable(case, f"short{number}", 3, 0, None)
            coef[slack], case["objective"][slack] = 1, rng.choice([7, 20, 1000])
        add_row(case, 3, coef, side, rng.choice([None, None, None, side, side + 6]))
    return case


def _mixed(rng: random.Random) -> Case:
    return _ordinary(rng, _WHOLE + _CONTINUOUS, _WHOLE + _CONTINUOUS)


def _unbounded(rng: random.Random) -> Case:
    case = _ordinary(rng, [(0, None, False), (None, None, False), *_BINARY], _WHOLE + _CONTINUOUS)
    if rng.random() < 0.3:
        case["vars"]["y0"].update(lb=None, ub=None)
    return case


def _polyhedra(rng: random.Random) -> Case:
    """Deviations either way, of which only the rows on their sizes limit any."""
    case = _ordinary(rng, _WHOLE + _CONTINUOUS, [(None, None, False)])
    sizes = {}
    for u in names_of(case, 2)[:2]:
        sizes[size := add_variable(case, f"size_{u}", 2, 0, None)] = 1
        for sign in (1, -1):
            add_row(case, 2, {size: 1, u: sign}, 0, None)
    if "u2" in case["vars"]:
        case["vars"]["u2"].update(lb=0, ub=1, integer=True)
    add_row(case, 2, sizes, None, rng.choice([1, 1.5, 2]))
    return case


def _budgets(rng: random.Random) -> Case:
    """Demands that rise within a budget, against capacities that are bought beforehand."""
    case, is_whole, count = empty_case(), rng.random() < 0.4, rng.randint(3, 4)
    us = [add_variable(case, f"u{j}", 2, 0, 1, is_whole) for j in range(count)]
    weights = {u: rng.choice([1, 2, 3]) if rng.random() < 0.15 else 1 for u in us}
    budget = rng.choice([1, 2, 2, 1.5, 2.5])
    add_row(case, 2, weights, budget if rng.random() < 0.1 else None, budget)
    demands = [add_row(case, 3, {u: -rng.randint(1, 6)}, rng.randint(0, 4), None) for u in us]
    for i in range(2):
        size = add_variable(case, f"x{i}", 1, 0, rng.choice([10, 20, None]))
        case["objective"][size], supply = rng.randint(1, 4), add_row(case, 3, {size: -1}, None, 0)
        for j, demand in enumerate(demands):
            if rng.random() < 0.85:
                y = add_variable(case, f"y{i}{j}", 3, 0, rng.choice([None, None, 5]))
                case["objective"][y], supply["coef"][y], demand["coef"][y] = rng.randint(1, 9), 1, 1
    return case


def _with_products(case: Case, rng: random.Random) -> Case:
    specs = case["vars"]
    for _ in range(rng.randint(1, 3)):
        one, other = (
            rng.choice([n for n in names_of(case, k) if "short" not in n]) for k in rng.sample([1, 2, 3], 2)
        )
        if specs[one]["integer"] or specs[other]["integer"]:
            for name in (one, other):
                specs[name]["ub"] = 9 if specs[name]["ub"] is None else specs[name]["ub"]
            place = rng.choice([case, *case["rows"]["3"]])
            place.setdefault("products", []).append([rng.choice([-2, -1, 1, 3]), one, other])
    return case


def _prices(rng: random.Random) -> Case:
    case = _ordinary(
        rng, _WHOLE + _CONTINUOUS, rng.choice([_WHOLE, _CONTINUOUS, _WHOLE + _CONTINUOUS]), False
    )
    for u in names_of(case, 2):
        case["products"].append([rng.choice([-2, 1, 2, 4]), u, rng.choice(names_of(case, 3))])
    return case


def _with_blocking(case: Case, rng: random.Random) -> Case:
    for number, u in enumerate(names_of(case, 2)):
        guard = add_variable(case, f"guard{number}", 1, 0, 1, True)
        case["objective"][guard] = rng.randint(0, 6)
        row = add_row(case, 2, {u: 1, guard: rng.choice([1, 1, 1, 2, -1])}, None, 1)
        if rng.random() < 0.15:
            row["lb"] = rng.choice([0, 1])
        elif rng.random() < 0.15:
            row["products"] = [[rng.choice([1, -1]), guard, u]]
    if rng.random() < 0.6:
        add_row(case, 1, {name: 1 for name in case["vars"] if "guard" in name}, None, 1)
    return case


def _guards(rng: random.Random) -> Case:
    """Sources that can be hit, and each of the ways in which users write that a guard prevents it."""
    case, way = empty_case(), rng.choice(["block", "block", "rows", "product", "settled", "halve"])
    count, is_priced, sources = rng.randint(2, 4), rng.random() < 0.4, {}
    for j in range(count):
        guard, hit = (
            add_variable(case, f"guard{j}", 1, 0, 1, True),
            add_variable(case, f"hit{j}", 2, 0, 1, True),
        )
        size = rng.randint(2, 6)
        y = add_variable(case, f"y{j}", 3, 0, size)
        case["objective"] |= {y: rng.randint(0, 4), guard: is_priced * rng.randint(0, 9)}
        sources[y], row = 1, add_row(case, 3, {y: 1, hit: size}, None, size)
        if way == "block":
            add_row(case, 2, {guard: 1, hit: 1}, None, 1)
        elif way == "product":
            row["products"] = [[-size, guard, hit]]
        elif way == "settled":
            row["coef"][out := add_variable(case, f"out{j}", 3, 0, 1)] = row["coef"].pop(hit)
            for coef, lb, ub in (({hit: -1, guard: 1}, 0, None), ({hit: -1}, None, 0), ({guard: 1}, None, 1)):
                add_row(case, 3, {out: 1, **coef}, lb, ub)
        else:
            row["coef"][guard] = -size if way == "rows" else -size / 2
        if rng.random() < 0.1:
            case["objective"][hit] = rng.choice([-2, 2])
    if rng.random() < 0.6:
        sources[add_variable(case, "shed", 3, 0, rng.choice([None, 3]))], case["objective"]["shed"] = 1, 10
    add_row(case, 3, sources, demand := rng.randint(2, 3 * count), demand)
    if rng.random() < 0.5:
        add_row(case, 3, _terms(rng, ["y0", "y1"], 1.0), None, rng.randint(0, 6))
    add_row(case, 1, {f"guard{j}": 1 for j in range(count)}, None, rng.randint(1, 2))
    hits = rng.randint(1, 3)
    add_row(
        case,
        2,
        {f"hit{j}": rng.choice([1, 1, 1, 2]) for j in range(count)},
        hits if rng.random() < 0.1 else None,
        hits,
    )
    return case


def _periods(rng: random.Random, is_tied: bool) -> Case:
    """Hours whose demands rise within their own budgets. Ramps, a stock or a daily budget may tie them."""
    case, is_whole, are_equal = empty_case(), rng.random() < 0.3, rng.random() < 0.2
    size = add_variable(case, "size", 1, *rng.choice([(0, 8, False), (0, None, False), (0, 3, True)]))
    case["objective"][size], seed, hours = rng.randint(1, 4), rng.random(), rng.choice([2, 2, 3])
    has_prices, has_switches = not is_tied and rng.random() < 0.15, hours == 2 and rng.random() < 0.5
    for t in range(hours):
        own = random.Random(seed + t * (not are_equal))
        us = [add_variable(case, f"u{t}{j}", 2, 0, 1, is_whole) for j in range(4 - hours)]
        made, bought = (
            add_variable(case, f"{name}{t}", 3, 0, own.choice([None, 6, 3])) for name in ("made", "bought")
        )
        case["objective"] |= {
            made: own.randint(-1, 3),
            bought: own.randint(4, 12),
            us[0]: own.choice([0, 0, -2, 1]),
        }
        if len(us) > 1:
            add_row(case, 2, dict.fromkeys(us, 1), None, own.choice([1, 1, 1.5]))
        rises, demand = {u: own.choice([-3, -2, -1, 2]) for u in us}, own.randint(2, 6)
        if has_prices:
            case["products"] += [[abs(rises.pop(u)), u, own.choice([made, bought])] for u in us]
        add_row(case, 3, {made: 1, bought: 1, **rises}, demand, own.choice([None, demand]))
        add_row(case, 3, {made: 1, size: -2}, None, 0)
        if has_switches:
            case["objective"][on := add_variable(case, f"on{t}", 1, 0, 1, True)] = own.randint(0, 9)
            add_row(case, 3, {made: 1, on: -7}, None, 0)
            add_row(case, 3, {made: 1, on: -own.randint(0, 2)}, 0, None)
    for tie in rng.sample(["ramp", "ramp", "stock", "daily"], rng.randint(1, 2)) if is_tied else ():
        if tie == "daily":
            add_row(
                case,
                2,
                dict.fromkeys(names_of(case, 2), 1),
                rng.choice([None, None, 1]),
                rng.choice([1, 1.5]),
            )
        elif tie == "stock":
            most, used = rng.randint(2, 8), {f"made{t}": rng.choice([1, 2]) for t in range(hours)}
            add_row(case, 3, used | {size: rng.choice([0, -1])}, rng.choice([None, None, most]), most)
        else:
            for t in range(1, hours):
                add_row(
                    case,
                    3,
                    {f"made{t}": 1, f"made{t - 1}": -1},
                    rng.choice([None, -1, -2]),
                    rng.randint(0, 2),
                )
    return case


def _with_wide_numbers(case: Case, rng: random.Random) -> Case:
    """Rows in other units, a large constant, and bounds that stand for none."""
    for row in (row for rows in case["rows"].values() for row in rows):
        unit = rng.choice([1, 0.1, 1e-3, 37, 1e4])
        row.update({key: row[key] and unit * row[key] for key in ("lb", "ub")})
        row["coef"] = {name: unit * value for name, value in row["coef"].items()}
    case["const"] = rng.choice([0, 1e6, -0.3])
    for name in names_of(case, 3):
        if case["vars"][name]["ub"] is None and case["objective"].get(name, 0) > 0:
            case["vars"][name]["ub"] = rng.choice([1e6, 1e9])
    return case


def _with_integer_recourse(case: Case, rng: random.Random, whole_level: int = 2) -> Case:
    """Some of the follower's variables take a few whole values. For the oracle, so do one more level's."""
    specs = case["vars"]
    own = [name for name in names_of(case, 3) if "short" not in name]
    for name in rng.sample(own, rng.randint(1, min(2, len(own)))):
        lower = max(specs[name]["lb"] or 0, -1)
        specs[name].update(lb=lower, ub=lower + rng.choice([1, 2, 3]), integer=True)
    for name in names_of(case, whole_level):
        lower, upper = specs[name]["lb"] or 0, specs[name]["ub"]
        specs[name].update(lb=lower, ub=min(lower + 2, 9 if upper is None else upper), integer=True)
    if rng.random() < 0.4:  # a fixed charge
        case["objective"][started := add_variable(case, "started", 3, 0, 1, True)] = rng.randint(1, 9)
        add_row(case, 3, {rng.choice(own): 1, started: -rng.choice([2, 6, 20])}, None, 0)
    return case


def _few_jumps(rng: random.Random) -> Case:
    """Continuous scenarios against integer recourse, and so few plans that each can be solved exactly."""
    case = _ordinary(rng, _BINARY, _CONTINUOUS + _BINARY)
    return _with_integer_recourse(case, rng, whole_level=1)


def _priced_recourse(rng: random.Random) -> Case:
    """The adversary's prices may be continuous, if what they multiply is whole."""
    case = _ordinary(rng, _BINARY, rng.choice([_WHOLE, _CONTINUOUS]), rng.random() < 0.3)
    case = _with_integer_recourse(case, rng, whole_level=1)
    whole = [name for name in names_of(case, 3) if case["vars"][name]["integer"]]
    case["products"] += [[rng.choice([-2, 1, 2, 4]), u, rng.choice(whole)] for u in names_of(case, 2)]
    return case


def _blocked_recourse(rng: random.Random) -> Case:
    blocked = _guards(rng) if rng.random() < 0.5 else _with_blocking(_ordinary(rng, _BINARY, _WHOLE), rng)
    return _with_integer_recourse(blocked, rng)


# The families with integer recourse, which the claims benchmark counts apart.
INTEGER_RECOURSE: dict[str, Callable[[random.Random], Case]] = {
    "whole_recourse": lambda rng: _with_integer_recourse(
        rng.choice([_mixed, _unbounded, _budgets])(rng), rng
    ),
    "recourse_jumps": _few_jumps,
    "recourse_products": lambda rng: _with_products(
        _with_integer_recourse(_ordinary(rng, _WHOLE, _WHOLE), rng), rng
    ),
    "recourse_prices": _priced_recourse,
    "blocked_recourse": _blocked_recourse,
    "recourse_periods": lambda rng: _with_integer_recourse(_periods(rng, rng.random() < 0.5), rng),
    "wide_recourse": lambda rng: _with_wide_numbers(_with_integer_recourse(_mixed(rng), rng), rng),
}
FAMILIES: dict[str, Callable[[random.Random], Case]] = {
    "continuous_levels": lambda rng: _ordinary(rng, _CONTINUOUS, _CONTINUOUS),
    "integer_levels": lambda rng: _ordinary(rng, _WHOLE, _WHOLE),
    "mixed_levels": _mixed,
    "unbounded_plans": _unbounded,
    "polyhedra": _polyhedra,
    "budgets": _budgets,
    "level_products": lambda rng: _with_products(_mixed(rng), rng),
    "adversary_prices": _prices,
    "blocking": lambda rng: _with_blocking(
        rng.choice([_mixed, _prices, lambda _: _with_products(_mixed(rng), rng)])(rng), rng
    ),
    "guards": _guards,
    "periods": lambda rng: _periods(rng, is_tied=False),
    "tied_periods": lambda rng: _periods(rng, is_tied=True),
    "wide_periods": lambda rng: _with_wide_numbers(_periods(rng, rng.random() < 0.5), rng),
    "wide_numbers": lambda rng: _with_wide_numbers(rng.choice([_mixed, _budgets])(rng), rng),
}


def seeded_case(family: str, seed: int) -> Case:
    """One member. Some maximise, and some followers count in other units or the other sense."""
    rng = random.Random(f"{family} {seed}")
    case = (FAMILIES | INTEGER_RECOURSE)[family](rng)
    case["scale"] = rng.choice([1, 1, -1, 0.25, 3])
    if rng.random() < 0.3:
        case["sense"], case["objective"] = "max", {name: -c for name, c in case["objective"].items()}
        case["products"] = [[-c, one, other] for c, one, other in case["products"]]
    return case
