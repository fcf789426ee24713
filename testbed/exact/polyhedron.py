"""Polyhedra as lists of vertices, rays and lines, by the double description method.

A point z is the whole vector (t z, t) with t > 0, and a direction has t = 0. A *side* is a whole vector a
that stands for a·(z, 1) >= 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from operator import mul
from typing import Any, NamedTuple

Vector = tuple[int, ...]
Value = Fraction | float
# A linear function of points and directions.
Functional = Callable[[Vector], Any]


class Generator(NamedTuple):
    """A vertex or a ray, with a bit for each side that it meets with equality."""

    vector: Vector
    tight: int


def whole(numbers: Sequence[Any]) -> Vector:
    """The shortest vector of integers in the same direction, for integers and fractions."""
    common = math.lcm(*(number.denominator for number in numbers))
    vector = [number.numerator * (common // number.denominator) for number in numbers]
    divisor = math.gcd(*vector) or 1
    return tuple(entry // divisor for entry in vector)


def dot(first: Sequence[Any], second: Sequence[Any]) -> Any:
    """The sum of products."""
    return sum(map(mul, first, second))


def negated(vector: Sequence[Any]) -> tuple[Any, ...]:
    """The opposite vector."""
    return tuple(-entry for entry in vector)


@dataclass(frozen=True)
class Polyhedron:
    """The sides are numbered in the order of their cuts. Number 0 is t >= 0, and `count` is the next."""

    generators: list[Generator]
    lines: list[Vector]
    count: int

    @classmethod
    def space(cls, size: int) -> Polyhedron:
        """All points with so many coordinates."""
        *lines, origin = (tuple(int(i == j) for j in range(size + 1)) for i in range(size + 1))
        return cls([Generator(origin, 0)], lines, 1)

    def __bool__(self) -> bool:
        return any(generator.vector[-1] for generator in self.generators)

    @property
    def vertices(self) -> list[Generator]:
        """A point of each least face."""
        return [generator for generator in self.generators if generator.vector[-1]]

    def directions(self) -> Iterator[Vector]:
        """The rays, and each line both ways."""
        yield from (generator.vector for generator in self.generators if not generator.vector[-1])
        for line in self.lines:
            yield from (line, negated(line))

    def face(self, tight: int) -> Polyhedron:
        """The part on which the sides with these bits hold with equality."""
        return replace(self, generators=[one for one in self.generators if one.tight & tight == tight])

    def within(self, sides: Iterable[Vector]) -> Polyhedron:
        """The part that satisfies all the sides."""
        for side in sides:
            if not self:
                break
            self = self.cut(partial(dot, side))
        return self

    def cut(self, side: Functional) -> Polyhedron:
        """The part on which a function is not negative."""
        bit = 1 << self.count
        if crossing := next((line for line in self.lines if side(line)), None):
            ray = crossing if side(crossing) > 0 else negated(crossing)
            rate = side(ray)
            lines = [_cancel(ray, rate, line, side(line)) for line in self.lines if line is not crossing]
            moved = [
                Generator(_cancel(ray, rate, vector, side(vector)), tight | bit)
                for vector, tight in self.generators
            ]
            return Polyhedron([*moved, Generator(ray, bit - 1)], lines, self.count + 1)
        valued = [(one, side(one.vector)) for one in self.generators]
        inside, outside = [pair for pair in valued if pair[1] > 0], [pair for pair in valued if pair[1] < 0]
        kept = [one for one, _ in inside]
        kept += [Generator(one.vector, one.tight | bit) for one, value in valued if not value]
        for first, above in inside:
            for second, below in outside:
                common = first.tight & second.tight
                if common.bit_count() < len(first.vector) - len(self.lines) - 2:
                    continue  # too few sides for an edge, which is far quicker to see
                if sum(one.tight & common == common for one in self.generators) == 2:  # they span an edge
                    kept.append(Generator(_cancel(first.vector, above, second.vector, below), common | bit))
        return Polyhedron(kept, self.lines, self.count + 1)

    def least(self, cost: Functional) -> Value:
        """The minimum: +inf if there is no point, and -inf if there is no end."""
        values = [Fraction(cost(vector), vector[-1]) for vector, _ in self.vertices]
        if values and any(cost(direction) < 0 for direction in self.directions()):
            return -math.inf
        return min(values, default=math.inf)


def _cancel(positive: Vector, above: Any, other: Vector, value: Any) -> Vector:
    """The combination of two vectors, with a positive weight on `other`, on which their values cancel."""
    if not value:
        return other
    return whole([above * y - value * x for x, y in zip(positive, other, strict=True)])
