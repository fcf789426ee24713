"""A case that is being rewritten, with the way back to its first variables."""

from __future__ import annotations

import copy
import random
from collections.abc import Iterable, Mapping
from typing import TypeVar

from testbed.cases import Case
from testbed.families.kinds import add_variable, owners

Item = TypeVar("Item")
Terms = dict[str, float]


class Editor:
    """A rewrite changes `case` in each of the places that `some` picks: a `share` of those that it could."""

    def __init__(self, case: Case, rng: random.Random, ties: str = "optimistic", share: float = 1.0) -> None:
        self.case, self.rng, self.ties, self._share = copy.deepcopy(case), rng, ties, share
        self.leader, self.follower, self.specs = self.case["leader"], self.case["follower"], self.case["vars"]
        self._replaced: list[tuple[str, float, Terms]] = []
        self._count = 0

    def some(self, items: Iterable[Item]) -> list[Item]:
        """Those to change."""
        return [item for item in items if self.rng.random() < self._share]

    def new(self, level: str, lb: float | None, ub: float | None, integer: bool = False) -> str:
        """The name of a new variable."""
        self._count += 1
        add_variable(self.case, name := f"new{self._count}", level, lb, ub, integer)
        return name

    def add_row(self, level: str, coef: Mapping[str, float], lb: float | None, ub: float | None) -> Case:
        """A new row."""
        self.case[level]["rows"].append(row := {"coef": dict(coef), "lb": lb, "ub": ub})
        return row

    def plain_variables(self, level: str) -> list[str]:
        """The variables of a level that are in no product."""
        factors = {name for owner in owners(self.case) for term in owner.get("products", ()) for name in term}
        return [name for name, spec in self.specs.items() if spec["level"] == level and name not in factors]

    def plain_rows(self, level: str) -> list[Case]:
        """The rows of a level that have terms, but no product and no dual."""
        return [
            row
            for row in self.case[level]["rows"]
            if row["coef"] and not row.get("products") and "dual" not in row
        ]

    def level_of(self, name: str) -> str:
        """The level of a variable, or "dual"."""
        return self.specs[name]["level"] if name in self.specs else "dual"

    def may_define(self, owner: Case) -> bool:
        """Whether a leader's variable can equal these terms. It cannot follow a pessimistic follower."""
        terms = owner["coef" if "coef" in owner else "obj"]
        return self.ties == "optimistic" or all(self.level_of(name) == "leader" for name in terms)

    def put(self, places: Iterable[Case], definitions: Mapping[str, tuple[float, Terms]]) -> None:
        """In these rows and objectives, write a constant plus terms for each of some variables."""
        for owner in places:
            terms = owner["coef" if "coef" in owner else "obj"]
            for name in [name for name in terms if name in definitions]:
                value, (constant, shares) = terms.pop(name), definitions[name]
                for other, share in shares.items():
                    terms[other] = terms.get(other, 0) + value * share
                if "const" in owner:
                    owner["const"] += value * constant
                for key in ("lb", "ub"):
                    if owner.get(key) is not None:
                        owner[key] -= value * constant

    def replace(self, definitions: Mapping[str, tuple[float, Terms]]) -> None:
        """Do so everywhere, and remove the variables."""
        self.put(owners(self.case), definitions)
        for name, (constant, terms) in definitions.items():
            self._replaced.append((name, constant, terms))
            del self.specs[name]

    def first_values(self, values: Mapping[str, float]) -> dict[str, float]:
        """The values of a point, with those of the variables that were replaced."""
        values = dict(values)
        for name, constant, terms in reversed(self._replaced):
            values[name] = constant + sum(share * values[other] for other, share in terms.items())
        return values


def times(number: float | None, factor: float) -> float | None:
    """A side or a bound times a number."""
    return None if number is None else number * factor


def scaled_row(row: Case, factor: float) -> Case:
    """A multiple of a plain row."""
    lb, ub = (times(row[key], factor) for key in (("lb", "ub") if factor > 0 else ("ub", "lb")))
    return {"coef": {name: factor * value for name, value in row["coef"].items()}, "lb": lb, "ub": ub}


def is_equality(row: Case) -> bool:
    """Whether both sides are one number."""
    return row["lb"] is not None and row["lb"] == row["ub"]


def is_one_sided(row: Case) -> bool:
    """Whether there is just one side."""
    return (row["lb"] is None) != (row["ub"] is None)
