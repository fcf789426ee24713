"""The methods that hand a leader which is a MILP in its own right to a MILP solver."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from pyomo_lbp.algorithms.equilibrium.descent import descend
from pyomo_lbp.algorithms.interdiction.tasks import dual_milp
from pyomo_lbp.algorithms.kinds.linear.heuristics.penalty_path import penalty_face
from pyomo_lbp.algorithms.kinds.linear.local.integer_steps import face_with_integers
from pyomo_lbp.algorithms.kinds.linear.value_function import value_function_program
from pyomo_lbp.algorithms.milp_tree.task import FEWEST_INTEGERS
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.scheduling.formulation import Formulation, find_point
from pyomo_lbp.algorithms.scheduling.solver import Solver, routine
from pyomo_lbp.algorithms.scheduling.task import Steps, Unsuitable
from pyomo_lbp.algorithms.scheduling.two_solves import proved_by_milp
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.milp import MixedIntegerProgram

_BY_VALUE_FUNCTION = Verdict(
    Status.OPTIMAL,
    "Global optimum: the MILP with the follower's cost as a piecewise linear function holds nothing better.",
    "Value-function MILP, solved twice",
)


@routine("milp", runs_aside=True)
def solve_value_function_milp(solver: Solver) -> Steps[Verdict | Unsuitable | None]:
    """For many integer variables, where each follower depends on one leader variable."""
    if np.count_nonzero(solver.program.integer) < FEWEST_INTEGERS:
        return Unsuitable()
    return (yield from _value_function_milp(solver))


def special_milp(solver: Solver) -> Steps[Verdict | Unsuitable | None]:
    """Whichever of the two MILPs can be built, however small the program."""
    if not isinstance(first := (yield from dual_milp(solver)), Unsuitable):
        return first
    if not isinstance(second := (yield from _value_function_milp(solver)), Unsuitable):
        return second
    return Unsuitable(f"for the duality MILP, {first.reason}; for the value-function MILP, {second.reason}")


def _value_function_milp(solver: Solver) -> Steps[Verdict | Unsuitable | None]:
    milp = value_function_program(solver.program, solver.context)
    if milp is None:
        return Unsuitable("each follower has to depend on one bounded leader variable, in few linear pieces")
    return (
        yield from proved_by_milp(
            solver, Formulation(milp, 0.0, partial(offer_point, solver)), _BY_VALUE_FUNCTION
        )
    )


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
