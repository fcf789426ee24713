"""How far single columns and rows reach over a polyhedron: optimisation-based bound tightening."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Floats, Indices, Matrix, columns_of, connected_parts, groups, rows_of


class Extents:
    """Bounds over lower <= (z, matrix z) <= upper, each from an LP over one connected part.

    Leaving out the other parts can only widen the polyhedron. One LP is kept, so ask part by part.
    """

    def __init__(
        self, matrix: Matrix, lower: Floats, upper: Floats, backend: Backend, context: Context
    ) -> None:
        self._matrix, self._lower, self._upper = matrix, lower, upper
        self._backend, self._context = backend, context
        m, n = matrix.shape
        self._labels = connected_parts(matrix, np.ones(m, dtype=bool), np.ones(n, dtype=bool))
        self._members = groups(self._labels, np.arange(n + m))
        self._last: tuple[int, LinearProgram] | None = None

    def order(self, constraints: Indices) -> Indices:
        """The positions of some columns and rows by part, the smallest part first."""
        labels = self._labels[constraints]
        return np.lexsort((labels, np.bincount(self._labels)[labels]))

    def greatest(self, constraint: int, sign: float, zero: int | None = None) -> float:
        """A proved bound on `sign` times a column or row, with the column `zero` of its part held at zero."""
        label = int(self._labels[constraint])
        members, lp = self._members[label], self._lp(label)
        matrix, place = lp.matrix, int(members.searchsorted(constraint))
        cost, upper = np.zeros(matrix.shape[1]), self._upper[members]
        if place < len(cost):
            cost[place] = -sign
        else:
            entries = slice(*matrix.indptr[place - len(cost) :][:2])
            cost[matrix.indices[entries]] = -sign * matrix.data[entries]
        if zero is not None:
            upper[members == zero] = 0.0
        try:
            return -lp.least_cost(cost, self._lower[members], upper)
        except NumericalError:
            return math.inf

    def _lp(self, label: int) -> LinearProgram:
        if self._last is None or self._last[0] != label:
            members, n = self._members[label], self._matrix.shape[1]
            matrix = columns_of(rows_of(self._matrix, members[members >= n] - n), members[members < n])
            self._last = label, LinearProgram(matrix, self._backend, self._context)
        return self._last[1]
