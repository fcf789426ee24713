"""The pair search near the best point, with most pairs held as they are there."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.program.arrays import Floats

# The pairs that are opened at first. Their number grows up to so much after a search that ends soon,
# and shrinks after one that does not end.
_FIRST_SIZE, _GROWTH, _SHRINKAGE = 30.0, 3.0, 0.7
# The LPs for one search.
_LPS = 500
# A pair on which the relaxation agrees with the best point counts as this many times as far from switching.
_AGREED = 10


class Rins:
    """Opens the pairs that are nearest to switching, and first those that a point of the relaxation switches.

    This is RINS (Danna, Rothberg and Le Pape, 2005) on pairs. It trades across followers, as a store does
    across hours, which no path from one point does.
    """

    def __init__(self, incumbent: Incumbent) -> None:
        self._incumbent, self._size, self._random = incumbent, _FIRST_SIZE, np.random.default_rng(0)

    def search(self, polyhedra: PricedPolyhedra, relaxed: Floats) -> bool:
        """Offer what one search finds. True if it had all pairs open and ended, which proves the optimum."""
        best = self._incumbent.face.solution.primal
        slack, s = polyhedra.slack(best), polyhedra.positive(best)
        distance = np.where(s > 0, _relative(s), _relative(slack)) * self._random.lognormal(size=len(s))
        is_switched = np.where(s > 0, polyhedra.slack(relaxed), polyhedra.positive(relaxed)) > 0
        order = np.argsort(np.where(is_switched, 1, _AGREED) * distance, kind="stable")
        is_held = np.isin(np.arange(len(s)), order[np.count_nonzero(distance == 0) + int(self._size) :])
        search = polyhedra.search_through(self._incumbent, is_held & (s > 0), is_held & (s == 0))
        context, first_lp = polyhedra.context, polyhedra.context.lps
        with context.allowing(_LPS):
            while not search.finished:
                search.advance()
        factor = _GROWTH ** (1 - (context.lps - first_lp) / _LPS) if search.finished else _SHRINKAGE
        self._size = float(np.clip(self._size * factor, 1, len(s) + 1))
        return search.finished and search.is_proof and not is_held.any()


def _relative(values: Floats) -> Floats:
    return values / (values[values > 0].mean() if values.any() else 1.0)
