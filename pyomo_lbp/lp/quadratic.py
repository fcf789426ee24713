"""A convex QP, solved by LPs over tangents and checked as an LP is."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend, Limits, recession_limits
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.active_set import ActiveSet, KKTEquations
from pyomo_lbp.lp.certificates import TRACE, Accuracy, Solution
from pyomo_lbp.lp.checked import LinearProgram, relative_margin
from pyomo_lbp.lp.tangents import SLOTS, Tangents
from pyomo_lbp.program.arrays import (
    ROUNDING,
    Floats,
    Indices,
    Matrix,
    csr,
    entries_of,
    from_entries,
    joined,
    stacked,
    sums,
)
from pyomo_lbp.program.bilevel import RESOLUTION
from pyomo_lbp.program.squares import Squares

# After the second number of rounds each LP is solved to the margin, by refinement if need be.
_MOST_ROUNDS, _QUICK_ROUNDS = 60, 15
# Two new tangents lie on either side of a square's likely value, at this share of its error.
_CLOSER = 0.15
# A square gets new tangents if its error is at least this share of the mean.
_NOTABLE = 0.1
# Where the KKT equations fail, a point is exact once its tangents are this close, as a share of the terms.
_EXACT = 1e-9
# An LP that is unbounded by its tangents alone gets them so many times as far out, up to the second number.
_FURTHER, _FARTHEST = 30.0, 1e13
# The work of solving the KKT equations, and of a round of new tangents.
_TICKS, _TICKS_PER_ENTRY = 300, 0.4
# From so many squares on, an LP over their tangents takes far longer than an attempt at the KKT equations.
# After so many attempts in a row have failed, no more are made.
_MANY_SQUARES, _MOST_FAILURES = 200, 3


class _Basis(NamedTuple):
    basis: object
    tangents: Tangents


class QuadraticProgram(LinearProgram):
    """Each of the `columns` is the square of one of the `rows`, whatever bounds either is given.

    Those columns are in no row. Their costs are all positive, or all zero, which leaves an LP. `ranges` are
    the likely values of the rows. For any a, u**2 >= 2 a u - a**2, so the duals of any LP give a checked
    bound.
    """

    def __init__(
        self,
        matrix: Matrix,
        columns: Indices,
        rows: Indices,
        ranges: tuple[Floats, Floats],
        backend: Backend,
        context: Context,
        accuracy: Accuracy,
        margin: Callable[[float], float] = relative_margin,
    ) -> None:
        super().__init__(matrix, backend, context, accuracy, margin)
        (m, n), count = matrix.shape, len(rows) * SLOTS
        self._columns, self._rows, self._n = columns, n + rows, n
        self._tangents, self._offset = Tangents.over(*ranges), [0.0]
        pieces = (rows.repeat(SLOTS), n + np.arange(count), -np.ones(count))
        wider, offset = from_entries(joined(entries_of(matrix), pieces), (m, n + count)), self._offset
        self._outer = LinearProgram(
            wider, backend, context, accuracy, lambda cost: margin(cost + offset[0]) / 2
        )
        # The last optimum, and how many attempts to do without the LP have failed in a row.
        self._last, self._failures = Solution(math.nan, np.zeros(n + m), np.zeros(n + m)), 0

    def solve(self, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        if not cost[self._columns].any():
            return self._with_squares(super().solve(cost, *self._limits(lower, upper)), cost)
        found = self._from_last(cost, *self._limits(lower, upper)) or self.solve_until(
            cost, lower, upper, math.inf, lambda _: False
        )
        if found.optimal:
            self._last = found
        return found

    def find_bound(self, cost: Floats, lower: Floats, upper: Floats, cutoff: float = math.inf) -> Solution:
        """The bound is that of one LP. The value is that of its point, and so is no less than the optimum."""
        if not cost[self._columns].any():
            return self._with_squares(super().find_bound(cost, *self._limits(lower, upper), cutoff), cost)
        return self._by_tangents(cost, *self._limits(lower, upper), cutoff)[0]

    def guess(self, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        try:
            return self.find_bound(cost, lower, upper)
        except NumericalError:
            return Solution(math.nan)

    def find_point(self, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        if cost[self._columns].any():
            return self.solve(cost, lower, upper)
        return self._with_squares(super().find_point(cost, *self._limits(lower, upper)), cost)

    def find_ray(self, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        """A square grows faster than any gain, so none may move along the ray."""
        return super().guess(cost, *self._flat_limits(lower, upper, 1.0))

    def solve_until(
        self,
        cost: Floats,
        lower: Floats,
        upper: Floats,
        cutoff: float,
        will_do: Callable[[Solution], bool],
        patience: int = 0,
    ) -> Solution:
        """Add tangents until the bound reaches `cutoff`, a solution `will_do`, or the optimum is exact.

        After `patience` LPs, each is followed by an attempt at the KKT equations, which takes as long as a
        few.
        """
        lower, upper = self._limits(lower, upper)
        # A point that solves the KKT equations, whose own duals have failed the check.
        unproved: Solution | None = None
        for number in range(_MOST_ROUNDS):
            is_careful = number >= _QUICK_ROUNDS
            found, outer = self._by_tangents(cost, lower, upper, cutoff, is_careful)
            if not len(found.primal) or will_do(found):
                return found
            if unproved is None and number >= patience:
                unproved = self._from_basis(cost, lower, upper, outer)
            u, touching = found.primal[self._rows], self._touching(cost, outer.dual)
            if (
                unproved is None
                and (
                    np.abs(u - touching) <= _EXACT * self._equations.terms(found.primal, cost[self._columns])
                ).all()
            ):
                unproved = found if is_careful else self._point_at(cost, found.primal, lower, upper)
            if unproved is None:
                self._add_tangents(cost[self._columns], u, touching)
                continue
            if found.bound > unproved.bound:
                unproved.bound, unproved.dual = found.bound, found.dual
            is_closer = self._touch(cost[self._columns], unproved.primal[self._rows], touching)
            if self._is_proved(unproved, cost):
                return unproved
            if not is_closer:  # no tangent can bring the bound to it, so it is not the optimum
                unproved = None
                self._add_tangents(cost[self._columns], u, touching)
        raise NumericalError("A quadratic program could not be solved accurately enough.")

    def _by_tangents(
        self, cost: Floats, lower: Floats, upper: Floats, cutoff: float, is_careful: bool = False
    ) -> tuple[Solution, Solution]:
        """The bound and the point that the present tangents give, and the solution of their LP.

        The point is a checked one only if `is_careful`.
        """
        while True:
            self._offset[0] = offset = float(cost[self._columns] @ self._tangents.at_zero)
            lp = self._outer_lp(cost, lower, upper)
            outer = self._outer.solve(*lp) if is_careful else self._outer.find_bound(*lp, cutoff - offset)
            if outer.value == -math.inf and not self._has_flat_ray(cost, lower, upper):
                self._widen(lp)
                continue
            if not outer.optimal:
                return outer, outer
            found = self._bounded(cost, self._own(outer.dual), lower, upper)
            # The LP's own bound is the weaker, but holds even where only exact arithmetic has proved it.
            found.value = found.bound = max(
                found.bound, outer.bound + offset - 4 * ROUNDING * (abs(outer.bound) - offset)
            )
            if found.bound >= cutoff:
                return found, outer
            if len(outer.primal):
                found.primal = np.append(outer.primal[: self._n], self.matrix @ outer.primal[: self._n])
                return self._with_squares(found, cost), outer
            cutoff = math.inf  # the stop came too soon

    def _has_flat_ray(self, cost: Floats, lower: Floats, upper: Floats) -> bool:
        """Whether the cost falls without end while no square moves. An unbounded LP proves nothing else."""
        return super().find_bound(cost, *self._flat_limits(lower, upper, math.inf)).value == -math.inf

    def basis(self) -> object:
        return _Basis(self._outer.basis(), self._tangents)

    def restart(self, basis: Any) -> None:
        self._outer.restart(basis and basis.basis)
        self._tangents = basis.tangents if basis else self._tangents

    @property
    def basis_bytes(self) -> int:
        return self._outer.basis_bytes + 4 * self._tangents.points.nbytes

    def forget_basis(self) -> None:
        self._outer.forget_basis()

    def expect_restarts(self) -> None:
        self._outer.expect_restarts()

    @cached_property
    def _equations(self) -> KKTEquations:
        return KKTEquations(self.matrix, self._rows - self._n, self._margin(0.0) / RESOLUTION, self.context)

    def _limits(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        lower, upper = lower.copy(), upper.copy()
        lower[self._columns] = upper[self._columns] = 0.0
        lower[self._rows], upper[self._rows] = -np.inf, np.inf
        return lower, upper

    def _own(self, values: NDArray[Any]) -> NDArray[Any]:
        """Those of the outer LP's columns and rows that are no pieces."""
        return np.append(values[: self._n], values[-self.matrix.shape[0] :])

    def _flat_limits(self, lower: Floats, upper: Floats, reach: float) -> tuple[Floats, Floats]:
        """Those of the rays along which every square is constant."""
        lower, upper = recession_limits(self._n, *self._limits(lower, upper), reach)
        lower[self._rows] = upper[self._rows] = 0.0
        return lower, upper

    def _outer_lp(self, cost: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats]:
        n, tangents, weight = self._n, self._tangents, cost[self._columns]
        limits = []
        for side, pieces in zip((lower, upper), tangents.limits, strict=True):
            limits.append(np.concatenate([side[:n], pieces, side[n:]]))
            limits[-1][self._rows + len(pieces)] = 0.0
        return np.append(cost, 2 * weight[:, None] * tangents.points), limits[0], limits[1]

    def _widen(self, lp: tuple[Floats, Floats, Floats]) -> None:
        """Put tangents far out on the squares that a ray of the LP moves."""
        ray, points = self._outer.find_ray(*lp), self._tangents.points
        ways = np.zeros(len(points))
        if ray.optimal:
            ways = np.sign(ray.primal[self._n : self._n + points.size].reshape(points.shape).sum(axis=1))
        squares = np.flatnonzero(ways)
        far = (ways * _FURTHER * (1 + np.abs(points).max(axis=1)))[squares]
        if not len(squares) or np.abs(far).max() > _FARTHEST:
            raise NumericalError("A quadratic program has its optimum too far out.")
        self._tangents = self._tangents.with_points(squares, far[:, None], far)

    def _touching(self, cost: Floats, dual: Floats) -> Floats:
        """Where each square has the slope that the duals give its row."""
        slope = -dual[self._rows - self._n - self.matrix.shape[0]]
        return slope * (np.abs(slope) > TRACE) / (2 * cost[self._columns])

    def _bounded(self, cost: Floats, dual: Floats, lower: Floats, upper: Floats) -> Solution:
        """The bound that any weights on the rows prove, without a point.

        Where a square's row has the weight -2 w a, holding it at a loses nothing but the tangent's w a**2.
        """
        weight, touching = cost[self._columns], self._touching(cost, dual)
        lower, upper = lower.copy(), upper.copy()
        lower[self._rows] = upper[self._rows] = touching
        bound, dual = self._checker.bound(cost, dual[self._n :], lower, upper)
        dual[self._rows] = dual[self._columns] = 0.0
        bound += (1 - ROUNDING) * float(weight @ touching**2)
        return Solution(bound, dual=dual, bound=bound)

    def _with_squares(self, found: Solution, cost: Floats) -> Solution:
        if len(found.primal):
            found.primal[self._columns] = found.primal[self._rows] ** 2
            found.value = float(cost @ found.primal[: self._n])
        return found

    def _from_basis(self, cost: Floats, lower: Floats, upper: Floats, outer: Solution) -> Solution | None:
        """The optimum, if the last LP is close to telling which sides bind there.

        Without a basis, every side that its point lies on is taken to bind.
        """
        is_basic = self._outer.is_basic()
        is_held = np.ones(len(lower), dtype=bool) if is_basic is None else ~self._own(is_basic)
        return self._from_guess(
            cost, lower, upper, ActiveSet(is_held, self._own(outer.primal), self._own(outer.dual))
        )

    def _from_last(self, cost: Floats, lower: Floats, upper: Floats) -> Solution | None:
        """The optimum of a large QP, if it is found from the sides that had a dual in the last one."""
        if len(self._rows) < _MANY_SQUARES or self._failures >= _MOST_FAILURES or (lower > upper).any():
            return None
        self.context.count_lp()
        guess = ActiveSet(self._last.dual != 0, np.clip(self._last.primal, lower, upper), self._last.dual)
        found = self._from_guess(cost, lower, upper, guess)
        is_proved = found is not None and self._is_proved(found, cost)
        self._failures = 0 if is_proved else self._failures + 1
        return found if is_proved else None

    def _from_guess(self, cost: Floats, lower: Floats, upper: Floats, guess: ActiveSet) -> Solution | None:
        if (found := self._equations.optimum(cost, cost[self._columns], lower, upper, guess)) is None:
            return None
        if point := self._point_at(cost, found.primal, lower, upper):
            proof = self._bounded(cost, found.dual, lower, upper)
            point.bound, point.dual = proof.bound, proof.dual
        return point

    def _point_at(self, cost: Floats, activities: Floats, lower: Floats, upper: Floats) -> Solution | None:
        """A checked point, without a bound."""
        primal = self._checker.point_or_nearly(activities[: self._n], lower, upper)
        return None if primal is None else self._with_squares(Solution(math.nan, primal), cost)

    def _is_proved(self, found: Solution, cost: Floats) -> bool:
        rounding = ROUNDING * (np.abs(cost) @ np.abs(found.primal[: self._n]))
        return bool(abs(found.value - found.bound) + rounding <= self._margin(found.value) / 2)

    def _touch(self, weight: Floats, u: Floats, kept: Floats) -> bool:
        """Put tangents at `u` where they are wanting, which later LPs gain from. False if none is."""
        squares = _notable(weight * ((self._tangents.points - u[:, None]) ** 2).min(axis=1), _NOTABLE**3)
        self._tangents = self._tangents.with_points(squares, u[squares, None], kept[squares])
        return len(squares) > 0

    def _add_tangents(self, weight: Floats, u: Floats, touching: Floats) -> None:
        """Refine the squares whose value `u` is far from the point where the LP's duals touch them."""
        self.context.ticks += _TICKS
        distance = np.abs(u - touching)
        squares = _notable(weight * distance**2, _NOTABLE)
        u, touching, distance = u[squares], touching[squares], distance[squares]
        # On a piece the slope is set and the value is what the rows ask for. At a break it is the reverse.
        is_on_piece = (
            np.abs(self._tangents.points[squares] - touching[:, None]).min(axis=1) <= 1e-6 * distance
        )
        centre = np.where(is_on_piece, u, touching)
        step = _CLOSER * distance
        self._tangents = self._tangents.with_points(
            squares, np.column_stack([centre - step, centre + step]), touching
        )


