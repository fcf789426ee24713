"""The local procedure as a source of incumbents for the search."""

from __future__ import annotations

from pyomo_lbp.algorithms.equilibrium import descend
from pyomo_lbp.algorithms.incumbent import Incumbent
from pyomo_lbp.algorithms.polyhedra import Face, Polyhedra
from pyomo_lbp.algorithms.starts import first_face
from pyomo_lbp.lp.clock import Clock
from pyomo_lbp.program.arrays import Floats

# The share of the search's LPs that goes to the heuristic, at first and in the long run.
_FIRST_SHARE, _LAST_SHARE = 0.5, 0.1
_HALF_LIFE = 500
_MOST_REMEMBERED = 100_000


class Heuristic:
    """Runs Algorithm 1 from the search's nodes. Its effort is counted in LPs, so that runs repeat."""

    def __init__(self, incumbent: Incumbent, clock: Clock) -> None:
        self._incumbent, self._clock = incumbent, clock
        self._started_at, self._spent = clock.lps, 0
        self._visited: set[int] = set()

    def is_due(self) -> bool:
        """Whether it has used less than its share."""
        total = self._clock.lps - self._started_at
        share = _LAST_SHARE + (_FIRST_SHARE - _LAST_SHARE) * _HALF_LIFE / (_HALF_LIFE + total)
        return self._spent <= share * total - 5 or not self._incumbent.faces

    def run(self, polyhedra: Polyhedra, slack: Floats) -> None:
        """Start from a point of Z with this slack."""
        before = self._clock.lps
        self.polish(polyhedra, first_face(polyhedra, slack))
        self._spent += self._clock.lps - before

    def polish(self, polyhedra: Polyhedra, face: Face) -> None:
        """Descend from a bilevel-feasible face, up to a face that an earlier descent went through."""
        own = Incumbent(self._incumbent.precision)
        if not own.offer(face, "face"):
            return
        if len(self._visited) > _MOST_REMEMBERED:
            self._visited.clear()
        try:
            descend(polyhedra, own, self._is_new)
        finally:
            self._incumbent.offer(own.face, "heuristic")

    def _is_new(self, face: Face) -> bool:
        key = hash(f"{face.value:.10g}")
        is_new = key not in self._visited
        self._visited.add(key)
        return is_new
