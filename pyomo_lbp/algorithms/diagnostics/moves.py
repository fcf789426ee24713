"""LPs over the moves from a bilevel-feasible point, in the problem as written.

A leader's products are linear on each face of the followers' KKT conditions, or else convex. So their
gradients at the point describe a whole face.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.interface import recession_limits
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Floats, Indices, Mask, Matrix, from_dense, stacked
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram
from pyomo_lbp.program.pairs import all_pairs
from pyomo_lbp.program.problem import FOLLOWER_COST, Problem
from pyomo_lbp.reformulations.products.mccormick import McCormickProgram
from pyomo_lbp.reformulations.products.multipliers import with_prices
from pyomo_lbp.reformulations.scaling import scale

# A multiplier, a gain or a step below this share of the largest is rounding.
_TRACE = 1e-9
# An LP sees a ray that gains this share of the largest cost. Costs from the next share may hide the others.
_CLEAR_GAIN, _HIDING = 1e-8, 1e-2


class Move(NamedTuple):
    """The least change of some function, and the step of each column. There is none at minus infinity."""

    change: float
    step: Floats | None


class Moves:
    """`room` has how far each column and row may fall and rise, and may be narrowed before the first LP.

    `gradient` is the problem with linear terms for its products. A side within `near` of its terms is met.
    """

    def __init__(self, problem: Problem, z: Floats, near: float, context: Context) -> None:
        self._problem, self._context = problem, context
        terms = problem.products[problem.products.place != FOLLOWER_COST]
        self.gradient = problem.with_terms(terms.gradient(z)) if terms else problem
        self.slacks = (np.array([problem.lower, problem.upper]) - np.append(z, problem.row_values(z))) * [
            [-1],
            [1],
        ]
        self.is_met = self.slacks <= near * (1 + self.gradient.magnitudes(z))
        self.room = np.where(self.is_met, 0.0, self.slacks)
        self._matrix, self._of_multipliers = self.gradient.matrix, np.zeros((2, 0))
        self._lp: LinearProgram | None = None

    def hold(self, constraints: Mask | Indices) -> None:
        """Keep some columns or rows where they are."""
        self.room[:, np.flatnonzero(constraints) if constraints.dtype == bool else constraints] = 0.0

    def add_zero_rows(self, rows: Matrix) -> None:
        """Allow only the moves that leave some further sums of the columns as they are."""
        rows = rows.copy()
        rows.resize(rows.shape[0], self._matrix.shape[1])
        self._matrix = stacked(self._matrix, rows)

    def keep_optimal(self, duals: Floats, is_decision_held: bool) -> None:
        """Let the multipliers move from the optimal `duals`, so that the followers stay at an optimum.

        At one decision, any optimal response goes with any optimal multipliers, so a pair without slack or
        multiplier may get either. Otherwise it gets neither, which keeps to the smallest face.
        """
        problem, pairs = self._problem, all_pairs(self._problem)
        self._matrix = with_prices(
            McCormickProgram.of(self.gradient), problem.prices, problem.duals, None
        ).matrix
        multipliers = pairs.sign * duals[pairs.constraint]
        is_used = multipliers > _TRACE * np.abs(duals).max(initial=0.0)
        is_tight = self.is_met[(pairs.sign < 0).astype(int), pairs.constraint]
        self.hold(pairs.constraint[is_used | (is_tight & (not is_decision_held))])
        may_rise = is_used | (is_tight & is_decision_held)
        own = np.array([np.where(is_used, multipliers, 0.0), np.where(may_rise, np.inf, 0.0)])
        self._of_multipliers = np.hstack([own, np.full((2, len(pairs.equalities)), np.inf)])

    def least(self, rates: Floats) -> Move:
        """The move that lowers rates·z most."""
        lp, cost = self._scaled(rates)
        found = lp.solve_for_move(cost, self._lower, self._upper, _TRACE)
        if not found.optimal:
            return Move(-math.inf, None)
        step = self._in_users_units(found.primal)
        return Move(float(rates @ step), step)

    def ray(self, rates: Floats) -> Floats | None:
        """A direction in which rates·z falls without end, with few entries and a largest one of 1."""
        lp, cost = self._scaled(rates)
        sides = np.array([self._lower, self._upper])
        while cost.any():
            cost = cost / np.abs(cost).max()
            if lp.guess(cost, *recession_limits(len(cost), *sides)).value < -_CLEAR_GAIN:
                return self._shortest_ray(lp, cost, sides)
            # A penalty hides the other costs from an LP, so the next is without the columns that have one.
            is_large = np.abs(cost) > _HIDING
            sides[:, np.flatnonzero(is_large)], cost = 0.0, cost * ~is_large
        return None

    def _shortest_ray(self, lp: LinearProgram, cost: Floats, sides: Floats) -> Floats | None:
        """Of those on which the cost falls by 1. It is an extreme one."""
        columns, n = lp.matrix.shape[1], self._problem.n
        both = sparse.csr_array(sparse.hstack([stacked(lp.matrix, from_dense(cost[None]))] * 2, format="csr"))
        both.data = both.data * np.where(both.indices < columns, 1.0, -1.0)
        falls, rises = np.where(np.isinf(sides), np.inf, 0.0)
        lower = np.concatenate([np.zeros(2 * columns), -falls[columns:], [-1.0]])
        upper = np.concatenate([rises[:columns], falls[:columns], rises[columns:], [-1.0]])
        length = np.tile(np.where(np.arange(columns) < n, 1.0, 0.0), 2)
        found = LinearProgram(both, HighsBackend(), self._context).guess(length, lower, upper)
        if not found.optimal:
            return None
        step: Floats = found.primal[:columns] - found.primal[columns : 2 * columns]
        step = self._in_users_units(np.where(np.abs(step) > _TRACE * np.abs(step).max(), step, 0.0))
        return step / np.abs(step).max()

    def _scaled(self, rates: Floats) -> tuple[LinearProgram, Floats]:
        (m, columns), n = self._matrix.shape, self._problem.n
        if self._lp is None:
            further = np.zeros((2, m - self._problem.matrix.shape[0]))
            falls, rises = np.hstack([self.room[:, :n], self._of_multipliers, self.room[:, n:], further])
            zeros, owner = np.zeros(columns), np.full(columns + m, LEADER)
            scaled = scale(BilevelProgram(self._matrix, -falls, rises, owner, zeros, zeros, zeros > 0))
            self._unit, self._lower, self._upper = scaled.unit, scaled.program.lower, scaled.program.upper
            self._lp = LinearProgram(scaled.program.matrix, HighsBackend(), self._context)
        moving = self._lower[:n] < self._upper[:n]
        cost = np.append(rates * self._unit[:n] * moving, np.zeros(columns - n))
        return self._lp, cost / (np.abs(cost).max(initial=0.0) or 1.0)

    def _in_users_units(self, primal: Floats) -> Floats:
        return (primal[: self._problem.n] * self._unit[: self._problem.n]) + 0.0
