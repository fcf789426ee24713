"""A quick look at the whole matrix, for the rows and columns that are worth reading one by one.

What it passes over is still reduced if a neighbouring reduction leads there.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_lbp.program.arrays import Indices, Mask, sums
from pyomo_lbp.program.intervals import implied_limits, term_ranges
from pyomo_lbp.reformulations.presolve.definitions import FEW
from pyomo_lbp.reformulations.presolve.lifted import Lifted

# The look errs towards a candidate by this much. The reductions decide exactly.
_NEAR = 1e-9


class Candidates:
    """Private masks are over the entries of the matrix, unless their names say otherwise."""

    def __init__(self, lifted: Lifted) -> None:
        self._lifted, program = lifted, lifted.program
        n, self._m = program.n, len(lifted.row_lengths)
        self._row, self._column, self._value = program.entry_rows, program.matrix.indices, program.matrix.data
        self._bounds, self._sides = (
            (program.lower[:n], program.upper[:n]),
            (program.lower[n:], program.upper[n:]),
        )
        self._own_costs = np.where(program.followed[:n], program.follower_cost, program.cost)
        self._on_follower = program.followed[self._column]
        in_follower_row = lifted.is_follower_row[self._row]
        self._is_own = in_follower_row == self._on_follower
        # The entries whose rows restrict the owner of their column.
        self._restricts = in_follower_row | self._is_own

    def columns(self) -> Indices:
        """Those that are fixed, may be slacks, or are short and kept from a cheap bound by no row."""
        (lower, upper), costs, column = self._bounds, self._own_costs, self._column
        has_lower, has_upper = (np.isfinite(side)[self._row] & self._restricts for side in self._sides)
        falls, rises, positive = (
            (costs >= 0) & (lower > -np.inf),
            (costs <= 0) & (upper < np.inf),
            self._value > 0,
        )
        falls[column[np.where(positive, has_lower, has_upper)]] = False
        rises[column[np.where(positive, has_upper, has_lower)]] = False
        counts = np.bincount(column, minlength=len(costs))
        wanted = ((falls | rises) & (counts <= FEW)) | ((counts == 1) & (costs == 0))
        wanted[column[self._restricts > self._is_own]] = wanted[self._lifted.first] = False
        return ((lower == upper) | wanted)[: self._lifted.problem.n].nonzero()[0]

    def rows(self) -> Indices:
        """Those that may be bounds, be implied, or define a column."""
        lifted, program, row, (lower, upper) = self._lifted, self._lifted.program, self._row, self._sides
        followers, is_leaders = (
            np.bincount(row[self._on_follower], minlength=self._m),
            ~lifted.is_follower_row,
        )
        least, greatest = (sums(row, ends, self._m) for ends in term_ranges(program, *self._bounds))
        wanted = (lifted.row_lengths <= 1) | (lifted.is_follower_row & (followers == 0))
        wanted |= ((least >= lower - _NEAR) & (lower > -np.inf)) | (least == upper)
        wanted |= ((greatest <= upper + _NEAR) & (upper < np.inf)) | (greatest == lower)
        wanted |= lifted.is_equality & ((lifted.row_lengths == 2) | (followers == 1) | is_leaders)
        if (endless := program.integer & (self._bounds[1] == np.inf)).any():
            wanted[row[endless[self._column] & is_leaders[row]]] = True
        counts = np.bincount(self._column[self._restricts], minlength=program.n)
        single = ((counts == 1)[self._column] & self._is_own).nonzero()[0]
        if len(single):
            rows, push = row[single], self._own_costs[self._column[single]] * self._value[single]
            by_lower, by_upper = (implied[single] for implied in self._implied)
            is_epigraph = (
                ((push > 0) & by_lower)
                | ((push < 0) & by_upper)
                | ((push != 0) & is_leaders[rows] & (followers[rows] > 0))
            )
            wanted[
                rows[np.where(lifted.is_equality[rows], (push == 0) | (by_lower & by_upper), is_epigraph)]
            ] = True
        return (wanted & lifted.may_change).nonzero()[0]

    def rows_with_free_columns(self) -> Indices:
        """The equalities that imply both bounds of a column which is in few rows."""
        lifted, row = self._lifted, self._row
        if not lifted.is_equality.any():
            return row[:0]
        counts, lengths = np.bincount(self._column)[self._column], lifted.row_lengths[row]
        wanted = (lifted.is_equality & lifted.may_change)[row] & self._is_own
        wanted &= (counts - 1) * (lengths - 1) < counts + lengths
        return np.unique(row[wanted & self._implied[0] & self._implied[1]]) if wanted.any() else row[:0]

    @cached_property
    def _implied(self) -> tuple[Mask, Mask]:
        """Whether the row's lower side, and its upper side, imply a bound that the column has."""
        lower, upper = self._bounds[0][self._column] - _NEAR, self._bounds[1][self._column] + _NEAR
        by_lower, by_upper = implied_limits(self._lifted.program, *self._bounds)
        positive, has_lower, has_upper = (
            self._value > 0,
            *(np.isfinite(side)[self._row] for side in self._sides),
        )
        return (
            np.where(positive, by_lower >= lower, by_lower <= upper) & has_lower,
            np.where(positive, by_upper <= upper, by_upper >= lower) & has_upper,
        )
