"""The order of the tests. Those that take only LPs come first."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from pyomo_lbp.algorithms.outcome.verdict import Status
from pyomo_lbp.algorithms.running.run import Outcome
from pyomo_lbp.diagnosis.conflicts import any_point, conflicts_among
from pyomo_lbp.diagnosis.findings import Cause, Finding
from pyomo_lbp.diagnosis.members import Members
from pyomo_lbp.diagnosis.rays import followers_ray, leaders_ray, plans_ray, proved_ray
from pyomo_lbp.diagnosis.recourse import recourse_findings
from pyomo_lbp.diagnosis.responses import Responses, needs_bounds, on_responses
from pyomo_lbp.diagnosis.solving import ANY_GAP, solved, solved_in_rounds, without_objective
from pyomo_lbp.engines.context import Stopped
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.modeling.trilevel_model import adversarial_of, trilevel_form


class Diagnosis:
    """`finding` is the best so far. `status` is "infeasible" or "unbounded" if a solve has proved that."""

    def __init__(self, linear: LinearModel, status: str = "unknown") -> None:
        self._linear, self._problem, self._context = linear, linear.compiled.problem, linear.context
        self.members, self.finding = Members(linear.compiled), Finding(status)
        self._adversarial, self._is_limit = adversarial_of(linear.compiled), on_responses(self._problem)

    def refuse_unsupported(self) -> None:
        """Raise ModelError where `lbp_global` would."""
        if self._linear.compiled.levels.adversary is None:
            self._linear.presolved  # noqa: B018
        else:
            trilevel_form(self._linear.compiled, self._context)

    def run(self) -> None:
        """Work until all is known, or up to a limit of the context."""
        with suppress(Stopped, NumericalError):
            for finding in self._findings():
                if further := self.members.behind_big_ms(finding.conflict):
                    finding = replace(finding, conflict=[*finding.conflict, *further], is_irreducible=False)
                if finding.status == "unknown":
                    self.finding = replace(finding, status=self.finding.status)
                elif self.finding.status in ("unknown", "feasible", finding.status):
                    self.finding = finding

    def _findings(self) -> Iterator[Finding]:
        if self.finding.status != "unbounded":
            yield from self._conflicts(by_lp_alone=True)
        if self.finding.cause is None:
            has_three_levels = self._linear.compiled.levels.adversary is not None
            yield from self._with_three_levels() if has_three_levels else self._with_two_levels()

    def _conflicts(self, by_lp_alone: bool) -> Iterator[Finding]:
        """Among the leader's own rows, then with the adversary's, and then with the followers'."""
        followed, adversarial = self._problem.followed, self._adversarial
        stages = [(Cause.LEADER_ROWS, ~(followed | adversarial | self._is_limit))]
        stages += [(Cause.NO_SCENARIO, ~followed)] * bool(adversarial.any())
        for cause, is_used in [*stages, (Cause.FOLLOWER_INFEASIBLE, ~self._is_limit)]:
            conflicts = conflicts_among(
                self._problem, self.members.of_sides, is_used, self._context, by_lp_alone
            )
            for members, is_irreducible in conflicts:
                yield Finding("infeasible", cause, members, is_irreducible)
            if self.finding.cause is not None:
                return

    def _with_two_levels(self) -> Iterator[Finding]:
        problem, context = self._problem, self._context
        responses = Responses(problem, self.members.of_sides, context)
        if responses.members and self.finding.status != "unbounded":
            yield from responses.findings()
            if responses.has_no_response:
                yield from self._without_response()
            if self.finding.cause is not None:
                return
        if self.finding.status in ("unknown", "feasible"):
            form = self._linear.presolved.reformulation
            if ray := proved_ray(problem, form, context):
                yield ray
                return
            # Beside a jump, only the whole proof tells whether the infimum has a point.
            has_jumps = form.program.has_jumps
            yield from self._status_of(
                solved(problem, context, ANY_GAP * (not has_jumps), form=form), has_jumps
            )
        if self.finding.status == "unbounded":
            yield leaders_ray(problem, context)
        elif self.finding.status == "infeasible":
            yield from self._with_worst_ties() if problem.pessimistic else ()
            if self.finding.cause is None and not responses.members:
                yield from self._without_response()

    def _with_worst_ties(self) -> Iterator[Finding]:
        """A decision is also ruled out if its worst case is infinite."""
        if solved(without_objective(self._problem), self._context).point is not None:
            yield Finding("infeasible", Cause.ENDLESS_TIES)

    def _status_of(self, outcome: Outcome, has_jumps: bool = False) -> Iterator[Finding]:
        """A problem with a point and a finite bound has an optimum, if it has finitely many closed faces."""
        verdict = outcome.verdict
        if verdict.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            yield Finding(verdict.status.value)
        elif has_jumps and verdict.status is Status.OPTIMAL and verdict.is_approached:
            yield Finding("feasible", Cause.NOT_ATTAINED, point=outcome.point)
        elif outcome.point is not None:
            has_optimum = verdict.status is Status.OPTIMAL if has_jumps else outcome.bound > -math.inf
            yield Finding("optimal" if has_optimum else "feasible")

    def _without_response(self) -> Iterator[Finding]:
        """Where no decision has a response, even apart from the leader's rows on those."""
        problem, context = self._problem, self._context
        if (z := any_point(problem, ~self._is_limit, context)) is None:
            yield from self._conflicts(by_lp_alone=False)
        # Only where the bounds of a dual had to stay is there another way to have no response.
        elif not needs_bounds(problem)[problem.duals.column].any():
            if (direction := followers_ray(problem, z, context)) is not None:
                yield Finding("infeasible", Cause.FOLLOWER_UNBOUNDED, point=z, direction=direction)
            elif len(self._linear.compiled.levels.followers) > 1 and not problem.has_separate_lps:
                yield Finding("infeasible", Cause.NO_EQUILIBRIUM)

    def _with_three_levels(self) -> Iterator[Finding]:
        compiled, problem, context = self._linear.compiled, self._problem, self._context
        if self.finding.status != "unbounded":
            rounds = solved_in_rounds(compiled, context)
            yield from self._status_of(rounds.outcome)
        if self.finding.status == "unbounded":
            indifferent = replace(without_objective(problem), follower_cost=0 * problem.cost)
            indifferent = replace(indifferent, products=problem.products[problem.products.place >= 0])
            z = solved_in_rounds(replace(compiled, problem=indifferent), context).outcome.point
            if z is not None:
                yield plans_ray(problem, z, self._adversarial, context)
        elif rounds.outcome.verdict.status is Status.INFEASIBLE:
            yield from self._conflicts(by_lp_alone=False)
            if self.finding.cause is None and rounds.without_recourse is not None:
                yield from recourse_findings(
                    problem, self.members.of_sides, self._adversarial, rounds, context
                )
