"""The bilevel-feasible set at one choice of the leader's integers, as a union of polyhedra."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

from testbed.exact.polyhedron import Polyhedron, Value, Vector, dot, negated, whole
from testbed.exact.slices import NotLinear, Side, Slice, integer_choices


class Piece(NamedTuple):
    """A polyhedron in a slice. It holds the points that satisfy all rows and the `conditions`.

    Those at which one of the `strict` sides is tight do not belong to it.
    """

    slice: Slice
    polyhedron: Polyhedron
    conditions: Sequence[Vector] = ()
    strict: Sequence[Vector] = ()

    @property
    def has_point(self) -> bool:
        """Whether each strict side has room somewhere, and so all have at once."""
        spanning = [*(vector for vector, _ in self.polyhedron.vertices), *self.polyhedron.directions()]
        has_room = all(any(dot(side, one) > 0 for one in spanning) for side in self.strict)
        return bool(self.polyhedron) and has_room


def by_dual_vertices(at: Slice) -> Iterator[Piece]:
    """For an LP follower with fixed costs: each vertex of its dual polyhedron S names a face of Z."""
    followed, cost = [side.vector for side in at.sides("follower")], at.cost("follower").linear
    z = at.space.within(followed + [side.vector for side in at.sides("leader")])
    if not z:
        return
    count = len(followed)
    stationary = [whole([side[j] for side in followed] + [-cost[j]]) for j in at.positions("follower")]
    signs = [tuple(int(i == j) for j in range(count + 1)) for i in range(count)]
    s = Polyhedron.space(count).within([*stationary, *map(negated, stationary), *signs])
    for support in {tuple(i for i in range(count) if vector[i]) for vector, _ in s.vertices}:
        yield Piece(at, z.face(sum(2 << i for i in support)), [negated(followed[i]) for i in support])


def by_faces(at: Slice) -> Iterator[Piece]:
    """With products or duals: the part of each face of Z at which no follower has an improving direction."""
    owned, leaders = [at.sides("follower", player) for player in range(len(at.players))], at.sides("leader")
    followed, owner = (
        [side for sides in owned for side in sides],
        [player for player, sides in enumerate(owned) for _ in sides],
    )
    linear = [side for side in leaders if not side.function.products]
    z = at.space.within(side.vector for side in followed + linear)
    everything = (2 << len(followed)) - 2
    faces = {vertex.tight & everything for vertex in z.vertices}
    for generator in z.generators:
        faces |= {face & generator.tight for face in faces}
    gradients = [_gradient(at, player, sides) for player, sides in enumerate(owned)]
    for face in faces:
        tight = [side for i, side in enumerate(followed) if face & (2 << i)]
        optimal = []
        for player, gradient in enumerate(gradients):
            own = [side for i, side in enumerate(followed) if face & (2 << i) and owner[i] == player]
            optimal += _optimality(at, player, gradient, own)
        polyhedron = z.face(face).within(optimal)
        for row in [side.function.on(polyhedron) for side in leaders if side.function.products]:
            polyhedron = polyhedron.cut(row)
        yield Piece(at, polyhedron, [*(negated(side.vector) for side in tight), *optimal])


def _gradient(at: Slice, player: int, followed: list[Side]) -> list[list[Any]]:
    """For each follower variable, its cost less what the named duals pay, as an affine function."""
    cost, gradient = at.cost("follower", player), []
    named = {side.dual: side for side in followed if side.dual}
    for j in at.positions("follower", player):
        rate = [0] * len(at.names) + [cost.linear[j]]
        for coefficient, *factors in cost.products:
            if j in factors:
                rate[sum(factors) - j] += coefficient * factors.count(j)
        for name, side in named.items():
            rate[at.position[name]] -= at.sense("follower", player) * side.sign * side.function.linear[j]
        gradient.append(rate)
    return gradient


def _optimality(at: Slice, player: int, gradient: list[list[Any]], tight: list[Side]) -> list[Vector]:
    """By Farkas's lemma, the other multipliers exist if no move that their sides allow lowers the cost."""
    own = at.positions("follower", player)
    allowed = Polyhedron.space(len(own)).within(
        whole([side.function.linear[j] for j in own] + [0]) for side in tight if not side.dual
    )
    sides = [
        whole([dot(move, rates) for rates in zip(*gradient, strict=True)]) for move in allowed.directions()
    ]
    for name in (row["dual"] for row in at.players[player]["rows"] if "dual" in row):
        for sign in {1, -1} - {side.sign for side in tight if side.dual == name}:
            sides.append(at.limit(at.position[name], -sign * at.sense("follower", player), 0))
    return sides


