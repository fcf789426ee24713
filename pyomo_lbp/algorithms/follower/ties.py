"""What becomes of a decision if followers break their ties against the leader."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import FORGIVEN, Accuracy, Solution, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.checked_milp import CheckedMilp
from pyomo_lbp.lp.context import Context
from pyomo_lbp.lp.interface import Backend
from pyomo_lbp.program.arrays import ROUNDING, Floats, Mask, from_dense, stacked
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.intervals import row_ranges

# So much rounding in a side is less than verification would notice.
_HARMLESS = 1e-7


class Worst(NamedTuple):
    """The leader's greatest cost over the optimal responses, and a point with it unless it is infinite.

    `excess` has a row for the lower and one for the upper sides of the program's rows: the most by which an
    optimal response misses each, or zero.
    """

    cost: float
    point: Floats | None
    excess: Floats


class Ties:
    """The optimal responses of the followers whose constraints are `against` the leader. All else is held."""

    def __init__(self, program: BilevelProgram, against: Mask, backend: Backend, context: Context) -> None:
        self._program, self._against, n = program, against, program.n
        self._columns = np.flatnonzero(against[:n])
        self._cost, self._integer = program.follower_cost[self._columns], program.integer[self._columns]
        self._on_columns = program.matrix[:, self._columns]
        matrix = stacked(self._on_columns[np.flatnonzero(against[n:])], from_dense(self._cost[None]))
        accuracy = Accuracy(program.least_miss, min(resolving(self._cost), resolving(program.cost)))
        finest = min(program.margin(-program.constant), accuracy.dual)
        self._lp = LinearProgram(matrix, backend, context, accuracy, lambda value: finest + 1e-9 * abs(value))

    def worst(self, z: Floats, tolerance: float) -> Worst | None:
        """None if there is no optimal response. A side counts as met within `tolerance` of its terms."""
        program = self._program
        rounding, here = ROUNDING * program.magnitudes(z), program.activities(z)
        slack = (np.array([program.lower, program.upper]) - here) * [[-1.0], [1.0]]
        is_met = slack >= -self._spare(z, tolerance)
        held = np.where(self._against[: program.n], 0.0, z)
        # Huge held terms would swamp the sides that they are taken from.
        is_plain = ROUNDING * program.magnitudes(held)[self._against].max(initial=0.0) < _HARMLESS
        with suppress(NumericalError):
            if is_plain and (worst := self._worst_from(held, here, is_met & (slack < -rounding), tolerance)):
                return worst
        # Rounding can empty a set of one point, but not the set of the moves from that point.
        is_tight = slack <= np.minimum(FORGIVEN * program.magnitudes(z), program.least_miss)
        return self._worst_from(z, here, is_met & is_tight, tolerance)

    def _spare(self, z: Floats, tolerance: float) -> Floats:
        """By how much each constraint may miss a side at a point."""
        program = self._program
        return tolerance * (1 + program.magnitudes(program.inexact_part(z))) + ROUNDING * program.magnitudes(
            z
        )

    def _worst_from(self, origin: Floats, here: Floats, moved: Mask, tolerance: float) -> Worst | None:
        """The worst case, by LPs over moves from `origin`. The `moved` sides are taken to lie at `here`."""
        program, n = self._program, self._program.n
        slacks = np.where(moved & self._against, here, [program.lower, program.upper]) - program.activities(
            origin
        )
        optima = self._optima(np.hstack([slacks[:, self._against], [[-np.inf], [np.inf]]]))
        if optima is None:
            return None

        def point(move: Solution) -> Floats:
            z = origin.copy()
            z[self._columns] += move.primal[: len(self._columns)]
            return z

        box = np.zeros((2, n))
        box[:, self._columns] = optima[:, : len(self._columns)]
        least, greatest = row_ranges(program, box[0], box[1])
        excess, slacks = np.zeros((2, len(least))), slacks[:, n:]
        in_doubt = np.array([least < slacks[0], greatest > slacks[1]]) & ~program.followed[n:]
        for side, row in np.argwhere(in_doubt & (np.diff(self._on_columns.indptr) > 0)).tolist():
            outwards = 2 * side - 1
            farthest = self._greatest(outwards * self._on_columns[[row]].toarray()[0], optima)
            miss = -farthest.value - outwards * slacks[side, row]
            # It is measured against the terms of the response that misses.
            if miss == math.inf or (miss > 0 and miss > self._spare(point(farthest), tolerance)[n + row]):
                excess[side, row] = miss
        worst = self._greatest(program.cost[self._columns], optima)
        if not worst.optimal:
            return Worst(math.inf, None, excess)
        return Worst(float(program.cost @ point(worst)), point(worst), excess)

    def _optima(self, limits: Floats) -> Floats | None:
        """The limits that leave only the optimal responses, if there are any."""
        if self._integer.any():
            milp = CheckedMilp(self._lp, self._integer, self._cost, limits)
            if not math.isfinite(milp.value):
                return None
            limits = limits.copy()
            limits[1, -1] = milp.cap
            return limits
        best = self._lp.solve_for_duals(self._cost, *limits)
        if not best.optimal:
            return None
        return np.where([best.dual < 0, best.dual > 0], limits[::-1], limits)

    def _greatest(self, direction: Floats, optima: Floats) -> Solution:
        if self._integer.any():
            found = CheckedMilp(self._lp, self._integer, -direction, optima).solution
        else:
            found = self._lp.solve_for_output(-direction, *optima)
        if found.value == math.inf:
            raise NumericalError("The followers' optima were lost in rounding.")
        return found
