"""The methods that hand a leader which is a MILP in its own right to a MILP solver."""

from __future__ import annotations

import math
from functools import partial

from pyomo_lbp.algorithms.equilibrium.descent import descend
from pyomo_lbp.algorithms.hulls.followers import primal_halves
from pyomo_lbp.algorithms.hulls.task import HullMethod
from pyomo_lbp.algorithms.kinds.linear.heuristics.penalty_path import penalty_face
from pyomo_lbp.algorithms.kinds.linear.local.integer_steps import face_with_integers
from pyomo_lbp.algorithms.scheduling.formulation import Formulation, find_point
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.milp import MixedIntegerProgram

# A face from the duals could rest on a pair that was left out as implied, so the decision is answered afresh.
LINEAR_HULLS = HullMethod(primal_halves, lambda solver, z, _: offer_point(solver, z))


def offer_relaxation(solver: Solver) -> None:
    """Steps 0 to 2 for an integer leader: from a good point of its relaxation, which is a MILP."""
    find_point(relaxation_formulation(solver), solver.incumbent, solver.context)


def relaxation_formulation(solver: Solver) -> Formulation:
    """The leader's relaxation, with its integers."""
    program = solver.program
    milp = MixedIntegerProgram(program.matrix, program.cost, program.lower, program.upper, program.integer)
    return Formulation(
        solver.kind.outer_approximation(program, milp, [solver.relaxed]), 0.0, partial(offer_point, solver)
    )


def offer_point(solver: Solver, point: Floats) -> None:
    """Offer the face at the leader values of a MILP's point, and descend from it."""
    held, face = face_with_integers(solver.polyhedra, point[: solver.program.n])
    if face.value == math.inf:  # a leader row is in the way
        face = penalty_face(held, held.slack(solver.program.activities(point[: solver.program.n])))
    if solver.incumbent.offer(face, "MILP"):
        descend(held, solver.incumbent)
