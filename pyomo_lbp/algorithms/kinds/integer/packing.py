"""Interdiction of a packing problem, such as a knapsack, for the search with cuts.

Leaving an item out never breaks a row. So a response gives way to an attack at the cost of that item alone.
"""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import Attacks, is_pure_interdiction
from pyomo_lbp.algorithms.follower.oracle import Response
from pyomo_lbp.algorithms.kinds.integer.oracle import IntegerOracle
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import Floats, Indices, entry_rows, transposed, with_data

# Stands for no capacity, and for no weight, in the order of the items.
_TINY = 1e-12


def is_packing(attacks: Attacks) -> bool:
    """Whether a budget of attacks lowers upper bounds, and no row minds if a column goes down."""
    parametric = attacks.parametric
    program, matrix, sides, n = parametric.program, parametric.matrix, parametric.moving, len(parametric.free)
    if not (
        is_pure_interdiction(attacks) and len(attacks.budget_rows) and program.followed[parametric.free].all()
    ):
        return False
    if parametric.has_leader_sides or (sides.constraint >= n).any() or (sides.weight > 0).any():
        return False
    strongest = sides.rhs(attacks.decision(attacks.most))
    lower, upper = parametric.follower_limits(strongest)
    widest = parametric.follower_limits(sides.rhs(attacks.base))[1]
    rows = n + entry_rows(matrix)
    attacked = strongest / sides.weight
    whole = np.append(attacked[program.integer[parametric.free][sides.constraint]], lower[:n])
    at_least = matrix @ np.nan_to_num(lower[:n])
    return bool(
        np.isinf(np.where(matrix.data > 0, lower[rows], upper[rows])).all()
        and np.isfinite(np.append(lower[:n], widest[:n])).all()
        and (lower[:n] <= upper[:n]).all()
        and ((lower[n:] <= at_least) & (at_least <= upper[n:])).all()
        and (np.rint(whole) == whole).all()
    )


class Packing(IntegerOracle):
    """An oracle that also bounds the multipliers, and gives the search further cuts."""

    def __init__(self, attacks: Attacks, backend: Backend, context: Context) -> None:
        super().__init__(attacks.parametric, backend, context)
        assert attacks.opposition is not None
        parametric, self._attacks, self._harm = attacks.parametric, attacks, attacks.opposition.harm
        self._is_exact = attacks.opposition.is_exact
        self._multipliers = (
            np.maximum(-self._harm, 0.0)[parametric.moving.constraint] / -parametric.moving.weight
        )
        self._weights = transposed(with_data(parametric.matrix, np.abs(parametric.matrix.data)))
        entries = list(zip(self._weights.indices.tolist(), self._weights.data.tolist(), strict=True))
        self._entries = [entries[start:end] for start, end in pairwise(self._weights.indptr)]

    def of(self, sides: Indices) -> Floats:
        """What the followers lose for each unit by which they give way on these sides."""
        return self._multipliers[sides]

    def best(self, x: Floats, cutoff: float = math.inf) -> Response:
        """Past the cutoff the response need only be feasible, and a greedy one often does."""
        greedy = self.find_point(self._harm, *self._limits(x))
        if (bound := self._attacks.harm_bound(x, greedy.primal)) >= cutoff:
            return Response(greedy, bound, None)
        if not self._is_exact:
            return super().best(x, cutoff)
        optimum = self.optima(x).solution
        if not optimum.optimal:
            raise NumericalError("A follower's MILP was called empty, though it has a point.")
        # With opposed objectives, all ties are the same to the leader.
        value = float(self.parametric.program.cost @ self.parametric.point(x, optimum.primal))
        return Response(optimum, value, optimum.primal)

    def find_point(self, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        """A greedy packing: by gain for the share of the capacity used, and then whatever else fits."""
        matrix, n = self.parametric.matrix, len(cost)
        y, rows = lower[:n].copy(), matrix @ lower[:n]
        capacity = np.minimum(upper[n:] - rows, rows - lower[n:])
        bulk = self._weights @ (1 / np.maximum(capacity, _TINY)) + _TINY
        order = np.lexsort((self._harm / bulk, np.minimum(cost, 0.0) / bulk))
        left, most, whole = capacity.tolist(), (upper[:n] - y).tolist(), self._integer.tolist()
        for j in order[self._harm[order] < 0].tolist():
            amount = min([most[j], *(left[row] / weight for row, weight in self._entries[j])])
            amount = math.floor(amount) if whole[j] else amount
            if amount > 0:
                y[j] += amount
                for row, weight in self._entries[j]:
                    left[row] -= amount * weight
        return Solution(float(cost @ y), np.append(y, matrix @ y))
