"""The leader's rows that no response meets, by an elastic filter (Chinneck and Dravnieks, 1991).

Each solve gives some of those rows a slack, leaves the others out, and minimises the sum of the slacks.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.outcome.verdict import Status
from pyomo_lbp.algorithms.running.run import Outcome
from pyomo_lbp.diagnosis.conflicts import Conflict, shrinking
from pyomo_lbp.diagnosis.findings import Cause, Finding
from pyomo_lbp.diagnosis.members import HELD
from pyomo_lbp.diagnosis.solving import solved, solved_locally, without_objective, without_sides
from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import (
    Indices,
    Mask,
    connected_parts,
    entries_of,
    from_entries,
    gradients_of,
    joined,
    rows_of,
    sums,
)
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.problem import LEADER_COST, Problem

# A point meets a row that it misses by no more than this.
_MET = 1e-7
# With this gap, a solve ends once its bound shows that some slack is needed.
_ANY_SLACK = 0.99
# The search for the very nearest response gets as long as the rest took, and at least so many seconds.
_LEAST_SECONDS = 1.0
# A slack costs this much more in a row that can be met, and this much more in an equality, which mostly only
# names a sum.
_IF_MET_BEFORE, _IF_EQUALITY = 100.0, 2.0


def on_responses(problem: Problem) -> Mask:
    """The leader's rows with a follower's column or a dual, and the bounds of the duals."""
    n, products = problem.n, problem.products[problem.products.place >= 0]
    has_response = (
        sums(problem.entry_rows, 1.0 * ~problem.decided[problem.matrix.indices], len(problem.owner) - n) > 0
    )
    has_response[products.place[~(problem.decided[products.first] & problem.decided[products.second])]] = True
    return np.append(~problem.decided, has_response) & ~problem.followed


def _limits_on_responses(problem: Problem) -> Mask:
    """Those, and the rows and bounds of the leader's columns that only follow from them, such as a profit."""
    n, direct = problem.n, on_responses(problem)
    labels = connected_parts(problem.matrix, ~problem.followed[n:], problem.decided & ~problem.seen)
    is_limit = direct | (np.isin(labels, labels[n:][direct[n:]]) & ~problem.followed)
    is_limit[:n] &= ~(problem.integer | problem.seen | needs_bounds(problem))
    return is_limit


def needs_bounds(problem: Problem) -> Mask:
    """The factors of the products with an integer in a row, which are linear only within their bounds."""
    products = problem.products[problem.products.place >= 0]
    switched = products[problem.integer[products.first] | problem.integer[products.second]]
    return np.isin(np.arange(problem.n), [switched.first, switched.second])


class _Nearest(NamedTuple):
    """The outcome of one solve, over the problem's own columns, and how far its point misses each member."""

    outcome: Outcome
    misses: dict[int, float]

    @property
    def total(self) -> float:
        return math.inf if self.outcome.point is None else sum(self.misses.values())

    @property
    def is_proved(self) -> bool:
        return self.outcome.verdict.status is Status.OPTIMAL

    @property
    def conflicts(self) -> bool | None:
        """Whether every response needs some slack. None if that is open."""
        if self.outcome.verdict.status is not Status.INFEASIBLE and self.outcome.bound > _MET:
            return True
        return False if self.total == 0 else None

    @property
    def finding(self) -> Finding | None:
        """That there is no response at all, or one that meets the members."""
        if self.outcome.verdict.status is Status.INFEASIBLE:
            return Finding("infeasible")
        return Finding("feasible") if self.total == 0 else None