def _notable(error: Floats, share: float) -> Indices:
    return np.flatnonzero((error >= share * error.mean()) & (error > 0))


def minimiser_of(
    matrix: Matrix, squares: Squares, box: Limits, backend: Backend, context: Context, accuracy: Accuracy
) -> Callable[[Floats, Floats, Floats], Solution]:
    """`LinearProgram.solve` with the squares added to any cost. The columns lie in the `box`."""
    (m, n), count = matrix.shape, len(squares.weight)
    if not count:
        return LinearProgram(matrix, backend, context, accuracy).solve_for_duals
    whole, free = stacked(matrix, squares.rows), np.full(count, np.inf)
    row, column, value = entries_of(squares.rows)
    ends = np.sort([value * side[column] for side in box], axis=0)
    program = QuadraticProgram(
        csr(whole.data, whole.indices, whole.indptr, n + count),
        n + np.arange(count),
        m + np.arange(count),
        (sums(row, ends[0], count), sums(row, ends[1], count)),
        backend,
        context,
        accuracy,
    )
    given = np.append(np.arange(n), n + count + np.arange(m))

    def minimise(cost: Floats, lower: Floats, upper: Floats) -> Solution:
        limits = (np.concatenate([side[:n], free, side[n:], free]) for side in (lower, upper))
        found = program.solve(np.append(cost, squares.weight), *limits)
        return replace(found, primal=found.primal[given], dual=found.dual[given]) if found.optimal else found

    return minimise
