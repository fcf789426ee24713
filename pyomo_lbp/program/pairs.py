"""The followers' complementarity pairs and stationarity rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_lbp.program.arrays import Floats, Indices, Mask, Matrix, csr, transposed
from pyomo_lbp.program.bilevel import BilevelProgram


@dataclass(frozen=True, eq=False)
class Pairs:
    """The follower inequalities, each with a slack w_i >= 0 and a multiplier s_i >= 0.

    Pair i is the lower (`sign` +1) or upper (-1) side of `constraint[i]`, which lies at `limit[i]`.
    `always_tight` marks those known to have no slack at any bilevel-feasible point. `equalities` lists the
    constraints that have a free multiplier and no pair.
    """

    constraint: Indices
    sign: Floats
    limit: Floats
    always_tight: Mask
    equalities: Indices

    def __len__(self) -> int:
        return len(self.constraint)

    def slack(self, activities: Floats) -> Floats:
        """w, given the values of the columns and rows."""
        return self.sign * (activities[self.constraint] - self.limit)

    @cached_property
    def multiplied(self) -> Indices:
        """The constraint of each multiplier: those of the pairs, and then those of the equalities."""
        return np.append(self.constraint, self.equalities)

    @cached_property
    def multiplier_sign(self) -> Floats:
        """The sign with which each multiplier counts in its constraint's dual."""
        return np.append(self.sign, np.ones(len(self.equalities)))

    def dual_objective(self, program: BilevelProgram) -> Floats:
        """b of the followers' dual objective b·s, leaving out the leader's terms."""
        return np.append(self.sign * self.limit, program.lower[self.equalities])

    @cached_property
    def opposite(self) -> Indices:
        """The pair on the other side of the same constraint, or the pair itself if there is none."""
        other = np.arange(len(self))
        first = np.flatnonzero(self.constraint[1:] == self.constraint[:-1])
        other[first], other[first + 1] = first + 1, first
        return other


def select_pairs(program: BilevelProgram, sides: Mask, equal: Mask, tight: Mask) -> Pairs:
    """Pairs for the chosen `sides` (a lower and an upper flag for each constraint), in that order."""
    constraint, is_upper = np.nonzero(sides)
    limit = np.where(is_upper, program.upper[constraint], program.lower[constraint])
    return Pairs(constraint, 1.0 - 2.0 * is_upper, limit, tight[constraint, is_upper], np.flatnonzero(equal))


def follower_sides(program: BilevelProgram) -> tuple[Mask, Mask]:
    """The finite sides of the followers' inequalities, and which constraints are their equalities."""
    equal = program.followed & (program.lower == program.upper)
    sides = np.isfinite(np.column_stack([program.lower, program.upper]))
    sides[~program.followed | equal] = False
    return sides, equal


def all_pairs(program: BilevelProgram) -> Pairs:
    """One pair for every follower inequality, as the user wrote them."""
    sides, equal = follower_sides(program)
    return select_pairs(program, sides, equal, np.zeros_like(sides))


def stationarity(program: BilevelProgram, pairs: Pairs) -> tuple[Matrix, Floats]:
    """The rows G s = d of the dual polyhedron S.

    There is a row for each follower column, and a column for each pair and then for each equality.
    """
    n, matrix = program.n, program.matrix
    followed = program.followed[:n]
    # The entries of each constraint's gradient on the followers' columns: a unit vector, or part of a row.
    own = followed[matrix.indices] & ~program.rival_entries
    values, columns = np.append(np.ones(n), matrix.data[own]), np.append(np.arange(n), matrix.indices[own])
    starts = np.append(np.arange(n), n + np.append(0, np.cumsum(own))[matrix.indptr])
    constraints, signs = pairs.multiplied, pairs.multiplier_sign
    lengths = starts[constraints + 1] - starts[constraints]
    ends = np.cumsum(lengths)
    entries = np.arange(lengths.sum()) + np.repeat(starts[constraints + 1] - ends, lengths)
    rows = (np.cumsum(followed) - 1)[columns[entries]]
    costs = program.follower_cost[followed]
    by_constraint = csr(values[entries] * np.repeat(signs, lengths), rows, np.append(0, ends), len(costs))
    return transposed(by_constraint), costs
