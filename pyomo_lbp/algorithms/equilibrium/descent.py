"""Step 3 of Algorithm 1, and back to step 2: move from face to better face while an edge allows it."""

from __future__ import annotations

from collections.abc import Callable

from pyomo_lbp.algorithms.equilibrium.edges import EdgeTest
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import MEETS_RELAXATION, NO_EDGE, Verdict


def descend(
    polyhedra: Polyhedra, incumbent: Incumbent, is_new: Callable[[Face], bool] = lambda _: True
) -> EdgeTest | None:
    """Improve the incumbent's face by releasing pairs, until it has a verdict or its face is not new.

    At a degenerate point the edge test may be silent. Then what it learnt about that point is
    returned, for the search to go on from.
    """
    while incumbent.verdict is None and is_new(incumbent.face):
        outcome = polyhedra.step_three(incumbent)
        if isinstance(outcome, EdgeTest):
            return outcome
        incumbent.verdict = outcome
    return None


def edge_test_at(polyhedra: Polyhedra, face: Face) -> EdgeTest:
    """The edge test at a face's point."""
    loose = polyhedra.slack(face.solution.primal) > 0
    return EdgeTest(polyhedra, loose & ~face.tight if len(face.tight) else loose)


def step_three(polyhedra: Polyhedra, incumbent: Incumbent) -> Verdict | EdgeTest | None:
    """Step 3 at the incumbent. None if it moved."""
    face = incumbent.face
    test = edge_test_at(polyhedra, face)
    while True:
        if face.solution.bound < incumbent.cutoff:  # its duals prove too little to conclude from
            return test
        wanted = polyhedra.wanted(face) & ~polyhedra.pairs.always_tight
        if not wanted.any():
            return MEETS_RELAXATION
        other = None
        for support in test.releases(wanted):
            other = polyhedra.face(support)
            if incumbent.offer(other, "release"):
                return None
        if test.forced[wanted].all():
            return NO_EDGE
        if other is None or not other.solution.optimal:
            return test
        # The point is best on that face too, whose duals may blame pairs that are forced.
        face = other
