"""A verified point before the set-up, which on a large problem may outlast the time limit."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.first_point.evaluation import Evaluator, decision_of
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.improvement.cheap import cheap_decisions
from pyomo_lbp.algorithms.improvement.coordinates import CoordinateSearch
from pyomo_lbp.algorithms.verification.output import Verified, verified_point
from pyomo_lbp.engines.context import Context
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.reformulations.scaling import scale

# A smaller problem is set up and has its first point within a moment. If the followers are LPs, so has one of
# the second size.
_LARGE, _LARGE_IF_PLAIN = 20_000, 200_000
# The cheap decisions, and then the search from the best, each get this share of a time limit.
_TIME_SHARE = 0.6
# No further cheap decision is answered after the first ticks, and the search ends after the second.
_DECISION_TICKS, _SEARCH_TICKS = 3e5, 6e6
# The search also ends once so many passes over the variables have gained less than this share.
_PASSES, _SLIGHT = 8, 2e-4


class FirstPoint(NamedTuple):
    """A verified point. It `is_polished` if a search has found no better one nearby."""

    verified: Verified
    is_polished: bool


def first_points(
    problem: Problem, context: Context, judge: Callable[[Floats], Verified | None]
) -> Iterator[FirstPoint]:
    """The best of a few cheap decisions, and then what a search makes of that. Nothing for a small problem.

    The search is for prices over followers that are no LPs, whose methods are the slowest to find a point.
    `judge` answers a decision in a game without a potential, which does take the set-up.
    """
    is_plain = problem.has_separate_lps and not len(problem.follower_integers)
    if problem.size + len(problem.products) < (_LARGE_IF_PLAIN if is_plain else _LARGE):
        return
    if len(problem.follower_integers) and (problem.duals or not problem.has_separate_lps):
        return  # the set-up refuses it
    best, first = _Best(problem, context), None
    with _within_share(context):
        last_tick = context.ticks + _DECISION_TICKS
        for x in cheap_decisions(best.decisions, context):
            if not best.evaluator_for(x).can_answer:
                first = judge(best.with_decision(x))
            else:
                best.answer(x)
            if first or (best.point is not None and context.ticks > last_tick):
                break
    if not (first := first or best.verified()):
        return
    yield FirstPoint(first, False)
    has_prices = (problem.decided & ~problem.integer)[problem.prices.first].any()
    if best.point is not None and has_prices and (len(problem.follower_integers) or problem.response_prices):
        with _within_share(context):
            _search(best, context)
        if polished := best.verified():
            yield FirstPoint(polished, True)


@contextmanager
def _within_share(context: Context) -> Iterator[None]:
    with suppress(NumericalError), context.within(_TIME_SHARE * context.remaining()):
        yield


class _Best:
    def __init__(self, problem: Problem, context: Context) -> None:
        self._problem, self._context = problem, context
        self.decisions = ParametricLp(problem, decision_of(problem))
        self._evaluator: Evaluator | None = None
        self.point: Floats | None = None
        self.cost = math.inf

    def with_decision(self, x: Floats) -> Floats:
        return self.decisions.point(x, np.zeros(len(self.decisions.free)))

    def evaluator_for(self, x: Floats) -> Evaluator:
        if self._evaluator is None or len(self._problem.nonlinear_rows):
            self._evaluator = Evaluator(self._problem, self.with_decision(x), self._context)
        return self._evaluator

    def answer(self, x: Floats) -> float:
        """The cost of a decision."""
        problem = self._problem
        if (point := self.evaluator_for(x).point(self.with_decision(x))) is None:
            return math.inf
        if (cost := problem.cost_at(point)) < self.cost:
            self.point, self.cost = point, cost
        return cost

    def verified(self) -> Verified | None:
        if self.point is None:
            return None
        with self._context.overtime():
            return verified_point(self._problem, scale(self._problem), self.point, self._context)


def _search(best: _Best, context: Context) -> None:
    assert best.point is not None
    decisions = best.decisions
    search = CoordinateSearch(decisions, best.answer)
    search.start_from(best.point[decisions.held], best.cost)
    last_tick, costs = context.ticks + _SEARCH_TICKS, deque[float](maxlen=_PASSES * len(search.movable))
    while len(search.movable) and context.ticks < last_tick:
        costs.append(search.value + decisions.program.constant)
        if len(costs) == costs.maxlen and costs[0] - costs[-1] <= _SLIGHT * abs(costs[-1]):
            return
        search.advance()
