"""The minimum of a convex quadratic function over a polyhedron, by simplicial decomposition."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from testbed.exact.polyhedron import Polyhedron, Value, Vector, dot, negated, whole
from testbed.exact.slices import Function, NotLinear

# A point (z, 1) or a direction (z, 0), followed by its weight on each generator in use.
Mixture = list[Any]


class Minimum(NamedTuple):
    """The least value, and the sides that every minimiser meets because the function curves across them."""

    value: Value
    sides: Sequence[Vector] = ()


def minimum(function: Function, polyhedron: Polyhedron) -> Minimum:
    """That over a polyhedron with a point. Raises NotLinear if the function is not convex there."""
    try:
        return Minimum(polyhedron.least(function.on(polyhedron)))
    except NotLinear:
        pass
    points = [[Fraction(entry, vector[-1]) for entry in vector] for vector, _ in polyhedron.vertices]
    generators: list[Mixture] = [*points, *map(list, polyhedron.directions())]
    moves = [_towards(one, points[0], len(points[0])) for one in generators]
    curved, flat = _conjugate(function, moves)
    if any(function.cross(one, one) < 0 for one in curved) or any(
        function.cross(one, other) for one in flat for other in moves
    ):
        raise NotLinear
    if (best := _minimiser(function, generators)) is None:
        return Minimum(-math.inf)
    units = [[int(i == j) for j in range(len(best))] for i in range(len(best) - 1)]
    sides = [
        whole([*(function.cross(move, unit) for unit in units), -function.cross(move, best)])
        for move in curved
    ]
    value = dot(function.linear, best) + Fraction(function.cross(best, best)) / 2
    return Minimum(value, [*sides, *map(negated, sides)])


def _minimiser(function: Function, generators: list[Mixture]) -> Mixture | None:
    """Take in the generator that gains fastest, and go to the best mixture of those in use, in turn."""
    size = len(generators[0])
    weighted = [[*one, *(int(i == j) for j in range(len(generators)))] for i, one in enumerate(generators)]
    here = weighted[0]
    while True:
        slopes = [_slope(function, here, _towards(one, here, size)) for one in generators]
        if min(slopes) >= 0:
            return here[:size]
        used = [k for k, weight in enumerate(here[size:]) if weight] + [slopes.index(min(slopes))]
        while True:
            move, reach = _best_move(function, here, [_towards(weighted[k], here, size) for k in used])
            step = min(
                [reach, *(Fraction(here[size + k]) / -move[size + k] for k in used if move[size + k] < 0)]
            )
            if step == math.inf:
                return None
            here = _plus(here, step, move)
            if step == reach:
                break
            used = [k for k in used if here[size + k]]


def _best_move(function: Function, here: Mixture, moves: list[Mixture]) -> tuple[Mixture, Value]:
    """The way to the minimum over the span of the moves and 1, or a ray that gains and infinity."""
    curved, flat = _conjugate(function, moves)
    for move in flat:
        if slope := _slope(function, here, move):
            return [-slope * entry for entry in move], math.inf
    total: Mixture = [0] * len(here)
    for move in curved:
        total = _plus(total, -Fraction(_slope(function, here, move)) / function.cross(move, move), move)
    return total, Fraction(1)


def _conjugate(function: Function, moves: list[Mixture]) -> tuple[list[Mixture], list[Mixture]]:
    """Moves with the same span: those that curve, each apart from the others, and those that do not."""
    curved: list[Mixture] = []
    flat: list[Mixture] = []
    for move in moves:
        for other in curved:
            move = _plus(move, -Fraction(function.cross(move, other)) / function.cross(other, other), other)
        (curved if function.cross(move, move) else flat).append(move)
    return curved, flat


def _towards(generator: Mixture, here: Mixture, size: int) -> Mixture:
    """The move to a point, or along a direction."""
    return _plus(generator, -generator[size - 1], here)


def _slope(function: Function, here: Mixture, move: Mixture) -> Any:
    return dot(function.linear, move) + function.cross(here, move)


def _plus(first: Mixture, times: Any, second: Mixture) -> Mixture:
    return [a + times * b for a, b in zip(first, second, strict=False)] if times else first
