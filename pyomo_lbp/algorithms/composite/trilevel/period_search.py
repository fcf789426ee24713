"""A plan's worst case as the sum of its periods' worst cases, with scenarios for each period.

The master has a cost eta_t and copies of the follower for each period. A few scenarios of each period then
stand for all their combinations.
"""

from __future__ import annotations

import math
from contextlib import closing, suppress
from typing import NamedTuple

from pyomo_lbp.algorithms.composite.trilevel.ascent import Ascent
from pyomo_lbp.algorithms.composite.trilevel.best_plan import step_at
from pyomo_lbp.algorithms.composite.trilevel.master import Master
from pyomo_lbp.algorithms.composite.trilevel.periods import Period
from pyomo_lbp.algorithms.composite.trilevel.recourse import Evaluation, Recourse, worst_of
from pyomo_lbp.algorithms.composite.trilevel.scenario_set import ScenarioSet
from pyomo_lbp.algorithms.composite.trilevel.subproblem import Preparation
from pyomo_lbp.algorithms.composite.trilevel.worst_case import LeastCeiling, WorstCaseSearch
from pyomo_lbp.algorithms.kinds.table import kind_of
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.scheduling.solver import Settings, Solver
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.ordered import results_in_order
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.parts import fingerprint
from pyomo_lbp.program.trilevel import TrilevelProgram

# Where responses jump, the search of a period may not end. After so many LPs its ceiling has to do.
_LPS_WITH_JUMPS = 3000


class PeriodSearch:
    """Finds each period's bad scenarios for a plan, and hands the `master` those that tell it something new.

    `worst` has the worst of each period at the last plan. Its methods raise NumericalError where a period
    has no finite cost to go by, which the search of the whole has to sort out.
    """

    def __init__(self, periods: list[Period], master: Master, prepare: Preparation, solver: Solver) -> None:
        self.periods, self.master, self._prepare, self._solver = periods, master, prepare, solver
        backend, context = solver.backend, solver.context
        self._ascents = [
            Ascent(Recourse(own, backend, context), ScenarioSet(own, backend, context)) for own, _ in periods
        ]
        numbers: dict[bytes, int] = {}
        self._sorts = [numbers.setdefault(fingerprint(period.program), len(numbers)) for period in periods]
        # By the sort of period, what it sees of a plan, and the slack. So equal periods share their searches.
        self._proved: dict[tuple[int, bytes, float], _Proved] = {}
        self.worst: list[Evaluation] = []

    def refutes(self, plan: Floats, gain: float) -> bool:
        """Whether ascents raise the cost of a plan by more than `gain`. Random starts are tried last."""
        known = [
            ascent.known(plan[columns])
            for ascent, (_, columns) in zip(self._ascents, self.periods, strict=True)
        ]
        if not all(known):
            raise NumericalError("The adversary's scenarios were lost in rounding.")
        costs = [
            own[0].cost if len(ascent.scenarios) else -math.inf
            for ascent, own in zip(self._ascents, known, strict=True)
        ]
        for is_thorough in (False, True):
            self.worst = [
                ascent.improved(own, cost + gain / len(known) if is_thorough else -math.inf)[0]
                for ascent, own, cost in zip(self._ascents, known, costs, strict=True)
            ]
            if any(one.cost == -math.inf for one in self.worst):
                raise NumericalError("The follower of one period is unbounded.")
            if (
                sum(one.cost - cost for one, cost in zip(self.worst, costs, strict=True) if one.cost > cost)
                > gain
            ):
                return self._hand_over(costs)
        self._hand_over(costs)
        return False

    def ceiling(self, plan: Floats, slack: float) -> float:
        """A proved bound on the second stage of the last plan that ascents were tried on.

        It may exceed the worst case by `slack`, which spares most of a search where responses jump.
        """
        solver, costs = self._solver, [one.cost for one in self.worst]
        keys = [
            (sort, plan[columns[own.plan]].tobytes(), slack)
            for sort, (own, columns) in zip(self._sorts, self.periods, strict=True)
        ]
        self._proved = {key: self._proved[key] for key in keys if key in self._proved}
        wanted = list({key: number for number, key in enumerate(keys) if key not in self._proved}.values())
        settings = Settings(solver.backend)

        def job(k: int) -> _Job:
            program, worst = self.periods[wanted[k]].program, self.worst[wanted[k]]
            return _Job(program, worst, slack / len(self.periods), self._prepare, settings)

        with closing(
            results_in_order(_exactly, job, len(wanted), solver.executor, solver.context)
        ) as results:
            for k, proved in results:
                solver.context.remaining()
                if proved is None:
                    raise NumericalError("The worst scenario of a period could not be proved.")
                self._proved[keys[wanted[k]]] = proved
                solver.incumbent.resolution = max(solver.incumbent.resolution, proved.resolution)
        self.worst = [
            worst_of([one, self._proved[key].worst]) for one, key in zip(self.worst, keys, strict=True)
        ]
        self._hand_over(costs)
        return sum(self._proved[key].ceiling for key in keys)

    def with_worst(self, plan: Floats) -> Floats:
        """The plan with the worst scenario of each period."""
        z = plan.copy()
        for (own, columns), worst in zip(self.periods, self.worst, strict=True):
            z[columns[own.scenario]] = worst.point[own.scenario]
        return z

    def _hand_over(self, costs: list[float]) -> bool:
        """Give the master each period's worst scenario, if that is new and costs more than the given."""
        new = {}
        for number, (ascent, worst, cost) in enumerate(zip(self._ascents, self.worst, costs, strict=True)):
            if worst.cost > cost + step_at(self.periods[number].program, cost) / 2:
                count = len(ascent.scenarios)
                ascent.keep(worst.point)
                if len(ascent.scenarios) > count:
                    new[number] = worst.point
        self.master.add_for_periods(new)
        return bool(new)


class _Job(NamedTuple):
    program: TrilevelProgram
    worst: Evaluation
    slack: float
    prepare: Preparation
    settings: Settings


class _Proved(NamedTuple):
    worst: Evaluation
    ceiling: float
    resolution: float


def _exactly(job: _Job, context: Context) -> _Proved | None:
    """None at a limit, or after a failure."""
    program, least = job.program, LeastCeiling()
    solver = Solver(program, kind_of(program), job.settings, context, Incumbent(program.margin))
    with suppress(Stopped, NumericalError, KeyboardInterrupt):  # a terminal sends Ctrl-C to workers too
        with context.allowing(_LPS_WITH_JUMPS if program.may_jump else math.inf):
            search = WorstCaseSearch(program, job.prepare, least, solver)
            least.offer(search.to_the_end(job.worst, job.slack)[0], math.inf)
        worst = worst_of([job.worst, *least.found])
        return _Proved(worst, max(least.ceiling, worst.cost), solver.incumbent.resolution)
    return None
