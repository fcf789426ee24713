"""Solve the independent parts of a program apart, so that their work adds up."""

from __future__ import annotations

import math
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.composite.subsolve import Subsolve
from pyomo_lbp.algorithms.kinds.table import kind_of
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent, Lead
from pyomo_lbp.algorithms.outcome.verdict import (
    APPROACHED,
    MEETS_RELAXATION,
    SEARCH_EXHAUSTED,
    NoOptimum,
    Status,
    Verdict,
)
from pyomo_lbp.algorithms.scheduling.solver import Settings, Solver, SteppedMethod
from pyomo_lbp.algorithms.scheduling.task import Steps, completed
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.ordered import results_in_order
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import ROUNDING, Floats, Indices
from pyomo_lbp.program.parts import fingerprint, independent_parts
from pyomo_lbp.reformulations.base import Selection

# The LPs for each part in each pass. The first keeps a hard part from starving the others, and what it has
# not finished starts again. The last is for proofs that cancelling costs have left too coarse.
_PASSES = (1500, math.inf, math.inf)
# A part of the first pass on a worker gets at most these seconds, since nothing else can stop it there.
_MOST_SECONDS = 5.0
# The parts' proofs together may leave this share of the objective in doubt.
_MOST_DOUBT = 5e-7
_MESSAGE = "Global optimum: each independent part of the model is at its optimum."


def solve_by_parts(method: SteppedMethod, solver: Solver) -> Steps[Verdict | None]:
    """For a program that falls apart. Each part gets the methods that suit it, the smallest part first.

    A method that was asked for has to suit only the largest.
    """
    members = independent_parts(solver.program)
    if len(members) < 2:
        return None
    parts = _Parts(solver, sorted(members, key=len))
    for lps in _PASSES if solver.seeks_proof else _PASSES[:2]:
        try:
            yield from parts.improve(method, lps)
        finally:
            parts.offer()
        solver.progress.update(parts.bound, solver.incumbent.value)
        if verdict := parts.verdict():
            return verdict
    return None


@dataclass
class _Proof:
    """A part's verdict, and by how much its optimum may be off."""

    verdict: Verdict
    doubt: float = 0.0


class _Found(NamedTuple):
    """What the solve of a part has left. It has no `verdict` if it was cut short."""

    verdict: Verdict | None
    bound: float
    point: Floats | None
    infeasible_decision: Floats | None
    lead: Lead | None = None


class _Job(NamedTuple):
    """A part of the first pass, which has to beat the cost `known`."""

    method: SteppedMethod
    part: Selection
    settings: Settings
    known: float


def _first_pass(job: _Job, context: Context) -> _Found:
    """A failure is left to the second pass, which meets it again."""
    program, verdict = job.part.program, None
    caller = Solver(program, kind_of(program), job.settings, context, Incumbent(program.margin))
    inner = Subsolve(caller, job.part, job.known)
    endings = (Stopped, NumericalError, KeyboardInterrupt)  # a terminal sends Ctrl-C to workers too
    with suppress(*endings), context.within(_MOST_SECONDS), context.allowing(_PASSES[0]):
        verdict = completed(inner.steps(job.method))
    return _Found(verdict, inner.bound, inner.point, inner.infeasible_decision, caller.incumbent.lead)


