"""Bounds on the integers from the slack that each row has left at a node (Savelsbergh, 1994)."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.tree.branch_and_cut import Handler
from pyomo_lbp.algorithms.tree.integrality import Integrality
from pyomo_lbp.algorithms.tree.nodes import Node
from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import columns_of, entries_of, entry_rows, rows_of, sums, with_data
from pyomo_lbp.program.bilevel import BilevelProgram

# A row has this share of its terms to spare, which is far more than an LP forgives.
_SPARE = 1e-7
# It gives up once fewer than this share of the nodes have gained, out of at least so many.
_LEAST_SUCCESS, _TRIAL = 0.05, 100
# The work at a node, and that for each entry.
_TICKS, _TICKS_PER_ENTRY = 40, 0.02


class Propagation(Handler):
    """If a row a·z <= b has the slack t with every column at its best, an integer moves at most t / |a_j|."""

    def __init__(self, program: BilevelProgram, integrality: Integrality, context: Context) -> None:
        n, self._integrality, self._context = program.n, integrality, context
        limits = np.array([-program.lower[n:], program.upper[n:]])
        is_upper, row = np.nonzero(np.isfinite(limits))
        sides = rows_of(program.matrix, row)
        sides = with_data(sides, sides.data * (2.0 * is_upper - 1)[entry_rows(sides)])
        side, column, value = entries_of(sides)
        best = np.where(value > 0, program.lower[column], program.upper[column])
        least = np.where(program.integer[column], 0.0, value * best)
        sizes = np.abs(limits[is_upper, row]) + sums(side, np.abs(least), len(row)) + 1
        self._room = limits[is_upper, row] - sums(side, least, len(row)) + _SPARE * sizes
        self._terms = columns_of(sides, integrality.columns)
        self._sizes = with_data(self._terms, np.abs(self._terms.data))
        self._largest = np.zeros(len(row))
        np.maximum.at(self._largest, entry_rows(self._sizes), self._sizes.data)
        self._nodes = self._gains = 0

    def propagate(self, node: Node) -> bool:
        lower, upper = box = self._integrality.box(node)
        if self._gains < _LEAST_SUCCESS * (self._nodes - _TRIAL) or not np.isfinite(box).all():
            return True
        self._nodes += 1
        self._context.ticks += _TICKS + _TICKS_PER_ENTRY * self._terms.nnz
        width = upper - lower
        least = (self._terms @ (lower + upper) - self._sizes @ width) / 2
        slack = self._room - least + _SPARE * (self._sizes @ np.abs(box).max(axis=0))
        if (slack < 0).any():
            return False
        tight = np.flatnonzero(slack < self._largest * width.max(initial=0.0))
        side, column, value = entries_of(rows_of(self._terms, tight))
        reach = np.floor(slack[tight][side] / np.abs(value))
        narrows = reach < width[column]
        column, reach, is_rising = column[narrows], reach[narrows], value[narrows] > 0
        ceilings, floors = (lower[column] + reach)[is_rising], (upper[column] - reach)[~is_rising]
        np.minimum.at(upper, column[is_rising], ceilings)
        np.maximum.at(lower, column[~is_rising], floors)
        self._gains += bool(len(column))
        return bool((lower <= upper).all())
