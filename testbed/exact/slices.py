"""A case in fractions, with its integer variables at given values."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial
from typing import Any, NamedTuple

from testbed.cases import Case, followers_of, variables_of
from testbed.exact.polyhedron import Functional, Polyhedron, Vector, dot, negated, whole

_INFINITE = 1e20


class NotLinear(Exception):
    """Where the followers are optimal, a leader's row is not linear, or its cost is not convex.

    It is raised too for an integer without a range to enumerate.
    """


@cache
def as_written(number: float) -> Fraction | int:
    """The number that the modeller meant: 0.1 is a tenth, and not the float next to it."""
    return int(number) if number == int(number) else Fraction(repr(float(number)))


@dataclass(frozen=True)
class Function:
    """linear·(z, 1), plus products as (coefficient, position, position)."""

    linear: tuple[Any, ...]
    products: tuple[tuple[Any, int, int], ...] = ()

    def __neg__(self) -> Function:
        return Function(negated(self.linear), tuple((-c, i, j) for c, i, j in self.products))

    def cross(self, first: Sequence[Any], second: Sequence[Any]) -> Any:
        """The second derivative along two directions."""
        return sum(c * (first[i] * second[j] + first[j] * second[i]) for c, i, j in self.products)

    def on(self, polyhedron: Polyhedron) -> Functional:
        """The function as a linear one on a polyhedron. Raises NotLinear if it is none there."""
        if not (self.products and polyhedron):
            return partial(dot, self.linear)
        base, *others = (vector for vector, _ in polyhedron.vertices)

        moves = [[base[-1] * a - other[-1] * b for a, b in zip(other, base, strict=True)] for other in others]
        spanning = [*moves, *polyhedron.directions()]
        if any(self.cross(*pair) for pair in itertools.combinations_with_replacement(spanning, 2)):
            raise NotLinear
        # A function without curvature equals its tangent at any point.
        tangent, at = list(self.linear), [Fraction(entry, base[-1]) for entry in base]
        for c, i, j in self.products:
            tangent[i] += c * at[j]
            tangent[j] += c * at[i]
            tangent[-1] -= c * at[i] * at[j]
        return partial(dot, tangent)


class Side(NamedTuple):
    """`function` >= 0: `sign` times a bound or a row less its limit. `dual` names that row's dual."""

    function: Function
    sign: int
    dual: str | None

    @property
    def vector(self) -> Vector:
        """The side of a polyhedron, if there are no products."""
        return whole(self.function.linear)


class Slice:
    """A case whose integers are `fixed`. `names` are the other variables, then the duals."""

    def __init__(self, case: Case, fixed: Mapping[str, int]) -> None:
        self.case, self.fixed = case, fixed
        self.players = followers_of(case)
        self.duals = [row["dual"] for player in self.players for row in player["rows"] if "dual" in row]
        self.names = [name for name in case["vars"] if name not in fixed] + self.duals
        self.position = {name: j for j, name in enumerate(self.names)}
        self.space = Polyhedron.space(len(self.names))

    def positions(self, level: str, player: int = 0) -> list[int]:
        """Those of the continuous variables of the leader, or of one follower."""
        names = variables_of(self.case, player) if level == "follower" else self._leaders
        return [self.position[name] for name in names if name in self.position]

    @property
    def _leaders(self) -> list[str]:
        return [name for name, spec in self.case["vars"].items() if spec["level"] == "leader"]

    def _level(self, level: str, player: int) -> Case:
        return self.players[player] if level == "follower" else self.case[level]

    def sense(self, level: str, player: int = 0) -> int:
        """1 if the level minimises, and else -1."""
        return 1 if self._level(level, player)["sense"] == "min" else -1

    def cost(self, level: str, player: int = 0) -> Function:
        """What the level minimises."""
        objective = self._level(level, player)
        function = self._function(objective["obj"], objective, objective["const"])
        return function if self.sense(level, player) > 0 else -function

    def bounds(self, level: str, player: int = 0) -> list[Side]:
        """The bounds of a level's continuous variables."""
        names = (self.names[j] for j in self.positions(level, player))
        return self._sides([{"coef": {name: 1}, **self.case["vars"][name]} for name in names])

    def sides(self, level: str, player: int = 0) -> list[Side]:
        """A level's bounds, and then its rows."""
        return self.bounds(level, player) + self._sides(self._level(level, player)["rows"])

    def limit(self, position: int, sign: int, value: Any) -> Vector:
        """The side sign * (z[position] - value) >= 0."""
        return whole([sign * (j == position) for j in range(len(self.names))] + [-sign * value])

    def _sides(self, rows: list[dict[str, Any]]) -> list[Side]:
        sides = []
        for row in rows:
            for sign, limit in ((1, row["lb"]), (-1, row["ub"])):
                if limit is not None and -sign * limit < _INFINITE:
                    function = self._function(row["coef"], row, -limit)
                    sides.append(Side(function if sign > 0 else -function, sign, row.get("dual")))
        return sides

    def _function(self, coefficients: Mapping[str, float], owner: Case, constant: float) -> Function:
        linear, products = [0] * len(self.names) + [as_written(constant)], []
        for number, *factors in [
            *((c, name) for name, c in coefficients.items()),
            *owner.get("products", ()),
        ]:
            coefficient = as_written(number) * math.prod(self.fixed.get(name, 1) for name in factors)
            free = [self.position[name] for name in factors if name not in self.fixed]
            if len(free) == 2:
                products.append((coefficient, free[0], free[1]))
            else:
                linear[free[0] if free else -1] += coefficient
        return Function(tuple(linear), tuple(products))


def integer_choices(case: Case, level: str) -> Iterator[dict[str, int]]:
    """All values of a level's integers. Each needs a short range, from its bounds or from rows of its own."""
    ranges = {}
    for name, spec in case["vars"].items():
        if spec["integer"] and spec["level"] == level:
            own = [row for row in case[level]["rows"] if row["coef"] == {name: 1} and not row.get("products")]
            lower, upper = (
                [one[side] for one in (spec, *own) if one[side] is not None] for side in ("lb", "ub")
            )
            if not (lower and upper):  # a rewrite has put its range in a longer row
                raise NotLinear
            least, most = max(lower), min(upper)
            ranges[name] = range(math.ceil(least), math.floor(most) + 1)
    return (dict(zip(ranges, values, strict=True)) for values in itertools.product(*ranges.values()))
