"""Rank the leader's integer decisions, best first."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from pyomo_lbp.algorithms.composite.ranking.regions import without_decision
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.running.run import Outcome, Ranked
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Mask
from pyomo_lbp.program.bilevel import RESOLUTION
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.wording import counted


@dataclass(order=True)
class _Region:
    """`key` is the cost of its best point if it has an `outcome`, and else that of its parent's."""

    key: float
    order: int
    problem: Problem = field(compare=False)
    bound: float = field(compare=False)
    outcome: Outcome | None = field(compare=False, default=None)


class Ranking:
    """Takes the region with the best point, and splits the rest of it into further regions.

    `solve` finds the optimum of a region, or says `infeasible` if no point costs less than a cutoff. A region
    is solved only once it could hold the next decision. `on_found` hears the cost of each after the first.
    Decisions differ in the `ranked` columns, which are integers of the leader.
    """

    def __init__(
        self,
        problem: Problem,
        ranked: Mask,
        count: int,
        solve: Callable[[Problem, float], Outcome],
        on_found: Callable[[float], None],
    ) -> None:
        self._problem, self._count, self._solve, self._on_found = problem, count, solve, on_found
        self._ranked, self._open = ranked, list[_Region]()
        self._taken: list[Outcome] = []
        self._order = itertools.count()
        # The last verdict that was no proof, and the least cost that was left in doubt.
        self._setback: Verdict | None = None
        self._doubt = math.inf

    def after(self, first: Outcome) -> Outcome:
        """The outcome of the whole problem with its `solutions`, and with a verdict on all of them."""
        if first.point is None:
            return replace(first, solutions=[])
        self._note(self._problem, first)
        while self._open and len(self._taken) < self._count and not self._is_stopped:
            region = heapq.heappop(self._open)
            if region.outcome is None:
                self._note(region.problem, self._solve(region.problem, self._cutoff()), region.bound)
            else:
                self._take(region.problem, region.outcome, region.bound)
        solutions = self._solutions()
        best, verdict = solutions[0], self._verdict(first.verdict, solutions)
        bound = min(first.bound, self._problem.cost_at(best.point))
        return replace(
            first,
            verdict=verdict,
            point=best.point,
            verification=best.verification,
            bound=bound,
            solutions=solutions,
        )

    @property
    def _is_stopped(self) -> bool:
        return self._setback is not None and self._setback.status.is_stop

    def _note(self, problem: Problem, outcome: Outcome, bound: float = -math.inf) -> None:
        """Keep what the solve of a region has found. `bound` was known of the region before."""
        status, bound = outcome.verdict.status, max(bound, outcome.bound)
        if status not in (Status.OPTIMAL, Status.INFEASIBLE):
            self._setback, self._doubt = outcome.verdict, min(self._doubt, bound)
        if outcome.point is not None:
            cost = self._cost(outcome)
            # Among ties it goes ahead of the regions that are not solved, which may then never have to be.
            key, bound = cost - self._margin(cost), cost if status is Status.OPTIMAL else bound
            heapq.heappush(self._open, _Region(key, -next(self._order), problem, bound, outcome))

    def _take(self, problem: Problem, outcome: Outcome, bound: float) -> None:
        assert outcome.point is not None
        self._taken.append(outcome)
        if len(self._taken) > 1:
            self._on_found(self._cost(outcome))
        if len(self._taken) == self._count:
            return
        good = [one.point for one in self._found()[: self._count] if one.point is not None]
        try:
            # The regions with more integers held are the quickest, and their points give the others a cutoff.
            for rest in reversed(without_decision(self._problem, problem, outcome.point, good, self._ranked)):
                heapq.heappush(self._open, _Region(self._cost(outcome), next(self._order), rest, bound))
        except NumericalError as error:
            self._setback, self._doubt = Verdict(Status.ERROR, str(error)), min(self._doubt, bound)

    def _cutoff(self) -> float:
        """The cost up to which the points in hand would fill the ranking."""
        costs = sorted(self._cost(region.outcome) for region in self._open if region.outcome)
        wanted = self._count - len(self._taken)
        return costs[wanted - 1] if len(costs) >= wanted else math.inf

    def _found(self) -> list[Outcome]:
        return sorted([*self._taken, *(one.outcome for one in self._open if one.outcome)], key=self._cost)

    def _solutions(self) -> list[Ranked]:
        # After a setback, a better point may lie in a region that is in doubt, not solved, or not yet split.
        least, solutions, is_proved = min([self._doubt, *(one.bound for one in self._open)]), [], True
        for outcome in self._found()[: self._count]:
            assert outcome.point is not None and outcome.verification is not None
            cost = self._cost(outcome)
            if self._setback is not None:
                is_proved &= (
                    outcome.verdict.status is Status.OPTIMAL and cost - 2 * self._margin(cost) <= least
                )
            solutions.append(Ranked(outcome.point, outcome.verification, is_proved))
        return solutions

    def _verdict(self, first: Verdict, solutions: list[Ranked]) -> Verdict:
        proved, found, setback = sum(one.is_proved for one in solutions), len(solutions), self._setback
        if proved == self._count:
            return replace(first, message=f"{first.message} The table of solutions has the best {proved}.")
        if setback is None:
            have = "has" if found == 1 else "have"
            only = f"Only {counted(found, 'choice')} of the leader's integers {have} a feasible point."
            return replace(first, message=f"{first.message} {only}")
        table = f"The table of solutions has {counted(found, 'row')}, {proved} with a proof of its rank."
        if not proved:
            status = setback.status if self._is_stopped else Status.FEASIBLE
            return replace(first, status=status, message=f"{first.message} {table}", proof=None)
        if self._is_stopped:
            return Verdict(
                setback.status, f"Stopped among the runners-up, after the optimum was proved. {table}"
            )
        message = f"The optimum is proved, but not every runner-up. {table} {setback.message}"
        return Verdict(Status.FEASIBLE, message, imprecise=setback.imprecise)

    def _cost(self, outcome: Outcome) -> float:
        assert outcome.point is not None
        return self._problem.cost_at(outcome.point)

    def _margin(self, cost: float) -> float:
        return RESOLUTION * abs(cost + self._problem.constant)
