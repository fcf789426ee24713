"""The worst case of a decision over all optimal responses and all optimal duals."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from pyomo_lbp.algorithms.diagnostics.moves import Moves
from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import Floats, Indices, Mask, rows_of, sums
from pyomo_lbp.program.problem import FOLLOWER_COST, Problem


def has_moving_products(problem: Problem) -> bool:
    """Whether a tie can move both factors of one of the leader's products."""
    prices, products = problem.response_prices, problem.products[problem.products.place != FOLLOWER_COST]
    is_held, is_square = problem.decided.copy(), prices.first == prices.second
    # A follower's column with a square of its own, and in no other product there, is the same in all optima.
    is_held[np.setdiff1d(prices.first[is_square], prices.second[~is_square])] = True
    return bool((~is_held[products.first] & ~is_held[products.second]).any())


class TiedDuals:
    """The leader's columns are held, but for those that a row equates to what the followers do.

    The `duals` are optimal at z. The products have to be linear on the set of all ties.
    """

    def __init__(
        self, problem: Problem, z: Floats, duals: Floats, tolerance: float, context: Context
    ) -> None:
        n, z = problem.n, z.copy()
        z[problem.duals.column] = problem.duals.sign * duals[n + problem.duals.row]
        self._problem, self._z, self._tolerance = problem, z, tolerance
        self._moves = moves = Moves(problem, z, tolerance, context)
        defined, defining = _definitions(problem)
        self._is_limit = ~problem.followed
        self._is_limit[:n] &= ~problem.decided | defined
        self._is_limit[n + defining] = False
        moves.room[:, self._is_limit] = np.inf
        moves.hold(problem.decided & ~defined)
        moves.keep_optimal(duals, is_decision_held=True)

    def worst_cost(self) -> float | None:
        """The leader's greatest cost. None if the products turn out not to be linear there."""
        problem, z, rates = self._problem, self._z, self._moves.gradient.cost
        change, step = self._moves.least(-rates)
        if step is None:
            return math.inf
        worst, terms = problem.cost_at(z + step), np.abs(rates) @ (np.abs(z) + np.abs(step))
        return worst if abs(worst - problem.cost_at(z) + change) <= self._tolerance * (1 + terms) else None

    @property
    def at_risk(self) -> Indices:
        """The leader's columns and rows that have a side, and that a tie may move."""
        problem, gradient = self._problem, self._moves.gradient
        moving = ~problem.decided | self._is_limit[: problem.n]
        in_rows = sums(gradient.entry_rows, 1.0 * moving[gradient.matrix.indices], problem.matrix.shape[0])
        has_side = np.isfinite(self._moves.slacks).any(axis=0)
        return np.flatnonzero(self._is_limit & has_side & np.append(moving, in_rows > 0))

    def misses(self) -> Iterator[tuple[int, float]]:
        """Each of those that some tie breaks, with the most by which it does."""
        moves, n = self._moves, self._problem.n
        spare = self._tolerance * (1 + moves.gradient.magnitudes(self._z))
        for number in self.at_risk.tolist():
            is_column, row = number < n, np.array([number - n])
            rates = np.eye(1, n, number)[0] if is_column else rows_of(moves.gradient.matrix, row).toarray()[0]
            miss = max(
                -moves.least(inwards * rates).change - slack
                for inwards, slack in zip((1.0, -1.0), moves.slacks[:, number], strict=True)
                if slack < math.inf
            )
            if miss > spare[number]:
                yield number, float(miss)


def _definitions(problem: Problem) -> tuple[Mask, Indices]:
    """The columns that only name a sum, such as a profit, and the equalities that define them."""
    n, rows, columns = problem.n, problem.entry_rows, problem.matrix.indices
    is_factor = np.isin(np.arange(n), [problem.products.first, problem.products.second])
    is_open = problem.decided & ~problem.seen & ~problem.integer & ~is_factor & problem.moves
    may_define = ((problem.lower == problem.upper) & ~problem.followed)[n:]
    defined, defining = np.zeros(n, dtype=bool), np.zeros(len(may_define), dtype=bool)
    # A sum may hold another, so each round takes the rows with one open column left.
    while True:
        is_left = (is_open & ~defined)[columns]
        has_one = may_define & (sums(rows, 1.0 * is_left, len(may_define)) == 1)
        entries = np.flatnonzero(has_one[rows] & is_left)
        if not len(entries):
            return defined, np.flatnonzero(defining)
        entries = entries[np.unique(columns[entries], return_index=True)[1]]
        defined[columns[entries]] = defining[rows[entries]] = True
