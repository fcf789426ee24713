"""What becomes of a decision if followers break their ties against the leader."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.frame.mixed_integer import solve_with_integers
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import FORGIVEN, Accuracy, Solution, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.context import Context
from pyomo_lbp.lp.interface import Backend
from pyomo_lbp.program.arrays import ROUNDING, Floats, Mask, from_dense, stacked
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.intervals import row_ranges


class Worst(NamedTuple):
    """The leader's greatest cost over the optimal answers, and a point with it unless it is infinite.

    `excess` has a row for the lower and one for the upper sides of the program's rows: the most by which an
    optimal answer misses each, or zero.
    """

    cost: float
    point: Floats | None
    excess: Floats


class Ties:
    """The optimal answers of the followers whose quantities are `against` the leader. All else is held."""

    def __init__(self, program: BilevelProgram, against: Mask, backend: Backend, context: Context) -> None:
        self._program, self._against, n = program, against, program.n
        self._columns = np.flatnonzero(against[:n])
        self._cost, self._integer = program.follower_cost[self._columns], program.integer[self._columns]
        self._on_columns = program.matrix[:, self._columns]
        matrix = stacked(self._on_columns[np.flatnonzero(against[n:])], from_dense(self._cost[None]))
        accuracy = Accuracy(program.least_miss, min(resolving(self._cost), resolving(program.cost)))
        self._lp = LinearProgram(matrix, backend, context, accuracy)

    def worst(self, z: Floats, tolerance: float) -> Worst | None:
        """None if there is no optimal answer. A side counts as met within `tolerance` of its terms."""
        program, n = self._program, self._program.n
        sizes = program.magnitudes(z)
        spare = tolerance * (1 + program.magnitudes(program.inexact_part(z))) + ROUNDING * sizes
        # The LPs are over moves from an answer, so that rounding cannot empty a set of one point.
        room = np.array([program.lower, program.upper]) - program.quantities(z)
        slack = room * [[-1.0], [1.0]]
        is_met = (-spare <= slack) & (slack <= np.minimum(FORGIVEN * sizes, program.least_miss))
        found = self._optima(
            np.hstack([np.where(is_met, 0.0, room)[:, self._against], [[-np.inf], [np.inf]]])
        )
        if found is None:
            return None
        z, (move, optima) = z.copy(), found
        z[self._columns] += move
        room = (np.array([program.lower, program.upper]) - program.quantities(z))[:, n:]

        box = np.zeros((2, n))
        box[:, self._columns] = optima[:, : len(self._columns)]
        least, greatest = row_ranges(program, box[0], box[1])
        excess = np.zeros(room.shape)
        in_doubt = np.array([least < room[0], greatest > room[1]]) & ~program.followed[n:]
        for side, row in np.argwhere(in_doubt & (np.diff(self._on_columns.indptr) > 0)).tolist():
            outwards = 2 * side - 1
            farthest = self._greatest(outwards * self._on_columns[[row]].toarray()[0], optima)
            miss = -farthest.value - outwards * room[side, row]
            excess[side, row] = miss if miss > spare[n + row] else 0.0
        worst = self._greatest(program.cost[self._columns], optima)
        if not worst.optimal:
            return Worst(math.inf, None, excess)
        z[self._columns] += worst.primal[: len(self._columns)]
        return Worst(float(program.cost @ z), z, excess)

    def _optima(self, limits: Floats) -> tuple[Floats, Floats] | None:
        """The move to an optimal answer, and the limits on the moves from there that stay optimal."""
        if self._integer.any():
            best = solve_with_integers(self._lp, self._integer, self._cost, *limits)
        else:
            best = self._lp.solve_for_duals(self._cost, *limits)
        if not best.optimal:
            return None
        optima = limits - best.primal
        if self._integer.any():
            optima[1, -1] = 0.0
        else:
            optima[:, best.dual != 0] = 0.0
        return best.primal[: len(self._cost)], optima

    def _greatest(self, direction: Floats, optima: Floats) -> Solution:
        found = solve_with_integers(self._lp, self._integer, -direction, *optima)
        if found.value == math.inf:
            raise NumericalError("The followers' optima were lost in rounding.")
        return found
