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
    """It counts the rows that lock each column, as MILP presolve does, and bounds the rows' activities."""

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
        has_lower, has_upper = (np.isfinite(side)[self._row] & self._restricts for side in self._sides)
        positive = self._value > 0
        # The entries that keep their columns from going down, and from going up.
        self._locks = np.where(positive, has_lower, has_upper), np.where(positive, has_upper, has_lower)
        self._lock_counts = [np.bincount(self._column[locks], minlength=n) for locks in self._locks]
        self._counts = np.bincount(self._column, minlength=n)
        may_move = self._counts <= FEW
        may_move[self._column[self._restricts > self._is_own]] = may_move[lifted.first] = False
        self._may_move = may_move & (self._own_costs >= 0), may_move & (self._own_costs <= 0)

    def columns(self) -> Indices:
        """Those that are fixed, may be slacks, or are short and kept from a cheap bound by no row."""
        wanted = (self._bounds[0] == self._bounds[1]) | (
            self._may_move[0] & self._may_move[1] & (self._counts == 1)
        )
        for may_move, locks, bound in zip(self._may_move, self._lock_counts, self._bounds, strict=True):
            wanted |= may_move & (locks == 0) & np.isfinite(bound)
        return wanted[: self._lifted.problem.n].nonzero()[0]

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
        in_equality, is_coupling = lifted.is_equality[row], (is_leaders & (followers > 0))[row]
        for way in (0, 1):
            is_only = self._locks[way] & (self._may_move[way] & (self._lock_counts[way] == 1))[self._column]
            if is_only.any():
                # At optimal responses a coupling row may imply more than the bounds show.
                is_epigraph = (self._implied[way] | is_coupling) & ~in_equality
                is_defined = (self._own_costs[self._column] == 0) | (self._implied[0] & self._implied[1])
                wanted[row[is_only & (is_epigraph | (is_defined & in_equality))]] = True
        return (wanted & lifted.may_change).nonzero()[0]

    def rows_with_free_columns(self) -> Indices:
        """The equalities that imply both bounds of a column which is in few rows."""
        lifted, row = self._lifted, self._row
        if not lifted.is_equality.any():
            return row[:0]
        counts, lengths = self._counts[self._column], lifted.row_lengths[row]
        wanted = (lifted.is_equality & lifted.may_change)[row] & self._is_own
        wanted &= (counts - 1) * (lengths - 1) < counts + lengths
        return np.unique(row[wanted & self._implied[0] & self._implied[1]]) if wanted.any() else row[:0]

    @cached_property
    def _implied(self) -> tuple[Mask, Mask]:
        """Whether the column's lower and its upper bound hold where the row stops it going that way."""
        by_lower, by_upper = implied_limits(self._lifted.program, *self._bounds)
        positive, (lower, upper) = self._value > 0, (bound[self._column] for bound in self._bounds)
        return (
            np.where(positive, by_lower, by_upper) >= lower - _NEAR,
            np.where(positive, by_upper, by_lower) <= upper + _NEAR,
        )