class Responses:
    """`members` are the leader's limits on the responses. All other rows and bounds always hold."""

    def __init__(self, problem: Problem, of_sides: Indices, context: Context) -> None:
        self._problem, self._context, self._started = without_objective(problem), context, time.monotonic()
        self._of_sides = np.where(_limits_on_responses(problem), of_sides, HELD)
        self.members: list[int] = np.setdiff1d(self._of_sides, [HELD]).tolist()
        # Whether it is proved that no decision has a response, even without the members.
        self.has_no_response = False

    def findings(self) -> Iterator[Finding]:
        """Ever better ones. The last has the status "feasible" if a response meets them all."""
        for finding in self._by_slacks():
            yield finding
            if finding.status == "infeasible" and finding.cause is None:
                yield from self._with_endless_misses()

    def _by_slacks(self) -> Iterator[Finding]:
        needed = list[int]()
        while True:
            local = self._solved(self.members, solved_locally, preferred=needed)
            if local.finding is not None:
                yield local.finding
                return
            if local.misses:
                yield Finding("unknown", point=local.outcome.point, misses=local.misses)
            # If the local solve misses only rows that a global one has met, all are tried.
            needed = sorted({*needed, *local.misses}) if local.misses.keys() - needed else self.members
            least = self._solved(needed, partial(solved, gap=_ANY_SLACK))
            if least.conflicts:
                yield from self._shrunk(needed, least, local)
                return
            if needed is self.members or least.outcome.point is None:
                yield from filter(None, [least.finding])
                return

    def _shrunk(self, needed: list[int], least: _Nearest, local: _Nearest) -> Iterator[Finding]:
        tried = {tuple(needed): least}

        def conflicts(members: list[int]) -> bool | None:
            if not members:
                return None if least.outcome.point is None else False
            tried[tuple(members)] = self._solved(members, partial(solved, gap=_ANY_SLACK))
            return tried[tuple(members)].conflicts

        for conflict in shrinking(needed, conflicts):
            nearest = tried[tuple(conflict.members)]
            yield _with_nearest(conflict, [nearest, local])
        if not nearest.is_proved:
            with self._context.within(max(time.monotonic() - self._started, _LEAST_SECONDS)):
                nearest = min(self._solved(conflict.members, solved), nearest, key=lambda one: one.total)
            yield _with_nearest(conflict, [nearest, local])

    def _solved(
        self, members: list[int], solve: Callable[[Problem, Context], Outcome], preferred: Sequence[int] = ()
    ) -> _Nearest:
        elastic, of_slacks = self._elastic(members, preferred)
        outcome, misses = solve(elastic, self._context), dict[int, float]()
        if outcome.point is None:
            return _Nearest(outcome, misses)
        z, slacks = np.split(outcome.point, [self._problem.n])
        for number in np.flatnonzero(slacks > _MET):
            member = int(of_slacks[number])
            misses[member] = misses.get(member, 0.0) + float(slacks[number])
        return _Nearest(replace(outcome, point=z), misses)

    def _with_endless_misses(self) -> Iterator[Finding]:
        """Where no slack is enough, as if a pessimistic follower has ties without end. Else no response."""

        def conflicts(members: list[int]) -> bool | None:
            outcome = solved(
                without_sides(self._problem, ~np.isin(self._of_sides, [HELD, *members])), self._context
            )
            is_infeasible = outcome.verdict.status is Status.INFEASIBLE
            return is_infeasible if is_infeasible or outcome.point is not None else None

        if (has_no_response := conflicts([])) is False:
            for conflict in shrinking(self.members, conflicts):
                yield Finding("infeasible", Cause.RESPONSES, *conflict)
        self.has_no_response = bool(has_no_response)

    def _elastic(self, members: list[int], preferred: Sequence[int]) -> tuple[Problem, Indices]:
        """The problem with a row and a slack for each of the members' sides, and the member of each slack.

        A pessimistic follower may miss both sides of one row, so they cannot share it.
        """
        problem, n, m = self._problem, self._problem.n, self._problem.matrix.shape[0]
        is_upper, number = np.nonzero(np.isin(self._of_sides, members))
        count, of_slacks = len(number), self._of_sides[is_upper, number]
        rows = gradients_of(problem.matrix, number)
        lower = np.where(is_upper, -np.inf, problem.lower[number])
        upper = np.where(is_upper, problem.upper[number], np.inf)
        in_rows = problem.products[problem.products.place >= 0]
        by_row = from_entries(
            (n + in_rows.place, np.arange(len(in_rows)), np.ones(len(in_rows))), (n + m, len(in_rows))
        )
        row, term, _ = entries_of(rows_of(by_row, number))
        copied = replace(in_rows[term], place=m + row)
        elastic = without_sides(problem, self._of_sides != HELD).with_rows(rows, lower, upper)
        elastic = replace(elastic, products=elastic.products.joined(copied))

        slacks, is_equality = n + np.arange(count), (problem.lower == problem.upper)[number]
        costs = np.where(np.isin(of_slacks, preferred), _IF_MET_BEFORE, 1.0)
        costs = costs * np.where(is_equality, _IF_EQUALITY, 1.0)
        elastic = elastic.with_columns(np.zeros(count), np.full(count, np.inf), np.full(count, LEADER))
        in_own_row = m + np.arange(count), slacks, 1.0 - 2.0 * is_upper
        return elastic.with_terms(joined(in_own_row, (np.full(count, LEADER_COST), slacks, costs))), of_slacks


def _with_nearest(conflict: Conflict, candidates: list[_Nearest]) -> Finding:
    """The first candidate is for just these members, and counts if it is proved."""

    def on_conflict(one: _Nearest) -> _Nearest:
        return one._replace(misses={key: miss for key, miss in one.misses.items() if key in conflict.members})

    first = candidates[0]
    best = first if first.is_proved else min(map(on_conflict, candidates), key=lambda one: one.total)
    return Finding(
        "infeasible",
        Cause.RESPONSES,
        *conflict,
        point=best.outcome.point,
        misses=best.misses,
        is_nearest=first.is_proved,
    )
