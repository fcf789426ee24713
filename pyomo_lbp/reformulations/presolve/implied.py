"""A follower's row that is a sum of its variable bounds, such as a total beside the links of its terms."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.reformulations.presolve.arithmetic import Declined, add, is_at_most, outer_sum
from pyomo_lbp.reformulations.presolve.working import FREE, Terms, WorkingProblem, scaled


def drop_sums_of_variable_bounds(work: WorkingProblem) -> None:
    """Such a row cuts nothing off, but would make one attack look like several.

    A *variable bound* is a one-sided row on one column of a follower and one of the leader.
    """
    lifted, program = work.lifted, work.lifted.program
    n, matrix, row = program.n, program.matrix, program.entry_rows
    is_own, has_upper = program.followed[matrix.indices], np.isfinite(program.upper[n:])
    followers = np.bincount(row[is_own], minlength=len(has_upper))
    usable = lifted.is_plain_follower_row & lifted.is_one_sided
    is_bound = usable & (followers == 1) & (lifted.row_lengths == 2)
    wanted = usable & (followers > 1) & (lifted.row_lengths > followers)
    if not (is_bound.any() and wanted.any()):
        return
    # Each column has two slots, for the ways in which a row can limit it.
    slot, is_bounded = 2 * matrix.indices + ((matrix.data > 0) == has_upper[row]), np.zeros(2 * n, dtype=bool)
    is_bounded[slot[is_own & is_bound[row]]] = True
    wanted[row[is_own & ~is_bounded[slot]]] = False
    bounds = set(np.flatnonzero(is_bound).tolist()) if wanted.any() else set()
    for total in np.flatnonzero(wanted).tolist():
        with suppress(Declined):
            if _is_implied(work, total, bounds):
                work.set_sides(total, FREE)


def _is_implied(work: WorkingProblem, total: int, bounds: set[int]) -> bool:
    """Whether the leader's bounds imply what is left once the variable bounds are taken away."""
    terms, limit = _at_most(work, total)
    for column in [column for column in terms if work.owner[column] != LEADER]:
        value = terms.pop(column)
        options = (_at_most(work, row) for row in work.columns[column] if row in bounds)
        fitting = (
            one for one in options if one[0][column] * value > 0 and one[0].keys() - {column} <= terms.keys()
        )
        if (found := next(fitting, None)) is None:
            return False
        share = value / found[0].pop(column)
        ((decision, entry),) = found[0].items()
        terms[decision], limit = add(terms[decision], -share * entry), add(limit, -share * found[1])
    return is_at_most(
        outer_sum([scaled(work.bounds[j], value)[1] for j, value in terms.items() if value], 1), limit
    )


def _at_most(work: WorkingProblem, row: int) -> tuple[Terms, float]:
    lower, upper = work.sides[row]
    sign, limit = (1.0, upper) if lower == -math.inf else (-1.0, -lower)
    return {column: sign * value for column, value in work.rows[row].items()}, limit
