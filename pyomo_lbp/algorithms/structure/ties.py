"""What becomes of a decision if followers break their ties against the leader."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.frame.mixed_integer import solve_with_integers
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Accuracy, Solution, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.clock import Clock
from pyomo_lbp.lp.interface import Backend
from pyomo_lbp.program.arrays import ROUNDING, Floats, Mask, from_dense, shifted, stacked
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

    def __init__(self, program: BilevelProgram, against: Mask, backend: Backend, clock: Clock) -> None:
        self._program, self._against, n = program, against, program.n
        self._columns = np.flatnonzero(against[:n])
        self._cost, self._integer = program.follower_cost[self._columns], program.integer[self._columns]
        self._on_columns = program.matrix[:, self._columns]
        matrix = stacked(self._on_columns[np.flatnonzero(against[n:])], from_dense(self._cost[None]))
        accuracy = Accuracy(program.least_miss, min(resolving(self._cost), resolving(program.cost)))
        self._lp = LinearProgram(matrix, backend, clock, accuracy)

    def worst(self, z: Floats, tolerance: float) -> Worst | None:
        """None if there is no optimal answer. A side counts as met within `tolerance` of its terms."""
        program, n = self._program, self._program.n
        held = program.quantities(np.where(self._against[:n], 0.0, z))
        limits = np.array([shifted(program.lower, held), shifted(program.upper, held)])
        # A follower's side that the point all but meets is moved to it, so that rounding empties no set.
        values = program.quantities(np.where(self._against[:n], z, 0.0))
        spare = tolerance * (1 + program.magnitudes(program.inexact_part(z))) + ROUNDING * program.magnitudes(
            z
        )
        misses = np.array([limits[0] - values, values - limits[1]])
        own = np.where((misses > 0) & (misses <= spare), values, limits)[:, self._against]
        optima = self._optima(np.hstack([own, [[-np.inf], [np.inf]]]))
        if optima is None:
            return None

        box = np.zeros((2, n))
        box[:, self._columns] = optima[:, : len(self._columns)]
        least, greatest = row_ranges(program, box[0], box[1])
        excess = np.zeros((2, len(least)))
        in_doubt = np.array([least < limits[0, n:], greatest > limits[1, n:]]) & ~program.followed[n:]
        for side, row in np.argwhere(in_doubt & (np.diff(self._on_columns.indptr) > 0)).tolist():
            outwards = 2 * side - 1
            farthest = self._greatest(outwards * self._on_columns[[row]].toarray()[0], optima)
            miss = -farthest.value - outwards * limits[side, n + row]
            excess[side, row] = miss if miss > spare[n + row] else 0.0
        worst = self._greatest(program.cost[self._columns], optima)
        if not worst.optimal:
            return Worst(math.inf, None, excess)
        z = z.copy()
        z[self._columns] = worst.primal[: len(self._columns)]
        return Worst(float(program.cost @ z), z, excess)

    def _optima(self, limits: Floats) -> Floats | None:
        """Limits under which the LP's points are the optimal answers."""
        if self._integer.any():
            best = solve_with_integers(self._lp, self._integer, self._cost, *limits)
            optima = limits.copy()
            optima[1, -1] = best.value
            return optima if best.optimal else None
        best = self._lp.solve_for_duals(self._cost, *limits)
        return np.where([best.dual < 0, best.dual > 0], limits[::-1], limits) if best.optimal else None

    def _greatest(self, direction: Floats, optima: Floats) -> Solution:
        found = solve_with_integers(self._lp, self._integer, -direction, *optima)
        if found.value == math.inf:
            raise NumericalError("The followers' optima were lost in rounding.")
        return found
