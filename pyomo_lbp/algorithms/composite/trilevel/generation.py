"""The rounds: the master proposes a plan, and a scenario refutes it or a search proves its worst case."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np

from pyomo_lbp.algorithms.composite.proposals import run_with_proposals
from pyomo_lbp.algorithms.composite.trilevel.ascent import scenario_key
from pyomo_lbp.algorithms.composite.trilevel.best_plan import (
    MET,
    UNBOUNDED,
    BestPlan,
    jump_allowance,
    step_at,
)
from pyomo_lbp.algorithms.composite.trilevel.bracket import Bracket
from pyomo_lbp.algorithms.composite.trilevel.fortification import with_guards_blocking
from pyomo_lbp.algorithms.composite.trilevel.guarantees import ROUGH, Guarantees
from pyomo_lbp.algorithms.composite.trilevel.judging import Judge
from pyomo_lbp.algorithms.composite.trilevel.master import Master, Plan
from pyomo_lbp.algorithms.composite.trilevel.period_search import PeriodSearch
from pyomo_lbp.algorithms.composite.trilevel.periods import labels_of, periods_of
from pyomo_lbp.algorithms.composite.trilevel.recourse import Evaluation, worst_of
from pyomo_lbp.algorithms.composite.trilevel.static import offer_static_plans
from pyomo_lbp.algorithms.composite.trilevel.subproblem import Preparation
from pyomo_lbp.algorithms.composite.trilevel.worst_case import WorstCaseSearch
from pyomo_lbp.algorithms.outcome.incumbent import Lead
from pyomo_lbp.algorithms.outcome.progress import GapReached
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.outcome.verdict import INFIMUM_TOLERANCE, NoOptimum, Status, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps, Task
from pyomo_lbp.engines.context import OutOfNodes, Stopped
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.periods import TYING
from pyomo_lbp.program.trilevel import TrilevelProgram

_OPTIMAL = Verdict(Status.OPTIMAL, "Global optimum: no plan has a better worst case.", UNBOUNDED.proof)
_NEARLY_OPTIMAL = Verdict(
    Status.OPTIMAL,
    f"Global optimum, to within {INFIMUM_TOLERANCE:.2%}: no plan has a better worst case. The follower's "
    "response jumps with the scenario, so there may be no worst scenario, and this one comes that close.",
    UNBOUNDED.proof,
    resolution=INFIMUM_TOLERANCE,
    is_approached=True,
)
_NO_PLAN = Verdict(
    Status.INFEASIBLE,
    "Infeasible: no plan satisfies the leader's rows and leaves the adversary a scenario.",
    UNBOUNDED.proof,
)
NO_RECOURSE = Verdict(
    Status.INFEASIBLE, "Infeasible: every plan has a scenario without recourse.", UNBOUNDED.proof
)

# A round hands the master up to so many scenarios with a copy. More spare rounds, and slow its LP.
# With integer recourse the rounds cost more, and the second number holds.
_MOST_COPIES, _MOST_BESIDE_INTEGERS = 2, 4
# This share of the work goes into ceilings for plans that were refuted, to have one in hand at a limit.
_CEILING_SHARE = 0.05
# Plans under bands get this share, after so many ticks.
_BANDS_SHARE, _BANDS_DELAY = 0.4, 3e6
# After this share of the limits the rounds pause, and the most promising plan gets a close ceiling.
_ROUNDS_SHARE = 0.9
# At a gap, the plan's exact worst case gets so many LPs, and as many again as were solved until then.
_SETTLING_LPS = 2000
# Where responses jump, so many more rounds try for an exact proof once the gap is within the tolerance.
_MOST_ROUNDS_NEAR = 3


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
        self.bound, self._handed_over = -math.inf, set[bytes]()
        self._has_finite_scenario = self._has_opened = self._are_bands_spent = False
        # The plan of the last round by its worst scenario found, if it has no ceiling yet.
        self._refuted: Evaluation | None = None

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
        self._set_up(solver)
        try:
            if self._start is not None and (fault := self._study(self._start)):
                self._warn(fault)
            rounds = Routine("scenarios", self._solve(), context)
            return run_with_proposals(solver, rounds, self._study, self._ceilings, self._banded_plans)
        except GapReached:
            with suppress(Stopped, OutOfNodes, NumericalError), context.allowing(_SETTLING_LPS + context.lps):
                self._settle()
            raise
        finally:
            incumbent.raise_bound(self._master.bound)
            incumbent.lead, incumbent.milp_bound = Lead("scenarios"), self._master.milp_bound
            self.bound = incumbent.bound

    def _set_up(self, solver: Solver) -> None:
        program, search, labels = self._program, self._search, labels_of(self._program)
        is_tying = np.zeros(len(program.lower), dtype=bool) if labels is None else labels == TYING
        # Without a row of the adversary, a period has scenarios that the whole lacks, and so gives no bound.
        periods = [] if labels is None or program.adversarial[is_tying].any() else periods_of(program, labels)
        self._master = Master(program, search.scenario_set, solver.backend, solver.context, periods)
        self._periods = PeriodSearch(periods, self._master, self._prepare, solver) if periods else None
        guarantees = Guarantees(program, self._periods, program.n) if self._periods else None
        if labels is not None and is_tying.any():
            guarantees = Guarantees.by_bands(program, labels, self._prepare, solver)
        self._judge = Judge(program, search, self._best, guarantees, solver)
        if not program.has_integer_recourse:  # whose plans take too long to judge on the way
            self._master.on_plan, search.pause = self._judge.on_the_way, self._judge.try_affine_rule

    @contextmanager
    def _going_on_without_periods(self) -> Iterator[None]:
        """What their copies have told the master stays true."""
        try:
            yield
        except NumericalError as error:
            self._solver.report_failure("periods", str(error))
            self._periods = self._judge.guarantees = None

    def _solve(self) -> Steps[Verdict]:
        # An enumeration takes as long to prove a loose ceiling as a close one, and periods have close ones.
        narrows = not (self._search.has_one_enumeration or self._periods)
        if self._program.has_integer_recourse:
            yield from self._open_with_integer_recourse()
        with self._solver.context.allowing_share(_ROUNDS_SHARE if narrows else 1.0):
            if not self._program.has_integer_recourse:
                yield from self._relaxed_rounds()
                yield from self._open_with_periods()
            self._has_opened = True
            return (yield from self._rounds())
        if self._judge.promising is not None:
            self._add(self._search.narrowed(self._judge.promising), -math.inf)
            self._solver.incumbent.report("round")
        return (yield from self._rounds())

    def _open_with_integer_recourse(self) -> Steps[None]:
        """A guarantee from the static model, and then rounds to a small gap."""
        solver, program, judge = self._solver, self._program, self._judge
        solver.incumbent.report("round")
        if not len(program.blocking):
            new_rounds = partial(Generation, self._prepare, self._decision, None, self._warn)
            offer_static_plans(program, new_rounds, solver, judge.offer)
        with suppress(NumericalError):  # the rounds meet it again if it matters
            yield from Bracket(
                program,
                self._master,
                self._search,
                self._periods,
                judge,
                solver,
                self._is_refuted_quickly,
                self._add,
            ).steps()

    def _is_refuted_quickly(self, plan: Plan) -> bool:
        """By ascents alone. The plan may have fractions, and so is none for the judge."""
        if self._periods is not None:
            with self._going_on_without_periods():
                return self._is_refuted_by_periods(plan, self._periods)
        enough = self._stage_of(plan) + self._rough_gain(plan)
        found = self._search.with_secants(plan.point)
        self._solver.incumbent.report("round")
        return self._add(found, enough)

    def _open_with_periods(self) -> Steps[None]:
        """Rounds on the master's relaxation for a bound, and a first plan with its guarantee."""
        solver, master, guarantees = self._solver, self._master, self._judge.guarantees
        with self._going_on_without_periods():
            while self._periods and (plan := master.relaxed_plan()) is not None:
                solver.context.count_node()
                solver.progress.update(master.bound, solver.incumbent.value)
                is_refuted = self._periods.refutes(plan.point, self._rough_gain(plan))
                self._keep_periods_worst(plan)
                if not is_refuted:
                    break
                yield master.bound
            for guarantee in guarantees.first() if guarantees else ():
                self._judge.offer(guarantee)
                solver.progress.update(master.bound, solver.incumbent.value)
                yield master.bound

    def _survives_periods(self, plan: Plan, periods: PeriodSearch) -> bool:
        """Refute a plan, or offer it with the guarantee of its periods. True if that changes nothing."""
        before = self._master.changes, self._solver.incumbent.value
        if not self._is_refuted_by_periods(plan, periods):
            self._judge.judge(plan.point)
        return before == (self._master.changes, self._solver.incumbent.value)

    def _is_refuted_by_periods(self, plan: Plan, periods: PeriodSearch) -> bool:
        """By their ascents, or where rows tie them, by one in the whole from their worst scenarios."""
        guarantees, step = self._judge.guarantees, step_at(self._program, plan.cost)
        is_refuted = periods.refutes(plan.point, step)
        self._keep_periods_worst(plan)
        if is_refuted or guarantees is None or not guarantees.has_bands:
            return is_refuted
        enough = self._stage_of(plan) + step
        self._search.ascent.keep(periods.with_worst(plan.point))
        return self._add(self._search.quickly(plan.point, enough), enough)

    def _keep_periods_worst(self, plan: Plan) -> None:
        assert self._periods is not None
        z = self._periods.with_worst(plan.point)
        self.scenarios.setdefault(scenario_key(z[self._program.scenario]), z)
        cost = self._program.plan_cost(z) + sum(worst.cost for worst in self._periods.worst)
        if cost == math.inf:
            self.without_recourse = z
        self._solver.incumbent.report("round", cost if cost < math.inf else math.nan, z)

    def _rough_gain(self, plan: Plan) -> float:
        return ROUGH * abs(plan.cost + self._program.constant) + step_at(self._program, plan.cost)

    def _rounds(self) -> Steps[Verdict]:
        solver, incumbent, master = self._solver, self._solver.incumbent, self._master
        # A plan of which only a search of the whole can tell more. That waits until no plan looks better.
        survivor: Plan | None = None
        rounds_near = 0
        while True:
            if (rounds_near := rounds_near + self._is_near_enough()) > _MOST_ROUNDS_NEAR:
                return _NEARLY_OPTIMAL
            before = master.changes, incumbent.value, self._has_finite_scenario
            if survivor is not None and survivor.cost < self._below(incumbent.value):
                plan = master.cheaper_plan(self._below(survivor.cost))
            elif (plan := master.best_plan(self._below(incumbent.value))) is None:
                break
            solver.progress.update(master.bound, incumbent.value)
            if plan is not None and plan.cost > -math.inf and self._periods is not None:
                with self._going_on_without_periods():
                    survivor = plan if self._survives_periods(plan, self._periods) else None
            elif plan is not None or not self._improve_under_bands():
                plan, survivor = plan or survivor, None
                assert plan is not None
                self._round(plan)
                if before == (master.changes, incumbent.value, self._has_finite_scenario):
                    raise NumericalError("A round changed neither the scenarios nor the best plan.")
            yield master.bound
        if incumbent.value == math.inf:
            return _NO_PLAN if self.without_recourse is None else NO_RECOURSE
        self._settle()
        if not self._best.is_attained:
            raise NumericalError("The worst scenario of the best plan was lost in rounding.")
        return _NEARLY_OPTIMAL if self._best.is_approached else _OPTIMAL

    def _is_near_enough(self) -> bool:
        """Whether the gap is within the tolerance for jumps. A continuous plan may dodge each by a hair."""
        best, allowed = self._best, jump_allowance(self._program, self._best.ceiling)
        return best.is_attained and best.ceiling - self._master.bound < 2 * allowed and self._program.may_jump

    def _relaxed_rounds(self) -> Steps[None]:
        """Gather scenarios against plans with fractions, for which the master is only an LP."""
        program, solver, ascent = self._program, self._solver, self._search.ascent
        if self._periods is not None:
            return
        if len(program.blocking) or not len(program.links) or not program.integer[program.plan].any():
            return
        # Against whole links, scenarios for fractions mostly slow the master. The first gives it a start.
        is_whole = program.integer[program.links].all()
        while not (is_whole and self.scenarios) and (plan := self._master.relaxed_plan()) is not None:
            solver.context.count_node()
            solver.progress.update(self._master.bound, solver.incumbent.value)
            if not (known := ascent.known(plan.point)):  # only fractions of a scenario are left
                return
            enough = self._stage_of(plan) + self._rough_gain(plan)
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
        self._judge.note(found[0])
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
        self._judge.note(worst := worst_of(found))
        cost = self._judge.total(worst)
        self._solver.incumbent.report("round", cost if math.isfinite(cost) else math.nan, worst.point)

    def _study(self, z: Floats) -> str | None:
        """Offer the plan of a point with its worst case, unless it is no better. Return its fault."""
        plan, search = self._master.completed(z, self._decision), self._search
        if plan is None or not search.ascent.known(plan.point):
            return "it cannot be completed within the leader's rows, or leaves the adversary no scenario"
        found = search.quickly(plan.point, math.inf)[:1]
        self._judge.offer_with_ceiling(found[0])
        if self._periods is not None and found[0].cost < math.inf:
            with self._going_on_without_periods(), self._solver.context.allowing_share(0.5):
                self._judge.judge(plan.point)
        is_settled = self._periods is not None and self._solver.incumbent.value < math.inf
        if self._judge.total(found[0]) <= self._solver.incumbent.value and not is_settled:
            with self._solver.context.allowing_share(0.5):
                found = search.to_the_end(found[0])
        self._add(found, -math.inf)
        self._solver.incumbent.report("round")
        return "it has a scenario without recourse" if worst_of(found).cost == math.inf else None

    def _settle(self) -> None:
        """Find the worst scenario of the best plan, if only a ceiling is known."""
        best, search = self._best, self._search
        if self._periods is not None and not best.is_attained:
            # The scenario by which the master's bound has met the ceiling is among those known.
            with self._going_on_without_periods():
                self._periods.refutes(best.point, math.inf)
                search.ascent.keep(self._periods.with_worst(best.point))
                best.offer(
                    search.quickly(best.point, -math.inf)[0],
                    best.ceiling - self._program.plan_cost(best.point),
                )
        if not best.is_attained:
            search.to_the_end(search.quickly(best.point, -math.inf)[0])

    def _add(self, found: list[Evaluation], enough: float) -> bool:
        """Hand the master the worst of those that cost more than `enough`."""
        added, most = 0, _MOST_BESIDE_INTEGERS if self._program.has_integer_recourse else _MOST_COPIES
        ranked = sorted(found, key=lambda one: one.harm, reverse=True)
        if self._program.may_jump and ranked and ranked[0].cost > enough > -math.inf:
            ranked[1:1] = self._search.ascent.beyond(ranked[0], enough)
        if self._program.has_integer_recourse:  # an old scenario adds integers, so the new ones go first
            new = [one for one in ranked if one.cost > enough and not self._is_handed_over(one)]
            ranked, most = new or ranked, most if new else 1
        for one in ranked:
            if one.cost > enough and (added < most or not len(self._program.links)):
                self._search.ascent.keep(one.point)
                key = scenario_key(one.point[self._program.scenario])
                self.scenarios.setdefault(key, one.point)
                added += self._master.add(one, is_new=key not in self._handed_over)
                self._handed_over.add(key)
                self._has_finite_scenario |= one.cost < math.inf
        if found and worst_of(found).cost == math.inf:
            self.without_recourse = worst_of(found).point
        return added > 0

    def _is_handed_over(self, found: Evaluation) -> bool:
        return scenario_key(found.point[self._program.scenario]) in self._handed_over

    def _ceilings(self, solver: Solver) -> Task:
        """The heuristic that gives refuted plans a ceiling."""

        def steps() -> Steps[None]:
            while True:
                worst, self._refuted = self._refuted, None
                if worst is not None:
                    self._judge.offer_with_ceiling(worst)
                self._judge.try_affine_rule()
                yield None

        return Routine("ceilings", steps(), solver.context, Share(solver.context, _CEILING_SHARE))

    def _banded_plans(self, solver: Solver) -> Task:
        """The heuristic for plans that suit their bands, of which the master knows nothing."""

        def steps() -> Steps[None]:
            while not self._has_opened or self._improve_under_bands():
                yield None

        return Routine("bands", steps(), solver.context, Share(solver.context, _BANDS_SHARE, _BANDS_DELAY))

    def _improve_under_bands(self) -> bool:
        """One round of the master with bands. False once that has no better plan."""
        guarantees, context = self._judge.guarantees, self._solver.context
        if guarantees is None or not guarantees.has_bands or self._are_bands_spent:
            return False
        believed, changes, best = (
            context.believed,
            guarantees.search.master.changes,
            self._solver.incumbent.value,
        )
        with suppress(NumericalError):
            for guarantee in guarantees.better(self._below(best)):
                self._judge.offer(guarantee)
        context.believed = believed  # no claim rests on that master
        self._are_bands_spent = (changes, best) == (
            guarantees.search.master.changes,
            self._solver.incumbent.value,
        )
        return not self._are_bands_spent

    def _below(self, cost: float) -> float:
        """What a plan has to cost less than, in order to count as better."""
        return cost - MET * self._program.margin(cost) if cost < math.inf else cost

    def _endless(self) -> Exception:
        program = self._program
        if program.prices and np.isinf(program.upper - program.lower)[program.links].any():
            return NumericalError("The master problem has no least cost. Give the leader's variables bounds.")
        return NoOptimum(UNBOUNDED)

    def _stage_of(self, plan: Plan) -> float:
        """The second stage's cost, as far as the master knows."""
        return plan.cost - self._program.plan_cost(plan.point)
