"""An optimistic program with the optima of a pessimistic one (after Zeng, 2020).

A follower's optimal answers are its points that cost at most some level, once that level is its optimum. The
leader picks the level. An *adversary* is a copy of the follower that maximises, within the level, the cost of
the leader or the left side of one of its rows. A higher level only gives it more room, so the lowest is best.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lbp.program.arrays import Entries, Floats, Indices, Mask, entries_of, from_entries, joined
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram


def with_adversaries(program: BilevelProgram, guarded: Mask) -> BilevelProgram:
    """The program in which the `guarded` sides, lower and upper as two rows, hold for all optimal answers.

    Each pessimistic follower's own columns become the adversary of the cost. The leader's rows stay on those
    too, so with only some sides guarded this is a relaxation.
    """
    sides, rows = np.nonzero(guarded)
    outwards, n = 2.0 * sides - 1, program.n
    row, column, value = entries_of(program.matrix[rows])
    value, owner = value * outwards[row], program.owner[column]
    is_copied = np.isin(owner, program.pessimistic)
    guards: list[Entries] = [(row[~is_copied], column[~is_copied], value[~is_copied])]
    whole, costs = program, program.follower_cost.copy()
    copies_costs: list[Floats] = []
    for number in program.pessimistic:
        own = np.flatnonzero(program.owner[:n] == number)
        level, costs[own] = whole.n, _normalised(-program.cost[own])
        whole = whole.with_columns(np.array([-np.inf]), np.array([np.inf]), np.array([LEADER]))
        copies_costs.append(np.zeros(1))
        whole = _within_level(whole, program.follower_cost[own], own, level)
        copies = {costs[own].tobytes(): own}
        for k in np.unique(row[owner == number]).tolist():
            terms = (row == k) & (owner == number)
            direction = np.zeros(len(own))
            direction[own.searchsorted(column[terms])] = -value[terms]
            key = (cost := _normalised(direction)).tobytes()
            if key not in copies:
                copies[key] = whole.n + np.arange(len(own))
                whole = _within_level(
                    _with_copy(whole, program, number), program.follower_cost[own], copies[key], level
                )
                copies_costs.append(cost)
            guards.append((row[terms], copies[key][own.searchsorted(column[terms])], value[terms]))
    limits = outwards * np.where(sides, program.upper[n + rows], program.lower[n + rows])
    whole = whole.with_rows(
        from_entries(joined(*guards), (len(rows), whole.n)), np.full(len(rows), -np.inf), limits
    )
    return replace(whole, follower_cost=np.concatenate([costs, *copies_costs]), pessimistic=())


def _with_copy(whole: BilevelProgram, program: BilevelProgram, number: int) -> BilevelProgram:
    """`whole` with the columns and rows of one follower of `program` once more, as a new follower."""
    n, members = program.n, np.flatnonzero(program.owner == number)
    own, rows, owner = members[members < n], members[members >= n], max(whole.owner.max(), 0) + 1
    moved = np.arange(n)
    moved[own] = whole.n + np.arange(len(own))
    whole = whole.with_columns(program.lower[own], program.upper[own], np.full(len(own), owner))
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
