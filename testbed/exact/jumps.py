"""The pieces for followers with integers that see continuous variables, or break their ties pessimistically.

Each starts as the points with one choice of the follower's integers. What another choice could improve on is
then cut away, by projecting that choice's polyhedron on the leader's variables. That leaves strict sides.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from testbed.exact.pieces import Piece
from testbed.exact.polyhedron import Polyhedron, Vector, dot, negated, whole
from testbed.exact.slices import NotLinear, Slice, integer_choices


def by_projection(at: Slice, is_pessimistic: bool) -> Iterator[Piece]:
    """The polyhedra are the closures of the pieces."""
    feasible = []
    for answer in integer_choices(at.case, "follower"):
        part = Slice(at.case, {**at.fixed, **answer})
        if part.cost("follower").products or any(side.function.products for side in part.sides("leader")):
            raise NotLinear
        sides = (side.vector for side in part.sides("follower") + part.bounds("leader"))
        feasible += [Piece(part, polyhedron)] if (polyhedron := part.space.within(sides)) else []
    optimal = feasible
    for rival in feasible:
        shadow = _shadow(rival, _cost(rival))
        optimal = [left for one in optimal for left in _not_above(one, _cost(one), rival, shadow)]
    kept = [_within(one, [side.vector for side in one.slice.sides("leader")]) for one in optimal]
    for rival in optimal if is_pessimistic else ():
        shadow = _shadow(rival, _loss(rival))
        kept = [left for one in kept for left in _not_above(one, _loss(one), rival, shadow)]
        for row in rival.slice.sides("leader")[len(rival.slice.bounds("leader")) :]:
            shadow, zero = _shadow(rival, row.function.linear), [0] * len(row.function.linear)
            kept = [left for one in kept for left in _not_above(one, zero, rival, shadow)]
    return (one for one in kept if one.has_point)


def _cost(piece: Piece) -> Sequence[Any]:
    return piece.slice.cost("follower").linear


def _loss(piece: Piece) -> Sequence[Any]:
    return negated(piece.slice.cost("leader").linear)


def _shadow(piece: Piece, function: Sequence[Any]) -> list[Vector]:
    """The sides of all (x, t) at which the piece has a point with the decision x and a value up to t."""
    leaders = piece.slice.positions("leader")
    spanning = [*(vector for vector, _ in piece.polyhedron.vertices), *piece.polyhedron.directions()]
    images = [whole([*(one[j] for j in leaders), dot(function, one), one[-1], 0]) for one in spanning]
    upwards = (*(0 for _ in leaders), 1, 0, 0)
    return [side[:-1] for side in Polyhedron.space(len(leaders) + 2).within([upwards, *images]).directions()]


def _not_above(piece: Piece, value: Sequence[Any], rival: Piece, shadow: list[Vector]) -> Iterator[Piece]:
    """The parts of a piece at whose decisions the rival has no point with less than its `value`."""
    leaders, limits, floors = piece.slice.positions("leader"), list[Vector](), list[Vector]()
    for *on_leaders, on_value, constant in shadow:
        terms = [on_value * entry for entry in value]
        for j, entry in zip([*leaders, -1], [*on_leaders, constant], strict=True):
            terms[j] += entry
        (floors if on_value else limits).append(whole(terms))
    spanning = [*(vector for vector, _ in piece.polyhedron.vertices), *piece.polyhedron.directions()]
    if any(all(dot(side, one) <= 0 for one in spanning) for side in [*floors, *rival.strict]):
        yield piece
        return
    # A decision escapes the rival strictly beyond a limit, on or beyond a strict side, or under a floor.
    for sides in (limits, rival.strict, floors):
        for side in sides:
            if not piece.has_point:
                return
            if (beyond := _within(piece, [negated(side)], is_strict=sides is limits)).has_point:
                yield beyond
                piece = _within(piece, [side], is_strict=sides is rival.strict)


def _within(piece: Piece, sides: list[Vector], is_strict: bool = False) -> Piece:
    polyhedron = piece.polyhedron
    for side in sides:
        polyhedron = polyhedron.cut(partial(dot, side))
    return piece._replace(polyhedron=polyhedron, strict=(*piece.strict, *sides * is_strict))
