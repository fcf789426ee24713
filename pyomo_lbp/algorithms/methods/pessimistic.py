"""The global method for ties that go against the leader: a sequence of optimistic programs."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.follower.ties import Ties, Worst
from pyomo_lbp.algorithms.methods.run import Method, Workspace
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.progress import Progress
from pyomo_lbp.algorithms.outcome.verdict import Proved, Status, Verdict
from pyomo_lbp.algorithms.verification.output import FIRST_SECONDS, SAFETY
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.context import Stopped
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.reformulations.adversaries import with_adversaries

_TIES_DO_NOT_MATTER = "Global optimum: the optimistic optimum is as good when ties go against the leader."
_BEST_WORST_CASE = "Global optimum: no decision has a better worst case."
_NO_SAFE_DECISION = (
    "Infeasible: at every decision, some optimal answer of the follower breaks a leader row, or the answers "
    "make the leader's objective worse without end."
)


def solve_pessimistic(workspace: Workspace, optimistic: Method, gap: float) -> Verdict:
    """Each program bounds the worst case, and the next guards the sides that its decision could break."""
    program, incumbent = workspace.scaled.program, workspace.incumbent
    stages, progress = _Stages(workspace, optimistic), Progress(incumbent, workspace.scaled, gap)
    verdict, worst = stages.solve(replace(program, pessimistic=()), "optimistic")
    if verdict.status is Status.INFEASIBLE:
        return verdict
    if incumbent.is_optimal:
        return Verdict(Status.OPTIMAL, _TIES_DO_NOT_MATTER, verdict.proof or "The optimistic bound")
    guarded = np.zeros((2, program.matrix.shape[0]), dtype=bool)
    is_first = True
    while not incumbent.is_optimal:
        progress.update(incumbent.bound, incumbent.value)
        wanted = stages.exposed if worst is None else worst.excess > 0
        if not (is_first or (wanted & ~guarded).any()):
            if verdict.status is Status.UNBOUNDED:
                return verdict
            raise NumericalError("The worst case of the best decision differs from what was proved of it.")
        guarded, is_first = guarded | wanted, False
        verdict, worst = stages.solve(with_adversaries(program, guarded), "worst case")
        if verdict.status is Status.INFEASIBLE:
            if incumbent.faces:
                raise NumericalError("A feasible decision was lost in the program of its worst case.")
            return replace(verdict, message=_NO_SAFE_DECISION)
    return Verdict(Status.OPTIMAL, _BEST_WORST_CASE, f"{verdict.proof or 'A bound'}, with adversaries")


class _Stages:
    """Solves optimistic programs whose first columns are the model's, and offers their worst cases."""

    def __init__(self, workspace: Workspace, optimistic: Method) -> None:
        self._workspace, self._optimistic, program = workspace, optimistic, workspace.scaled.program
        against, n = np.isin(program.owner, program.pessimistic), program.n
        self._against, self._is_timed = against, False
        holds_answer = np.isin(
            np.arange(program.matrix.shape[0]), program.entry_rows[against[program.matrix.indices]]
        )
        # The sides of leader rows that a tie could break.
        self.exposed = (
            np.isfinite([program.lower[n:], program.upper[n:]]) & holds_answer & ~program.followed[n:]
        )

    def solve(self, program: BilevelProgram, event: str) -> tuple[Verdict, Worst | None]:
        """The program's verdict, and the worst case of its best decision."""
        workspace, outer, own = self._workspace, self._workspace.incumbent, Incumbent(program.margin)

        context, early = workspace.context, None

        def pass_on(name: str, *_: object) -> None:
            nonlocal early
            outer.raise_bound(own.bound)
            outer.milp_bound = max(outer.milp_bound, own.milp_bound)
            if name in ("bound", "MILP", "failed"):
                outer.report(name)
            started = time.monotonic()
            if own.faces and not self._is_timed and started > context.started + FIRST_SECONDS:
                # As for verification: one worst case tells how much time to keep back, and is one in hand.
                self._is_timed = True
                with context.counting_apart(), suppress(Stopped):
                    early = self._worst(own.face)
                context.keep_back("worst case", SAFETY * (time.monotonic() - started))

        own.observer = pass_on
        outer.report(event)
        try:
            verdict = self._optimistic(
                replace(workspace, scaled=replace(workspace.scaled, program=program), incumbent=own)
            )
        except Proved as proved:
            verdict = proved.verdict
        finally:
            outer.raise_bound(own.bound)
            if own.unanswered is not None and event == "optimistic":  # later programs have rows of their own
                outer.unanswered = own.unanswered
            try:
                with context.overtime(0.5):  # a decision that was found in time is worth its LPs
                    worst = self._worst(own.face) if own.faces else None
            except Stopped:
                self._offer(early)
                raise
            self._offer(worst)
        if verdict.status is Status.OPTIMAL:
            outer.raise_bound(own.value)
        return verdict, None if verdict.status is Status.UNBOUNDED else worst

    def _worst(self, face: Face) -> Worst | None:
        workspace, program = self._workspace, self._workspace.scaled.program
        # An LP of its own each time, so that the answer does not depend on which were asked before.
        ties = Ties(program, self._against, workspace.backend, workspace.context)
        with suppress(NumericalError):
            return ties.worst(program.rounded(face.solution.primal[: program.n]), program.least_miss)
        return None

    def _offer(self, worst: Worst | None) -> None:
        if worst and worst.point is not None and not worst.excess.any():
            face = Face.of_point(self._workspace.scaled.program, worst.point)
            self._workspace.incumbent.offer(face, "decision")
