"""The followers' response to a decision, as the optimum of one convex QP."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.lp.certificates import Accuracy, Solution, resolving
from pyomo_lbp.lp.quadratic import minimiser_of
from pyomo_lbp.program.arrays import FORGIVEN, Floats, Matrix, entries_of, from_entries, joined, rows_of
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.squares import NotConvex, sum_of_squares


class Potential:
    """A convex function whose minima over the followers' rows are their equilibria.

    That is the cost of a single follower, and the sum of those of separate ones. A game has one if each
    player's cost can be given a `weight` under which their effects on each other are the same both ways, as
    in Cournot's.
    """

    def __init__(
        self, program: BilevelProgram, hessian: Matrix, weight: Floats, backend: Backend, context: Context
    ) -> None:
        self._program, self._weight, n = program, weight, program.n
        self._rows = np.flatnonzero(program.followed[n:])
        self._members = np.append(np.arange(n), n + self._rows)
        accuracy = Accuracy(program.least_miss, resolving(program.follower_cost))
        self._minimise = minimiser_of(
            rows_of(program.matrix, self._rows),
            sum_of_squares(hessian / 2),
            (program.lower[:n], program.upper[:n]),
            backend,
            context,
            accuracy,
        )

    def optimum(self, z: Floats, cost: Floats) -> Solution:
        """The response to the leader's values in `z`, given the followers' linear costs there.

        It has the activities and the followers' duals of all the program's columns and rows.
        """
        program, n = self._program, self._program.n
        held = program.with_fixed(~program.followed[:n], z)
        found = self._minimise(cost * self._weight[:n], held.lower[self._members], held.upper[self._members])
        if not found.optimal:
            return found
        dual = np.zeros(len(program.lower))
        dual[self._members] = found.dual
        return Solution(found.value, program.activities(found.primal[:n]), dual / self._weight)


def potential_of(
    program: BilevelProgram, jacobian: Matrix, backend: Backend, context: Context
) -> Potential | None:
    """That of the followers whose costs change by `jacobian` with their columns, if they have one."""
    if program.rival_entries.any():
        return None
    weight = _symmetrising(program, jacobian)
    row, column, value = entries_of(jacobian)
    value = value * weight[row]
    hessian = from_entries(joined((row, column, value / 2), (column, row, value / 2)), jacobian.shape)
    if len(row) and (np.abs(hessian[row, column] - value) > FORGIVEN * np.abs(value)).any():
        return None
    try:
        return Potential(program, hessian, weight, backend, context)
    except NotConvex:
        return None


def _symmetrising(program: BilevelProgram, jacobian: Matrix) -> Floats:
    """For each constraint, a weight for its owner that evens out the effects along a tree of players."""
    row, column, value = entries_of(jacobian)
    player, count = program.owner + 1, program.owner.max(initial=0) + 2
    effect = from_entries((player[row], player[column], np.abs(value)), (count, count))
    mutual, weight = effect * effect.T, np.ones(count)
    label = connected_components(mutual, directed=False)[1]
    for first in np.unique(label, return_index=True)[1][np.bincount(label) > 1]:
        order, parent = breadth_first_order(mutual, first, directed=False)
        for one in order[1:]:
            weight[one] = weight[parent[one]] * effect[parent[one], one] / effect[one, parent[one]]
    return weight[player]
