"""Tiny problems of each kind that the solvers take, with ordinary numbers."""

from __future__ import annotations

import random
from collections.abc import Callable
from typing import Any

from testbed.cases import Case


def ordinary(rng: random.Random, switches: bool) -> Case:
    """Whole numbers below 10. Most rows pass through or near one point, so ties and degeneracy are common."""
    levels = {f"x{j}": "leader" for j in range(rng.randint(1, 2))}
    levels |= {f"y{j}": "follower" for j in range(rng.randint(1, 3))}
    boxes = [(0, 10)] * 6 + [(0, 1), (-2, 3), (0, None), (0, None), (None, None)]
    specs: dict[str, dict[str, Any]] = {
        name: dict(zip(("lb", "ub"), rng.choice(boxes), strict=True), level=level, integer=False)
        for name, level in levels.items()
    }
    for name in specs:
        if switches and levels[name] == "leader":
            specs[name].update(lb=0, ub=1)
    centre, largest = (
        {name: rng.randint(0, spec["ub"] or 10) for name, spec in specs.items()},
        rng.choice([2, 9]),
    )

    def terms() -> dict[str, int]:
        return {name: rng.choice([-1, 1]) * rng.randint(1, largest) for name in specs if rng.random() < 0.75}

    def row() -> dict[str, Any]:
        coef = terms()
        at = sum(value * centre[name] for name, value in coef.items())
        low, high = (at + sign * rng.choice([0, 1, 2, 5, 20]) for sign in (-1, 1))
        lb, ub = rng.choices([(low, None), (None, high), (low, high), (at, at)], [6, 6, 1, 1])[0]
        return {"coef": coef, "lb": lb, "ub": ub}

    def level(rows: int) -> dict[str, Any]:
        return {"sense": "min", "obj": terms(), "const": 0, "rows": [row() for _ in range(rows)]}

    return {"vars": specs, "leader": level(rng.choice([0, 0, 1])), "follower": level(rng.randint(1, 4))}


def named(case: Case, level: str) -> list[str]:
    """The variables of a level."""
    return [name for name, spec in case["vars"].items() if spec["level"] == level]


def owners(case: Case) -> list[Case]:
    """The objectives and the rows."""
    return [case["leader"], case["follower"], *case["leader"]["rows"], *case["follower"]["rows"]]


def add_variable(
    case: Case, name: str, level: str, lb: float | None, ub: float | None, integer: bool = False
) -> None:
    """Declare a variable that is in no row or objective yet."""
    case["vars"][name] = {"level": level, "lb": lb, "ub": ub, "integer": integer}


def bound_to_row(case: Case, name: str, key: str) -> None:
    """Write the bound "lb" or "ub" of a variable as a row of its level."""
    spec = case["vars"][name]
    row = {"coef": {name: 1}, "lb": None, "ub": None, key: spec[key], "is_range": spec["integer"]}
    case[spec["level"]]["rows"].append(row)
    spec[key] = None


def any_follower_row(case: Case, rng: random.Random) -> Case:
    """A row to add a term to. The oracle reads an integer's range from its row, so that one is left alone."""
    return rng.choice([row for row in case["follower"]["rows"] if not row.get("is_range")])


def add_product(owner: Case, coefficient: float, first: str, second: str) -> None:
    """Add a product to a row or an objective."""
    owner.setdefault("products", []).append([coefficient, first, second])


def _small(rng: random.Random) -> int:
    return rng.choice([-3, -2, -1, -1, 1, 1, 2, 3])


def _make_integer(case: Case, rng: random.Random, name: str) -> None:
    """Give the variable a short range of whole values, near where it was."""
    spec = case["vars"][name]
    if spec["ub"] != 1:
        spec["lb"], spec["ub"] = rng.choice([(0, 1), (0, 2), (0, 3), (1, 3), (-1, 1)])
        for row in case["leader"]["rows"] + case["follower"]["rows"]:  # so that most rows can still be met
            for key in ("lb", "ub"):
                if row[key] is not None:
                    row[key] -= 3 * row["coef"].get(name, 0)
    spec["integer"] = True


def _charge(case: Case, rng: random.Random, share: int) -> None:
    """Let the follower pay one or two new prices, of which the leader gets a share."""
    budget: Case = {"coef": {}, "lb": rng.choice([None, 0, 4]), "ub": None}
    for price in ("p0", "p1")[: rng.randint(1, 2)]:
        add_variable(case, price, "leader", *rng.choice([(0, 6), (0, 6), (0, None), (-3, 3), (None, None)]))
        case["leader"]["obj"][price] = rng.choice([0, 0, 1, -1])
        paying = named(case, "follower")
        for name in rng.sample(paying, rng.randint(1, min(2, len(paying)))):
            rate = rng.choice([1, 1, 1, -1, 2])
            add_product(case["follower"], rate, price, name)
            if share:
                add_product(case["leader"], -share * rate, price, name)
                add_product(budget, rate, price, name)
    if share and budget["lb"] is not None and rng.random() < 0.4:
        case["leader"]["rows"].append(budget)