def by_answers(at: Slice) -> Iterator[Piece]:
    """For a follower with integers, whose rows hold no continuous variable of the leader."""
    found = []
    for answer in integer_choices(at.case, "follower"):
        part = Slice(at.case, {**at.fixed, **answer})
        feasible = part.space.within(side.vector for side in part.sides("follower"))
        cost = _own_cost(part)
        found.append((feasible.least(partial(dot, cost)), part, feasible, cost))
    best = min((least for least, *_ in found), default=math.inf)
    for least, part, feasible, cost in found:
        if least == best and math.isfinite(best):
            cap = whole([*negated(cost[:-1]), best - cost[-1]])
            yield Piece(part, feasible.within([cap, *(side.vector for side in part.sides("leader"))]))


def by_priced_answers(at: Slice) -> Iterator[Piece]:
    """The same under prices on the follower's integers. Each answer's least cost is affine in those."""
    found = []
    for answer in integer_choices(at.case, "follower"):
        part = Slice(at.case, {**at.fixed, **answer})
        feasible, cost = part.space.within(side.vector for side in part.sides("follower")), _own_cost(part)
        if part.cost("follower").products:
            raise NotLinear
        if (least := feasible.least(partial(dot, cost))) == -math.inf:
            return
        if least < math.inf:
            prices = [a - b for a, b in zip(part.cost("follower").linear, cost, strict=True)]
            found.append((part, feasible, [*prices[:-1], least]))
    for part, feasible, _ in found:
        own = part.cost("follower").linear
        caps = {whole([a - b for a, b in zip(other, own, strict=True)]) for *_, other in found}
        if any(side.function.products for side in part.sides("leader")):
            raise NotLinear
        yield Piece(part, feasible.within([*caps, *(side.vector for side in part.sides("leader"))]))


def _own_cost(at: Slice) -> list[Any]:
    """The follower's cost without the leader's continuous terms, which it cannot change."""
    leaders = at.positions("leader")
    return [0 if j in leaders else entry for j, entry in enumerate(at.cost("follower").linear)]


def by_worst_cases(at: Slice) -> Iterator[Piece]:
    """For pessimistic ties, and at most one continuous leader variable x.

    The follower's optimal cost, and the worst value of any linear function over its optima, are affine in x
    between the values that x has at the vertices of Z.
    """
    z = at.space.within(side.vector for side in at.sides("follower") + at.bounds("leader"))
    cost, rows = _own_cost(at), [side.function.linear for side in at.sides("leader")]
    loss = negated(at.cost("leader").linear)
    x = next(iter(at.positions("leader")), None)
    assert len(at.positions("leader")) <= 1

    def least_at(value: Fraction) -> list[Value]:
        """The follower's optimum, and the least of the loss and of each leader row over its optima."""
        feasible = z if x is None else z.within([at.limit(x, 1, value), at.limit(x, -1, value)])
        best = feasible.least(partial(dot, cost))
        if not math.isfinite(best):
            return [best]
        optima = feasible.within([whole([*negated(cost[:-1]), best - cost[-1]])])
        return [best, *(optima.least(partial(dot, function)) for function in (loss, *rows))]

    breaks = sorted({Fraction(0 if x is None else vector[x], vector[-1]) for vector, _ in z.vertices})
    if x is not None and breaks:
        breaks = [breaks[0] - 1, *breaks, breaks[-1] + 1]
    least = {value: least_at(value) for value in breaks}
    for left, right in [*pairwise(breaks), *zip(breaks, breaks, strict=True)]:
        if not all(map(math.isfinite, least[left] + least[right])):
            continue
        affine = []
        for first, second in zip(least[left], least[right], strict=True):
            slope = (second - first) / (right - left or 1)
            affine.append([slope * (j == x) for j in range(len(at.names))] + [first - slope * left])
        # A tie that is the worst to all the digits of a float, throughout the interval, counts as the worst.
        lowest, highest = sorted((least[left][1], least[right][1]))
        affine[1][-1] += int(max(lowest, -highest, 0)) // 10**17
        sides = [
            whole([a - b for a, b in zip(*pair, strict=True)])
            for pair in zip(affine, (cost, loss), strict=False)
        ]
        sides += map(whole, affine[2:])
        if x is not None:  # the two outer intervals go on without end
            sides += [at.limit(x, 1, left)] * (left != breaks[0] or left == right)
            sides += [at.limit(x, -1, right)] * (right != breaks[-1] or left == right)
        yield Piece(at, z.within(sides))
