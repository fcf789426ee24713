"""What is left of a program once some leader columns are held: a smaller LP whose sides move with them.

Rows that are multiples of each other, or of one column, become sides of a single constraint. So it makes no
difference whether a limit was written as a bound or as a row, or how a row was scaled.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np

from pyomo_lbp.lp.certificates import forgiven
from pyomo_lbp.program.arrays import (
    Floats,
    Indices,
    Mask,
    Matrix,
    columns_of,
    csr,
    entry_rows,
    rows_of,
    shifted,
    with_data,
)
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.parallel import parallel_rows

# A response this close to a side may rest on it. Erring upwards only costs an LP.
_RESTING = 1e-7


@dataclass(frozen=True, eq=False)
class Sides:
    """The sides `weight[i] * activity[constraint[i]] >= limit[i] + shift[i]·x` of the LP, for held x."""

    constraint: Indices
    weight: Floats
    limit: Floats
    shift: Matrix

    def __len__(self) -> int:
        return len(self.constraint)

    def __getitem__(self, chosen: Mask) -> Sides:
        rows = np.flatnonzero(chosen)
        return Sides(self.constraint[rows], self.weight[rows], self.limit[rows], rows_of(self.shift, rows))

    def rhs(self, x: Floats) -> Floats:
        """The right-hand sides."""
        return shifted(self.limit, -(self.shift @ x))

    def lhs(self, activities: Floats) -> Floats:
        """The left-hand sides."""
        return self.weight * activities[self.constraint]


class ParametricLp:
    """The LP over the `free` columns, those not `held`. They include all of a follower's, or none.

    `moving` are the followers' sides that depend on the held columns, and `leaders_moving` the leader's.
    The rows on held columns alone, whoever owns them, are `own_rows · x <= own_limits`.
    """

    def __init__(self, program: BilevelProgram, held: Mask) -> None:
        self.program, n = program, program.n
        self.held, self.free = np.flatnonzero(held), np.flatnonzero(~held)
        on_held = columns_of(program.matrix, self.held)
        self.matrix, target, factor = _merged(columns_of(program.matrix, self.free))
        self._count = sum(self.matrix.shape)

        # A free column's bounds are treated as the sides of a row that holds that column alone.
        originals = np.append(self.free, np.arange(n, len(program.lower)))
        target = np.append(np.arange(len(self.free)), target)
        factor = np.append(np.ones(len(self.free)), factor)
        on_held = csr(on_held.data, on_held.indices, np.append(0 * self.free, on_held.indptr), len(self.held))
        limits = np.array([program.lower[originals], -program.upper[originals]])
        is_upper, source = np.nonzero(np.isfinite(limits))
        sign, shift = 1.0 - 2.0 * is_upper, rows_of(on_held, source)
        shift = with_data(shift, -sign[entry_rows(shift)] * shift.data)
        sides = Sides(target[source], sign * factor[source], limits[is_upper, source], shift)

        has_free, moves = sides.constraint >= 0, np.diff(shift.indptr) > 0
        followed = program.followed[originals[source]]
        self._sides, self._origin = sides, (is_upper, originals[source])
        self._is_followers = has_free & followed
        alone = sides[~has_free]
        self.own_rows, self.own_limits = alone.shift, -alone.limit
        self._own_sizes = with_data(alone.shift, np.abs(alone.shift.data))
        self.moving, self.leaders_moving = (
            sides[has_free & moves & whose] for whose in (followed, ~followed)
        )
        # The program's row that each of the `moving` sides is of.
        self.moving_rows = originals[source][has_free & moves & followed] - n
        self.has_leader_sides = bool((has_free & ~followed).any())
        fixed = (sides[has_free & ~moves & whose] for whose in (followed, ~followed))
        self._followers_fixed, self._leaders_fixed = (
            self._with_sides(np.full(2 * self._count, -np.inf), own, own.limit) for own in fixed
        )

    def with_program(self, program: BilevelProgram) -> ParametricLp:
        """The same for a program that differs only in its costs."""
        other = copy.copy(self)
        other.program = program
        return other

    def overdraft(self, x: Floats) -> Floats:
        """By how much each row on held columns alone is missed, beyond rounding. Negative where it holds."""
        terms = np.abs(self.own_limits) + self._own_sizes @ np.abs(x)
        return self.own_rows @ x - self.own_limits - forgiven(terms, self.program.least_miss)

    def admits(self, x: Floats) -> bool:
        """Whether those rows hold."""
        return bool((self.overdraft(x) <= 0).all())

    def follower_limits(self, rhs: Floats) -> tuple[Floats, Floats]:
        """The bounds that the followers' own sides put on the activities, given the moving sides' `rhs`."""
        return self._as_limits(self._with_sides(self._followers_fixed, self.moving, rhs))

    def with_leader_sides(self, x: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """The given bounds, and the leader's as well."""
        floors = np.maximum(self._leaders_fixed, np.concatenate((lower, -upper)))
        return self._as_limits(self._with_sides(floors, self.leaders_moving, self.leaders_moving.rhs(x)))

    def binding(self, x: Floats, dual: Floats) -> Mask:
        """The program's sides, lower and upper as two rows, that the followers' duals hold tight."""
        sides, own = self._sides, self._is_followers
        constraint, weight = sides.constraint[own], sides.weight[own]
        floors, slots = sides.rhs(x)[own] / np.abs(weight), constraint + self._count * (weight < 0)
        tightest = np.full(2 * self._count, -np.inf)
        np.maximum.at(tightest, slots, floors)
        binding = np.zeros((2, len(self.program.lower)), dtype=bool)
        binding[self._origin[0][own], self._origin[1][own]] = (floors == tightest[slots]) & (
            dual[constraint] * weight > 0
        )
        return binding

    def unnoticed(self, x: Floats, best: Floats) -> tuple[Mask, Mask]:
        """Which held columns can go down by 1, and which up, with the same best response.

        The response stays feasible then, and no side at which it rests gives way. By convexity it is still
        the followers' optimum and the leader's choice among those.
        """
        noticed = np.zeros((2, len(x)), dtype=bool)
        for sides in (self.moving, self.leaders_moving):
            lhs, shift = sides.lhs(best), sides.shift
            slacks, near = lhs - sides.rhs(x), _RESTING * (1 + np.abs(lhs))
            slacks, rests = slacks[entry_rows(shift)], (slacks <= near)[entry_rows(shift)]
            for way, tightening in enumerate((-shift.data, shift.data)):
                noticed[way, shift.indices[rests | (tightening > slacks)]] = True
        return ~noticed[0], ~noticed[1]

    def point(self, x: Floats, activities: Floats) -> Floats:
        """The program's columns."""
        z = np.empty(self.program.n)
        z[self.held], z[self.free] = x, activities[: len(self.free)]
        return z

    def _with_sides(self, floors: Floats, sides: Sides, rhs: Floats) -> Floats:
        """`floors` are the lower bounds of the activities and then of their negatives."""
        if len(sides):
            floors = floors.copy()
            slots = sides.constraint + self._count * (sides.weight < 0)
            np.maximum.at(floors, slots, rhs / np.abs(sides.weight))
        return floors

    def _as_limits(self, floors: Floats) -> tuple[Floats, Floats]:
        lower, upper = floors[: self._count], -floors[self._count :]
        crossed = (lower > upper).nonzero()[0]
        if len(crossed):  # sides that meet may cross by their rounding
            miss = lower[crossed] - upper[crossed]
            meeting = crossed[miss <= forgiven(np.abs(lower[crossed]), self.program.least_miss)]
            upper[meeting] = lower[meeting]
        return lower, upper


def _merged(matrix: Matrix) -> tuple[Matrix, Indices, Floats]:
    """The distinct rows of several entries; then for each row, the constraint that it is a multiple of.

    That is -1 for an empty row.
    """
    matrix.sort_indices()
    (first, factor), lengths = parallel_rows(matrix), np.diff(matrix.indptr)
    kept, single = np.flatnonzero((lengths > 1) & (first == np.arange(len(first)))), lengths == 1
    target = np.where(lengths > 1, matrix.shape[1] + kept.searchsorted(first), -1)
    entries = matrix.indptr[:-1][single]
    target[single], factor[single] = matrix.indices[entries], matrix.data[entries]
    return rows_of(matrix, kept), target, factor
