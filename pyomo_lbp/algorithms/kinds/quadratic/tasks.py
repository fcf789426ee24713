"""The tasks for a convex leader, and for followers that are quadratic or play a game."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from itertools import count, takewhile

import numpy as np

from pyomo_lbp.algorithms.improvement.search import Turns
from pyomo_lbp.algorithms.kinds.linear.relaxed_faces import find_whole_point
from pyomo_lbp.algorithms.kinds.priced.opening import priced_polyhedra
from pyomo_lbp.algorithms.kinds.priced.restarts import PricedHeuristics, first_path, restart_while_gaining
from pyomo_lbp.algorithms.kinds.priced.tasks import settle_briefly
from pyomo_lbp.algorithms.kinds.quadratic.polyhedra import QuadraticPolyhedra
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.progress import relative_gap
from pyomo_lbp.algorithms.outcome.verdict import MEETS_RELAXATION, NoOptimum, Status, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver, SteppedMethod
from pyomo_lbp.algorithms.scheduling.task import Steps
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.bilevel import RESOLUTION

# Under lbp_local it gets this much work first, if that buys enough LPs to settle a small program.
_BRIEF_WORK, _FEWEST_BRIEF_LPS = 3e6, 80
# Restarts end after so many without a gain, or once they have been idle for these ticks and for this many
# times those up to the last gain. Before a MILP they are the second number of times as patient.
_MOST_IDLE, _IDLE_TICKS, _PATIENCE, _PATIENCE_BEFORE_MILP = 20, 3e5, 1.5, 5.0
# They end after these ticks in any case.
_MOST_TICKS = 3e6
# A relative gain or gap below this is not worth further restarts.
_SLIGHT = 1e-4
_CONVEX = Verdict(
    Status.OPTIMAL,
    "Global optimum: no follower sees the leader's decision, so the model is convex.",
    "A QP for each level",
)


def respond_to_relaxation(solver: Solver) -> Verdict | None:
    """For a continuous leader: descend from the followers' response to the relaxation's decision.

    Followers that see no decision have the same optima at all of them, and the best of those is the optimum.
    """
    polyhedra, incumbent, z = priced_polyhedra(solver), solver.incumbent, solver.relaxed[: solver.program.n]
    if not solver.has_integers:
        if _is_convex(solver) and (face := polyhedra.response(z, polyhedra.seen)).value < math.inf:
            incumbent.offer(face, "face")
            return _CONVEX
        PricedHeuristics(incumbent, solver.context).polish(polyhedra, polyhedra.face_at(z), "face")
    return MEETS_RELAXATION if incumbent.is_optimal else None


def _is_convex(solver: Solver) -> bool:
    """Without a potential, the equilibria may be many points apart."""
    polyhedra = solver.polyhedra
    assert isinstance(polyhedra, QuadraticPolyhedra)
    return not (polyhedra.seen & solver.program.moves).any() and polyhedra.has_potential


def start_with_restarts(solver: Solver, _: SteppedMethod) -> Verdict | None:
    """A descent, a little of the global search if the program is small, and then the restarts."""
    with suppress(NumericalError):
        if verdict := respond_to_relaxation(solver):
            return verdict
    if (lps := int(solver.lps_for(_BRIEF_WORK))) >= _FEWEST_BRIEF_LPS and (
        verdict := settle_briefly(solver, lps)
    ):
        return verdict
    with suppress(NumericalError):
        _restart(solver, PricedHeuristics(solver.incumbent, solver.context), _IDLE_TICKS)
    return None


def move_to_widest_face(solver: Solver) -> None:
    """Free the best face's pairs that have no multiplier, and take that optimum however little it gains.

    A square that is off by d costs only d**2, so a gain below the margin can still show in a coordinate.
    """
    polyhedra, incumbent = solver.polyhedra, solver.incumbent
    assert isinstance(polyhedra, QuadraticPolyhedra)
    squares = polyhedra.program.n + polyhedra.program.square_rows
    if not len(squares):
        return
    point = incumbent.face.solution.primal
    widest = polyhedra.with_integers(point).face(polyhedra.faces_through(incumbent.face)[0])
    if not (widest.solution.optimal and widest.value < incumbent.value):
        return
    if not np.allclose(widest.solution.primal[squares], point[squares], rtol=RESOLUTION, atol=RESOLUTION):
        incumbent.adopt(widest, incumbent.verdict)


def restart_with_integers_relaxed(solver: Solver) -> Turns:
    """The move that restarts without the integers. Any whole point of the best face is feasible."""
    program, context = solver.program, solver.context
    relaxed, best = replace(program, integer=np.zeros(program.n, dtype=bool)), Incumbent(program.margin)
    inner, tried = Solver(relaxed, solver.kind, solver.settings, context, best), math.inf
    heuristics = PricedHeuristics(best, context)

    def turn(number: int) -> Steps[None]:
        nonlocal tried
        with suppress(NoOptimum):  # an unbounded face need not have a whole point
            if not number:
                inner.solve_relaxation()
                respond_to_relaxation(inner)
            if hasattr(inner, "relaxed"):
                _restart(inner, heuristics, _PATIENCE_BEFORE_MILP * _IDLE_TICKS)
        if best.value < tried:
            tried, widest = best.value, priced_polyhedra(inner).faces_through(best.face)[0]
            yield from find_whole_point(solver, replace(best.face, tight=widest))

    return map(turn, takewhile(lambda _: solver.has_integers and not best.is_optimal, count()))


def _restart(solver: Solver, heuristics: PricedHeuristics, idle_ticks: float) -> None:
    """The first path of P(M), and its restarts for as long as they seem to gain."""
    polyhedra, incumbent, context = priced_polyhedra(solver), solver.incumbent, solver.context
    constant, started = solver.program.constant, context.ticks
    allowed, has_begun = idle_ticks, False

    def goes_on() -> bool:
        is_close = relative_gap(incumbent.value + constant, incumbent.bound + constant) <= _SLIGHT
        return not is_close and context.ticks - started <= min(allowed, _MOST_TICKS)

    def restart() -> bool:
        nonlocal allowed, has_begun
        before = incumbent.value + constant
        if has_begun:
            heuristics.restart(polyhedra, solver.relaxed)
        else:
            heuristics.polish(polyhedra, first_path(polyhedra, solver.relaxed), "penalty")
        has_begun = True
        if has_gained := bool(incumbent.faces) and relative_gap(incumbent.value + constant, before) > _SLIGHT:
            allowed = idle_ticks + (1 + _PATIENCE) * (context.ticks - started)
        return has_gained

    restart_while_gaining(restart, _MOST_IDLE + 1, goes_on)
