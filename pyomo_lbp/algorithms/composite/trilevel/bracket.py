"""The first rounds under integer recourse. They close ever smaller gaps, ahead of a proof that may not end.

A master with integers in its copies is slow to prove, and so is a worst case. So the master is only asked for
a plan that is better by the gap, and a search of the scenarios only for a ceiling within it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_lbp.algorithms.composite.trilevel.best_plan import step_at
from pyomo_lbp.algorithms.composite.trilevel.judging import Judge
from pyomo_lbp.algorithms.composite.trilevel.master import Master, Plan
from pyomo_lbp.algorithms.composite.trilevel.period_search import PeriodSearch
from pyomo_lbp.algorithms.composite.trilevel.recourse import Evaluation, worst_of
from pyomo_lbp.algorithms.composite.trilevel.worst_case import WorstCaseSearch
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Steps
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.trilevel import TrilevelProgram

_GAPS = (0.008, 0.002)
# Rounds on the periods end once they gain less than this share of the cost.
_LEAST_GAIN = 5e-4
# The ceilings of the periods may be loose by this share of the gap.
_SLACK = 0.3
# The ceilings of refuted plans get this share of the work, and so does the master's bound, after these ticks.
_SHARE, _DELAY = 0.25, 3e6
# The ceiling of a refuted plan gives away this share of what that plan seems to gain.
_LOOSENESS = 0.1
# Where responses jump, a search gets so many LPs, and as many again as were solved until then.
_FEW_LPS = 2000
# A proof of the master's bound aims at this share of the way to its last plan, within so many nodes.
_STRIDE, _FEW_NODES = 0.6, 600


@dataclass
class Bracket:
    """`refutes` tries the ascents on a plan. `learn` hands the master the scenarios that exceed a cost."""

    program: TrilevelProgram
    master: Master
    search: WorstCaseSearch
    periods: PeriodSearch | None
    judge: Judge
    solver: Solver
    refutes: Callable[[Plan], bool]
    learn: Callable[[list[Evaluation], float], bool]

    def __post_init__(self) -> None:
        self._ceilings, self._bounds = (Share(self.solver.context, _SHARE, _DELAY) for _ in range(2))

    def steps(self) -> Steps[None]:
        """Rounds on the master's relaxation, and then on the master for each gap."""
        master, incumbent = self.master, self.solver.incumbent
        if not len(self.program.blocking):  # whose cuts hold only if they are taken at whole plans
            yield from self._on_the_relaxation()
        with suppress(NumericalError):
            if self.periods is not None and (hints := (yield from self._lagrangian_rounds(self.periods))):
                yield from self._search_around(hints)
        # The least cost of a plan that has a ceiling, or that nothing has refuted.
        least = math.inf
        for gap in _GAPS:
            while True:
                least = min(least, incumbent.value)
                room = gap * self.program.objective_size(least) if least < math.inf else 0.0
                plan = master.plan_below(least - room)
                yield self._published()
                if plan is None or plan.cost == -math.inf:
                    break
                if self._survives(plan, room):
                    least = min(least, plan.cost)
                elif self._bounds.credit > 0 and math.inf > plan.cost - master.bound > room:
                    self._raise_bound(plan)

    def _on_the_relaxation(self) -> Steps[None]:
        last = -math.inf
        while (plan := self.master.relaxed_plan()) is not None and plan.cost > last and self.refutes(plan):
            last = plan.cost + step_at(self.program, plan.cost)
            self.solver.context.count_node()
            yield self._published()

    def _lagrangian_rounds(self, periods: PeriodSearch) -> Steps[list[Floats]]:
        """Cut the master's relaxation, and find bad scenarios for the plan that suits each period best.

        Return the last such plan and that of the relaxation, or nothing if either is missing.
        """
        master = self.master
        while (apart := master.cut_by_periods()) is not None:
            before, rough = master.bound, _LEAST_GAIN * self.program.objective_size(master.bound)
            is_refuted = periods.refutes(apart, rough)
            if (relaxed := master.relaxed_plan()) is None:
                break
            self.solver.context.count_node()
            yield self._published()
            if not is_refuted and master.bound <= before + rough:
                return [apart, relaxed.point]
        return []

    def _search_around(self, hints: list[Floats]) -> Steps[None]:
        """Offer plans that keep the integers on which the hints and the best plan agree."""
        program, incumbent, guarantees = self.program, self.solver.incumbent, self.judge.guarantees
        if guarantees is None:
            return
        if incumbent.faces:
            hints = [*hints, incumbent.face.solution.primal[: program.n]]
        held = program.integer & np.isclose(hints, hints[0]).all(axis=0)
        slack = _SLACK * _GAPS[0] * program.objective_size(self.master.bound)
        for guarantee in guarantees.around(hints[0], held, incumbent.value, slack):
            self.judge.offer(guarantee)
            yield self._published()

    def _raise_bound(self, plan: Plan) -> None:
        master, context = self.master, self.solver.context
        with self._bounds.paying(), context.allowing_nodes(_FEW_NODES):
            master.plan_below(master.bound + _STRIDE * (plan.cost - master.bound))

    def _published(self) -> float:
        self.solver.progress.update(self.master.bound, self.solver.incumbent.value)
        return self.master.bound

    def _survives(self, plan: Plan, room: float) -> bool:
        """Whether the master learns nothing from a plan. A promising one is offered with a ceiling."""
        changes = self.master.changes
        if self.judge.guarantees is None:
            self._search_whole(plan, room)
        elif not self.refutes(plan):
            self.judge.judge(plan.point, _SLACK * room)
        return self.master.changes == changes

    def _search_whole(self, plan: Plan, room: float) -> None:
        program, search, context = self.program, self.search, self.solver.context
        expected = plan.cost - program.plan_cost(plan.point)
        enough, found = expected + step_at(program, plan.cost), search.with_secants(plan.point)
        self.judge.note(worst := worst_of(found))
        is_refuted = self.learn(found, enough + room / 2)
        gain = self.solver.incumbent.value - self.judge.total(worst)
        if gain > 0 and (not is_refuted or self._ceilings.credit > 0):
            threshold = expected + room / 2
            if is_refuted and gain < math.inf:  # a looser ceiling is far quicker to prove
                threshold = worst.cost + max(_LOOSENESS * gain, room / 2)
            with (
                self._ceilings.paying(),
                context.allowing(_FEW_LPS + context.lps if program.may_jump else math.inf),
            ):
                self.learn(search.exactly(worst, threshold), enough)
        self.solver.incumbent.report("round")
