"""The ways to find a plan's worst scenario, from the quick to the exact."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from pyomo_lbp.algorithms.composite.trilevel.ascent import Ascent
from pyomo_lbp.algorithms.composite.trilevel.best_plan import step_at
from pyomo_lbp.algorithms.composite.trilevel.enumeration import persistent_enumeration
from pyomo_lbp.algorithms.composite.trilevel.recourse import Evaluation, Recourse, worst_of
from pyomo_lbp.algorithms.composite.trilevel.scenario_set import ScenarioSet
from pyomo_lbp.algorithms.composite.trilevel.subproblem import Preparation, Subproblem
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.engines.context import Stopped
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.trilevel import TrilevelProgram

# Short of time, each search brings a plan's ceiling so many times closer to its worst scenario found.
_NARROWING = 4.0
# So many choices of the follower's integers are held in turn, before the search in which those adapt.
_MOST_HELD = 3


class Ceilings(Protocol):
    """Keeps the least `ceiling` on a plan's whole cost."""

    ceiling: float

    def offer(self, worst: Evaluation, ceiling: float) -> None:
        """Take a plan's worst scenario found, and a bound on its second stage."""


class LeastCeiling:
    """Stands in for the best plan, where there is only one. Its `ceiling` is on the second stage."""

    def __init__(self) -> None:
        self.ceiling, self.found = math.inf, list[Evaluation]()

    def offer(self, worst: Evaluation, ceiling: float) -> None:
        """Keep the scenario, and the ceiling if it is the least."""
        self.found.append(worst)
        self.ceiling = min(self.ceiling, ceiling)


