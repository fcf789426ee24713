"""The one search for better decisions. It gives its turns to the moves that have gained most lately."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing

from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.scheduling.solver import Solver, TaskMaker
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps, Task
from pyomo_lbp.errors import NumericalError

# The search gets this share of the work while it gains.
_SHARE = 0.5
# It begins after so many ticks: without a point, with one, and for a continuous leader, whose search has
# heuristics at its nodes. Many solves end sooner than a first turn would.
_TICKS_WITHOUT, _TICKS_WITH, _TICKS_IF_CONTINUOUS = 1.5e5, 3e5, 2e6
# Its work costs once more for each of these ticks that it has spent since its last gain, up to the second
# number of times. It costs the third number of times more while a proof is in sight.
_PATIENCE, _MOST_PRICE, _PRICE_NEAR_THE_END = 7e5, 10.0, 4.0

# Each item is one turn, in steps. It offers what it finds to the solver's incumbent.
Turns = Iterator[Steps[object]]
# A sort of move. It may have no turns on a given program.
Move = Callable[[Solver], Turns]


def improving(*moves: Move) -> TaskMaker:
    """The heuristic with these moves. They have their first turns in this order."""

    def improve(solver: Solver) -> Task:
        share = Share(solver.context, _SHARE)
        return Routine("improvement", _steps(solver, moves, share), solver.context, share)

    return improve


def _steps(solver: Solver, moves: Sequence[Move], share: Share) -> Steps[None]:
    context, incumbent = solver.context, solver.incumbent
    while context.ticks < solver.first_tick + _delay(solver):
        yield None
    share.restart()
    # The ticks that each move has spent since its own last gain, and that all have since any gain.
    idle, idle_together = {move(solver): 0.0 for move in moves}, 0.0
    while idle:
        turns = min(idle, key=idle.__getitem__)
        if (turn := next(turns, None)) is None:
            del idle[turns]
            continue
        with closing(turn):
            goes_on = True
            while goes_on:
                value, ticks = incumbent.value, context.ticks
                goes_on = _step(turn)
                context.ticks += 1  # so that every turn counts
                spent, has_gained = context.ticks - ticks, incumbent.value < value
                idle[turns], idle_together = (
                    (0.0, 0.0) if has_gained else (idle[turns] + spent, idle_together + spent)
                )
                price = min(1 + idle_together / _PATIENCE, _MOST_PRICE) if incumbent.value < math.inf else 1.0
                share.spent += spent * (price * (_PRICE_NEAR_THE_END if solver.ends_soon else 1.0) - 1)
                yield None


def _step(turn: Steps[object]) -> bool:
    """False once the turn is over. No proof rests on one that fails."""
    try:
        next(turn)
    except (StopIteration, NumericalError):
        return False
    return True


def _delay(solver: Solver) -> float:
    """A cutoff stands for a point that the caller has."""
    if solver.incumbent.value == math.inf:
        return _TICKS_WITHOUT
    return _TICKS_WITH if solver.has_integers else _TICKS_IF_CONTINUOUS
