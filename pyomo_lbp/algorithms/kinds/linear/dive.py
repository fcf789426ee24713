"""A first point for an integer leader, where leader rows spoil what rounding gives."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.interdiction.heuristics import walk_of
from pyomo_lbp.algorithms.kinds.linear.big_m import big_m_program
from pyomo_lbp.algorithms.kinds.linear.heuristics.penalty_path import penalty_face
from pyomo_lbp.algorithms.kinds.linear.heuristics.primal import PrimalHeuristics
from pyomo_lbp.algorithms.kinds.linear.leader_milp import offer_point
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps, Task, Unsuitable
from pyomo_lbp.engines.milp import MilpOptions
from pyomo_lbp.engines.milp_run import solve_milp
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.milp import MixedIntegerProgram
from pyomo_lbp.program.pairs import all_pairs

# A search gets so many ticks before the dive, without a point and with one. Many end sooner than it would.
_TICKS_WITHOUT, _TICKS_WITH = 150_000, 1_000_000
# The most faces that one dive tries.
_MOST_FACES = 6
# The MILP over a face is wanted for a point, and nearly all of its good ones come at the root or just after.
_ON_A_FACE = MilpOptions(nodes=10, gap=1e-3)
# The big-M MILP is wanted for any point. Its M is this many times the largest slack or multiplier seen.
_ANYWHERE, _GUESS = MilpOptions(nodes=200, points=1), 10.0


def dive(solver: Solver) -> Task | Unsuitable:
    """It runs once: soon if the search's first steps gave no point, and else later."""
    if not solver.has_integers:
        return Unsuitable()
    return Routine("dive", _dive(solver), solver.context, Share(solver.context, 1.0))


def _dive(solver: Solver) -> Steps[None]:
    context = solver.context
    while context.ticks < solver.first_tick + _TICKS_WITHOUT:
        yield None
    if _has_point(solver) and walk_of(solver):
        return  # the walk and the beam find better points, since they know the followers' responses
    while _has_point(solver) and context.ticks < solver.first_tick + _TICKS_WITH:
        yield None
    if not (_on_relaxed_faces(solver) or _has_point(solver)):
        _by_big_m(solver)


def _has_point(solver: Solver) -> bool:
    """A cutoff stands for a point that the caller has, and just any other would not beat it."""
    return solver.incumbent.value < math.inf


def _on_relaxed_faces(solver: Solver) -> bool:
    """Follow P(M) with the integers relaxed. A whole point of the face where it ends is bilevel feasible."""
    polyhedra = solver.polyhedra
    for attempt in range(1 if _has_point(solver) else _MOST_FACES):
        if attempt:
            face = polyhedra.random_face(solver.relaxed, np.random.default_rng(attempt))
        else:
            face = penalty_face(polyhedra, polyhedra.slack(solver.relaxed))
        if find_whole_point(solver, face):
            return True
    return False


def find_whole_point(solver: Solver, face: Face) -> bool:
    """Descend from the point that a short MILP finds on a face, and say whether there was one."""
    if not face.solution.optimal:
        return False
    program, limits = solver.program, solver.polyhedra.face_limits(face.tight)
    milp = MixedIntegerProgram(program.matrix, program.cost, *limits, program.integer)
    z = solve_milp(
        solver.kind.outer_approximation(program, milp, [face.solution.primal]), solver.context, _ON_A_FACE
    ).point
    return z is not None and _offer(solver, z, face.tight)


def _by_big_m(solver: Solver) -> None:
    """A guessed M can only lose points here."""
    polyhedra, program, pairs = solver.polyhedra, solver.program, all_pairs(solver.program)
    slack = polyhedra.slack(solver.relaxed)
    multipliers = polyhedra.nearest_multipliers(slack, polyhedra.none).primal
    primal, dual = (
        np.full(len(pairs), _GUESS * np.abs(seen).max(initial=1.0)) for seen in (slack, multipliers)
    )
    point = solve_milp(big_m_program(program, pairs, primal, dual), solver.context, _ANYWHERE).point
    if point is not None:
        offer_point(solver, point)


def _offer(solver: Solver, z: Floats, tight: Mask) -> bool:
    """Descend from the face with the integers of `z` held, if that has a point."""
    program = solver.program
    held = solver.polyhedra.with_integers(program.rounded(z[: program.n]))
    if (face := held.face(tight)).value < math.inf:
        PrimalHeuristics(solver.incumbent, solver.context).polish(held, face, "dive")
    return face.value < math.inf
