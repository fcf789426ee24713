"""The methods that hand a leader which is a MILP in its own right to a MILP solver."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from pyomo_lbp.algorithms.equilibrium.descent import descend
from pyomo_lbp.algorithms.kinds.linear.heuristics.penalty_path import penalty_face
from pyomo_lbp.algorithms.kinds.linear.local.integer_steps import face_with_integers
from pyomo_lbp.algorithms.kinds.linear.value_function import value_function_program
from pyomo_lbp.algorithms.outcome.verdict import ONLY_A_POINT, Status, Verdict
from pyomo_lbp.algorithms.scheduling.formulation import (
    Formulation,
    find_point,
    outer_approximation,
    proved_bound,
)
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Unpaused, Unsuitable
from pyomo_lbp.engines.interface import Watcher
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.milp import MixedIntegerProgram

_BY_VALUE_FUNCTION = Verdict(
    Status.OPTIMAL,
    "Global optimum: the MILP with the follower's cost as a piecewise linear function holds nothing better.",
    "Value-function MILP, solved twice",
)
# With fewer integer variables than this the pair search is quick, and its proof has certificates.
FEWEST_INTEGERS = 20


@Unpaused
def solve_value_function_milp(solver: Solver, give_way: Watcher) -> Verdict | None:
    """For many integer variables, where each follower depends on one leader variable."""
    if np.count_nonzero(solver.program.integer) < FEWEST_INTEGERS:
        return None
    return value_function_milp(solver, give_way)


def value_function_milp(solver: Solver, give_way: Watcher) -> Verdict | None:
    """That MILP, however few the integers."""
    milp = value_function_program(solver.program, solver.context)
    if milp is None:
        raise Unsuitable("each follower has to depend on one bounded leader variable, in few linear pieces")
    formulation = Formulation(milp, 0.0, partial(offer_point, solver))
    return proved_by_milp(solver, formulation, _BY_VALUE_FUNCTION, give_way)


def proved_by_milp(
    solver: Solver, formulation: Formulation, verdict: Verdict, give_way: Watcher
) -> Verdict | None:
    """The verdict if the MILP proves the incumbent optimal. If no proof is sought, only find a point."""
    incumbent = solver.incumbent
    solver.note_lead("milp")
    incumbent.report("MILP")
    if not solver.seeks_proof:
        find_point(formulation, incumbent, solver.context)
        return ONLY_A_POINT if incumbent.faces else None
    bound = proved_bound(
        formulation, incumbent, solver.program, solver.context, solver.settings.gap, give_way
    )
    solver.progress.update(bound, incumbent.value)
    return verdict if incumbent.is_optimal else None


def offer_relaxation(solver: Solver) -> None:
    """Steps 0 to 2 for an integer leader: from a good point of its relaxation, which is a MILP."""
    find_point(relaxation_formulation(solver), solver.incumbent, solver.context)


def relaxation_formulation(solver: Solver) -> Formulation:
    """The leader's relaxation, with its integers."""
    program = solver.program
    milp = MixedIntegerProgram(program.matrix, program.cost, program.lower, program.upper, program.integer)
    return Formulation(
        outer_approximation(program, milp, [solver.relaxed]), 0.0, partial(offer_point, solver)
    )


def offer_point(solver: Solver, point: Floats) -> None:
    """Offer the face at the leader values of a MILP's point, and descend from it."""
    held, face = face_with_integers(solver.polyhedra, point[: solver.program.n])
    if face.value == math.inf:  # a leader row is in the way
        face = penalty_face(held, held.slack(solver.program.activities(point[: solver.program.n])))
    if solver.incumbent.offer(face, "MILP"):
        descend(held, solver.incumbent)
        solver.incumbent.verdict = None  # it holds only for these integers
