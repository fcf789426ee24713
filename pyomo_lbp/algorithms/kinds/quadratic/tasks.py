"""The methods for a convex leader, and for followers that are quadratic or play a game."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from pyomo_lbp.algorithms.kinds.linear.branching.search import exhausted, search_briefly
from pyomo_lbp.algorithms.kinds.linear.dive import dive, find_whole_point
from pyomo_lbp.algorithms.kinds.linear.heuristics.given_start import face_at
from pyomo_lbp.algorithms.kinds.linear.local_method import (
    default_start,
    descend_as_local,
    find_any_point,
    offer_start,
)
from pyomo_lbp.algorithms.kinds.linear.tasks import search_pairs
from pyomo_lbp.algorithms.kinds.priced.opening import priced_polyhedra
from pyomo_lbp.algorithms.kinds.priced.oracle import PricedOracle
from pyomo_lbp.algorithms.kinds.priced.restarts import PricedHeuristics, first_path
from pyomo_lbp.algorithms.kinds.priced.tasks import PRICES, try_priced_decisions
from pyomo_lbp.algorithms.kinds.quadratic.polyhedra import QuadraticPolyhedra
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.progress import relative_gap
from pyomo_lbp.algorithms.outcome.verdict import MEETS_RELAXATION, Proved, Verdict
from pyomo_lbp.algorithms.scheduling.kind import Portfolio
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Entry, Errand
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.reformulations.products.quadratic import QuadraticPricedProgram

# With integers, the search gets so many LPs before the restarts, or the second number if it finds no point.
_FIRST_LPS, _FIRST_LPS_WITHOUT = 300, 30
# Under lbp_local it gets this much work first, if that buys enough LPs to settle a small program.
_BRIEF_WORK, _FEWEST_BRIEF_LPS = 3e6, 80
# Restarts end after so many without a gain, or once they have been idle for these ticks and for this many
# times those up to the last gain. Before a MILP they are the second number of times as patient.
_MOST_IDLE, _IDLE_TICKS, _PATIENCE, _PATIENCE_BEFORE_MILP = 20, 3e5, 1.5, 5.0
# They end after these ticks in any case.
_MOST_TICKS = 3e6
# A relative gain or gap below this is not worth further restarts.
_SLIGHT = 1e-4


def respond_to_relaxation(solver: Solver) -> Verdict | None:
    """For a continuous leader: descend from the followers' response to the relaxation's decision."""
    polyhedra, incumbent = solver.polyhedra, solver.incumbent
    if not solver.has_integers:
        face = face_at(polyhedra, solver.relaxed[: solver.program.n])
        PricedHeuristics(incumbent, solver.context).polish(polyhedra, face, "face")
    return MEETS_RELAXATION if incumbent.is_optimal else None


def search_convex_pairs(solver: Solver) -> Entry:
    """The pair search, without the point from a MILP of the relaxation, which tangents make slow to come."""
    return replace(search_pairs(solver), prepare=None)


def restart_with_integers_relaxed(solver: Solver) -> bool | Errand:
    """An errand, once the search is seen to be no short one."""
    program, has_point = solver.program, solver.incumbent.value < np.inf
    if not solver.has_integers:
        return True
    if solver.context.lps < solver.first_lp + (_FIRST_LPS if has_point else _FIRST_LPS_WITHOUT):
        return False
    relaxed = replace(program, integer=np.zeros(program.n, dtype=bool))
    inner = Solver(relaxed, solver.settings, solver.context, Incumbent(program.margin))
    with suppress(Proved, NumericalError):  # an unbounded face need not have a whole point
        inner.solve_relaxation()
        respond_to_relaxation(inner)
        return _RelaxedRestarts(inner)
    return True


class _RelaxedRestarts:
    """Restarts without the integers. Any whole point of the best face is feasible, and a MILP finds one."""

    def __init__(self, inner: Solver) -> None:
        self._inner, self._heuristics = inner, PricedHeuristics(inner.incumbent, inner.context)
        self._due, self._tried = 0.0, np.inf

    def __call__(self, solver: Solver) -> bool:
        context, best, started = solver.context, self._inner.incumbent, solver.context.ticks
        if started < self._due:
            return False
        with suppress(Proved, NumericalError):
            _restart(self._inner, self._heuristics, _PATIENCE_BEFORE_MILP * _IDLE_TICKS)
        if best.value < min(self._tried, solver.incumbent.cutoff):
            self._tried, widest = best.value, priced_polyhedra(self._inner).faces_through(best.face)[0]
            with suppress(NumericalError):
                find_whole_point(solver, replace(best.face, tight=widest))
            solver.incumbent.verdict = None  # it holds only for those integers
        # Each round waits longer, so that a search which can end is delayed less and less.
        self._due = context.ticks + (context.ticks - started) / 2 + (started - solver.first_tick) / 2
        return best.is_optimal


def _restart(solver: Solver, heuristics: PricedHeuristics, idle_ticks: float) -> None:
    """The first path of P(M), and its restarts for as long as they seem to gain."""
    polyhedra, incumbent, context = priced_polyhedra(solver), solver.incumbent, solver.context
    constant, started = solver.program.constant, context.ticks
    allowed, idle = idle_ticks, 0
    for turn in count():
        before = incumbent.value + constant
        is_close = relative_gap(before, incumbent.bound + constant) <= _SLIGHT
        if is_close or idle > _MOST_IDLE or context.ticks - started > min(allowed, _MOST_TICKS):
            return
        if turn:
            heuristics.restart(polyhedra, solver.relaxed)
        else:
            heuristics.polish(polyhedra, first_path(polyhedra, solver.relaxed), "penalty")
        idle += 1
        if incumbent.faces and relative_gap(incumbent.value + constant, before) > _SLIGHT:
            allowed, idle = idle_ticks + (1 + _PATIENCE) * (context.ticks - started), 0


QUADRATIC = Portfolio(
    "quadratic objectives or games",
    lambda program: isinstance(program, QuadraticPricedProgram),
    PricedOracle,
    offer_start,
    (respond_to_relaxation,),
    (search_convex_pairs, try_priced_decisions),
    {"branch": search_convex_pairs, "enumerate": PRICES.named["enumerate"]},
    (restart_with_integers_relaxed, dive, descend_as_local),
)


@default_start.register(QuadraticPolyhedra)
def _default_start(polyhedra: QuadraticPolyhedra, solver: Solver) -> None:
    """A descent, a little of the global search if the program is small, and then the restarts."""
    with suppress(NumericalError):
        if verdict := respond_to_relaxation(solver):
            raise Proved(verdict)
    if (lps := int(solver.lps_for(_BRIEF_WORK))) >= _FEWEST_BRIEF_LPS:
        search_briefly(search := solver.pair_search, lps)
        if search.finished and search.is_proof:
            raise Proved(exhausted(search))
    with suppress(NumericalError):
        _restart(solver, PricedHeuristics(solver.incumbent, solver.context), _IDLE_TICKS)
    if not solver.incumbent.faces:
        find_any_point(solver.pair_search)
