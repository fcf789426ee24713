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

# The search gets this share of the work while it gains. Without integers it gets the second, since the search
# over pairs has heuristics at its nodes.
_SHARE, _SHARE_IF_CONTINUOUS = 0.5, 0.06
# It begins after so many ticks: without a point, with one, and without integers. Many solves end sooner than
# a first turn would.
_TICKS_WITHOUT, _TICKS_WITH, _TICKS_IF_CONTINUOUS = 1.5e5, 3e5, 3e6
# Its work costs once more for each of these ticks that it has spent since its last gain, and starts at the
# second number of times. That ends at the third number, and is divided by the last if no proof is likely.
_PATIENCE, _FIRST_PRICE, _MOST_PRICE, _CHEAPER_IF_HOPELESS = 4e5, 3.0, 12.0, 5.0
# In that case so many gains halve the price once more. Gains past the second number no longer count.
_GAINS_TO_HALVE, _MOST_GAINS = 3, 4.5
# It costs so many times more while a proof is in sight, or a special method leads that may reach one.
_PRICE_BESIDE_A_PROOF = 3.0
# The least price, which it pays beside a general search that is run only for a point and is slow to find one.
_LEAST_PRICE = 0.8
# A move that has made all the gains gets so many times the work of the others. Each gain halves the earlier.
_FAVOUR = 5.0

# Each item is one turn, in steps. It offers what it finds to the solver's incumbent.
Turns = Iterator[Steps[object]]
# A sort of move. It may have no turns on a given program.
Move = Callable[[Solver], Turns]


def improving(*moves: Move) -> TaskMaker:
    """The heuristic with these moves. They have their first turns in this order."""

    def improve(solver: Solver) -> Task:
        share = Share(solver.context, _SHARE if solver.has_integers else _SHARE_IF_CONTINUOUS)
        return Routine("improvement", _steps(solver, moves, share), solver.context, share)

    return improve


def _steps(solver: Solver, moves: Sequence[Move], share: Share) -> Steps[None]:
    context, incumbent = solver.context, solver.incumbent
    while context.ticks < solver.first_tick + _delay(solver):
        yield None
    accounts, idle = [_Account(move(solver)) for move in moves], (_FIRST_PRICE - 1) * _PATIENCE
    gains = 0
    while accounts:
        account = min(accounts, key=lambda one: one.paid)
        if (turn := _next_turn(account.turns)) is None:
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
                gains += incumbent.value < value
                share.spent += spent * (_price(solver, idle, gains) - 1)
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


def _price(solver: Solver, idle: float, gains: int) -> float:
    """How many times over it pays for its work, after so many `gains` and `idle` ticks since the last."""
    is_general = solver.leader == "branch" or solver.has_hard_leader
    if solver.incumbent.value == math.inf and solver.leader not in ("milp", "hulls"):
        return 1.0
    is_hopeless = solver.outlook is Outlook.HOPELESS
    if is_general and not solver.seeks_proof and (is_hopeless or solver.has_hard_leader):
        return _LEAST_PRICE
    price = min(1 + idle / _PATIENCE, _MOST_PRICE)
    if is_hopeless and solver.seeks_proof:
        discount = 1 + min(gains, _MOST_GAINS) / _GAINS_TO_HALVE
        return max((1 + (price - 1) / _CHEAPER_IF_HOPELESS) / discount, _LEAST_PRICE)
    return price if is_general and solver.outlook is Outlook.OPEN else price * _PRICE_BESIDE_A_PROOF


def _next_turn(turns: Turns) -> Steps[object] | None:
    """None once a move is used up. A move that fails while it chooses its turn does not end the others."""
    try:
        return next(turns, None)
    except NumericalError:
        return None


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
