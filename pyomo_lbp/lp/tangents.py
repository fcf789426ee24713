"""Squares held from below by tangents, as piecewise linear costs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_lbp.program.arrays import Floats, Indices

# The tangents of one square. More bound it closer, and slow each LP.
SLOTS = 8
# The first tangents cover a range up to this wide, or else reach this far.
_WIDEST, _FIRST_REACH = 1e4, 64.0
# A new tangent lies at most so many times the span of the others beyond them, since a far one strains the LP.
_GROWTH = 30.0


@dataclass(frozen=True, eq=False)
class Tangents:
    """Row k of `points` has the values of u at which tangents touch the k-th square u**2, in any order.

    The greatest of them is a piecewise linear function, and u is the sum of a column for each piece. A
    tangent is added in the place of another, so the LP keeps its matrix, and every basis stays one.
    """

    points: Floats

    @classmethod
    def over(cls, lower: Floats, upper: Floats) -> Tangents:
        """Spread evenly over each range, or ever more thinly from its point that is nearest zero."""
        steps, near = np.linspace(0.0, 1.0, SLOTS), np.clip(0.0, lower, upper)
        is_narrow = upper - lower <= _WIDEST
        below, above = (
            np.minimum(way, np.where(is_narrow, np.inf, _FIRST_REACH)) for way in (near - lower, upper - near)
        )
        even = (below + above)[:, None] * steps - below[:, None]
        return cls(near[:, None] + np.where(is_narrow[:, None], even, even * np.abs(even) / _FIRST_REACH))

    @cached_property
    def _order(self) -> Indices:
        return np.argsort(self.points, axis=1, kind="stable")

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """The bounds of the pieces' columns. Each is zero where u is, and grows as u passes through it."""
        ordered, rows = (
            np.take_along_axis(self.points, self._order, axis=1),
            np.arange(len(self.points))[:, None],
        )
        ends = np.full((len(ordered), 1), np.inf)
        breaks = np.hstack([-ends, (ordered[:, 1:] + ordered[:, :-1]) / 2, ends])
        lower, upper = np.empty_like(ordered), np.empty_like(ordered)
        lower[rows, self._order] = -np.diff(np.minimum(breaks, 0.0), axis=1)
        upper[rows, self._order] = np.diff(np.maximum(breaks, 0.0), axis=1)
        return lower.ravel(), upper.ravel()

    @cached_property
    def at_zero(self) -> Floats:
        """The value of each piecewise linear function at zero."""
        return -(self.points**2).min(axis=1)

    def with_points(self, squares: Indices, new: Floats, kept: Floats) -> Tangents:
        """These squares with a row of `new` points each. The tangents on either side of `kept` stay.

        Those go that lie closest together for their distance from the new ones.
        """
        own, rows = self.points[squares], np.arange(len(squares))
        least, most = own.min(axis=1, keepdims=True), own.max(axis=1, keepdims=True)
        reach = _GROWTH * (most - least + 1.0)
        new = np.clip(new, least - reach, most + reach)
        order = self._order[squares]
        ordered = np.take_along_axis(own, order, axis=1)
        gaps, inner = np.diff(ordered, axis=1), ordered[:, 1:-1]
        worth = gaps[:, 1:] * gaps[:, :-1] / ((inner - new.mean(axis=1, keepdims=True)) ** 2 + 1e-100)
        worth[(ordered[:, :-2] < kept[:, None]) & (kept[:, None] < ordered[:, 2:])] = np.inf
        for column in new.T:
            place = worth.argmin(axis=1)
            own[rows, order[rows, place + 1]] = column
            # Its neighbours now have more to cover.
            worth[rows[:, None], np.clip(place[:, None] + [-1, 1], 0, SLOTS - 3)] *= 4
            worth[rows, place] = np.inf
        points = self.points.copy()
        points[squares] = own
        return Tangents(points)
