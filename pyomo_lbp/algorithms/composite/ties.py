"""The worst case of a point, which may miss its sides within a tolerance: its cost, and the rows at risk."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.kinds.integer.oracle import IntegerOracle
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import FORGIVEN, ROUNDING, Floats, Mask
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.intervals import row_ranges

# So much rounding in a side is less than verification would notice.
_HARMLESS = 1e-7
# A move that leaves less than this share of a huge value has lost digits. It is repeated from where it ends,
# up to this many times in all.
_CANCELLED, _MOST_MOVES = 1 / 16, 4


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
        self._backend, self._context, self._columns = backend, context, np.flatnonzero(against[:n])
        self._on_columns = program.matrix[:, self._columns]

    def worst(self, z: Floats, tolerance: float) -> Worst | None:
        """None if there is no optimal response. A side counts as met within `tolerance` of its terms."""
        for _ in range(_MOST_MOVES):
            worst = self._worst_near(z, tolerance)
            if worst is None or worst.point is None:
                return worst
            is_huge = ROUNDING * np.abs(z) > _HARMLESS
            if not (is_huge & (np.abs(worst.point) < _CANCELLED * np.abs(z))).any():
                return worst
            z = worst.point
        raise NumericalError("The followers' worst response was lost in rounding.")

    def _worst_near(self, z: Floats, tolerance: float) -> Worst | None:
        """The worst case, to the digits that the floats of `z` leave of it."""
        program = self._program
        rounding, here = ROUNDING * program.magnitudes(z), program.activities(z)
        slack = (np.array([program.lower, program.upper]) - here) * [[-1.0], [1.0]]
        is_met = slack >= -self._spare(z, tolerance)
        on_held_alone = np.append(np.zeros(program.n, dtype=bool), np.diff(self._on_columns.indptr) == 0)
        if not is_met[:, self._against & on_held_alone].all():
            return None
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

    def _blur(self, z: Floats) -> Floats:
        """The rounding in each row's continuous terms, or zero where verification would not notice it."""
        program = self._program
        rounding = ROUNDING * program.magnitudes(z * ~program.integer)[program.n :]
        return np.where(rounding > _HARMLESS, rounding, 0.0)

    def _worst_from(self, origin: Floats, here: Floats, moved: Mask, tolerance: float) -> Worst | None:
        """The worst case, by LPs over moves from `origin`. The `moved` sides are taken to lie at `here`."""
        program, n = self._program, self._program.n
        slacks = np.where(moved & self._against, here, [program.lower, program.upper]) - program.activities(
            origin
        )
        moves = ParametricLp(replace(program, lower=slacks[0], upper=slacks[1]), held=~self._against[:n])
        oracle = _oracle_of(moves, self._backend, self._context)
        optima = oracle.optima(np.zeros(len(moves.held)))
        if not optima.solution.optimal:
            return None

        def point(move: Solution) -> Floats:
            z = origin.copy()
            z[self._columns] += move.primal[: len(self._columns)]
            return z

        box = np.zeros((2, n))
        box[:, self._columns] = np.array(optima.limits)[:, : len(self._columns)]
        least, greatest = row_ranges(program, box[0], box[1])
        excess, slacks = np.zeros((2, len(least))), slacks[:, n:]
        blur = self._blur(np.abs(origin) + np.abs(np.where(np.isfinite(box), box, 0.0)).max(axis=0))
        in_doubt = np.array([least - blur < slacks[0], greatest + blur > slacks[1]]) & ~program.followed[n:]
        for side, row in np.argwhere(in_doubt & (np.diff(self._on_columns.indptr) > 0)).tolist():
            outwards = 2 * side - 1
            farthest = oracle.worst(optima, outwards * self._on_columns[[row]].toarray()[0])
            miss = -farthest.value - outwards * slacks[side, row]
            # It is measured against the terms of the response that misses.
            if miss == math.inf or (miss > 0 and miss > self._spare(point(farthest), tolerance)[n + row]):
                excess[side, row] = miss
            elif self._blur(point(farthest))[row] > max(-miss, 0.0):
                raise NumericalError("A leader row's terms cancel too closely to tell if a tie breaks it.")
        worst = oracle.worst(optima, program.cost[self._columns])
        if not worst.optimal:
            return Worst(math.inf, None, excess)
        return Worst(float(program.cost @ point(worst)), point(worst), excess)


def _oracle_of(parametric: ParametricLp, backend: Backend, context: Context) -> Oracle:
    """The kind that suits the followers among the free columns."""
    has_integers = np.isin(parametric.program.follower_integers, parametric.free).any()
    return (IntegerOracle if has_integers else Oracle)(parametric, backend, context)
