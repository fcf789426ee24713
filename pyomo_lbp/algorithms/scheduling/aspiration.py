"""A bound for a depth-first search, which has none of its own until it ends.

A search that has to beat a value t prunes far more, the lower t is. If it ends without a point, t is a bound
(Korf, 1985).
"""

from __future__ import annotations

import math

from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.scheduling.forecast import Outlook
from pyomo_lbp.algorithms.scheduling.sharing import Recipe
from pyomo_lbp.algorithms.scheduling.solver import Solver, TaskMaker
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps, Task, Unsuitable

# It gets this share of the work, after so many ticks.
_SHARE, _DELAY = 0.12, 1e6
# The first target closes this share of the gap. Each search gets these ticks, and so many times all before
# it.
_FIRST_SHARE, _TICKS, _PATIENCE = 0.5, 5e4, 0.5


def aspiration(recipe: Recipe) -> TaskMaker:
    """The helper for the search that a recipe builds."""

    def raise_bound(solver: Solver) -> Task | Unsuitable:
        if not solver.seeks_proof or solver.is_subsolve:
            return Unsuitable()
        context = solver.context
        return Routine("aspiration", _steps(solver, recipe), context, Share(context, _SHARE, _DELAY))

    return raise_bound


def _steps(solver: Solver, recipe: Recipe) -> Steps[None]:
    """After a search that took too long, the next aims half as far."""
    incumbent, context, share, spent = solver.incumbent, solver.context, _FIRST_SHARE, 0.0
    while True:
        while solver.outlook is Outlook.ENDS_SOON or not math.isfinite(incumbent.value - incumbent.bound):
            yield None
        own = Incumbent(incumbent.margin, incumbent.bound + share * (incumbent.value - incumbent.bound))
        ticks, last_tick = context.ticks, spent + _TICKS + _PATIENCE * spent
        search = recipe(own, context)
        while not search.finished and spent < last_tick:
            search.advance()
            if own.faces:
                incumbent.offer(own.face, "search")
            spent += context.ticks - ticks
            yield None
            ticks = context.ticks
        context.ticks += 1
        if search.finished and search.is_proof:
            solver.progress.update(own.value if own.faces else own.cutoff, incumbent.value)
            share = min(2 * share, _FIRST_SHARE)
        else:
            share /= 2
        yield None
