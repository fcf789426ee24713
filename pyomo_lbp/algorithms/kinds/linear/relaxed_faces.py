"""Decisions from the faces at which P(M) ends if all integers are relaxed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.improvement.cheap import rounded_decision
from pyomo_lbp.algorithms.improvement.search import Turns
from pyomo_lbp.algorithms.kinds.linear.heuristics.penalty_path import penalty_face
from pyomo_lbp.algorithms.kinds.linear.heuristics.primal import PrimalHeuristics
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.verdict import NoOptimum
from pyomo_lbp.algorithms.scheduling.formulation import Formulation, followed
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Steps
from pyomo_lbp.engines.milp import Emphasis, MilpOptions
from pyomo_lbp.engines.milp_run import MilpRun
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.milp import MixedIntegerProgram

# The MILP over a face is wanted for a point, and nearly all of its good ones come at the root or just after.
_ON_A_FACE = MilpOptions(nodes=10, gap=1e-3)


def on_relaxed_faces(solver: Solver) -> Turns:
    """The move for LP followers, where any whole point of such a face is bilevel feasible."""

    def turn(number: int) -> Steps[None]:
        yield from find_whole_point(solver, relaxed_face(solver.polyhedra, solver.relaxed, number))

    if not solver.has_integers:
        return iter(())

    def is_worth_it(number: int) -> bool:
        """For a hard leader a face is as hard as the whole, so the random ones are only for a first point."""
        return not (number and solver.has_hard_leader and solver.incumbent.value < math.inf)

    return map(turn, itertools.takewhile(is_worth_it, itertools.count()))


def with_followers_relaxed(
    solver: Solver, kind: type[Polyhedra], offer: Callable[[Solver, Floats], object]
) -> Turns:
    """The move for integer followers, who are taken for LPs of that `kind`. The decision is then rounded."""
    program = solver.program
    decisions = ParametricLp(program, solver.decision)
    polyhedra = kind(
        replace(program, integer=np.zeros(program.n, dtype=bool)), solver.backend, solver.context
    )

    def turn(number: int) -> Steps[None]:
        try:
            face = relaxed_face(polyhedra, solver.relaxed, number).solution
        except NoOptimum:  # of the relaxed followers
            return
        yield None
        if (
            face.optimal
            and (x := rounded_decision(decisions, face.primal[decisions.held], solver.context)) is not None
        ):
            offer(solver, decisions.point(x, face.primal[decisions.free]))

    yield from map(turn, itertools.count())


def relaxed_face(polyhedra: Polyhedra, point: Floats, number: int) -> Face:
    """The end of the usual path from a point, or of one of the random ones."""
    if number:
        return polyhedra.random_face(point, np.random.default_rng(number))
    return penalty_face(polyhedra, polyhedra.slack(point))


def find_whole_point(solver: Solver, face: Face) -> Steps[None]:
    """Descend from the points that a short MILP finds on a face."""
    program, context, cutoff = solver.program, solver.context, solver.incumbent.cutoff
    if not (face.solution.optimal and face.value < cutoff):
        return

    def offer(z: Floats) -> None:
        held = solver.polyhedra.with_integers(program.rounded(z[: program.n]))
        if (whole := held.face(face.tight)).value < math.inf:
            PrimalHeuristics(solver.incumbent, context).polish(held, whole, "dive")

    milp = MixedIntegerProgram(
        program.matrix, program.cost, *solver.polyhedra.face_limits(face.tight), program.integer
    )
    milp = solver.kind.outer_approximation(program, milp, [face.solution.primal])
    # The solver's own neighbourhoods take long, and are for a first point or a hard leader.
    emphasis = Emphasis.POINTS if cutoff == math.inf or solver.has_hard_leader else Emphasis.PROOF
    run = MilpRun(milp, context, replace(_ON_A_FACE, cutoff=cutoff, emphasis=emphasis))
    with closing(followed(run, Formulation(milp, 0.0, offer), context, is_eager=True)) as steps:
        for _ in steps:
            if solver.seeks_proof and solver.incumbent.value < math.inf:  # else nothing is as urgent
                yield None
