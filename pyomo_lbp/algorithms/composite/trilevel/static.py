"""A guarantee for integer recourse, from the model in which the leader sets the follower's integers too.

That *static* model is harder on the leader, and its recourse is an LP. Its plan does at least as well once
the follower may adapt its integers to the scenario.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

from pyomo_lbp.algorithms.composite.subsolve import Subsolve
from pyomo_lbp.algorithms.composite.trilevel.best_plan import BestPlan
from pyomo_lbp.algorithms.composite.trilevel.guarantees import Guarantee
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Steps, completed
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.trilevel import TrilevelProgram
from pyomo_lbp.reformulations.base import Extension

# A first plan with any finite gap may take this share of the limits.
_ANY_GAP, _FIRST_SHARE = 1e300, 0.8
# If that took fewer ticks than this, a second solve aims at this gap, within this share and so many LPs.
_CHEAP, _GAP, _SHARE, _LPS = 2e5, 1e-3, 0.1, 2000


class Rounds(Protocol):
    """The method for three levels, which keeps its `best` plan."""

    best: BestPlan | None

    def __call__(self, solver: Solver) -> Verdict:
        """Run it."""


def offer_static_plans(
    program: TrilevelProgram,
    new_rounds: Callable[[], Rounds],
    solver: Solver,
    offer: Callable[[Guarantee], None],
) -> None:
    """Offer a first plan, and a nearly optimal one if that looks cheap. A limit does not lose them."""
    context, last_tick = solver.context, solver.context.ticks + _CHEAP
    with context.allowing_share(_FIRST_SHARE):
        _offer_plan(program, new_rounds(), _ANY_GAP, solver, offer)
    if context.ticks < last_tick:
        with context.allowing_share(_SHARE), context.allowing(_LPS):
            _offer_plan(program, new_rounds(), _GAP, solver, offer)


def _offer_plan(
    program: TrilevelProgram, rounds: Rounds, gap: float, solver: Solver, offer: Callable[[Guarantee], None]
) -> None:
    def method(own: Solver) -> Steps[Verdict]:
        yield None
        return rounds(own)

    settings = replace(solver.settings, gap=gap, heuristics=())
    caller = Solver(program, solver.kind, settings, solver.context, Incumbent(program.margin))
    try:
        with suppress(NumericalError):
            completed(Subsolve(caller, Extension(program, program.static)).steps(method))
    finally:
        if (best := rounds.best) is not None and len(best.point):
            with suppress(NumericalError):
                offer(Guarantee(best.point, best.ceiling - program.plan_cost(best.point)))
