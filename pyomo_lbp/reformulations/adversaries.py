"""An optimistic program with the optima of a pessimistic one (after Zeng, 2020).

A follower's optimal responses are its points that cost at most some level, once that level is its optimum.
The leader picks the level. An *adversary* is a copy of the follower that maximises, within the level, the
cost of the leader or the left side of one of its rows. A higher level only widens its choice, so the lowest
is best.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lbp.program.arrays import Entries, Floats, Indices, Mask, common_unit, entries_of, from_entries
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram
from pyomo_lbp.program.intervals import follower_box
from pyomo_lbp.reformulations.base import Extension

# A follower's costs count as whole multiples of a step down to this share of the largest.
_FINEST_STEP = 1e-4


class Adversaries(Extension):
    """The program in which the `guarded` sides, lower and upper as two rows, hold for all optimal responses.

    Each pessimistic follower's own columns become the adversary of the cost. The leader's rows stay on those
    too, so with only some sides guarded this is a relaxation.
    """

    def __init__(self, original: BilevelProgram, guarded: Mask) -> None:
        super().__init__(original, original)
        self._original, self._costs = original, original.follower_cost.copy()
        # Each level with its unit, and each copy, with the columns of its follower.
        self._levels: list[tuple[int, Indices, float]] = []
        self._copies: list[tuple[Indices, Indices]] = []
        sides, rows = np.nonzero(guarded)
        outwards, n = 2.0 * sides - 1, original.n
        row, column, value = entries_of(original.matrix[rows])
        value, owner = value * outwards[row], original.owner[column]
        column = column.copy()
        for number in original.pessimistic:
            mine = owner == number
            column[mine] = self._add_adversaries(number, (row[mine], column[mine], value[mine]))
        limits = outwards * np.where(sides, original.upper[n + rows], original.lower[n + rows])
        guards = from_entries((row, column, value), (len(rows), self.program.n))
        whole = self.program.with_rows(guards, np.full(len(rows), -np.inf), limits)
        self.program = replace(whole, follower_cost=self._costs, pessimistic=())

    def from_original(self, z: Floats) -> Floats:
        """Each level is at the cost of its follower's response, and each adversary gives that response."""
        z = super().from_original(z)
        for level, own, unit in self._levels:
            z[level] = self._original.follower_cost[own] @ z[own] / unit
        for copy, own in self._copies:
            z[copy] = z[own]
        return z

    def _add_adversaries(self, number: int, terms: Entries) -> Indices:
        """Add a follower's level, and an adversary for its `terms` in each guard. Return their columns."""
        original, (row, column, value), level = self._original, terms, self.program.n
        own = np.flatnonzero(original.owner[: original.n] == number)
        cost, place = original.follower_cost[own], own.searchsorted(column)
        self._costs[own] = _normalised(-original.cost[own])
        self._costs = np.append(self._costs, 0.0)
        whole, unit = _with_level(self.program, original, own)
        self._levels.append((level, own, unit))
        whole = _within_level(whole, cost / unit, own, level)
        adversaries, moved = {self._costs[own].tobytes(): own}, column.copy()
        for guard in np.unique(row).tolist():
            direction = np.zeros(len(own))
            direction[place[row == guard]] = -value[row == guard]
            key = (aim := _normalised(direction)).tobytes()
            if key not in adversaries:
                adversaries[key] = copy = whole.n + np.arange(len(own))
                whole = _within_level(_with_copy(whole, original, number), cost / unit, copy, level)
                self._costs = np.append(self._costs, aim)
                self._copies.append((copy, own))
            moved[row == guard] = adversaries[key][place[row == guard]]
        self.program = whole
        return moved


def _with_level(whole: BilevelProgram, program: BilevelProgram, own: Indices) -> tuple[BilevelProgram, float]:
    """`whole` with a column for the level of the follower with the `own` columns, and that level's unit.

    Beside integer followers a continuous link takes the slower search. So the level is an integer if the
    follower's cost moves in whole steps over a finite range.
    """
    paid, ends, unit = own[program.follower_cost[own] != 0], np.array([-np.inf, np.inf]), 0.0
    if len(program.follower_integers) and len(paid):
        cost = program.follower_cost[paid]
        ends = np.sort(cost * np.array(follower_box(program))[:, paid], axis=0).sum(axis=1)
        if program.integer[paid].all() and np.isfinite(ends).all():
            unit = common_unit(np.abs(cost), _FINEST_STEP * np.abs(cost).max())
        ends = np.array([np.floor(ends[0] / (unit or 1.0)) - 1, np.ceil(ends[1] / (unit or 1.0)) + 1])
    return whole.with_columns(ends[:1], ends[1:], np.array([LEADER]), integer=bool(unit)), unit or 1.0


def _with_copy(whole: BilevelProgram, program: BilevelProgram, number: int) -> BilevelProgram:
    """`whole` with the columns and rows of one follower of `program` once more, as a new follower."""
    n, members = program.n, np.flatnonzero(program.owner == number)
    own, rows, owner = members[members < n], members[members >= n], max(whole.owner.max(), 0) + 1
    moved = np.arange(n)
    moved[own] = whole.n + np.arange(len(own))
    whole = whole.with_columns(
        program.lower[own], program.upper[own], np.full(len(own), owner), program.integer[own]
    )
    row, column, value = entries_of(program.matrix[rows - n])
    matrix = from_entries((row, moved[column], value), (len(rows), whole.n))
    return whole.with_rows(matrix, program.lower[rows], program.upper[rows], owner)


def _within_level(whole: BilevelProgram, cost: Floats, columns: Indices, level: int) -> BilevelProgram:
    if not cost.any():
        return whole
    entries = (np.zeros(len(columns) + 1, dtype=int), np.append(columns, level), np.append(cost, -1.0))
    return whole.with_rows(
        from_entries(entries, (1, whole.n)), np.array([-np.inf]), np.zeros(1), whole.owner[columns[:1]]
    )


def _normalised(cost: Floats) -> Floats:
    """The cost scaled by a power of two, so that its sizes centre on 1."""
    sizes = np.abs(cost[cost != 0])
    return cost / np.exp2(np.rint(np.log2(sizes.min() * sizes.max()) / 2)) + 0.0 if len(sizes) else cost + 0.0
