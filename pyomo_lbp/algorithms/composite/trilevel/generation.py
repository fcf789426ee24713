"""The rounds: the master proposes a plan, and a scenario refutes it or a search proves its worst case."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pyomo_lbp.algorithms.composite.proposals import run_with_proposals
from pyomo_lbp.algorithms.composite.trilevel.ascent import scenario_key
from pyomo_lbp.algorithms.composite.trilevel.best_plan import MET, UNBOUNDED, BestPlan, step_at
from pyomo_lbp.algorithms.composite.trilevel.fortification import with_guards_blocking
from pyomo_lbp.algorithms.composite.trilevel.master import Master, Plan
from pyomo_lbp.algorithms.composite.trilevel.recourse import Evaluation, worst_of
from pyomo_lbp.algorithms.composite.trilevel.subproblem import Preparation
from pyomo_lbp.algorithms.composite.trilevel.worst_case import WorstCaseSearch
from pyomo_lbp.algorithms.outcome.incumbent import Lead
from pyomo_lbp.algorithms.outcome.progress import GapReached
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.outcome.verdict import NoOptimum, Status, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps, Task
from pyomo_lbp.engines.context import OutOfNodes, Stopped
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.trilevel import TrilevelProgram

_OPTIMAL = Verdict(Status.OPTIMAL, "Global optimum: no plan has a better worst case.", UNBOUNDED.proof)
_NO_PLAN = Verdict(
    Status.INFEASIBLE,
    "Infeasible: no plan satisfies the leader's rows and leaves the adversary a scenario.",
    UNBOUNDED.proof,
)
NO_RECOURSE = Verdict(
    Status.INFEASIBLE, "Infeasible: every plan has a scenario without recourse.", UNBOUNDED.proof
)

# A round hands the master up to so many scenarios with a copy. More spare rounds, and slow its LP.
_MOST_COPIES = 2
# Rounds on the master's relaxation end once a scenario gains less than this share of the cost.
_ROUGH = 1e-4
# This share of the work goes into ceilings for plans that were refuted, to have one in hand at a limit.
_CEILING_SHARE = 0.05
# After this share of the limits the rounds pause, and the most promising plan gets a close ceiling.
_ROUNDS_SHARE = 0.9
# At a gap, the plan's exact worst case gets so many LPs, and as many again as were solved until then.
_SETTLING_LPS = 2000


class Generation:
    """The method for a `TrilevelProgram`.

    A `start` is a point, and its `decision` is in those columns. `warn` is told if it has to be ignored.
    """

    def __init__(
        self, prepare: Preparation, decision: Mask, start: Floats | None, warn: Callable[[str], None]
    ) -> None:
        self._prepare, self._decision, self._start, self._warn = prepare, decision, start, warn
        # Points with the scenarios that were generated, and the last one that left a plan without recourse.
        self.scenarios: dict[bytes, Floats] = {}
        self.without_recourse: Floats | None = None
        self.best: BestPlan | None = None
        self.bound = -math.inf
        self._has_finite_scenario = False
        # The plan of the last round by its worst scenario found, if it has no ceiling yet.
        self._refuted: Evaluation | None = None
        self._promising: Evaluation | None = None

    def __call__(self, solver: Solver) -> Verdict:
        written = solver.program
        backend = solver.backend
        context = solver.context
        incumbent = solver.incumbent
        assert isinstance(written, TrilevelProgram)
        incumbent.lead = Lead("scenarios")
        self._solver, self._program = solver, with_guards_blocking(written, backend, context)
        self.best = self._best = BestPlan(written, self._program is not written, solver)
        self._search = WorstCaseSearch(self._program, self._prepare, self._best, solver)
        self._master = Master(self._program, self._search.scenario_set, backend, context)
        try:
            if self._start is not None and (fault := self._study(self._start)):
                self._warn(fault)
            rounds = Routine("scenarios", self._solve(), context)
            return run_with_proposals(solver, rounds, self._study, self._ceilings)
        except GapReached:
            with suppress(Stopped, OutOfNodes, NumericalError), context.allowing(_SETTLING_LPS + context.lps):
                self._settle()
            raise
        finally:
            incumbent.raise_bound(self._master.bound)
            incumbent.lead, incumbent.milp_bound = Lead("scenarios"), self._master.milp_bound
            self.bound = incumbent.bound

    def _solve(self) -> Steps[Verdict]:
        if (
            not self._search.has_one_enumeration
        ):  # an enumeration takes as long to prove a loose ceiling as a close one
            with self._solver.context.allowing_share(_ROUNDS_SHARE):
                yield from self._relaxed_rounds()
                return (yield from self._rounds())
            if self._promising is not None:
                self._add(self._search.narrowed(self._promising), -math.inf)
                self._solver.incumbent.report("round")
        return (yield from self._rounds())

    def _rounds(self) -> Steps[Verdict]:
        solver, incumbent, master = self._solver, self._solver.incumbent, self._master
        while True:
            best, changes = incumbent.value, master.changes
            cutoff = best - MET * self._program.margin(best) if best < math.inf else best
            if (plan := master.best_plan(cutoff)) is None:
                break
            solver.progress.update(master.bound, best)
            self._round(plan)
            if master.changes == changes and incumbent.value == best:
                raise NumericalError("A round changed neither the scenarios nor the best plan.")
            yield master.bound
        if incumbent.value == math.inf:
            return _NO_PLAN if self.without_recourse is None else NO_RECOURSE
        self._settle()
        if not self._best.is_attained:
            raise NumericalError("The worst scenario of the best plan was lost in rounding.")
        return _OPTIMAL

    def _relaxed_rounds(self) -> Steps[None]:
        """Gather scenarios against plans with fractions, for which the master is only an LP."""
        program, solver, ascent = self._program, self._solver, self._search.ascent
        if (
            len(program.blocking)
            or program.integer[program.links].all()
            or not program.integer[program.plan].any()
        ):
            return
        while (plan := self._master.relaxed_plan()) is not None:
            solver.context.count_node()
            solver.progress.update(self._master.bound, solver.incumbent.value)
            if not (known := ascent.known(plan.point)):  # only fractions of a scenario are left
                return
            enough = (
                self._stage_of(plan)
                + _ROUGH * abs(plan.cost + program.constant)
                + step_at(program, plan.cost)
            )
            is_refuted = self._add(ascent.improved(known, enough), enough)
            solver.incumbent.report("round")
            if not is_refuted:
                return
            yield self._master.bound

    def _round(self, plan: Plan) -> None:
        """Refute a plan, or offer it with its worst case."""
        program, search, gap = self._program, self._search, self._solver.settings.gap
        self._refuted = None
        expected, step = self._stage_of(plan), step_at(program, plan.cost)
        room = 0.9 * gap / (1 + gap) * abs(plan.cost + program.constant) if plan.cost > -math.inf else 0.0
        # A master without a least cost stays so under more scenarios, and then only recourse is in doubt.
        is_endless = plan.cost == -math.inf and self._has_finite_scenario
        enough = float(np.finfo(float).max) if is_endless else expected + max(step, room / 2)
        found = search.quickly(plan.point, enough)
        if self._total(found[0]) <= self._total(self._promising) and found[0].cost < math.inf:
            self._promising = found[0]
        if self._add(found, enough):
            self._refuted = found[0]
        elif is_endless:
            if not (found := search.without_recourse(found[0])):
                raise self._endless()
            self._add(found, enough)
        else:
            found = search.exactly(found[0], expected + room)
            self._add(found, expected + step)
            if search.has_one_enumeration:
                self._refuted = worst_of(found)
        worst = worst_of(found)
        if self._promising is not None and np.array_equal(
            self._promising.point[program.plan], plan.point[program.plan]
        ):
            self._promising = worst
        cost = self._total(worst)
        self._solver.incumbent.report("round", cost if math.isfinite(cost) else math.nan, worst.point)

    def _study(self, z: Floats) -> str | None:
        """Offer the plan of a point with its worst case, unless it is no better. Return its fault."""
        plan, search = self._master.completed(z, self._decision), self._search
        if plan is None or not search.ascent.known(plan.point):
            return "it cannot be completed within the leader's rows, or leaves the adversary no scenario"
        found = search.quickly(plan.point, math.inf)[:1]
        self._offer_with_ceiling(found[0])
        if self._total(found[0]) <= self._solver.incumbent.value:
            with self._solver.context.allowing_share(0.5):
                found = search.to_the_end(found[0])
        self._add(found, -math.inf)
        self._solver.incumbent.report("round")
        return "it has a scenario without recourse" if worst_of(found).cost == math.inf else None

    def _settle(self) -> None:
        """Find the worst scenario of the best plan, if only a ceiling is known."""
        if not self._best.is_attained:
            self._search.to_the_end(self._search.quickly(self._best.point, -math.inf)[0])

    def _add(self, found: list[Evaluation], enough: float) -> bool:
        """Hand the master the worst of those that cost more than `enough`."""
        added = 0
        for one in sorted(found, key=lambda one: one.harm, reverse=True):
            if one.cost > enough and (added < _MOST_COPIES or not len(self._program.links)):
                self._search.ascent.keep(one.point)
                key = scenario_key(one.point[self._program.scenario])
                is_new = key not in self.scenarios
                self.scenarios.setdefault(key, one.point)
                added += self._master.add(one, is_new)
                self._has_finite_scenario |= one.cost < math.inf
        if found and worst_of(found).cost == math.inf:
            self.without_recourse = worst_of(found).point
        return added > 0

    def _ceilings(self, solver: Solver) -> Task:
        """The heuristic that gives refuted plans a ceiling."""

        def steps() -> Steps[None]:
            while True:
                worst, self._refuted = self._refuted, None
                if worst is not None:
                    self._offer_with_ceiling(worst)
                yield None

        return Routine("ceilings", steps(), solver.context, Share(solver.context, _CEILING_SHARE))

    def _offer_with_ceiling(self, worst: Evaluation) -> None:
        if self._total(worst) < self._solver.incumbent.value:
            self._search.offer_with_ceiling(worst)

    def _endless(self) -> Exception:
        program = self._program
        if program.prices and np.isinf(program.upper - program.lower)[program.links].any():
            return NumericalError("The master problem has no least cost. Give the leader's variables bounds.")
        return NoOptimum(UNBOUNDED)

    def _total(self, found: Evaluation | None) -> float:
        return math.inf if found is None else self._program.plan_cost(found.point) + found.cost

    def _stage_of(self, plan: Plan) -> float:
        """The second stage's cost, as far as the master knows."""
        return plan.cost - self._program.plan_cost(plan.point)
