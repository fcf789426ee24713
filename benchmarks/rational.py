"""The truth about a tiny problem, in exact arithmetic. It shares no code with the package.

The double description method lists the vertices and rays of the polyhedron Z of all rows, and the vertices
of the follower's dual polyhedron S. Each vertex of S names a face of Z, and the bilevel-feasible set is the
union of those faces.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from benchmarks.cases import Case

_INFINITE = 1e20
Vector = tuple[int, ...]
Value = Fraction | float


class _Ray(NamedTuple):
    """A generator of a cone, with a bit for each inequality that it meets with equality."""

    vector: Vector
    tight: int


def _whole(numbers: Sequence[Any]) -> Vector:
    """The shortest vector of integers in the same direction."""
    exact = [Fraction(number) for number in numbers]
    common = math.lcm(*(number.denominator for number in exact))
    return _reduced([int(number * common) for number in exact])


def _reduced(vector: list[int]) -> Vector:
    divisor = math.gcd(*vector) or 1
    return tuple(entry // divisor for entry in vector)


def _dot(first: Sequence[Any], second: Sequence[Any]) -> Any:
    return sum(a * b for a, b in zip(first, second, strict=True))


def _cancel(side: Vector, positive: Vector, other: Vector) -> Vector:
    """The combination of two vectors, with a positive weight on `other`, on which `side` is zero."""
    a, b = _dot(side, positive), _dot(side, other)
    return _reduced([a * y - b * x for x, y in zip(positive, other, strict=True)])


def _generators(sides: Sequence[Vector], size: int) -> list[_Ray]:
    """Generators of {(z, t): t >= 0, side·(z, t) >= 0}. Those with t > 0 are the points z / t."""
    lines = [tuple(int(i == j) for j in range(size + 1)) for i in range(size + 1)]
    rays: list[_Ray] = []
    seen = 0
    for number, side in [(len(sides), lines[-1]), *enumerate(sides)]:
        bit = 1 << number
        cut = next((line for line in lines if _dot(side, line)), None)
        if cut is None:
            rays = _intersect(rays, side, bit)
        else:
            lines.remove(cut)
            cut = cut if _dot(side, cut) > 0 else tuple(-entry for entry in cut)
            lines = [_cancel(side, cut, line) for line in lines]
            rays = [_Ray(_cancel(side, cut, ray.vector), ray.tight | bit) for ray in rays] + [_Ray(cut, seen)]
        seen |= bit
    return rays + [_Ray(tuple(sign * entry for entry in line), seen) for line in lines for sign in (1, -1)]


def _intersect(rays: list[_Ray], side: Vector, bit: int) -> list[_Ray]:
    values = [_dot(side, ray.vector) for ray in rays]
    inside = [ray for ray, value in zip(rays, values, strict=True) if value > 0]
    outside = [ray for ray, value in zip(rays, values, strict=True) if value < 0]
    kept = inside + [
        _Ray(r.vector, r.tight | bit) for r, value in zip(rays, values, strict=True) if not value
    ]
    for first, second in itertools.product(inside, outside):
        common = first.tight & second.tight
        if sum(ray.tight & common == common for ray in rays) == 2:  # they span an edge
            kept.append(_Ray(_cancel(side, first.vector, second.vector), common | bit))
    return kept


class RationalOracle:
    """`status` is "optimal", "infeasible" or "unbounded". Integer variables need small ranges."""

    def __init__(self, case: Case) -> None:
        self.case, self._names = case, list(case["vars"])
        self.sign = 1 if case["leader"]["sense"] == "min" else -1
        self._cost = [self.sign * entry for entry in self._vector(case["leader"]["obj"])]
        followed = self._sides("follower")
        self._all_sides = followed + self._sides("leader")
        self._supports = self._dual_vertices(followed)
        self._faces = {
            (fixed, support): self._least(rays, support)
            for fixed in self._integer_choices()
            for rays in [_generators(self._holding(dict(fixed)), len(self._names))]
            for support in self._supports
        }
        least = min(self._faces.values(), default=math.inf)
        self.status = {math.inf: "infeasible", -math.inf: "unbounded"}.get(float(least), "optimal")
        self.optimum = self._objective(least)

    def is_near_feasible(self, values: Mapping[str, float]) -> bool:
        """Whether some bilevel-feasible point matches `values` to 1e-6 plus nine digits."""
        box = []
        for j, value in enumerate(self._vector(values)):
            reach = Fraction(1, 10**6) + abs(value) / 10**9
            box += [self._bound(j, 1, value - reach), self._bound(j, -1, value + reach)]
        sides = self._holding(dict(self._integers_at(values)))
        rays = _generators([*box, *sides], len(self._names))
        return any(self._least(rays, support << len(box)) < math.inf for support in self._supports)

    def best_nearby(self, values: Mapping[str, float]) -> float:
        """The leader's best objective on the bilevel-feasible faces through a point, its integers held."""
        z, tight = [*self._vector(values), Fraction(1)], 0
        for number, side in enumerate(self._all_sides):
            terms = sum(abs(a * b) for a, b in zip(side, z, strict=True))
            if _dot(side, z) <= min(
                terms / 10**14, Fraction(min(filter(None, map(abs, side)), default=0), 10**9)
            ):
                tight |= 1 << number
        fixed = self._integers_at(values)
        through = [self._faces[fixed, support] for support in self._supports if support & tight == support]
        return self._objective(min(through, default=math.inf))

    def _objective(self, cost: Value) -> float:
        return float(self.sign * cost + Fraction(self.case["leader"]["const"]))

    def _vector(self, coefficients: Mapping[str, float]) -> list[Fraction]:
        return [Fraction(coefficients.get(name, 0)) for name in self._names]

    def _bound(self, column: int, sign: int, limit: Value) -> Vector:
        return _whole([sign * (j == column) for j in range(len(self._names))] + [-sign * limit])

    def _sides(self, level: str) -> list[Vector]:
        bounds = [{"coef": {name: 1}, **v} for name, v in self.case["vars"].items() if v["level"] == level]
        return [
            _whole([sign * entry for entry in self._vector(row["coef"])] + [-sign * Fraction(limit)])
            for row in bounds + self.case[level]["rows"]
            for sign, limit in ((1, row["lb"]), (-1, row["ub"]))
            if limit is not None and -sign * limit < _INFINITE
        ]

    def _dual_vertices(self, followed: list[Vector]) -> set[int]:
        """The supports of the vertices of S, with a bit for each of the follower's sides."""
        follower, count = self.case["follower"], len(followed)
        sense = 1 if follower["sense"] == "min" else -1
        sides: list[Vector] = []
        for j, cost in enumerate(self._vector(follower["obj"])):
            if self.case["vars"][self._names[j]]["level"] == "follower":
                row = [side[j] for side in followed] + [-sense * cost]
                sides += [_whole(row), _whole([-entry for entry in row])]
        sides += [tuple(int(i == j) for j in range(count + 1)) for i in range(count)]
        vertices = (ray.vector for ray in _generators(sides, count) if ray.vector[-1] > 0)
        return {sum(1 << i for i in range(count) if vertex[i]) for vertex in vertices}

    def _integer_choices(self) -> Iterator[tuple[tuple[int, int], ...]]:
        specs = enumerate(self.case["vars"].values())
        ranges = [[(j, k) for k in range(int(v["lb"]), int(v["ub"]) + 1)] for j, v in specs if v["integer"]]
        return itertools.product(*ranges)

    def _integers_at(self, values: Mapping[str, float]) -> tuple[tuple[int, int], ...]:
        specs = self.case["vars"]
        return tuple((j, round(values[name])) for j, name in enumerate(specs) if specs[name]["integer"])

    def _holding(self, fixed: dict[int, int]) -> list[Vector]:
        return self._all_sides + [self._bound(j, s, Fraction(k)) for j, k in fixed.items() for s in (1, -1)]

    def _least(self, rays: list[_Ray], support: int) -> Value:
        on_face = [ray.vector for ray in rays if ray.tight & support == support]
        costs = [_dot(self._cost, vector[:-1]) / vector[-1] for vector in on_face if vector[-1]]
        if costs and any(_dot(self._cost, vector[:-1]) < 0 for vector in on_face if not vector[-1]):
            return -math.inf
        return min(costs, default=math.inf)
