"""The tasks for a convex leader, and for followers that are quadratic or play a game."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from pyomo_lbp.algorithms.kinds.linear.dive import find_whole_point
from pyomo_lbp.algorithms.kinds.priced.opening import priced_polyhedra
from pyomo_lbp.algorithms.kinds.priced.restarts import PricedHeuristics, first_path, restart_while_gaining
from pyomo_lbp.algorithms.kinds.priced.tasks import settle_briefly
from pyomo_lbp.algorithms.kinds.quadratic.polyhedra import QuadraticPolyhedra
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.progress import relative_gap
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.outcome.verdict import MEETS_RELAXATION, NoOptimum, Status, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver, SteppedMethod
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps, Task, Unsuitable
from pyomo_lbp.errors import NumericalError

# With integers, the search gets so many LPs before the restarts, or the second number if it finds no point.
_FIRST_LPS, _FIRST_LPS_WITHOUT = 300, 30
# Under lbp_local it gets this much work first, if that buys enough LPs to settle a small program.
_BRIEF_WORK, _FEWEST_BRIEF_LPS = 3e6, 80
# Restarts end after so many without a gain, or once they have been idle for these ticks and for this many
# times those up to the last gain. Before a MILP they are the second number of times as patient.
_MOST_IDLE, _IDLE_TICKS, _PATIENCE, _PATIENCE_BEFORE_MILP = 20, 3e5, 1.5, 5.0
# They end after these ticks in any case.
_MOST_TICKS = 3e6
# Beside a search with integers, they get this share of the work at first.
_RELAXED_SHARE = 0.7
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


def restart_with_integers_relaxed(solver: Solver) -> Task | Unsuitable:
    """Restarts without the integers. Any whole point of the best face is feasible, and a MILP finds one."""
    if not solver.has_integers:
        return Unsuitable()
    share = Share(solver.context, _RELAXED_SHARE)
    return Routine("restarts", _relaxed_restarts(solver, share), solver.context, share)


def _relaxed_restarts(solver: Solver, share: Share) -> Steps[None]:
    program, context = solver.program, solver.context
    while context.lps < solver.first_lp + (
        _FIRST_LPS if solver.incumbent.value < np.inf else _FIRST_LPS_WITHOUT
    ):
        yield None
    relaxed, best = replace(program, integer=np.zeros(program.n, dtype=bool)), Incumbent(program.margin)
    inner, tried = Solver(relaxed, solver.kind, solver.settings, context, best), np.inf
    try:
        inner.solve_relaxation()
        respond_to_relaxation(inner)
    except NoOptimum:  # an unbounded face need not have a whole point
        return
    heuristics = PricedHeuristics(best, context)
    for turn in count(1):
        with suppress(NoOptimum, NumericalError):
            _restart(inner, heuristics, _PATIENCE_BEFORE_MILP * _IDLE_TICKS)
        if best.value < min(tried, solver.incumbent.cutoff):
            tried, widest = best.value, priced_polyhedra(inner).faces_through(best.face)[0]
            with suppress(NumericalError):
                find_whole_point(solver, replace(best.face, tight=widest))
        if best.is_optimal:
            return
        share.rate = _RELAXED_SHARE / math.sqrt(
            turn
        )  # so that a search which can end is delayed less and less
        yield None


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
