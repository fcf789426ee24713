"""The primal heuristics as a search's source of incumbents, and the share of effort that they get."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.equilibrium.descent import descend
from pyomo_lbp.algorithms.equilibrium.first_steps import first_face
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.kinds.linear.heuristics.moves import moves_from
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.tree.branch_and_cut import Handler, Solved
from pyomo_lbp.algorithms.tree.integrality import INTEGRAL, Integrality
from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import Floats

# The share of the search's work that goes to the heuristics: a little always, and more in a long search whose
# bound has hardly moved.
_SHARE, _STALLED_SHARE, _LONG_SEARCH_LPS = 0.06, 0.4, 4000
# A search that ends within this many LPs is left alone.
_GRACE_LPS = 60
# The search earns one more move of each kind for this many LPs: fewer looks wider, and delays the proof.
_LPS_PER_EXCHANGE = 60
# Faces that are remembered, so as not to descend from them again: memory against repeated work.
_MOST_REMEMBERED = 100_000


class PrimalHeuristics:
    """Runs Algorithm 1 from given faces and from the search's nodes, and offers what it finds."""

    def __init__(self, incumbent: Incumbent, context: Context) -> None:
        self._incumbent, self._context = incumbent, context
        self._started_at, self._share = context.lps + _GRACE_LPS, Share(context, _SHARE)
        self._first_bound, self._runs = incumbent.bound, 0
        self._visited: set[str] = set()
        self._exchanged_at, self._tries = math.inf, 2

    def is_due(self) -> bool:
        """Whether it has used less than its share, or there is no point yet."""
        best, lps = self._incumbent, self._context.lps - self._started_at
        if best.value == math.inf:
            return True
        if self._first_bound == -math.inf:
            self._first_bound = best.bound
        if lps < 0:
            self._share.restart()
            return False
        self._share.rate = self._rate(lps)
        return self._share.credit >= 0

    def _rate(self, lps: int) -> float:
        """The share of the work, after so many LPs."""
        best = self._incumbent
        gap, first_gap = best.value - best.bound, best.value - self._first_bound
        stalled = (gap / first_gap if 0 < first_gap < math.inf else 1.0) ** 2
        return _SHARE + _STALLED_SHARE * stalled * min(lps / _LONG_SEARCH_LPS, 1.0)

    def run(self, polyhedra: Polyhedra, point: Floats) -> None:
        """Take a turn at a node's point."""
        value = self._incumbent.value
        with self._share.paying():
            self._look(polyhedra, point)
        if self._incumbent.value < value:
            self._share.spent /= 2  # success earns more effort

    def _look(self, polyhedra: Polyhedra, point: Floats) -> None:
        """Start from a point of Z or, every other time, from a random one."""
        tries = (self._context.lps - self._started_at) // _LPS_PER_EXCHANGE
        self._runs += 1
        if self._runs % 2 or self._incumbent.value == math.inf:
            self.polish(polyhedra, first_face(polyhedra, polyhedra.slack(point)), "heuristic")
        else:
            self.polish(polyhedra, polyhedra.random_face(point, np.random.default_rng(self._runs)), "random")
        if tries > 2 * self._tries:
            self._exchanged_at = math.inf  # as the search grows, so does the neighbourhood
        self.exchange(polyhedra, tries)

    def polish(self, polyhedra: Polyhedra, face: Face, event: str) -> None:
        """Descend from a bilevel-feasible face, up to a face that an earlier descent went through."""
        best, path = self._incumbent, set()

        def is_new(face: Face) -> bool:
            path.add(key := f"{face.value:.10g}")
            return key not in self._visited

        if best.offer(face, event) or (best.faces and best.face is face):
            descend(polyhedra, best, is_new)
        elif (own := Incumbent(best.margin)).offer(face, event):
            try:
                descend(polyhedra, own, is_new)
            finally:
                best.offer(own.face, event, own.verdict)
        self._visited = path if len(self._visited) > _MOST_REMEMBERED else self._visited
        self._visited |= path

    def exchange(self, polyhedra: Polyhedra, tries: int, pushes: bool = True) -> None:
        """Leave the incumbent for a better neighbouring face, for as long as there is one among `tries`."""
        best = self._incumbent
        while best.faces and best.value < self._exchanged_at and tries > 0:
            self._exchanged_at, self._tries = best.value, tries
            for face in moves_from(polyhedra, best.face, tries, pushes):
                if face.value < best.cutoff:
                    self.polish(polyhedra, face, "exchange")
                    break


class AtNodes(Handler):
    """Gives the heuristics a node's point when they are due, or `when_whole` also if its integers are."""

    def __init__(
        self, heuristics: PrimalHeuristics, polyhedra: Polyhedra, integrality: Integrality, when_whole: bool
    ) -> None:
        self._heuristics, self._polyhedra, self._integrality = heuristics, polyhedra, integrality
        self._when_whole = when_whole and len(integrality.columns) > 0

    def find_points(self, solved: Solved) -> None:
        integrality, program = self._integrality, self._polyhedra.program
        if self._heuristics.is_due() or (
            self._when_whole and integrality.fractions(solved).max() <= INTEGRAL
        ):
            held = self._polyhedra.with_integers(integrality.nearest(solved))
            self._heuristics.run(held, program.activities(solved.point[: program.n]))
