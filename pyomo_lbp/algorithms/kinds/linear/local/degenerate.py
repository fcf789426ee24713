"""Theorem 3.4 at a degenerate point: is any bilevel-feasible face through it better?"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.equilibrium.descent import descend
from pyomo_lbp.algorithms.equilibrium.edges import EdgeTest
from pyomo_lbp.algorithms.equilibrium.polyhedra import ZERO, Polyhedra
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import NO_FACE, Verdict
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.parts import Part, Partition

# A proof that takes more LPs than this is put off, in case a better point makes it needless.
_SHORT_PROOF_LPS = 400
# The cone is cut off at this many times the point's size: farther sees flatter gains, and strains the LP.
_CONE_REACH = 10
# A side within this share of its terms is kept in the cone. Keeping one too many only ties parts together.
_ACTIVE = 10 * ZERO


def reach_local_optimum(polyhedra: Polyhedra, incumbent: Incumbent, test: EdgeTest | None = None) -> Verdict:
    """Algorithm 1 from the incumbent's face, with the search wherever the edge test is silent.

    `test` is an edge test that was silent at that face already.
    """
    while incumbent.verdict is None:
        test = test or descend(polyhedra, incumbent)
        if test and not polyhedra.move_to_better_face(incumbent, incumbent.face.solution.primal, test):
            incumbent.verdict = NO_FACE
        test = None
    return incumbent.verdict


def try_local_optimum(polyhedra: Polyhedra, incumbent: Incumbent) -> None:
    """The same, but giving up on a proof that takes a long search."""
    test = descend(polyhedra, incumbent)
    with polyhedra.context.allowing(_SHORT_PROOF_LPS):
        reach_local_optimum(polyhedra, incumbent, test)


def move_to_better_face(polyhedra: Polyhedra, incumbent: Incumbent, point: Floats, test: EdgeTest) -> bool:
    """Offer the incumbent a better face through `point`. False if it is proved that there is none.

    Near the point Z is a cone, and parts of it that share no active row move independently. Each part that
    could gain is searched on its own, so the work adds up over the parts instead of multiplying.
    """
    n = polyhedra.program.n
    cone = polyhedra.restricted(_cone(polyhedra, point, test.zero))
    while True:
        best = cone.face(test.forced).solution
        if not best.optimal:
            raise NumericalError("The backend found no optimum near a feasible point.")
        if best.bound >= incumbent.cutoff:
            return False
        known = np.count_nonzero(test.forced)
        for support in test.releases(polyhedra.slack(best.primal) > 0):
            if incumbent.offer(polyhedra.face(support), "release"):
                return True
        if np.count_nonzero(test.forced) == known:
            break

    lower, upper = cone.limits(test.forced)
    linking = np.isfinite(lower[n:]) | np.isfinite(upper[n:])
    partition = Partition(cone.program, polyhedra.pairs, linking, lower[:n] < upper[:n], point[:n])
    gains = partition.totals(best.excess(point, lower, upper))
    released, improved = polyhedra.none.copy(), False
    for number in np.flatnonzero(gains > incumbent.margin(incumbent.value)).tolist():
        part = partition.part(number)
        face = _better_face_of(part, polyhedra, point, test, incumbent)
        if face is not None:
            released[part.pair_positions], improved = ~face.tight, True
    if not improved:
        return False
    multipliers = polyhedra.multipliers(released.astype(float), test.zero)
    if multipliers.optimal and incumbent.offer(polyhedra.face(polyhedra.support(multipliers)), "search"):
        return True
    # The gain seen in the cone was lost in rounding, so ask the question of Z itself.
    return finds_better(polyhedra.search_through(incumbent, test.forced, test.zero))


def _better_face_of(
    part: Part, whole: Polyhedra, point: Floats, test: EdgeTest, incumbent: Incumbent
) -> Face | None:
    polyhedra = whole.for_program(part.program, part.pairs)
    margin = incumbent.margin(incumbent.value)
    best = Incumbent(lambda _: margin, to_beat=float(part.program.cost @ point[part.columns]))
    found = finds_better(
        polyhedra.search_through(best, test.forced[part.pair_positions], test.zero[part.pair_positions])
    )
    return best.face if found else None


def finds_better(search: BranchAndCut) -> bool:
    """Search until a better point is found, or until it is proved that there is none."""
    incumbent, before = search.incumbent, search.incumbent.value
    while not search.finished:
        search.advance()
        if incumbent.value < before:
            return True
    search.require_proof()
    return False


def _cone(polyhedra: Polyhedra, point: Floats, zero: Mask) -> BilevelProgram:
    """Z without the sides that are inactive at `point`, cut off far away by the columns' bounds."""
    program, pairs, n = polyhedra.program, polyhedra.pairs, polyhedra.program.n
    near = _ACTIVE * (1 + program.magnitudes(point[:n]))
    inactive = np.column_stack([point - program.lower > near, program.upper - point > near])
    inactive[pairs.constraint, (pairs.sign < 0).astype(int)] = zero
    inactive[program.lower == program.upper] = False
    reach = np.full(len(point), np.inf)
    reach[:n] = _CONE_REACH * (1 + np.abs(point[:n]).max(initial=0.0))
    lower = np.where(inactive[:, 0], point - reach, program.lower)
    upper = np.where(inactive[:, 1], point + reach, program.upper)
    return replace(program, lower=lower, upper=upper)
