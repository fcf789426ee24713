"""An LP with far more columns than rows, solved over those that price out (Bixby and others, 1992)."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.lp.certificates import Accuracy, Checker, Solution
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Floats, Indices, Mask, rows_of, transposed
from pyomo_lbp.program.milp import MixedIntegerProgram

# An LP with up to this many columns is solved whole.
_FEW_COLUMNS = 12_000
# A round adds up to so many columns of each group, each with a reduced cost below minus the second number.
_PER_GROUP, _GAINS = 8, 1e-9


def sifted(lp: MixedIntegerProgram, first: Mask, group: Indices, context: Context) -> Solution:
    """A proved bound on the LP, with its duals and a hint of its point. Integrality is ignored.

    It starts with the `first` columns. The others must have the lower bound zero and a finite upper one.
    """
    (m, n), backend = lp.matrix.shape, HighsBackend()
    if n > _FEW_COLUMNS:
        by_column, columns = transposed(lp.matrix), np.flatnonzero(first)
        part = LinearProgram(transposed(rows_of(by_column, columns)), backend, context)
        while True:
            members = np.append(columns, n + np.arange(m))
            found = part.find_bound(lp.cost[columns], lp.lower[members], lp.upper[members])
            if not found.optimal:
                break
            row_duals = found.dual[len(columns) :]
            reduced = lp.cost - by_column @ row_duals
            reduced[columns] = 0.0
            if not len(entering := _most_negative(reduced, group)):
                bound, dual = Checker(lp.matrix, Accuracy()).bound(lp.cost, row_duals, lp.lower, lp.upper)
                primal = np.zeros(n + m)
                primal[members] = found.primal
                return Solution(found.value, primal, dual, bound)
            columns = np.append(columns, entering)
            part.add_columns(len(entering))
            part.change_matrix(transposed(rows_of(by_column, columns)))
        if found.value == -math.inf:
            return found
    return LinearProgram(lp.matrix, backend, context).find_bound(lp.cost, lp.lower, lp.upper)


def _most_negative(reduced: Floats, group: Indices) -> Indices:
    gaining = np.flatnonzero(reduced < -_GAINS)
    gaining = gaining[np.lexsort((reduced[gaining], group[gaining]))]
    turn = np.arange(len(gaining)) - group[gaining].searchsorted(group[gaining])
    return gaining[turn < _PER_GROUP]
