"""The global method for ties that go against the leader: a sequence of optimistic programs."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyomo_lbp.algorithms.composite.subsolve import Subsolve
from pyomo_lbp.algorithms.composite.ties import Ties, Worst
from pyomo_lbp.algorithms.follower.oracle import Oracle, Response
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.interdiction.tasks import (
    are_few,
    fault_in_trying,
    new_enumeration,
    why_no_attacks,
)
from pyomo_lbp.algorithms.kinds.integer.oracle import IntegerOracle
from pyomo_lbp.algorithms.kinds.table import kind_of
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import NoOptimum, Status, Verdict
from pyomo_lbp.algorithms.scheduling.scheduler import run_alone, run_rivals
from pyomo_lbp.algorithms.scheduling.search_task import SearchTask
from pyomo_lbp.algorithms.scheduling.solver import Settings, Solver, SteppedMethod
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps, Task, Unsuitable, completed
from pyomo_lbp.algorithms.tree.search import Search
from pyomo_lbp.algorithms.verification.jumps import is_clear_of_jumps
from pyomo_lbp.algorithms.verification.output import FIRST_SECONDS, SAFETY
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.reformulations.adversaries import Adversaries
from pyomo_lbp.reformulations.base import Extension, Reformulation

_TIES_DO_NOT_MATTER = "Global optimum: the optimistic optimum is as good when ties go against the leader."
_BEST_WORST_CASE = "Global optimum: no decision has a better worst case."
_NO_SAFE_DECISION = (
    "Infeasible: at every decision, some optimal answer of the follower breaks a leader row, or the answers "
    "make the leader's objective worse without end."
)
# Where a tie could break a leader row, the optimistic program may never yield a safe decision. It then
# gets this share of the limits. More finishes more of its proofs, and leaves less for finding a safe one.
_OPTIMISTIC_SHARE = 0.8
# A cutoff lies this many margins above the best decision, so that a stage has to find that again. More
# forgives more rounding, and prunes less.
_MARGINS = 1000


def solve_pessimistic(solver: Solver, optimistic: SteppedMethod) -> Steps[Verdict]:
    """The programs with adversaries lead, and few integer decisions are tried one by one beside them."""

    def few_decisions(solver: Solver) -> Task | Unsuitable:
        return (
            _try_decisions(optimistic, solver) if solver.attacks and are_few(solver.attacks) else Unsuitable()
        )

    def adversaries(solver: Solver) -> Task:
        return Routine("", _by_stages(solver, optimistic), solver.context)

    asked = solver.settings.method
    if asked == "enumerate" and (
        verdict := (yield from run_alone(solver, partial(_try_decisions, optimistic)))
    ):
        return verdict
    return (yield from run_rivals(solver, [adversaries, few_decisions] if asked == "auto" else [adversaries]))


def _try_decisions(optimistic: SteppedMethod, solver: Solver) -> Task | Unsuitable:
    """The optimistic cost of a decision bounds its worst case, so all that prunes by it still does."""
    if (attacks := solver.attacks) is None:
        return why_no_attacks(solver)
    if fault := fault_in_trying(attacks):
        return fault
    recipe = partial(new_enumeration, attacks, partial(_worst_case_oracle, optimistic), solver.backend)
    search = recipe(solver.incumbent, solver.context)
    return SearchTask("enumerate", solver, search, recipe, partial(_after_all_decisions, search))


def _after_all_decisions(search: Search[Any]) -> Verdict:
    search.require_proof()
    status, message = (
        (Status.OPTIMAL, _BEST_WORST_CASE)
        if search.incumbent.faces
        else (Status.INFEASIBLE, _NO_SAFE_DECISION)
    )
    return Verdict(status, message, "Search over the leader's decisions, with their worst cases")


class _WorstCaseOracle(Oracle):
    """It offers the worst case of a decision in place of its best."""

    def __init__(
        self, optimistic: SteppedMethod, parametric: ParametricLp, backend: Backend, context: Context
    ) -> None:
        super().__init__(parametric, backend, context)
        self._optimistic = optimistic

    def offer(self, incumbent: Incumbent, x: Floats, response: Response, event: str) -> bool:
        parametric, program, before = self.parametric, self.parametric.program, incumbent.value
        if response.value >= incumbent.cutoff or not parametric.admits(x):
            return super().offer(incumbent, x, response, event)
        against = np.isin(program.owner, program.pessimistic)
        if response.activities is not None and (against[: program.n] | ~program.moves)[parametric.free].all():
            ties = Ties(program, against, self.backend, self.context)
            if (worst := ties.worst(parametric.point(x, response.activities), program.least_miss)) is None:
                raise NumericalError("The followers' optima were lost in rounding.")
            point = None if worst.excess.any() else worst.point
        else:  # the leader has more to choose
            held = np.isin(np.arange(program.n), parametric.held)
            fixed = program.with_fixed(held, parametric.point(x, np.zeros(len(parametric.free))))
            caller = Solver(
                program, kind_of(program), Settings(self.backend), self.context, Incumbent(incumbent.margin)
            )
            inner = Subsolve(caller, Extension(program, fixed))
            verdict = completed(inner.steps(lambda own: _by_stages(own, self._optimistic)))
            if verdict.proof is None:
                raise NumericalError("The worst case of a decision could not be proved.")
            if verdict.status is Status.UNBOUNDED:
                raise NoOptimum(verdict)
            point = inner.point
        if point is not None:
            incumbent.offer(Face.of_point(program, point), event)
        return incumbent.value < before


class _WorstCaseIntegerOracle(_WorstCaseOracle, IntegerOracle):
    """The same for followers with integers."""


def _worst_case_oracle(
    optimistic: SteppedMethod, parametric: ParametricLp, backend: Backend, context: Context
) -> Oracle:
    has_integers = len(parametric.program.follower_integers) > 0
    return (_WorstCaseIntegerOracle if has_integers else _WorstCaseOracle)(
        optimistic, parametric, backend, context
    )


def _by_stages(solver: Solver, optimistic: SteppedMethod) -> Steps[Verdict]:
    """Each program bounds the worst case, and the next guards the sides that its decision could break."""
    program, incumbent = solver.program, solver.incumbent
    stages = _Stages(solver, optimistic)
    share = _OPTIMISTIC_SHARE if stages.exposed.any() else 1.0
    verdict, worst = yield from stages.solve(
        Extension(program, replace(program, pessimistic=())), "optimistic", share
    )
    if verdict.status is Status.INFEASIBLE:
        if incumbent.faces:
            raise NumericalError("The start was lost in the optimistic program.")
        return verdict
    if incumbent.is_optimal:
        return Verdict(Status.OPTIMAL, _TIES_DO_NOT_MATTER, verdict.proof or "The optimistic bound")
    optimistic_bound = incumbent.bound
    try:
        return (yield from _with_adversaries(solver, stages, verdict, worst))
    except NumericalError:
        # An adversary may have taken a slight loss for a tie, and then its program bounds nothing.
        incumbent.bound = optimistic_bound
        raise


def _with_adversaries(
    solver: Solver, stages: _Stages, verdict: Verdict, worst: Worst | None
) -> Steps[Verdict]:
    """The stages after the optimistic one, which gave this `verdict` and the `worst` case of its decision."""
    program, incumbent, progress = solver.program, solver.incumbent, solver.progress
    guarded = np.zeros((2, program.matrix.shape[0]), dtype=bool)
    is_first = True
    while not incumbent.is_optimal:
        progress.update(incumbent.bound, incumbent.value)
        wanted = stages.exposed if worst is None else worst.excess > 0
        if not (is_first or (wanted & ~guarded).any()):
            if verdict.status is Status.UNBOUNDED or (verdict.is_approached and program.has_jumps):
                return verdict
            raise NumericalError("The worst case of the best decision differs from what was proved of it.")
        guarded, is_first = guarded | wanted, False
        verdict, worst = yield from stages.solve(Adversaries(program, guarded), "worst case")
        if verdict.status is Status.INFEASIBLE:
            if incumbent.faces:
                raise NumericalError("A feasible decision was lost in the program of its worst case.")
            return replace(verdict, message=_NO_SAFE_DECISION)
    return Verdict(Status.OPTIMAL, _BEST_WORST_CASE, f"{verdict.proof or 'A bound'}, with adversaries")


class _Stages:
    """Solves optimistic programs, each from the best decision so far, and offers their worst cases."""

    def __init__(self, solver: Solver, optimistic: SteppedMethod) -> None:
        self._solver, self._optimistic, program = solver, optimistic, solver.program
        self._start = None if isinstance(solver.settings.start, str) else solver.settings.start
        against, n = np.isin(program.owner, program.pessimistic), program.n
        self._is_timed = False
        is_coupling = np.zeros(program.matrix.shape[0], dtype=bool)
        is_coupling[program.entry_rows[against[program.matrix.indices]]] = True
        # The sides of leader rows that a tie could break.
        has_side = np.isfinite([program.lower[n:], program.upper[n:]])
        self.exposed = has_side & is_coupling & ~program.followed[n:]
        if self._start is not None:
            offer_worst_case(self._solver, worst_case_at(self._solver, self._start))

    def solve(
        self, stage: Reformulation, event: str, share: float = 1.0
    ) -> Steps[tuple[Verdict, Worst | None]]:
        """The stage's verdict, and the worst case of its best decision."""
        outer, context, early = self._solver.incumbent, self._solver.context, None
        inner = Subsolve(self._solver, stage, cutoff=outer.value + _MARGINS * outer.margin(outer.value))

        def keep_up() -> None:
            nonlocal early
            outer.raise_bound(inner.bound)
            outer.milp_bound = max(outer.milp_bound, inner.milp_bound)
            started = time.monotonic()
            if not self._is_timed and started > context.started + FIRST_SECONDS and inner.point is not None:
                # As for verification: one worst case tells how much time to keep back, and is one in hand.
                self._is_timed = True
                with context.counting_apart(), suppress(Stopped):
                    early = worst_case_at(self._solver, inner.point)
                context.keep_back("worst case", SAFETY * (time.monotonic() - started))

        outer.report(event)
        try:
            start = outer.face.solution.primal[: self._solver.program.n] if outer.faces else self._start
            verdict = yield from inner.steps(
                self._optimistic,
                start,
                share,
                keep_up,
                insists=event == "optimistic",
            )
        finally:
            outer.raise_bound(inner.bound)
            # Later programs have rows of their own.
            if inner.infeasible_decision is not None and event == "optimistic":
                outer.infeasible_decision = inner.infeasible_decision
            try:
                with context.overtime(0.5):  # a decision that was found in time is worth its LPs
                    worst = None if inner.point is None else worst_case_at(self._solver, inner.point)
            except Stopped:
                offer_worst_case(self._solver, early)
                raise
            offer_worst_case(self._solver, worst)
        self._start = inner.point
        return verdict, None if verdict.status is Status.UNBOUNDED else worst


def worst_case_at(solver: Solver, z: Floats) -> Worst | None:
    """That of a point's decision. It has an LP of its own, so as not to depend on which were asked before."""
    program = solver.program
    ties = Ties(program, np.isin(program.owner, program.pessimistic), solver.backend, solver.context)
    with suppress(NumericalError):
        return ties.worst(program.rounded(z), program.least_miss)
    return None


def offer_worst_case(solver: Solver, worst: Worst | None, event: str = "decision") -> None:
    """Offer its point, unless a tie could break a leader row."""
    if worst and worst.point is not None and not worst.excess.any():
        with suppress(NumericalError):
            if is_clear_of_jumps(solver.program, worst.point, solver.context):
                solver.incumbent.offer(Face.of_point(solver.program, worst.point), event)
