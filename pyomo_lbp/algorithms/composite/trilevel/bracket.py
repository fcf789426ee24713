"""The first rounds under integer recourse. They close ever smaller gaps, ahead of a proof that may not end.

A master with integers in its copies is slow to prove, and so is a worst case. So the master is only asked for
a plan that is better by the gap, and a search of the scenarios is cut short unless its plan looks the best.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from pyomo_lbp.algorithms.composite.trilevel.best_plan import step_at
from pyomo_lbp.algorithms.composite.trilevel.judging import Judge
from pyomo_lbp.algorithms.composite.trilevel.master import Master, Plan
from pyomo_lbp.algorithms.composite.trilevel.recourse import Evaluation, worst_of
from pyomo_lbp.algorithms.composite.trilevel.worst_case import WorstCaseSearch
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Steps
from pyomo_lbp.program.trilevel import TrilevelProgram

_GAPS = (0.008, 0.002)
# The ceilings of refuted plans get this share of the work, and so does the master's bound, after these ticks.
_SHARE, _DELAY = 0.25, 3e6
# A search that is cut short gets so many LPs, and as many again as were solved until then.
_FEW_LPS = 2000
# A proof of the master's bound aims at this share of the way to its last plan.
_STRIDE = 0.6


@dataclass
class Bracket:
    """`refutes` tries the ascents on a plan. `learn` hands the master the scenarios that exceed a cost."""

    program: TrilevelProgram
    master: Master
    search: WorstCaseSearch
    judge: Judge
    solver: Solver
    refutes: Callable[[Plan], bool]
    learn: Callable[[list[Evaluation], float], bool]

    def __post_init__(self) -> None:
        self._ceilings, self._bounds = (Share(self.solver.context, _SHARE, _DELAY) for _ in range(2))

    def steps(self) -> Steps[None]:
        """Rounds on the master's relaxation, and then on the master for each gap."""
        master, incumbent = self.master, self.solver.incumbent
        while (plan := master.relaxed_plan()) is not None and self.refutes(plan):
            self.solver.context.count_node()
            yield self._published()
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
                    with self._bounds.paying():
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
            self.judge.judge(plan.point)
        return self.master.changes == changes

    def _search_whole(self, plan: Plan, room: float) -> None:
        program, search, context = self.program, self.search, self.solver.context
        expected = plan.cost - program.plan_cost(plan.point)
        enough, found = expected + step_at(program, plan.cost), search.quickly(plan.point, -math.inf)
        if math.isfinite(found[0].cost):
            found += search.ascent.by_secants(found[0])
        self.judge.note(worst := worst_of(found))
        is_refuted = self.learn(found, enough + room / 2)
        is_due = not is_refuted or self._ceilings.credit > 0
        if is_due and self.judge.total(worst) < self.solver.incumbent.value:
            lps = _FEW_LPS + context.lps if is_refuted or program.may_jump else math.inf
            with self._ceilings.paying(), context.allowing(lps):
                self.learn(search.exactly(worst, expected + room / 2), enough)
        self.solver.incumbent.report("round")
