"""Squares in the objectives, and a follower that splits into players, as the last changes to a problem."""

from __future__ import annotations

import copy
import itertools
import random
from collections.abc import Callable

from testbed.cases import Case, followers_of
from testbed.families.kinds import add_product, add_variable, named


def _add_square(case: Case, level: Case, rng: random.Random, names: list[str]) -> None:
    """A square that is least near the variables' lower bounds. Its weight may be small, or no float."""
    terms = {name: rng.choice([1, 1, -1, 2]) for name in names}
    lows = {name: case["vars"].get(name, {}).get("lb") or 0 for name in names}
    centre = sum(c * (lows[name] * (abs(lows[name]) < 1e7) + rng.randint(0, 5)) for name, c in terms.items())
    weight = rng.choice([1, 1, 1, 0.5, 2, 3, 0.1, 2**-10, 100])
    for first, second in itertools.product(names, repeat=2):
        add_product(level, weight * terms[first] * terms[second], first, second)
    for name, c in terms.items():
        level["obj"][name] = float(f"{level['obj'].get(name, 0) - 2 * weight * c * centre:.15g}")
    level["const"] = float(f"{level['const'] + weight * centre**2:.15g}")


def _some(rng: random.Random, names: list[str]) -> list[str]:
    return rng.sample(names, min(rng.choice([1, 1, 2, 2, 3]), len(names)))


def _convex_leader(case: Case, rng: random.Random) -> None:
    duals = [row["dual"] for row in case["follower"]["rows"] if "dual" in row]
    for _ in range(rng.randint(1, 3)):
        _add_square(case, case["leader"], rng, _some(rng, [*case["vars"], *duals]))


def _curve(case: Case, level: Case, own: list[str], rng: random.Random) -> None:
    """Squares in a follower's own variables, too few as a rule for one optimum. Some track the leader's."""
    has_revenue = any(
        first != second and first[0] in "pd" for _, first, second in case["leader"].get("products", ())
    )
    for _ in range(rng.randint(1, len(own))):
        tracked = [] if has_revenue or rng.random() < 0.5 else [rng.choice(named(case, "leader"))]
        _add_square(case, level, rng, _some(rng, own) + tracked)


def _quadratic(case: Case, rng: random.Random) -> None:
    _curve(case, case["follower"], named(case, "follower"), rng)
    if rng.random() < 0.6:
        _convex_leader(case, rng)


def _nash(case: Case, rng: random.Random) -> None:
    """Players who share some rows, and whose effects on each other's costs may or may not be alike."""
    if len(named(case, "follower")) < 2:
        add_variable(case, "rival", "follower", 0, rng.choice([4, None]))
        case["follower"]["obj"]["rival"], case["leader"]["obj"]["rival"] = (
            rng.randint(-4, 1),
            rng.randint(-2, 2),
        )
    is_cournot = not case["leader"].get("products") and rng.random() < 0.3
    if not is_cournot and rng.random() < 0.6:
        _convex_leader(case, rng)
    whole, names = case["follower"], named(case, "follower")
    rng.shuffle(names)
    count = rng.randint(2, min(len(names), 3))
    owned = [names[player::count] for player in range(count)]
    players = [copy.deepcopy(whole) | {"rows": []} for _ in owned]
    for player, own in enumerate(owned):
        for name in own:
            case["vars"][name]["player"] = player
    for row in whole["rows"]:
        factors = [product[2] for product in row.get("products", ())]
        users = [player for player, own in enumerate(owned) if set(own) & {*(factors or row["coef"])}] or [0]
        shares = not factors and "dual" not in row and rng.random() < 0.3
        for player in users if shares else [rng.choice(users)]:
            players[player]["rows"].append(copy.deepcopy(row))
    if is_cournot:
        _cournot(case, players, owned, rng)
    else:
        alike = rng.choice([None, 1, -1])
        for player, own in zip(players, owned, strict=True):
            if rng.random() < 0.7:
                _curve(case, player, own, rng)
            for other in owned:
                if other is not own and (alike or rng.random() < 0.6):
                    add_product(player, alike or rng.choice([-2, -1, 1, 3]), other[0], own[0])
    del case["follower"]
    case["followers"] = players


def _cournot(case: Case, players: list[Case], owned: list[list[str]], rng: random.Random) -> None:
    """The leader sells in the same market, which is all that the players see of it."""
    sellers, slope = ["x0", *(own[0] for own in owned)], rng.choice([1, 1, 2, 0.5])
    for level, seller in zip([case["leader"], *players], sellers, strict=True):
        level["obj"][seller] = level["obj"].get(seller, 0) - rng.randint(8, 20)
        for other in [*sellers, *[seller] * rng.randint(0, 1)]:
            add_product(level, slope, other, seller)
    for player, own in zip(players, owned, strict=True):
        for row in player["rows"]:
            row["coef"] = {name: c for name, c in row["coef"].items() if name in own}
        player["rows"] = [row for row in player["rows"] if row["coef"] or "dual" in row]


def _price_takers(case: Case, rng: random.Random) -> None:
    """A second market, whose total is a variable of the leader. Its rivals take the price as given."""
    leader, follower, slope = case["leader"], followers_of(case)[0], rng.choice([1, 2, 0.5, 0.3])
    add_variable(case, "total", "leader", 0, rng.choice([None, 40]))
    own, rivals = ["own0", "own1"][: rng.randint(1, 2)], ["taker"]
    for name in own + rivals:
        level, is_own = (leader if name in own else follower), name in own
        add_variable(case, name, "leader" if is_own else "follower", 0, rng.randint(2, 9))
        level["obj"][name] = -rng.randint(2, 12)
        for other in own + rivals if is_own else ["total"]:
            add_product(level, slope, other, name)
    if rng.random() < 0.3:
        add_product(leader, rng.choice([1, 0.25]), "own0", "own0")
    leader["rows"].append({"coef": {"total": -1, **dict.fromkeys(own + rivals, 1)}, "lb": 0, "ub": 0})


def _equalities(case: Case, rng: random.Random) -> None:
    """A convex problem whose leader's objective is so only where some equalities hold."""
    rng.choice([_convex_leader, _convex_leader, _quadratic, _nash])(case, rng)
    leader, names = case["leader"], list(case["vars"])
    if is_market := len(names) <= 4 and rng.random() < 0.5:
        _price_takers(case, rng)
    rows = [row for level in (leader, *followers_of(case)) for row in level["rows"]]
    equal = [
        row
        for row in rows
        if row["lb"] == row["ub"] and not row.get("products") and set(row["coef"]) <= set(names)
    ]
    if not (equal and rng.random() < 0.7) and not (is_market and rng.random() < 0.6):
        add_variable(case, "sum", "leader", None, None)
        terms = {name: rng.choice([1, 1, -1, 2]) for name in _some(rng, names)}
        leader["rows"].append(named_sum := {"coef": terms | {"sum": -1}, "lb": 1, "ub": 1})
        equal = [named_sum]
    for row in equal[:2]:  # a multiple of its slack, which is zero
        factor, weight = rng.choice([*names, *row["coef"]]), rng.choice([-2, -1, 1, 3, 0.5])
        for name, value in row["coef"].items():
            add_product(leader, weight * value, factor, name)
        leader["obj"][factor] = float(f"{leader['obj'].get(factor, 0) - weight * row['lb']:.15g}")


CURVATURE: dict[str, Callable[[Case, random.Random], None]] = {
    "convex_leader": _convex_leader,
    "quadratic": _quadratic,
    "nash": _nash,
    "equalities": _equalities,
}
