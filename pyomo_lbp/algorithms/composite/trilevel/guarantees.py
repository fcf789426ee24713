"""Plans with a guarantee, from the worst case of each period. Rows that tie the periods get bands."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.composite.trilevel.best_plan import step_at
from pyomo_lbp.algorithms.composite.trilevel.master import Master, Plan
from pyomo_lbp.algorithms.composite.trilevel.period_search import PeriodSearch
from pyomo_lbp.algorithms.composite.trilevel.periods import periods_of
from pyomo_lbp.algorithms.composite.trilevel.scenario_set import ScenarioSet
from pyomo_lbp.algorithms.composite.trilevel.subproblem import Preparation
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.program.arrays import Floats, Indices, Mask
from pyomo_lbp.program.trilevel import TrilevelProgram
from pyomo_lbp.reformulations.bands import untied

# Rounds on a relaxation end once the scenarios gain less than this share of the cost.
ROUGH = 1e-4
# A plan's continuous columns are chosen again at most so many times after an exact search.
_MOST_SEARCHES = 3
# So many MILPs look for a plan that their scenarios do not refute.
_MOST_MILPS = 5


class Guarantee(NamedTuple):
    """A plan with the worst scenario found for it, and a proved bound on the cost of its second stage."""

    point: Floats
    ceiling: float


class Guarantees:
    """`search` is over the periods of the `program`, which has the original's `columns` first.

    If it `has_bands`, or budgets for each period, it is harder on the leader than the original.
    """

    def __init__(
        self, program: TrilevelProgram, search: PeriodSearch, columns: int, has_bands: bool = False
    ) -> None:
        self._program, self.search, self._columns, self.has_bands = program, search, columns, has_bands

    @classmethod
    def by_bands(
        cls, program: TrilevelProgram, labels: Indices, prepare: Preparation, solver: Solver
    ) -> Guarantees:
        """With a master of its own, whose bound says nothing of the program."""
        banded, labels = untied(program, labels)
        periods, backend, context = periods_of(banded, labels), solver.backend, solver.context
        master = Master(banded, ScenarioSet(banded, backend, context), backend, context, periods)
        return cls(banded, PeriodSearch(periods, master, prepare, solver), program.n, has_bands=True)

    def first(self) -> Iterator[Guarantee]:
        """From rounds on the master's relaxation, and a dive."""
        master = self.search.master
        if self._unrefuted(master.relaxed_plan, ROUGH, math.inf) and (plan := master.rounded_plan()):
            yield from self.near(plan.point, self._program.integer, math.inf)

    def around(self, z: Floats, held: Mask, cutoff: float, slack: float) -> Iterator[Guarantee]:
        """From short MILPs in which only some integers are `held`. Each may be loose by twice the `slack`."""
        search, (z, held) = self.search, self._widened(z, held)
        if self.has_bands:
            self._unrefuted(search.master.relaxed_plan, ROUGH, math.inf)
        for _ in range(_MOST_MILPS):
            if (plan := search.master.good_with(z, held)) is None or plan.cost >= cutoff:
                return
            if not search.refutes(plan.point, slack):
                ceiling = search.ceiling(plan.point, slack)
                yield Guarantee(search.with_worst(plan.point)[: self._columns], ceiling)
                if self._program.plan_cost(plan.point) + ceiling <= plan.cost + 2 * slack:
                    return

    def better(self, cutoff: float) -> Iterator[Guarantee]:
        """From the master's best plan, if it has one below the cutoff."""
        if (plan := self.search.master.best_plan(cutoff)) is not None and plan.cost > -math.inf:
            yield from self.near(plan.point, self._program.integer, cutoff)

    def of_plan(self, z: Floats, cutoff: float, slack: float) -> Iterator[Guarantee]:
        """For a plan as it is, unless that costs the cutoff at least. It may be loose by `slack`."""
        program, search = self._program, self.search
        if self.has_bands:
            yield from self.near(z, np.ones(self._columns, dtype=bool), cutoff, slack)
            return
        search.refutes(z, math.inf)
        if program.plan_cost(z) + sum(worst.cost for worst in search.worst) < cutoff:
            ceiling = search.ceiling(z, slack)
            yield Guarantee(search.with_worst(z), ceiling)

    def near(self, z: Floats, held: Mask, cutoff: float, slack: float = 0.0) -> Iterator[Guarantee]:
        """For the best plans that agree with z in the `held` columns, while they are below the cutoff."""
        search, (z, held) = self.search, self._widened(z, held)
        for _ in range(_MOST_SEARCHES):
            if (plan := self._unrefuted(lambda: search.master.best_with(z, held), 0.0, cutoff)) is None:
                return
            changes, ceiling = search.master.changes, search.ceiling(plan.point, slack)
            yield Guarantee(search.with_worst(plan.point)[: self._columns], ceiling)
            if search.master.changes == changes:
                return

    def _widened(self, z: Floats, held: Mask) -> tuple[Floats, Mask]:
        """With the columns of the bands, which are free."""
        n = self._program.n
        return np.pad(z, (0, n - len(z))), np.pad(held, (0, n - len(held)))

    def _unrefuted(self, find: Callable[[], Plan | None], share: float, cutoff: float) -> Plan | None:
        program = self._program
        while (plan := find()) is not None and plan.cost < cutoff:
            gain = share * abs(plan.cost + program.constant) + step_at(program, plan.cost)
            if not self.search.refutes(plan.point, gain):
                return plan
        return None
