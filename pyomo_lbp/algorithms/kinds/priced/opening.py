"""How both solvers open where the leader sets prices: the path of P(M), and ways to better its end."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial

import numpy as np

from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.kinds.priced.restarts import (
    PricedHeuristics,
    far_point,
    first_path,
    restart_while_gaining,
)
from pyomo_lbp.algorithms.kinds.priced.tolls.routes import Trip, find_trips
from pyomo_lbp.algorithms.kinds.priced.tolls.toll_paths import toll_paths
from pyomo_lbp.algorithms.outcome.progress import relative_gap
from pyomo_lbp.algorithms.outcome.verdict import MEETS_RELAXATION, SEARCH_EXHAUSTED, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.parts import independent_parts

# Restarts stop after this many in a row have gained nothing, or once they have done this much work.
_PATIENCE, _RESTART_WORK = 20, 1e8
# A part with up to so many pairs gets less patience, since its search mostly ends sooner than they would.
_SMALL_PART, _PATIENCE_IN_A_PART = 200, 1
# Below this relative gap there is less to gain, and they get that work in proportion, down to this share.
_WIDE_GAP, _LEAST_SHARE = 3.0, 0.06
# Restarts on tolls stop after this many in a row for each trip have gained nothing, or the second number.
_TOLL_PATIENCE, _MOST_TOLL_PATIENCE = 2, 60
# They get up to this many ticks, and this share of a time limit. More finds better tolls, later.
_TOLL_TICKS, _TOLL_TIME_SHARE = 1.2e6, 0.4
# With fewer pairs than this the search is quick, and its proof has certificates.
_FEWEST_PAIRS = 60
# Restarts cover the range of up to so many prices and links. With more, searches near the best get this work.
_FEW_SEEN, _NEIGHBOURHOOD_WORK = 8, 1.2e7


def follow_paths(solver: Solver) -> Verdict | None:
    """The weighted path of P(M) and its restarts, for a continuous leader. They may meet the relaxation."""
    polyhedra, incumbent = priced_polyhedra(solver), solver.incumbent
    if solver.has_integers:
        return None
    heuristics, program = PricedHeuristics(incumbent, solver.context), polyhedra.program
    if incumbent.bound == -math.inf:  # if a toll can rise without end, this is where it shows
        far = far_point(polyhedra.primal, program.cost, solver.relaxed, (program.lower, program.upper))
        heuristics.polish(polyhedra, polyhedra.face_at(far[: program.n]), "ray")
    if not _follow_toll_paths(solver, heuristics):
        _follow_any_paths(solver, heuristics)
        if _search_nearby(solver, heuristics):
            return SEARCH_EXHAUSTED
    solver.progress.update(incumbent.bound, incumbent.value)
    return MEETS_RELAXATION if incumbent.is_optimal else None


def follow_first_path(solver: Solver) -> Verdict | None:
    """The same without the restarts."""
    polyhedra, incumbent = priced_polyhedra(solver), solver.incumbent
    if not solver.has_integers and incumbent.bound > -math.inf:
        incumbent.offer(first_path(polyhedra, solver.relaxed), "penalty")
        solver.progress.update(incumbent.bound, incumbent.value)
    return MEETS_RELAXATION if incumbent.is_optimal else None


def _follow_any_paths(solver: Solver, heuristics: PricedHeuristics) -> None:
    polyhedra, incumbent = priced_polyhedra(solver), solver.incumbent
    heuristics.polish(polyhedra, first_path(polyhedra, solver.relaxed), "penalty")
    share = min(max(relative_gap(incumbent.value, incumbent.bound) / _WIDE_GAP, _LEAST_SHARE), 1.0)
    last_lp = solver.context.lps + solver.lps_for(share * _RESTART_WORK)
    restart = partial(heuristics.restart, polyhedra, solver.relaxed)
    is_small_part = solver.is_subsolve and solver.seeks_proof and len(polyhedra.pairs) <= _SMALL_PART
    restart_while_gaining(
        restart,
        _PATIENCE_IN_A_PART if is_small_part else _PATIENCE,
        lambda: solver.context.lps < last_lp and not incumbent.is_optimal,
    )


def _search_nearby(solver: Solver, heuristics: PricedHeuristics) -> bool:
    """True if that proves the optimum. Independent parts would only multiply its work."""
    incumbent = solver.incumbent
    if np.count_nonzero(solver.polyhedra.seen) <= _FEW_SEEN or len(independent_parts(solver.program)) > 1:
        return False
    with solver.context.allowing(solver.lps_for(_NEIGHBOURHOOD_WORK)), suppress(NumericalError):
        while incumbent.faces and not incumbent.is_optimal:
            if heuristics.search_nearby(priced_polyhedra(solver), solver.relaxed):
                return True
    return False


def _follow_toll_paths(solver: Solver, heuristics: PricedHeuristics) -> bool:
    """Say whether they suit, and gave a point. Only the best tolls get their face, which is a large LP."""
    polyhedra, incumbent, context = priced_polyhedra(solver), solver.incumbent, solver.context
    with suppress(NumericalError):
        if (trips := toll_trips(polyhedra)) and (paths := toll_paths(polyhedra, trips)):
            patience = min(_TOLL_PATIENCE * len(trips), _MOST_TOLL_PATIENCE)
            last_tick = context.ticks + _TOLL_TICKS
            enough = incumbent.bound + incumbent.margin(incumbent.bound)
            with context.within(_TOLL_TIME_SHARE * context.remaining()):
                restart_while_gaining(
                    paths.restart,
                    patience,
                    lambda: context.ticks < last_tick and not paths.best.cost <= enough,
                )
            heuristics.polish(polyhedra, polyhedra.face_below(paths.decision), "penalty")
            return bool(incumbent.faces)
    return False


def toll_trips(polyhedra: PricedPolyhedra) -> list[Trip] | None:
    """The followers as trips, if they are that and have enough pairs for it to matter."""
    return find_trips(polyhedra) if len(polyhedra.pairs) >= _FEWEST_PAIRS else None


def priced_polyhedra(solver: Solver) -> PricedPolyhedra:
    """The solver's polyhedra, for a program with prices."""
    assert isinstance(solver.polyhedra, PricedPolyhedra)
    return solver.polyhedra
