"""Find a direction in which the follower improves, blocked by as few pairs as possible."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import FORGIVEN, Floats, Indices, csr, entry_rows

# The cap on t. A higher one finds directions of less gain, and strains the LP.
_LARGEST_SCALE = 1e4


class Directions:
    """The LP max t subject to G s = t d, 0 <= s <= weight.

    Its dual is an improving direction of the follower that pays `weight[i]` for each unit of slack it takes
    from pair i. At a bilevel-feasible point no such direction can be open, so one of the pairs that it takes
    from is tight. The LP is always feasible and only its bounds change, which suits the dual simplex method.
    """

    def __init__(self, polyhedra: Polyhedra) -> None:
        matrix, costs = polyhedra.stationarity
        width, has_cost = matrix.shape[1], costs != 0
        starts = matrix.indptr + np.append(0, has_cost.cumsum())
        is_old = np.ones(starts[-1], dtype=bool)
        is_old[starts[1:][has_cost] - 1] = False
        data, indices = np.empty(len(is_old)), np.full(len(is_old), width)
        data[is_old], data[~is_old], indices[is_old] = matrix.data, -costs[has_cost], matrix.indices
        with_costs = csr(data, indices, starts, width + 1)
        self._lp = LinearProgram(with_costs, polyhedra.backend, polyhedra.context)
        self._cost_sizes = np.abs(costs)
        free, rows = np.full(len(polyhedra.pairs.equalities), np.inf), np.zeros(len(costs))
        self._cost = np.append(np.zeros(width), -1.0)
        self._lower = np.concatenate([np.zeros(len(polyhedra.pairs)), -free, [0.0], rows])
        self._upper_tail = np.concatenate([free, [_LARGEST_SCALE], rows])

    def blockers(self, weight: Floats) -> Indices | None:
        """The pairs that block the cheapest direction. None if no direction is proved to be open."""
        try:
            found = self._lp.find_bound(self._cost, self._lower, np.concatenate([weight, self._upper_tail]))
        except NumericalError:
            return None
        # Above this bound the follower gains 1/2 or more along the direction. That must not be rounding.
        if not (found.optimal and found.bound > -_LARGEST_SCALE / 2):
            return None
        if FORGIVEN * (np.abs(found.dual[len(self._cost) :]) @ self._cost_sizes) > 0.25:
            return None
        return (found.dual[: len(weight)] < 0).nonzero()[0]


def coordinate_blockers(polyhedra: Polyhedra) -> tuple[Indices, Indices]:
    """The blockers of each direction that moves one follower column alone, end to end, and how many each has.

    These are the monotonicity conditions of Hansen, Jaumard and Savard (1992), and need no LP.
    """
    matrix, costs = polyhedra.stationarity
    rows, is_pair = entry_rows(matrix), matrix.indices < len(polyhedra.pairs)
    in_equality = np.bincount(rows[~is_pair], minlength=len(costs)) > 0
    blocks = (matrix.data * costs[rows] > 0) & ~in_equality[rows]
    return matrix.indices[blocks], np.bincount(rows[blocks], minlength=len(costs))