class WorstCaseSearch:
    """A plan is named by the `worst` of its scenarios that is known. What is proved of it goes to `best`."""

    def __init__(
        self, program: TrilevelProgram, prepare: Preparation, best: Ceilings, solver: Solver
    ) -> None:
        self._program, self._prepare, self._best, self._solver = program, prepare, best, solver
        self.scenario_set = ScenarioSet(program, solver.backend, solver.context)
        self.recourse = Recourse(program, solver.backend, solver.context)
        self.ascent = Ascent(self.recourse, self.scenario_set)
        self._enumeration = persistent_enumeration(program, self.scenario_set, solver)
        self._searched = set[bytes]()
        # Called at each step of an exact search, which may be long.
        self.pause: Callable[[], object] = lambda: None

    @property
    def has_one_enumeration(self) -> bool:
        """Whether one enumeration serves all plans."""
        return self._enumeration is not None

    def quickly(self, plan: Floats, enough: float) -> list[Evaluation]:
        """Some bad scenarios, the worst first. One that costs more than `enough` will do."""
        if not (known := self.ascent.known(plan)):
            raise NumericalError("The adversary's scenarios were lost in rounding.")
        return known if self.has_one_enumeration else self.ascent.improved(known, enough)

    def with_secants(self, plan: Floats) -> list[Evaluation]:
        """The same for integer recourse, of which duals know little. The worst may come anywhere."""
        found = self.quickly(plan, -math.inf)
        return found + self.ascent.by_secants(found[0])

    def offer_with_ceiling(self, worst: Evaluation) -> bool:
        """Offer the plan if a few LPs prove a ceiling, and with it that all scenarios have recourse."""
        if (ceiling := self.recourse.ceiling(worst.point, self.scenario_set)) < math.inf:
            self._best.offer(worst, ceiling)
        return ceiling < math.inf

    def without_recourse(self, worst: Evaluation) -> list[Evaluation]:
        """One such scenario, which a bilevel solve would pass over. Without one, the plan is offered."""
        if self.offer_with_ceiling(worst):
            return []
        z, elastic = worst.point, self.recourse.elastic
        violation = Subproblem(elastic.program, elastic.widened(z), self._prepare, self._solver)
        # The first violation may be one that the LP forgives, and then the largest decides.
        for ends_early in (True, False):
            violation.solve(0.0, ends_early, self.pause)
            if violation.point is None:
                break
            if (found := self.ascent.evaluate(violation.point[: len(z)])).cost == math.inf:
                return [found]
        self._best.offer(worst, math.inf)
        return []

    def exactly(self, worst: Evaluation, threshold: float) -> list[Evaluation]:
        """With some scenarios above both it and the threshold, unless it is proved that there is none."""
        program, z = self._program, worst.point
        if worst.cost == math.inf:
            return [worst]
        step = self._step(worst)
        threshold = max(threshold, worst.cost + step)
        if self._enumeration is not None:
            while points := self._enumeration.beyond(z, threshold, step):
                found = list(map(self.ascent.evaluate, points))
                for one in found:  # the enumeration returns it only once
                    self.ascent.keep(one.point)
                if worst_of(found).cost > threshold:
                    return [worst, *found]
            self._best.offer(worst, threshold + step)
            return [worst]
        # A plan that comes again, or that has no rival, is searched to the end.
        key = z[program.plan].tobytes()
        ends_early = key not in self._searched and bool(program.moves[program.plan].any())
        self._searched.add(key)
        ceiling = math.inf
        if program.has_integer_recourse:
            found, ceiling = self._with_recourse_held(worst, threshold)
            if found[0].cost > threshold or ceiling <= threshold + step:
                return found
        if ceiling == math.inf and (found := self.without_recourse(worst)):
            return found
        found = self._by_subproblem(worst, threshold, ends_early)
        return self.ascent.improved(found, threshold) if len(found) > 1 else found

    def to_the_end(self, worst: Evaluation, slack: float = 0.0) -> list[Evaluation]:
        """The worst scenario of all, or one within `slack` of that."""
        self._searched.add(worst.point[self._program.plan].tobytes())
        while True:
            before, worst = worst, worst_of(self.exactly(worst, worst.cost + slack))
            is_partial = self.has_one_enumeration or self._program.has_integer_recourse
            if worst.cost <= before.cost + max(
                slack, self._step(before) * self._program.has_integer_recourse
            ):
                return [worst]
            if worst.cost == math.inf or not is_partial:
                return [worst]

    def narrowed(self, worst: Evaluation) -> list[Evaluation]:
        """The same, by searches with ever lower thresholds, of which each leaves a closer ceiling."""
        if worst.cost == math.inf:
            return [worst]
        if found := self.without_recourse(worst):
            return found
        paid = self._program.plan_cost(worst.point)
        while (excess := (self._best.ceiling - paid - worst.cost) / _NARROWING) > self._step(worst):
            threshold = worst.cost + (excess if excess < math.inf else self._step(worst))
            found = self._by_subproblem(worst, threshold, False)
            if len(found) > 1 or excess == math.inf:
                return found
        return [worst]

    def _with_recourse_held(self, worst: Evaluation, threshold: float) -> tuple[list[Evaluation], float]:
        """Scenarios, the worst first, and a ceiling: the least worst case under a few choices of integers.

        Each choice is the follower's in the scenario that was worst for the last. Its search is one over LPs.
        """
        found, least, last, tried = [worst], LeastCeiling(), worst, set[bytes]()
        with suppress(NumericalError):
            while (key := last.point[self._program.follower_integers].tobytes()) not in tried:
                tried.add(key)
                held = WorstCaseSearch(
                    self._program.with_recourse_held(last.point), self._prepare, least, self._solver
                )
                held.ascent.keep(worst.point)
                (hardest,) = held.to_the_end(held.quickly(last.point, math.inf)[0])
                found.append(last := self.ascent.evaluate(hardest.point))
                if least.ceiling < math.inf:
                    self._best.offer(worst_of(found), max(least.ceiling, worst_of(found).cost))
                is_settled = last.cost > threshold or least.ceiling <= threshold + self._step(worst)
                if is_settled or len(tried) == _MOST_HELD:
                    break
        return sorted(found, key=lambda one: one.harm, reverse=True), least.ceiling

    def _by_subproblem(self, worst: Evaluation, threshold: float, ends_early: bool) -> list[Evaluation]:
        """The worst first."""
        subproblem, found = Subproblem(self._program, worst.point, self._prepare, self._solver), [worst]
        try:
            subproblem.solve(threshold, ends_early, self.pause)
        finally:
            with suppress(Stopped), self._solver.context.overtime(0.5):
                if subproblem.point is not None:
                    found.insert(0, self.ascent.evaluate(subproblem.point))
                self._best.offer(worst_of(found), subproblem.bound)
        return found

    def _step(self, worst: Evaluation) -> float:
        return step_at(self._program, self._program.plan_cost(worst.point) + worst.cost)