class _Parts:
    """The best point, the bound and the proof of each part."""

    def __init__(self, solver: Solver, members: list[Indices]) -> None:
        self._solver, self._members, program = solver, members, solver.program
        self._columns = [part[part < program.n] for part in members]
        self._z: Floats = np.zeros(program.n)
        self._costs = np.full(len(members), math.inf)
        if solver.incumbent.faces:
            self._z = solver.incumbent.face.solution.primal[: program.n].copy()
            self._costs = np.array([program.cost[columns] @ self._z[columns] for columns in self._columns])
        self._bounds, self._infeasible = self._relaxed_bounds(), dict[int, Floats]()
        # The parts' costs may cancel, so a part is skipped only within the margin of an objective of zero.
        is_settled = self._bounds >= self._costs - program.margin(-program.constant)
        self._proofs = {number: _Proof(MEETS_RELAXATION) for number in np.flatnonzero(is_settled).tolist()}
        self._equals = self._equal_parts([k for k in range(len(members)) if k not in self._proofs])
        self._twins = {twin for twins in self._equals.values() for twin in twins}

    @property
    def bound(self) -> float:
        """A proved bound on the whole cost."""
        bounds = np.minimum(self._bounds, self._costs)
        return (
            float(bounds.sum() - ROUNDING * np.abs(bounds).sum()) if np.isfinite(bounds).all() else -math.inf
        )

    def improve(self, method: SteppedMethod, lps: float) -> Steps[None]:
        """Give each part without a proof this many LPs. Raises NoOptimum if one is infeasible."""
        # Tolerances are relative, so each part's objective is made an equal share of the whole.
        share = (sum(self._costs.tolist()) + self._solver.program.constant) / len(self._costs)
        solver, order = self._solver, np.argsort(self._costs < math.inf, kind="stable").tolist()
        numbers = [number for number in order if number not in self._proofs and number not in self._twins]

        def part(number: int) -> Selection:
            constant = share - self._costs[number] if math.isfinite(share) else 0.0
            return Selection(solver.program, self._members[number], float(constant))

        if lps == math.inf or solver.executor is None or solver.settings.method != "auto":
            for number in numbers:
                yield from self._solve(number, part(number), method, lps)
                if lps == math.inf:
                    self.offer()
            return
        alone = Settings(solver.backend, gap=solver.settings.gap)
        jobs = [_Job(method, part(number), alone, float(self._costs[number])) for number in numbers]
        results = results_in_order(_first_pass, jobs.__getitem__, len(jobs), solver.executor, solver.context)
        with closing(results):
            for k, found in results:
                solver.incumbent.lead = found.lead or solver.incumbent.lead
                self._keep(numbers[k], jobs[k].part, found)
                self._conclude(numbers[k], jobs[k].part, found.verdict)
                yield None
        solver.context.remaining()

    def offer(self) -> None:
        """Offer the whole point, once each part has one. Raises NoOptimum if one of those is unbounded."""
        if (self._costs == math.inf).any():
            return
        incumbent, is_bounded = self._solver.incumbent, np.isfinite(self._costs).all()
        incumbent.offer(
            Face.of_point(self._solver.program, self._z.copy()) if is_bounded else Face.unbounded(), "parts"
        )
        for number, point in self._infeasible.items():
            incumbent.infeasible_decision = self._z.copy()
            incumbent.infeasible_decision[self._columns[number]] = point[self._columns[number]]

    def verdict(self) -> Verdict | None:
        """That of the least exact proof, if all parts have one. Proofs that are too coarse are forgotten."""
        program, proofs = self._solver.program, list(self._proofs.values())
        if len(proofs) < len(self._costs):
            return None
        allowed = _MOST_DOUBT * abs(self._costs.sum() + program.constant) + program.margin(-program.constant)
        if sum(proof.doubt for proof in proofs) > allowed:
            self._proofs = {k: one for k, one in self._proofs.items() if one.doubt <= allowed / len(proofs)}
            return None
        if any(proof.verdict.is_approached for proof in proofs):
            return APPROACHED
        searched = (proof.verdict for proof in proofs if proof.verdict.proof != MEETS_RELAXATION.proof)
        weakest = max(searched, key=lambda verdict: verdict.resolution, default=SEARCH_EXHAUSTED)
        return replace(weakest, status=Status.OPTIMAL, message=_MESSAGE)

    def _equal_parts(self, numbers: list[int]) -> dict[int, list[int]]:
        """For the first of some equal parts, the others. They take whatever it finds."""
        program, sorts = self._solver.program, dict[bytes, list[int]]()
        # Only parts with the same costs and sides are built, to be compared whole.
        for number in numbers:
            members = self._members[number]
            key = fingerprint(
                (program.cost[self._columns[number]], program.lower[members], program.upper[members])
            )
            sorts.setdefault(key, []).append(number)
        equals: dict[bytes, list[int]] = {}
        for number in (number for alike in sorts.values() if len(alike) > 1 for number in alike):
            equals.setdefault(fingerprint(program.part(self._members[number])), []).append(number)
        return {first: others for first, *others in equals.values()}

    def _share_with_equals(self, number: int) -> None:
        for twin in self._equals.get(number, ()):
            self._bounds[twin] = max(self._bounds[twin], self._bounds[number])
            if self._costs[number] < self._costs[twin]:
                self._z[self._columns[twin]] = self._z[self._columns[number]]
                self._costs[twin] = self._costs[number]
            if number in self._proofs:
                self._proofs[twin] = self._proofs[number]

    def _solve(self, number: int, part: Selection, method: SteppedMethod, lps: float) -> Steps[None]:
        solver, known = self._solver, float(self._costs[number])
        # A long solve gains from having the point itself, and a short one needs only its cost.
        start = self._z if known < math.inf and lps == math.inf else None
        inner, verdict = Subsolve(solver, part, known if start is None else math.inf), None
        try:
            with solver.context.allowing(lps):
                verdict = yield from inner.steps(
                    method,
                    start,
                    on_event=lambda: self._raise_bound(number, part, inner.bound),
                    insists=number == len(self._members) - 1,
                )
        finally:
            self._keep(number, part, _Found(verdict, inner.bound, inner.point, inner.infeasible_decision))
        self._conclude(number, part, verdict)

    def _raise_bound(self, number: int, part: Selection, bound: float) -> None:
        # A part's bound may rest on its own margin, which is wide if the parts' costs cancel.
        doubt = part.program.margin(bound) if math.isfinite(bound) else 0.0
        self._bounds[number] = max(self._bounds[number], bound - doubt)
        self._solver.incumbent.raise_bound(self.bound)

    def _keep(self, number: int, part: Selection, found: _Found) -> None:
        columns = self._columns[number]
        if found.verdict is None or found.verdict.proof is None:
            self._raise_bound(number, part, found.bound)
        cost = math.inf if found.point is None else float(part.program.cost @ found.point[columns])
        if found.point is not None and cost < self._costs[number]:
            self._z[columns], self._costs[number] = found.point[columns], cost
        if found.infeasible_decision is not None:
            self._infeasible = {number: found.infeasible_decision}
        self._share_with_equals(number)

    def _conclude(self, number: int, part: Selection, verdict: Verdict | None) -> None:
        incumbent = self._solver.incumbent
        if verdict is not None and verdict.proof is not None:
            if verdict.status is Status.UNBOUNDED:
                self._costs[number], self._proofs[number] = -math.inf, _Proof(verdict)
                self._share_with_equals(number)
                return
            if self._costs[number] == math.inf:
                raise NoOptimum(verdict)
            doubt = verdict.resolution * abs(self._costs[number] + part.program.constant)
            self._bounds[number] = max(self._bounds[number], self._costs[number] - doubt)
            self._proofs[number] = _Proof(verdict, doubt)
            incumbent.resolution = max(incumbent.resolution, verdict.resolution)
        elif verdict is not None and verdict.is_approached:
            self._proofs[number] = _Proof(verdict)
        self._share_with_equals(number)
        self._solver.progress.update(self.bound, incumbent.value)

    def _relaxed_bounds(self) -> Floats:
        """Each part's share of the bound that the duals of the relaxation prove, less all of its rounding."""
        program = self._solver.program
        relaxed = self._solver.polyhedra.primal.solve(program.cost, program.lower, program.upper)
        if not relaxed.optimal:
            return np.full(len(self._members), -math.inf)
        terms, rounding = relaxed.bound_terms(program.lower, program.upper)
        return np.array([terms[part].sum() for part in self._members]) - rounding
