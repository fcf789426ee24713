"""Seeded families of tiny problems that hold the large and small numbers that modellers write."""

from __future__ import annotations

import random
from collections.abc import Callable
from typing import Any

from benchmarks.cases import Case


def _ordinary(rng: random.Random, switches: bool) -> Case:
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


def _named(case: Case, level: str) -> list[str]:
    return [name for name, spec in case["vars"].items() if spec["level"] == level]


def _large(rng: random.Random) -> float:
    return rng.choice([10.0 ** rng.randint(6, 19), 10.0 ** rng.randint(6, 12), 2.0**63, 1e20, 1e30])


def _idle_bounds(case: Case, rng: random.Random) -> None:
    """A large bound where a row of the follower already sets a small one."""
    for name in _named(case, "follower"):
        spec = case["vars"][name]
        if spec["ub"] is not None and rng.random() < 0.5:
            case["follower"]["rows"].append({"coef": {name: 1}, "lb": None, "ub": spec["ub"]})
            spec["ub"] = None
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
    for name in _named(case, "leader"):
        case["vars"][name]["integer"] = integer
        coefficient, limit = rng.choice([(-size, 0), (size, size)])
        link = {name: coefficient, rng.choice(_named(case, "follower")): 1}
        case["follower"]["rows"].append({"coef": link, "lb": None, "ub": limit})


def _penalties(case: Case, rng: random.Random) -> None:
    """A costly slack on a row of the follower, which the leader may pay for too."""
    size, row = 10.0 ** rng.randint(5, 9), rng.choice(case["follower"]["rows"])
    upper = rng.choice([None, None, 1e6])
    case["vars"]["shed"] = {"level": "follower", "lb": 0, "ub": upper, "integer": False}
    row["coef"]["shed"] = -1 if row["lb"] is None else 1
    case["follower"]["obj"]["shed"] = size
    case["leader"]["obj"]["shed"] = rng.choice([size, size, 0, -size, 1])


def _tie_breaks(case: Case, rng: random.Random) -> None:
    for level in rng.choice([["follower"], ["follower"], ["leader"], ["leader", "follower"]]):
        name = rng.choice([name for name in _named(case, "follower") if name != "shed"])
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


# In the order in which a mixture applies them.
_CHANGES: dict[str, Callable[[Case, random.Random], None]] = {
    "binary_links": lambda case, rng: _links(case, rng, True),
    "continuous_links": lambda case, rng: _links(case, rng, False),
    "idle_bounds": _idle_bounds,
    "active_bounds": _active_bounds,
    "penalties": _penalties,
    "tie_breaks": _tie_breaks,
    "offsets": _offsets,
}
FAMILIES = (*_CHANGES, "two_mixed", "three_mixed", "four_mixed")


def large_number_case(family: str, seed: int) -> Case:
    """One problem of a family."""
    rng = random.Random(f"{family} {seed}")
    mixed = FAMILIES.index(family) - len(_CHANGES) + 2
    chosen = [family] if family in _CHANGES else rng.sample(list(_CHANGES), mixed)
    case = _ordinary(rng, switches=any(name.endswith("links") for name in chosen))
    for name, change in _CHANGES.items():
        if name in chosen:
            change(case, rng)
    for level in (case["leader"], case["follower"]):
        if rng.random() < 0.3:
            level.update(
                sense="max", obj={name: -c for name, c in level["obj"].items()}, const=-level["const"]
            )
    return case
