"""The optimum of a tiny problem, and what a point of it is worth."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

from testbed.cases import Case, followers_of, has_squares
from testbed.exact.convex import Minimum, minimum
from testbed.exact.jumps import by_projection
from testbed.exact.pieces import (
    Piece,
    by_answers,
    by_dual_vertices,
    by_faces,
    by_priced_answers,
    by_worst_cases,
)
from testbed.exact.polyhedron import Value, Vector, dot, negated, whole
from testbed.exact.slices import Slice, integer_choices

# A point so near to a jump does not count as attaining an infimum. It is the search's narrower margin.
_HAIR = Fraction(2, 10**6)


class RationalOracle:
    """`status` is "optimal", "infeasible" or "unbounded". Integer variables need small ranges.

    Raises NotLinear if the leader's products are not linear on the bilevel-feasible faces, or in its
    objective not convex.
    """

    def __init__(self, case: Case, ties: str = "optimistic") -> None:
        self.case, self.ties = case, ties
        self.sign = 1 if case["leader"]["sense"] == "min" else -1
        self.has_integer_follower = any(
            spec["integer"] and spec["level"] == "follower" for spec in case["vars"].values()
        )
        self._pieces = [
            (piece, minimum(piece.slice.cost("leader"), piece.polyhedron))
            for fixed in integer_choices(case, "leader")
            for piece in self._pieces_of(Slice(case, fixed))
            if piece.polyhedron
        ]
        least = min((best.value for _, best in self._pieces), default=math.inf)
        self.status = {math.inf: "infeasible", -math.inf: "unbounded"}.get(float(least), "optimal")
        self.optimum = self.sign * float(least)
        # With strict sides, `optimum` is an infimum that may have no point.
        best_pieces = (piece for piece, best in self._pieces if best.value == least)
        self.is_attained = self.status != "optimal" or any(_attains(one, least) for one in best_pieces)

    def is_near_feasible(self, values: Mapping[str, float], is_best: bool = False) -> bool:
        """Whether some bilevel-feasible point matches `values` to 1e-6 plus nine digits.

        If it `is_best`, it has to be its face's optimum in every direction in which the leader's cost curves.
        With squares a point solves a system of equations, and has eight digits of its largest value.
        """
        for piece, best, z in self._with_integers_of(values):
            largest = 10 * max(map(abs, z)) * has_squares(self.case)
            box = [
                piece.slice.limit(
                    j, sign, value - sign * (Fraction(1, 10**6) + max(abs(value), largest) / 10**9)
                )
                for j, value in enumerate(z[:-1])
                for sign in (1, -1)
            ]
            is_inside = all(dot(side, z) > 0 for side in piece.strict)
            if is_inside and piece.polyhedron.within([*best.sides, *box] if is_best else box):
                return True
        return False

    def best_nearby(self, values: Mapping[str, float]) -> float:
        """The leader's best objective on the bilevel-feasible faces through a point, its integers held."""
        through = (
            best.value
            for piece, best, z in self._with_integers_of(values)
            if all(_holds(side, z) for side in piece.conditions)
        )
        return self.sign * float(min(through, default=math.inf))

    def best_by_integers(self, names: Sequence[str]) -> dict[tuple[int, ...], float]:
        """The leader's best objective at each feasible choice of some of its integers."""
        least: dict[tuple[int, ...], Value] = {}
        for piece, (cost, _) in self._pieces:
            choice = tuple(piece.slice.fixed[name] for name in names)
            least[choice] = min(cost, least.get(choice, math.inf))
        return {choice: self.sign * float(cost) for choice, cost in least.items() if cost < math.inf}

    @property
    def _has_prices(self) -> bool:
        specs = self.case["vars"]
        return any(not specs[price]["integer"] for _, price, _ in self.case["follower"].get("products", ()))

    @property
    def has_jumps(self) -> bool:
        """Whether a follower with integers has a continuous variable of the leader in its rows."""
        rows = (row for level in followers_of(self.case) for row in level["rows"])
        specs = (self.case["vars"][name] for row in rows for name in row["coef"])
        return self.has_integer_follower and any(
            one["level"] == "leader" and not one["integer"] for one in specs
        )

    def _pieces_of(self, at: Slice) -> Iterator[Piece]:
        if self.has_jumps or (self.has_integer_follower and self.ties == "pessimistic"):
            return by_projection(at, self.ties == "pessimistic")
        if self.ties == "pessimistic":
            return by_worst_cases(at)
        if self.has_integer_follower:
            return (
                by_priced_answers(at) if at.cost("follower").products and self._has_prices else by_answers(at)
            )
        functions = (at.cost("follower"), *(side.function for side in at.sides("leader")))
        is_plain = len(at.players) == 1 and not (at.duals or any(one.products for one in functions))
        return by_dual_vertices(at) if is_plain else by_faces(at)

    def _with_integers_of(
        self, values: Mapping[str, float]
    ) -> Iterator[tuple[Piece, Minimum, list[Fraction]]]:
        """The pieces with a point's integers, the leader's minimum on each, and the point as (z, 1)."""
        for piece, best in self._pieces:
            if all(abs(values[name] - value) <= 1e-6 for name, value in piece.slice.fixed.items()):
                yield piece, best, [*(Fraction(values[name]) for name in piece.slice.names), Fraction(1)]


def _attains(piece: Piece, least: Value) -> bool:
    """Whether some point has that value, and is further than `_HAIR` from each strict side."""
    if not piece.strict:
        return True
    *rates, constant = piece.slice.cost("leader").linear
    clear = [whole([*terms, last - _HAIR * max(map(abs, terms), default=0)]) for *terms, last in piece.strict]
    best = piece.polyhedron.within([whole([*negated(rates), least - constant]), *clear])
    return piece._replace(polyhedron=best).has_point


def _holds(side: Vector, z: list[Fraction]) -> bool:
    """Whether the side holds but for the rounding of the point's floats.

    Where a row's terms are so large that floats cannot tell its sides apart, it is taken not to.
    """
    terms = sum(abs(a * b) for a, b in zip(side, z, strict=True))
    smallest = min(filter(None, map(abs, side)), default=0)
    if sum(map(bool, side[:-1])) > 1 and terms > 10**15 * smallest:
        return False
    return bool(-dot(side, z) <= min(terms / 10**14, Fraction(smallest, 10**9)))
