"""Ceilings for plans that the rounds have not proved, so that a good one is in hand at any limit."""

from __future__ import annotations

import bisect
import math
import time
from contextlib import suppress
from functools import cached_property

import numpy as np

from pyomo_lbp.algorithms.composite.trilevel.affine import AffineRule, has_affine_rule
from pyomo_lbp.algorithms.composite.trilevel.best_plan import BestPlan
from pyomo_lbp.algorithms.composite.trilevel.guarantees import Guarantee, Guarantees
from pyomo_lbp.algorithms.composite.trilevel.master import Plan
from pyomo_lbp.algorithms.composite.trilevel.recourse import Evaluation, worst_of
from pyomo_lbp.algorithms.composite.trilevel.worst_case import WorstCaseSearch
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats, Indices
from pyomo_lbp.program.trilevel import TrilevelProgram

# Plans that a master finds on its way get this share of the work, after so many ticks.
_SHARE, _DELAY = 0.3, 1e6
# Affine rules get this share. The first has an LP of about so many entries, each later one so many times
# more, and none more than the last number.
_AFFINE_SHARE, _FIRST_ENTRIES, _GROWTH, _MOST_ENTRIES = 0.06, 20_000, 2.0, 1_000_000
# The LP of a rule takes about so many ticks times its entries to the power of 1.5. It is given up after the
# second number of times as many microseconds.
_AFFINE_TICKS, _PATIENCE = 0.07, 10
# Once only this share of a time limit is left, one more rule is sized to take the second share of that.
_LATE, _OF_THE_REST = 0.2, 0.6
# The columns that adapt are those with the least reduced costs in so many of the worst scenarios.
_SCENARIOS = 10


class Judge:
    """`promising` is the plan whose worst scenario found costs least. `guarantees` are there with periods."""

    def __init__(
        self,
        program: TrilevelProgram,
        search: WorstCaseSearch,
        best: BestPlan,
        guarantees: Guarantees | None,
        solver: Solver,
    ) -> None:
        self._program, self._search, self._best, self._solver = program, search, best, solver
        self.guarantees, self._share = guarantees, Share(solver.context, _SHARE, _DELAY)
        self._affine_share, self._ruled = Share(solver.context, _AFFINE_SHARE), set[bytes]()
        self._entries: float = _FIRST_ENTRIES if has_affine_rule(program) else math.inf
        self._has_been_late, self._seconds_per_tick = False, 1e-6
        self.promising: Evaluation | None = None

    def total(self, found: Evaluation | None) -> float:
        """The cost of a plan in one scenario."""
        return math.inf if found is None else self._program.plan_cost(found.point) + found.cost

    def note(self, worst: Evaluation) -> None:
        """Take the worst scenario so far of a plan."""
        known, plan = self.promising, self._program.plan
        is_same = known is not None and (known.point[plan] == worst.point[plan]).all()
        if is_same or (self.total(worst) <= self.total(known) and worst.cost < math.inf):
            self.promising = worst

    def on_the_way(self, plan: Plan) -> None:
        """Judge a plan in the middle of a master's search, as far as its share allows."""
        if self._share.credit > 0:
            with self._share.paying(), suppress(NumericalError):
                self.judge(plan.point)

    def judge(self, z: Floats, slack: float = 0.0) -> None:
        """Offer a plan with a ceiling that needs no search of the whole: the closest, but for `slack`."""
        if self.guarantees is not None:
            for guarantee in self.guarantees.of_plan(z, self._solver.incumbent.value, slack):
                self.offer(guarantee)
            return
        self.note(worst := self._search.quickly(z, -math.inf)[0])
        self.offer_with_ceiling(worst)
        self.try_affine_rule()

    def offer_with_ceiling(self, worst: Evaluation) -> None:
        """The same with the ceiling that a few LPs give."""
        if self.total(worst) < self._solver.incumbent.value:
            self._search.offer_with_ceiling(worst)

    def try_affine_rule(self) -> None:
        """Offer the best plan under an affine rule that has the integers of the most promising one."""
        program, context, worst = self._program, self._solver.context, self.promising
        if worst is None or self.guarantees is not None or self._entries == math.inf:
            return
        if not self._has_been_late and context.remaining() < _LATE * (context.deadline - context.started):
            fitting = (_OF_THE_REST * context.remaining() / (self._seconds_per_tick * _AFFINE_TICKS)) ** (
                2 / 3
            )
            self._has_been_late, entries = True, min(fitting, _MOST_ENTRIES)
        elif self._affine_share.credit >= _AFFINE_TICKS * self._entries**1.5:
            entries = self._entries
        else:
            return
        key, ticks = (
            worst.point[program.integer & program.planned[: program.n]].tobytes(),
            _AFFINE_TICKS * entries**1.5,
        )
        if key in self._ruled or self.total(worst) >= self._solver.incumbent.value:
            return
        self._affine_share.spent += ticks
        found, started = None, time.monotonic()
        with context.within(1e-6 * _PATIENCE * ticks), context.counting_apart(), suppress(NumericalError):
            adapting = self._adapting(worst.point, entries)
            if len(adapting) == np.count_nonzero(program.followed[: program.n]):
                self._ruled.add(key)
            else:
                self._entries = min(_GROWTH * self._entries, _MOST_ENTRIES)
            if len(adapting):
                found = self._rule.guarantee(worst.point, adapting, self._solver.backend, context)
        self._seconds_per_tick = max((time.monotonic() - started) / ticks, 5e-7)
        if found:
            self.offer(found)

    @cached_property
    def _rule(self) -> AffineRule:
        return AffineRule(self._program, self._search.scenario_set)

    def _adapting(self, z: Floats, entries: float) -> Indices:
        """As many of the follower's columns as fit, and first those that some scenario nearly uses."""
        known, columns = (
            self._search.ascent.known(z)[:_SCENARIOS],
            np.flatnonzero(self._program.followed[: len(z)]),
        )
        reduced = np.min([self._search.recourse.reduced_costs(one.point) for one in known], axis=0)
        order = columns[reduced[columns].argsort(kind="stable")]
        counts = range(1, len(order) + 1)
        count = bisect.bisect(counts, entries, key=lambda k: self._rule.entries(np.sort(order[:k])))
        return np.sort(order[:count])

    def offer(self, guarantee: Guarantee) -> None:
        """Offer its plan, with the worst of its scenario and the known ones."""
        z, ceiling, incumbent = guarantee.point, guarantee.ceiling, self._solver.incumbent
        if self._program.plan_cost(z) + ceiling >= incumbent.value:
            return
        with self._solver.context.overtime(0.5):
            ascent, scenario = self._search.ascent, z[None, self._program.scenario]
            own = [ascent.evaluate(z)] if self._search.scenario_set.allows(z, scenario)[0] else []
            worst = worst_of([*own, *ascent.known(z)])
            self._best.offer(worst, max(ceiling, worst.cost))
        incumbent.report("round", incumbent.value, worst.point)