def _drop_decisions(case: Case) -> None:
    """Take the leader's variables out of the follower's rows."""
    for row in case["follower"]["rows"]:
        for name in named(case, "leader"):
            middle = 3 * row["coef"].pop(name, 0)
            row.update({key: row[key] - middle for key in ("lb", "ub") if row[key] is not None})


def _tolls(case: Case, rng: random.Random, links: bool) -> None:
    """Prices that earn a revenue, or that only steer a follower whose rows the leader moves too."""
    earns = not links and rng.random() < 0.75
    if earns:
        _drop_decisions(case)
    _charge(case, rng, rng.choice([1, 1, 2, -1]) if earns else 0)


def _duals(case: Case, rng: random.Random, links: bool) -> None:
    """Duals in the leader's objective and rows: alone, as the rent of its own terms, or as a market price."""
    leader, rows = case["leader"], case["follower"]["rows"]
    use = "alone" if links else rng.choice(["alone", "rent", "market"])
    if use == "market":
        _drop_decisions(case)
        add_variable(case, "bid", "leader", 0, rng.choice([6, 20, None]))
        add_variable(case, "sold", "follower", 0, rng.randint(1, 6))
        rows[0]["coef"]["sold"] = 1 if rows[0]["lb"] is not None else -1
        add_product(case["follower"], 1, "bid", "sold")
        add_product(leader, -rows[0]["coef"]["sold"], "dual0", "sold")
        leader["obj"]["sold"] = rng.randint(0, 3)
    for number, row in enumerate(rows[: 1 if use == "market" else 2]):
        row["dual"] = dual = f"dual{number}"
        leader["obj"][dual] = rng.choice([0, _small(rng)]) if use != "market" else 0
        if rng.random() < 0.4:
            leader["rows"].append({"coef": {dual: 1}, "lb": rng.choice([None, -5]), "ub": rng.randint(0, 9)})
    if use == "rent":
        share = _small(rng)
        for name in named(case, "leader"):
            for row in rows:
                if "dual" not in row:
                    row["coef"].pop(name, None)
                elif name in row["coef"]:
                    add_product(leader, share * row["coef"][name], row["dual"], name)


def _switch(case: Case, rng: random.Random) -> None:
    """Multiply some of the follower's variables, which then need bounds, by the leader's integers."""
    for _ in range(rng.randint(1, 3)):
        name = rng.choice(named(case, "follower"))
        spec = case["vars"][name]
        spec.update(lb=-4 if spec["lb"] is None else spec["lb"], ub=8 if spec["ub"] is None else spec["ub"])
        add_product(rng.choice(owners(case)), _small(rng), rng.choice(named(case, "leader")), name)


def _integer_products(case: Case, rng: random.Random, links: bool) -> None:
    for name in named(case, "leader"):
        _make_integer(case, rng, name)
    _switch(case, rng)
    if rng.random() < 0.25:
        rng.choice(case["follower"]["rows"])["dual"] = "dual0"
        case["leader"]["obj"]["dual0"] = _small(rng)


def _integer_followers(case: Case, rng: random.Random, links: bool) -> None:
    own = named(case, "follower")
    for name in named(case, "leader") + rng.sample(own, rng.randint(1, min(2, len(own)))):
        _make_integer(case, rng, name)
    if rng.random() < 0.2:
        _switch(case, rng)
    if rng.random() < 0.2:  # a continuous variable that only the leader's rows hold
        add_variable(case, "reserve", "leader", 0, rng.choice([4, None]))
        case["leader"]["obj"]["reserve"] = rng.choice([1, 2])
        case["leader"]["rows"].append({"coef": {"reserve": 1, rng.choice(own): -1}, "lb": -2, "ub": None})


def _integer_prices(case: Case, rng: random.Random, links: bool) -> None:
    """Prices on the follower's integers, which the leader counts in any way. Some are options of a choice."""
    own, leader, follower = named(case, "follower"), case["leader"], case["follower"]
    paying = rng.sample(own, rng.randint(1, min(2, len(own))))
    for name in paying:
        _make_integer(case, rng, name)
    if links or rng.random() < 0.4:
        for name in named(case, "leader"):
            case["vars"][name].update(lb=0, ub=1, integer=True)
    else:
        _drop_decisions(case)
    if rng.random() < 0.5:
        paying = [*paying[:1], *(options := ["pick0", "pick1", "pick2"][: rng.randint(2, 3)])]
        for name in options:
            add_variable(case, name, "follower", 0, 1)
            case["vars"][name]["integer"], follower["obj"][name], leader["obj"][name] = (
                True,
                _small(rng),
                _small(rng),
            )
        if rng.random() < 0.3:
            rng.choice(follower["rows"])["coef"]["pick0"] = _small(rng)
        follower["rows"].append({"coef": dict.fromkeys(options, 1), "lb": rng.choice([1, 1, None]), "ub": 1})
    prices, earned = ["p0", "p1"][: rng.randint(1, 2)], {"coef": {}, "lb": rng.randint(-6, 2), "ub": None}
    for price in prices:
        add_variable(case, price, "leader", *rng.choice([(0, 6), (0, 6), (-3, 3), (1, 4)]))
        leader["obj"][price] = rng.choice([0, 0, 1, -1])
        for name in rng.sample(paying, rng.randint(1, len(paying))):
            add_product(follower, _small(rng), price, name)
        for name in rng.sample(paying, rng.randint(0, len(paying))):
            add_product(rng.choice([leader, leader, earned]), _small(rng), price, name)
    leader["rows"] += [earned] * ("products" in earned)
    if rng.random() < 0.4:
        leader["rows"].append({"coef": dict.fromkeys(prices, 1), "lb": None, "ub": rng.randint(2, 7)})


