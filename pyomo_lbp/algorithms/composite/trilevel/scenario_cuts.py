"""Benders cuts for the scenarios that a plan may block. Each lapses if one of its blockers changes."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.composite.trilevel.recourse import Evaluation
from pyomo_lbp.algorithms.tree.branch_and_cut import Handler, Solved
from pyomo_lbp.algorithms.tree.cuts import Cuts, most_violated
from pyomo_lbp.program.arrays import ROUNDING, Floats, Indices, Mask, csr, from_dense
from pyomo_lbp.program.trilevel import TrilevelProgram

# A node gets up to so many cuts at a time, each missed by this share of its terms.
_MOST_CUTS, _MISSED = 8, 1e-9


class ScenarioCuts(Handler):
    """A cut reads `constant + slope·x - M·(blockers that change) <= second stage`, or `<= 0` for recourse.

    M is the most that the cut can exceed `floor` by, which bounds the second stage's cost at every plan.
    So the cuts grow stronger as that rises. `places` are the master's columns for the program's, and its
    column `stage` is the second stage's cost.
    """

    def __init__(self, program: TrilevelProgram, places: Indices, stage: int, floor: float) -> None:
        self._program, self._seen, self.floor = program, np.union1d(program.links, program.blocking), floor
        self._columns = np.append(places[self._seen], stage)
        # Each of these has a row for each cut, and a last column for the constant.
        self._values = self._changes = np.zeros((0, len(self._seen) + 1))
        self._is_cost, self._highest = np.zeros(0, dtype=bool), np.zeros(0)

    def add(self, found: Evaluation, blockers: Mask) -> bool:
        """Take the cut of an evaluation. False if it tells nothing new."""
        program, x, slope = self._program, found.point[self._seen], found.slope[self._seen]
        is_cost, is_blocker = found.cost < math.inf, np.isin(self._seen, program.blocking[blockers])
        if program.has_integer_recourse:  # an integer L-shaped cut (Laporte and Louveaux, 1993)
            slope, is_blocker = 0 * slope, is_blocker | (program.linking & program.moves)[self._seen]
        if is_cost and not (slope.any() or is_blocker.any()):
            self.floor, before = max(self.floor, found.floor), self.floor
            return self.floor > before
        value = np.append(slope, found.floor - slope @ x - ROUNDING * np.abs(slope) @ np.abs(x))
        change = np.append(is_blocker * (1 - 2 * x), x[is_blocker].sum())
        if ((self._values == value) & (self._changes == change)).all(axis=1).any():
            return False
        used = self._seen[slope != 0]
        ends = [slope[slope != 0] * side[used] for side in (program.lower, program.upper)]
        self._values, self._changes = np.vstack([self._values, value]), np.vstack([self._changes, change])
        self._is_cost = np.append(self._is_cost, is_cost)
        self._highest = np.append(self._highest, value[-1] + np.max(ends, axis=0).sum())
        return True

    def separate(self, solved: Solved) -> Cuts | None:
        if not len(self._is_cost):
            return None
        rows, floors = self._lifted()
        point = solved.point[self._columns]
        missed = floors - rows @ point - _MISSED * (1 + np.abs(floors) + np.abs(rows) @ np.abs(point))
        if not len(worst := most_violated(missed, 0.0, _MOST_CUTS)):
            return None
        return self._as_cuts(rows[worst], floors[worst], self.tree.relaxation.lp.matrix.shape[1])

    def all(self, width: int) -> Cuts:
        """Every cut, as rows of so many columns."""
        return self._as_cuts(*self._lifted(), width)

    def _lifted(self) -> tuple[Floats, Floats]:
        excess = np.maximum(self._highest - np.where(self._is_cost, self.floor, 0.0), 0.0)
        whole = self._values - excess[:, None] * self._changes
        return np.column_stack([-whole[:, :-1], self._is_cost]), whole[:, -1]

    def _as_cuts(self, rows: Floats, floors: Floats, width: int) -> Cuts:
        own = from_dense(rows)
        return Cuts(csr(own.data, self._columns[own.indices], own.indptr, width), floors)
