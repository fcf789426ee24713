"""The edge test of step 3, for many pairs at once: which multipliers can be zero over a face of S?"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pyomo_lbp.algorithms.polyhedra import Polyhedra
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.interface import TABLEAU_SIZE, Solution
from pyomo_lbp.program.arrays import Indices, Mask, connected_parts

# A least multiplier above this is positive beyond doubt. The search decides the rest.
_POSITIVE = 1e-6
# Up to this many pairs, one LP each is cheaper than telling their certificates apart.
_FEW = 4
_NO_RATE = 1e-12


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
        """Decide the candidates, yielding the support of each s found that releases some of them.

        No other LP over S may be solved while this is under way.

        One LP minimises the sum of many multipliers. Where its dual solution falls into unconnected pieces,
        a piece that holds a single candidate proves that candidate's own minimum. Candidates that share a
        piece form a group, and from then on take turns.
        """
        polyhedra, count = self.polyhedra, len(candidates)
        group, together = np.arange(count), np.count_nonzero(candidates) > _FEW
        while len(waiting := np.flatnonzero(candidates & self.undecided)):
            tested = waiting[np.unique(group[waiting], return_index=True)[1]] if together else waiting[:1]
            weight = np.zeros(count)
            weight[tested] = 1.0
            least = polyhedra.multipliers(weight, self.zero)
            if not least.optimal:
                raise NumericalError("The follower's multipliers at a feasible point could not be found.")
            support = polyhedra.support(least)
            self.undecided &= support
            if len(tested) == 1:
                self.forced[tested], self.undecided[tested] = least.primal[tested] > _POSITIVE, False
            elif support[tested].any():
                pieces = self._pieces(least, tested)
                _, first, piece, size = np.unique(
                    pieces, return_index=True, return_inverse=True, return_counts=True
                )
                alone = tested[size[piece] == 1]
                self.forced[alone] = least.primal[alone] > _POSITIVE
                self.undecided[alone] = False
                merged = np.arange(count)
                merged[group[tested]] = group[tested[first[piece]]]
                group = merged[group]
            if not support[waiting].all():
                yield support
            self._read_tableau(least, np.flatnonzero(candidates & self.undecided))

    def _read_tableau(self, least: Solution, waiting: Indices) -> None:
        """A multiplier that no nonbasic one can lower is at its minimum already."""
        if len(waiting) < 2:
            return
        lower, upper = self.polyhedra.dual_limits(np.where(self.zero, 0.0, np.inf))
        waiting = (
            waiting[~self._read[waiting]][: TABLEAU_SIZE // len(lower)]
            if len(waiting) * len(lower) > TABLEAU_SIZE
            else waiting
        )
        self._read[waiting] = True
        tableau = self.polyhedra.dual.tableau(waiting) if len(waiting) > 1 else None
        if tableau is not None:
            fall = tableau._replace(rates=-tableau.rates).steepest(least.primal, lower, upper)
            forced = waiting[(fall <= _NO_RATE) & (least.primal[waiting] > _POSITIVE)]
            self.forced[forced], self.undecided[forced] = True, False

    def _pieces(self, least: Solution, tested: Indices) -> Indices:
        """A label for each tested pair, equal for those whose minima may depend on each other."""
        matrix, count = self.polyhedra.stationarity[0], len(self.zero)
        if least.dual is None:
            return np.zeros(len(tested), dtype=int)
        columns = np.concatenate([~self.zero, np.ones(matrix.shape[1] - count, dtype=bool)])
        return connected_parts(matrix, least.dual[matrix.shape[1] :] != 0, columns)[tested]