def _jumps(case: Case, rng: random.Random, links: bool) -> None:
    """Integers for the follower, and mostly none for the leader, whose variables then need bounds."""
    own = named(case, "follower")
    for name in rng.sample(own, rng.randint(1, min(2, len(own)))):
        _make_integer(case, rng, name)
    for number, name in enumerate(named(case, "leader")):
        spec = case["vars"][name]
        if number and rng.random() < 0.4:
            _make_integer(case, rng, name)
        spec.update(lb=-4 if spec["lb"] is None else spec["lb"], ub=8 if spec["ub"] is None else spec["ub"])
    if rng.random() < 0.6:
        _add_threshold(case, rng, next(name for name in own if case["vars"][name]["integer"]))


def _add_threshold(case: Case, rng: random.Random, name: str) -> None:
    """As x0 rises it forces an integer up, which the leader likes and the follower mostly does not."""
    link, own = case["vars"]["x0"], case["vars"][name]
    rate = rng.choice([1, 1, 2, 0.5]) * (link["ub"] - link["lb"])
    side = link["lb"] - rate * own["lb"] + rng.choice([0, 0.25, 0.5])
    case["follower"]["rows"][0] = {"coef": {"x0": 1, name: -rate}, "lb": None, "ub": side}
    case["follower"]["obj"][name] = rng.choice([1, 2, 5, -1])
    case["leader"]["obj"] |= {name: -rng.randint(1, 9), "x0": rng.choice([1, 0.5, 0.25, -1])}


def with_continuous_link(case: Case, rng: random.Random) -> None:
    """Relax a linking integer, if the other changes have left no continuous one."""
    used = {name for row in case["follower"]["rows"] for name in row["coef"]}
    links = [case["vars"][name] for name in named(case, "leader") if name in used]
    if links and all(spec["integer"] for spec in links):
        rng.choice(links)["integer"] = False


def _make_ties(case: Case, rng: random.Random) -> None:
    """A cost is dropped, or the costs are those of a row."""
    follower = case["follower"]
    if rng.random() < 0.5:
        row = rng.choice(follower["rows"])
        follower["obj"] = {name: -c if row["lb"] is None else c for name, c in row["coef"].items()}
    elif rng.random() < 0.7:
        follower["obj"].pop(rng.choice(named(case, "follower")), None)


def _pessimistic(case: Case, rng: random.Random, links: bool) -> None:
    for name in named(case, "leader")[rng.randint(0, 1) :]:
        _make_integer(case, rng, name)
    _make_ties(case, rng)


def _pessimistic_integers(case: Case, rng: random.Random, links: bool) -> None:
    _jumps(case, rng, links)
    for name in named(case, "leader")[rng.random() < 0.25 :]:
        if not case["vars"][name]["integer"]:
            _make_integer(case, rng, name)
    _make_ties(case, rng)


def _any_with_lp_follower(case: Case, rng: random.Random, links: bool) -> None:
    """The base of a quadratic problem, which gets its squares after all other changes."""
    base = rng.choice([None, None, None, _tolls, _tolls, _duals, _integer_products])
    if base:
        base(case, rng, links)
    elif rng.random() < 0.25:
        _make_integer(case, rng, "x0")


# Each turns an ordinary problem into one of its kind. It is told whether big-M links will be added.
KINDS: dict[str, Callable[[Case, random.Random, bool], None]] = {
    "plain": lambda case, rng, links: None,
    "tolls": _tolls,
    "duals": _duals,
    "integer_products": _integer_products,
    "integer_followers": _integer_followers,
    "integer_prices": _integer_prices,
    "jumps": _jumps,
    "pessimistic": _pessimistic,
    "pessimistic_integers": _pessimistic_integers,
    "convex_leader": _any_with_lp_follower,
    "quadratic": _any_with_lp_follower,
    "nash": _any_with_lp_follower,
    "equalities": _any_with_lp_follower,
}
