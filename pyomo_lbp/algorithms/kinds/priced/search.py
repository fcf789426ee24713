"""The nodes of a search whose relaxation holds both z and s."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.tree.branch_and_cut import Solved
from pyomo_lbp.algorithms.tree.integrality import Integrality
from pyomo_lbp.algorithms.tree.nodes import SLACK, TIGHT, State
from pyomo_lbp.engines.interface import Limits


def limits_in(nodes: PricedPolyhedra, state: State) -> Limits:
    """The bounds under a state of the pairs. Where one side is tight, the other has no multiplier."""
    tight = state == TIGHT
    return nodes.limits(tight, (state == SLACK) | (tight[nodes.pairs.opposite] & ~tight))


def response_at(polyhedra: PricedPolyhedra, integrality: Integrality, solved: Solved) -> Face:
    """The leader's best at a node that leaves one choice of all that the followers see."""
    program = polyhedra.program
    z = solved.point[: program.n].copy()
    z[integrality.columns] = integrality.box(solved.node)[0]
    z = np.clip(z, program.lower[: program.n], program.upper[: program.n])
    return polyhedra.response(z, polyhedra.seen | program.integer)
