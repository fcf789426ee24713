"""A restriction of three levels in which no row ties the periods, since the plan gives each period bands.

Each period's sum s in a tying row has to stay in a band lo <= s <= hi, which is part of the plan. The leader
chooses the bands so that any sums within them meet the row. A plan's worst case under its bands is then at
least its true one. Cho, Ishizaki, Ramdani and Imura (2019) call these boxes, for the ramps of units.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lbp.program.arrays import Indices, entries_of, from_entries, joined, rows_of, sums
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.parallel import parallel_rows
from pyomo_lbp.program.periods import OUTSIDE, TYING
from pyomo_lbp.program.trilevel import TrilevelProgram


def untied(program: TrilevelProgram, labels: Indices) -> tuple[TrilevelProgram, Indices]:
    """The program with any bands as its last columns, and the periods of its columns and rows."""
    if (program.adversarial & (labels == TYING)).any():
        program, labels = _with_own_budgets(program, labels)
    return _with_bands(program, labels) if (labels == TYING).any() else (program, labels)


def _with_own_budgets(program: TrilevelProgram, labels: Indices) -> tuple[TrilevelProgram, Indices]:
    """Each period may spend all of an adversary's row that the others can leave, which only helps that."""
    n, is_tying, periods = program.n, program.adversarial & (labels == TYING), labels.max() + 1
    tying = np.flatnonzero(is_tying[n:])
    row, column, value = entries_of(rows_of(program.matrix, tying))
    keys, term = np.unique(row * periods + labels[column], return_inverse=True)
    ends = np.sort(value * np.array([program.lower[column], program.upper[column]]), axis=0)
    sides = []
    for side, end, infinity in ((program.lower, ends[1], -np.inf), (program.upper, ends[0], np.inf)):
        finite = np.where(np.isfinite(end), end, 0.0)
        others = sums(row, finite, len(tying))[keys // periods] - sums(term, finite, len(keys))
        is_open = sums(row, 1.0 * np.isinf(end), len(tying))[keys // periods] > 0
        sides.append(np.where(is_open, infinity, side[n + tying][keys // periods] - others))
    kept = np.flatnonzero(~is_tying)
    own = program.part(kept).with_rows(
        from_entries((term, column, value), (len(keys), n)), sides[0], sides[1]
    )
    adversarial = np.append(program.adversarial[kept], np.ones(len(keys), dtype=bool))
    return replace(own, adversarial=adversarial), np.append(labels[kept], keys % periods)


def _with_bands(program: TrilevelProgram, labels: Indices) -> tuple[TrilevelProgram, Indices]:
    n, tying = program.n, np.flatnonzero(labels[program.n :] == TYING)
    row, column, value = entries_of(rows_of(program.matrix, tying))
    is_planned, periods = program.planned[column], labels.max() + 1
    # A sum for each row and period. Those that are multiples of each other share a band.
    keys, term = np.unique((row * periods + labels[column])[~is_planned], return_inverse=True)
    all_sums = from_entries((term, column[~is_planned], value[~is_planned]), (len(keys), n))
    first, multiple = parallel_rows(all_sums)
    distinct, band = np.unique(first, return_inverse=True)
    count, (own, summed, weight) = len(distinct), entries_of(rows_of(all_sums, distinct))
    each, ones, free = np.arange(count), np.ones(count), np.full(count, np.inf)
    low, high = n + each, n + count + each

    within = joined((own, summed, weight), (each, low, -ones))
    within = joined(within, (count + own, summed, weight), (count + each, high, -ones))
    planned, is_rising = (row[is_planned], column[is_planned], value[is_planned]), multiple > 0
    least, greatest = (
        from_entries(joined(planned, (keys // periods, ends, multiple)), (len(tying), n + 2 * count))
        for ends in (np.where(is_rising, low[band], high[band]), np.where(is_rising, high[band], low[band]))
    )

    kept = np.flatnonzero(labels != TYING)
    wider = program.part(kept).with_columns(np.tile(-free, 2), np.tile(free, 2), np.full(2 * count, LEADER))
    follower, unlimited = program.owner[n + tying[0]], np.full(len(tying), np.inf)
    rows = from_entries(within, (2 * count, wider.n))
    wider = wider.with_rows(rows, np.append(0 * ones, -free), np.append(free, 0 * ones), follower)
    wider = wider.with_rows(least, program.lower[n + tying], unlimited)
    wider = wider.with_rows(greatest, -unlimited, program.upper[n + tying])

    def spread(values: Indices, for_columns: Indices, for_rows: Indices) -> Indices:
        return np.concatenate([values[:n], for_columns, values[kept[n:]], for_rows])

    of_rows = np.append(np.tile(keys[distinct] % periods, 2), np.full(2 * len(tying), OUTSIDE))
    adversarial = spread(program.adversarial * 1, np.tile(0 * each, 2), 0 * of_rows) > 0
    return replace(wider, adversarial=adversarial), spread(labels, np.full(2 * count, OUTSIDE), of_rows)
