"""The edge test of step 3, for many pairs at once: which multipliers can be zero over a face of S?"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.checked import TABLEAU_SIZE
from pyomo_lbp.program.arrays import Indices, Mask, connected_parts, sums

# A least multiplier above this share of its terms is positive beyond doubt. The search decides the rest.
_POSITIVE = 1e-9
# Up to this many pairs, one LP each is cheaper than telling their certificates apart.
_FEW = 4
# A rise in cost beyond any that a float of the program can cause.
_ENDLESS = 1e60
# If fewer tableau rows than this can be read, that costs more than the LPs that they save.
_FEWEST_ROWS = 16
# A batch grows by this factor while its pairs can be told apart: faster saves LPs, but crowds sooner.
_BATCH_GROWTH = 1.25


class EdgeTest:
    """Sorts pairs by min s_i over S with the `zero` multipliers at zero; at a point z, that is S(z).

    `forced` are those whose multiplier is always positive, and so stay tight. `undecided` are untested.
    """

    def __init__(self, polyhedra: Polyhedra, zero: Mask) -> None:
        self.polyhedra, self.zero = polyhedra, zero
        self.forced = polyhedra.pairs.always_tight.copy()
        self.undecided = ~self.forced & ~zero
        self._read = np.zeros(len(zero), dtype=bool)

    def releases(self, candidates: Mask) -> Iterator[Mask]:
        """Decide the candidates, yielding the supports of multipliers that release some of them.

        They are tested in batches: all at first, and then as many as can be told apart, drawn at random.
        """
        waiting = np.flatnonzero(candidates & self.undecided)
        batch, random = len(waiting) if len(waiting) > _FEW else 1, None
        withheld, last = self.polyhedra.none, None
        while len(waiting):
            tested = waiting[:batch]
            if 1 < batch < len(waiting):
                random = random or np.random.default_rng(0)
                tested = random.choice(waiting, batch, replace=False)
            least, support = self._minimise(tested)
            batch = self._settle(least, tested, support)
            self._read_tableau(least, waiting[self.undecided[waiting]])
            if not support[waiting].all():
                if random is None or len(tested) == 1:
                    yield support
                else:  # a sample's few releases are saved up, to be made all at once
                    withheld, last = withheld | (candidates & ~support), support
            waiting = waiting[self.undecided[waiting]]
        if last is not None:
            yield self._minimise(np.flatnonzero(withheld))[1]
            yield last

    def _minimise(self, pairs: Indices) -> tuple[Solution, Mask]:
        weight = np.zeros(len(self.zero))
        weight[pairs] = 1.0
        least = self.polyhedra.dual.solve(*self.polyhedra.over_multipliers(weight, self.zero))
        if not least.optimal:
            raise NumericalError("The follower's multipliers at a feasible point could not be found.")
        support = self.polyhedra.support(least)
        self.undecided &= support
        return least, support

    def _settle(self, least: Solution, tested: Indices, support: Mask) -> int:
        """Decide what the least sum of the tested multipliers allows, and return the size of the next batch.

        Where the dual solution falls into unconnected pieces, a piece that holds a single tested pair proves
        that pair's own minimum.
        """
        matrix, costs = self.polyhedra.stationarity
        width = matrix.shape[1]
        terms = least.dual[width:] * costs
        if len(tested) == 1:
            self.forced[tested], self.undecided[tested] = terms.sum() > _POSITIVE * np.abs(terms).sum(), False
            return 1
        if not support[tested].any():
            return len(tested)
        columns = np.append(~self.zero, np.ones(width - len(self.zero), dtype=bool))
        piece = connected_parts(matrix, least.dual[width:] != 0, columns)
        size = np.bincount(piece[tested])
        alone = tested[size[piece[tested]] == 1]
        proved = sums(piece[width:], terms - _POSITIVE * np.abs(terms), len(piece))
        self.forced[alone], self.undecided[alone] = proved[piece[alone]] > 0, False
        crowded = 2 * len(alone) < len(tested)
        return (
            min(len(tested) // 2, int(np.count_nonzero(size)))
            if crowded
            else int(len(tested) * _BATCH_GROWTH)
        )

    def _read_tableau(self, least: Solution, waiting: Indices) -> None:
        """A multiplier that no nonbasic one can lower is at its minimum already."""
        most_rows = TABLEAU_SIZE // max(len(least.primal), 1)
        if len(waiting) > most_rows:
            waiting = waiting[~self._read[waiting]][:most_rows]
        if len(waiting) < 2 or most_rows < _FEWEST_ROWS:
            return
        self._read[waiting] = True
        tableau = self.polyhedra.dual.tableau(waiting)
        if tableau is not None:
            limits = self.polyhedra.dual_limits(np.where(self.zero, 0.0, np.inf))
            ones = np.ones(len(waiting))
            forced = waiting[tableau.least_rise(least, *limits, ones, 0 * ones) > _ENDLESS]
            self.forced[forced], self.undecided[forced] = True, False
