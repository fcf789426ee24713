"""Variables that are free, unused or unbounded, as changes to a problem."""

from __future__ import annotations

import random
from collections.abc import Callable

from testbed.cases import Case
from testbed.families.kinds import add_product, add_variable, bound_to_row, named, owners


def _in_integer_products(case: Case) -> set[str]:
    """The variables that need bounds, because an integer multiplies them."""
    products = (product for owner in owners(case) for product in owner.get("products", ()))
    return {second for _, first, second in products if case["vars"].get(first, {}).get("integer")}


def _free(case: Case, rng: random.Random) -> None:
    """A free variable of the follower, which perhaps has no cost, or a price, or no row of the follower."""
    leader, follower = case["leader"], case["follower"]
    other = rng.choice(named(case, "follower"))
    add_variable(case, "free", "follower", None, None)
    leader["obj"]["free"], follower["obj"]["free"] = rng.choice([0, 1, -1]), rng.choice([0, 0, 1, -1])
    place = rng.choice(["defined", "in a row", "in no row"])
    if place == "defined":
        follower["rows"].append({"coef": {"free": 1, other: rng.choice([-2, -1, 1])}, "lb": 1, "ub": 1})
    elif place == "in a row":
        rng.choice(follower["rows"])["coef"]["free"] = rng.choice([-1, 1])
    if rng.random() < 0.5:
        leader["rows"].append({"coef": {"free": 1}, "lb": rng.choice([None, -3]), "ub": 4})
    if "p0" in case["vars"] and rng.random() < 0.7:
        share = next((c / paid for c, paid in _shares(case)), 0)
        add_product(follower, 1, "p0", "free")
        for owner in (leader, *leader["rows"]):
            if owner.get("products"):
                add_product(owner, share if owner is leader else 1, "p0", "free")


def _shares(case: Case) -> list[tuple[float, float]]:
    """What the leader counts and what the follower pays, for each price."""
    pairs = zip(case["leader"].get("products", ()), case["follower"]["products"], strict=False)
    return [(counted[0], paid[0]) for counted, paid in pairs]


def _unused(case: Case, rng: random.Random) -> None:
    """Variables in no row, which one objective or none holds."""
    for number in range(rng.randint(1, 2)):
        name, level = f"idle{number}", rng.choice(["leader", "follower"])
        if level == "leader":  # whole, so that the oracle of every kind can take it
            add_variable(case, name, level, 0, 1, integer=True)
        else:
            add_variable(case, name, level, *rng.choice([(0, 5), (0, None), (None, None), (None, 2), (3, 3)]))
        if holder := rng.choice([None, "leader", "follower"]):
            case[holder]["obj"][name] = rng.choice([0, 1, -1])


def _unbounded(case: Case, rng: random.Random) -> None:
    """Bounds are dropped. Those that the problem cannot do without become rows."""
    needed = _in_integer_products(case)
    for name, spec in case["vars"].items():
        for key in ("lb", "ub"):
            if spec[key] is not None and rng.random() < (0.6 if key == "ub" else 0.25):
                if spec["integer"] or name in needed or rng.random() < 0.3:
                    bound_to_row(case, name, key)
                spec[key] = None


VARIABLES: dict[str, Callable[[Case, random.Random], None]] = {
    "free": _free,
    "unused": _unused,
    "unbounded": _unbounded,
}
