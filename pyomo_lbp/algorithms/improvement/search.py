"""The one search for better decisions. It gives its turns to the moves that have gained most lately."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass

from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.scheduling.forecast import Outlook
from pyomo_lbp.algorithms.scheduling.solver import Solver, TaskMaker
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps, Task
from pyomo_lbp.errors import NumericalError

# The search gets this share of the work while it gains.
_SHARE = 0.5
# It begins after so many ticks: without a point, with one, and for a continuous leader, whose search has
# heuristics at its nodes. Many solves end sooner than a first turn would.
_TICKS_WITHOUT, _TICKS_WITH, _TICKS_IF_CONTINUOUS = 1.5e5, 3e5, 2e6
# Its work costs once more for each of these ticks that it has spent since its last gain. That ends at the second
# number of times, or at the third if no proof is likely. While one is in sight, it costs the last times more.
_PATIENCE, _MOST_PRICE, _MOST_PRICE_IF_HOPELESS, _PRICE_NEAR_THE_END = 7e5, 10.0, 0.8, 4.0
# A move that has made all the gains gets so many times the work of the others. Each gain halves the earlier.
_FAVOUR = 5.0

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
    accounts, idle = [_Account(move(solver)) for move in moves], 0.0
    while accounts:
        account = min(accounts, key=lambda one: one.paid)
        if (turn := next(account.turns, None)) is None:
            accounts.remove(account)
            continue
        with closing(turn):
            goes_on = True
            while goes_on:
                value, ticks = incumbent.value, context.ticks
                goes_on = _step(turn)
                context.ticks += 1  # so that every turn counts
                spent = context.ticks - ticks
                account.pay(
                    spent, value - incumbent.value if incumbent.value < value < math.inf else 0.0, accounts
                )
                idle = 0.0 if incumbent.value < value else idle + spent
                share.spent += spent * (_price(solver, idle) - 1)
                yield None


@dataclass(eq=False)
class _Account:
    """A move's turns, what it has paid for those, what it has gained lately, and its ticks since then."""

    turns: Turns
    paid: float = 0.0
    gained: float = 0.0
    idle: float = 0.0

    def pay(self, ticks: float, gain: float, accounts: list[_Account]) -> None:
        for account in accounts if gain else ():
            account.gained /= 2
        self.gained += gain
        part = self.gained and self.gained / sum(account.gained for account in accounts)
        self.idle = 0.0 if gain else self.idle + ticks
        self.paid += ticks * (1 + self.idle / _PATIENCE) / (1 + (_FAVOUR - 1) * part)


def _price(solver: Solver, idle: float) -> float:
    """How many times over it pays for its work, after so many ticks without a gain."""
    if solver.incumbent.value == math.inf:
        return 1.0
    is_hopeless = solver.outlook is Outlook.HOPELESS or not solver.seeks_proof
    price = min(1 + idle / _PATIENCE, _MOST_PRICE_IF_HOPELESS if is_hopeless else _MOST_PRICE)
    return price * (_PRICE_NEAR_THE_END if solver.outlook is Outlook.ENDS_SOON else 1.0)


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
