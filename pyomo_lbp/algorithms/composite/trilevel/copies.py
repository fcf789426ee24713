"""The columns and rows that a scenario adds to the master."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_lbp.program.arrays import Entries, Floats, Indices, Mask, entries_of, from_dense, joined, rows_of
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram
from pyomo_lbp.program.trilevel import TrilevelProgram


class Copy(NamedTuple):
    """The follower of a program, or of one period, in the scenario of `point`.

    `places` are the master's columns for those of the plan, and `stage` is the one for this follower's cost.
    With the `key` of its scenario, its integers start relaxed.
    """

    program: TrilevelProgram
    places: Indices
    stage: int
    point: Floats
    key: bytes | None = None


class Block(NamedTuple):
    """Entries in new rows, and the lower and upper sides of the new columns and of those rows.

    `integer` is for the new columns.
    """

    entries: Entries
    column_sides: Floats
    row_sides: Floats
    integer: Mask


def block_of(copy: Copy, first_column: int) -> Block:
    """The follower's columns and rows, and a last row that counts their cost."""
    program, n, z = copy.program, copy.program.n, copy.point
    columns, rows = np.flatnonzero(program.followed[:n]), np.flatnonzero(program.followed[n:])
    sides = np.array(program.sides_at(z, program.adversarial[:n]))
    places = copy.places.copy()
    places[columns] = first_column + np.arange(len(columns))
    row, column, value = entries_of(rows_of(program.matrix, rows))
    cost, last = program.second_stage_cost(z), np.full(len(columns) + 1, len(rows))
    is_kept = ~program.adversarial[column]
    entries = joined(
        (row[is_kept], places[column[is_kept]], value[is_kept]),
        (last, np.append(places[columns], copy.stage), np.append(-cost[columns], 1.0)),
    )
    paid = cost[program.scenario] @ z[program.scenario]
    row_sides = np.column_stack([sides[:, n + rows], np.array([paid, np.inf])])
    return Block(entries, sides[:, columns], row_sides, program.integer[columns])


def with_period_costs(master: BilevelProgram, periods: int) -> BilevelProgram:
    """With a column for each period's cost. They add up to at most the last column so far."""
    free = np.full(periods, np.inf)
    total = np.concatenate([np.zeros(master.n - 1), [1.0], -np.ones(periods)])
    wider = master.with_columns(-free, free, np.full(periods, LEADER))
    return wider.with_rows(from_dense(total[None]), np.zeros(1), free[:1])
