"""Steps 0, 1 and 2 of Algorithm 1: from the leader's relaxation to a first equilibrium point."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import FOLLOWER_UNBOUNDED, NoOptimum
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import Floats


def step_zero(polyhedra: Polyhedra, incumbent: Incumbent) -> Floats:
    """Step 0: the optimum of the leader's relaxation, or any point of Z if that is unbounded.

    Raises NoOptimum if Z is empty.
    """
    program = polyhedra.program
    solution = polyhedra.primal.solve_for_output(program.cost, program.lower, program.upper)
    if solution.optimal:
        incumbent.raise_bound(solution.bound)
    elif solution.value < 0:
        solution = polyhedra.primal.find_point(np.zeros(program.n), program.lower, program.upper)
    if not solution.optimal:
        raise NoOptimum(polyhedra.IF_EMPTY)
    incumbent.report("relaxation", float(program.cost @ solution.primal[: program.n]), solution.primal)
    return solution.primal


def step_one(polyhedra: Polyhedra, slack: Floats) -> Solution:
    """Step 1: the follower's multipliers at the leader values of a point. Raises NoOptimum if S is empty."""
    multipliers = polyhedra.nearest_multipliers(slack, polyhedra.none)
    if not multipliers.optimal:  # no weight is negative
        raise NoOptimum(FOLLOWER_UNBOUNDED)
    return multipliers


def step_two(polyhedra: Polyhedra, multipliers: Solution) -> Face:
    """Step 2: the leader's best point on the face Z(s), which is an equilibrium point (Theorem 4.1)."""
    return polyhedra.face(polyhedra.support(multipliers)) if multipliers.optimal else Face.empty()


def first_face(polyhedra: Polyhedra, slack: Floats) -> Face:
    """Steps 1 and 2. The face can be empty only if a leader row holds follower variables (Lemma 5.1)."""
    return step_two(polyhedra, polyhedra.step_one(slack))
