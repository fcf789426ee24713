"""The large and small numbers that modellers write, as changes to a problem."""

from __future__ import annotations

import random
from collections.abc import Callable

from testbed.cases import Case
from testbed.families.kinds import add_variable, any_follower_row, bound_to_row, named, owners


def _large(rng: random.Random) -> float:
    return rng.choice([10.0 ** rng.randint(6, 19), 10.0 ** rng.randint(6, 12), 2.0**63, 1e20, 1e30])


def _idle_bounds(case: Case, rng: random.Random) -> None:
    """A large bound where a row of the follower already sets a small one."""
    for name in named(case, "follower"):
        spec = case["vars"][name]
        if spec["ub"] is not None and rng.random() < 0.5:
            bound_to_row(case, name, "ub")
    size = _large(rng)
    for spec in case["vars"].values():
        spec["lb"] = -size if spec["lb"] is None else spec["lb"]
        spec["ub"] = size if spec["ub"] is None else spec["ub"]


def _active_bounds(case: Case, rng: random.Random) -> None:
    """Large bounds in place of small ones, which the optimum often reaches."""
    size = _large(rng)
    for spec in case["vars"].values():
        if not spec["integer"] and rng.random() < 0.6:
            spec["ub"] = size
            if rng.random() < 0.2:
                spec["lb"] = -size


def _links(case: Case, rng: random.Random, integer: bool) -> None:
    """y <= M x, or y <= M (1 - x)."""
    size = 10.0 ** rng.randint(5, 9)
    for name in (name for name in named(case, "leader") if name.startswith("x")):
        if integer:
            case["vars"][name].update(lb=0, ub=1, integer=True)
        coefficient, limit = rng.choice([(-size, 0), (size, size)])
        link = {name: coefficient, rng.choice(named(case, "follower")): 1}
        case["follower"]["rows"].append({"coef": link, "lb": None, "ub": limit})


def _penalties(case: Case, rng: random.Random) -> None:
    """A costly slack on a row of the follower, which the leader may pay for too."""
    size, row = 10.0 ** rng.randint(5, 9), any_follower_row(case, rng)
    upper = rng.choice([None, None, 1e6])
    add_variable(case, "shed", "follower", 0, upper)
    row["coef"]["shed"] = -1 if row["lb"] is None else 1
    case["follower"]["obj"]["shed"] = size
    case["leader"]["obj"]["shed"] = rng.choice([size, size, 0, -size, 1])


def _tie_breaks(case: Case, rng: random.Random) -> None:
    for level in rng.choice([["follower"], ["follower"], ["leader"], ["leader", "follower"]]):
        name = rng.choice([name for name in named(case, "follower") if name != "shed"])
        case[level]["obj"][name] = rng.choice([-1e-6, 1e-6])


def _offsets(case: Case, rng: random.Random) -> None:
    """The same problem in variables that are a million larger."""
    for name, spec in case["vars"].items():
        if name != "shed" and not spec["integer"] and rng.random() < 0.6:
            rows = [
                (row, row["coef"].get(name, 0)) for row in case["leader"]["rows"] + case["follower"]["rows"]
            ]
            for sides, coefficient in [(spec, 1), *rows]:
                for key in ("lb", "ub"):
                    sides[key] = None if sides[key] is None else sides[key] + 1e6 * coefficient
            case["leader"]["const"] -= 1e6 * case["leader"]["obj"].get(name, 0)
            for owner in owners(case):
                terms = owner["coef" if "coef" in owner else "obj"]
                for coefficient, *factors in owner.get("products", ()):
                    if name in factors:
                        other = factors[1 - factors.index(name)]
                        terms[other] = terms.get(other, 0) - 1e6 * coefficient


def _follower_links(case: Case, rng: random.Random) -> None:
    """A fixed charge: y <= M on, or y <= M (1 - on). The switch is binary if the follower has integers."""
    follower, own = case["follower"], named(case, "follower")
    integer = any(case["vars"][name]["integer"] for name in own)
    size = 10.0 ** rng.randint(5, 12 if integer else 9)
    for number, name in enumerate(rng.sample(own, rng.randint(1, min(2, len(own))))):
        switch, (coefficient, limit) = f"on{number}", rng.choice([(-size, 0), (-size, 0), (size, size)])
        add_variable(case, switch, "follower", 0, 1, integer)
        follower["rows"].append({"coef": {name: 1, switch: coefficient}, "lb": None, "ub": limit})
        follower["obj"][switch] = rng.choice([0, 1, 5, 0.01]) * (-1 if limit else 1)
        case["leader"]["obj"][switch] = rng.choice([0, 0, 1, -1])


def _decimals(case: Case, rng: random.Random) -> None:
    """Costs, a price or a row that no float holds exactly. Some costs are far larger than the others."""

    def times(number: float, factor: float) -> float:
        return float(f"{number * factor:.15g}")

    rate = rng.choice([1, 0.07, 0.3])
    for product in (product for owner in owners(case) for product in owner.get("products", ())):
        if product[1] == "p0":
            product[0] = times(product[0], rate)
    for level in (case["leader"], case["follower"]):
        factors = rng.choice([[0.01, 41.7, 0.3, 0.07, 1], [0.1], [1, 1, 3.395e8], [0.35, 1250.5]])
        level["obj"] = {name: times(c, rng.choice(factors)) for name, c in level["obj"].items()}
        for row in level["rows"]:
            if rng.random() < 0.3 and not row.get("products") and "dual" not in row and len(row["coef"]) > 1:
                factor = rng.choice([0.1, 0.07, 5.05])
                row["coef"] = {name: times(c, factor) for name, c in row["coef"].items()}
                row.update({key: times(row[key], factor) for key in ("lb", "ub") if row[key] is not None})


NUMBERS: dict[str, Callable[[Case, random.Random], None]] = {
    "binary_links": lambda case, rng: _links(case, rng, True),
    "continuous_links": lambda case, rng: _links(case, rng, False),
    "idle_bounds": _idle_bounds,
    "active_bounds": _active_bounds,
    "penalties": _penalties,
    "tie_breaks": _tie_breaks,
    "offsets": _offsets,
    "follower_links": _follower_links,
    "decimals": _decimals,
}
