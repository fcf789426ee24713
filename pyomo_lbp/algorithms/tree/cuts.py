"""An LP that takes cutting planes, and sheds the idle ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_lbp.engines.interface import Limits
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Floats, Indices, Matrix, stacked

# The LP is rebuilt from its binding cuts once it has grown by this many. More slows each solve, and fewer
# loses more hot starts.
_MOST_IDLE_CUTS = 80


class Cuts(NamedTuple):
    """`rows z >= floor`, which must hold at every bilevel-feasible point that beats the incumbent."""

    rows: Matrix
    floor: Floats


class CutPool:
    """`lp` has the cuts as its last rows. The LP that was given is never changed, as others may share it."""

    def __init__(self, lp: LinearProgram) -> None:
        self.lp = self._without_cuts = lp
        self._floor: Floats = np.zeros(0)
        self._capacity = 0

    def __len__(self) -> int:
        return len(self._floor)

    def limits(self, lower: Floats, upper: Floats) -> Limits:
        """The given LP's bounds, with those of the cuts."""
        if not len(self._floor):
            return lower, upper
        return np.append(lower, self._floor), np.append(upper, np.full(len(self._floor), np.inf))

    def add(self, cuts: Cuts, last: Solution) -> None:
        """Add cuts. The `last` solution tells which of the others are idle."""
        if len(self._floor) + len(cuts.floor) <= self._capacity:
            self.lp.add_rows(cuts.rows)
            self._floor = np.append(self._floor, cuts.floor)
            return
        plain = self._without_cuts
        kept = (
            np.flatnonzero(last.dual[sum(plain.matrix.shape) :])
            if last.optimal
            else np.arange(len(self._floor))
        )
        self.lp = plain.with_rows(stacked(self.lp.matrix[plain.matrix.shape[0] + kept], cuts.rows))
        self._floor = np.append(self._floor[kept], cuts.floor)
        self._capacity = len(self._floor) + _MOST_IDLE_CUTS


def most_violated(missed: Floats, least: float, count: int) -> Indices:
    """Of the stored cuts that a point misses by more than `least`, up to `count`. The worst comes first."""
    violated = (missed > least).nonzero()[0]
    return violated[np.argsort(-missed[violated], kind="stable")[:count]]
