"""The one scheduler: tasks share the best point, the bound and the effort, until one has a proof."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.algorithms.scheduling.forecast import Outlook
from pyomo_lbp.algorithms.scheduling.solver import Solver, TaskMaker, name_of, suitable
from pyomo_lbp.algorithms.scheduling.task import Report, Steps, Task, Unsuitable
from pyomo_lbp.algorithms.scheduling.two_solves import THREADS_FOR_A_PROOF
from pyomo_lbp.engines.context import Context
from pyomo_lbp.errors import NumericalError, OptionError

# The rivals that do not lead get this share of the leader's ticks between them. More finds a better method
# sooner, and delays every proof. Beside a MILP they may get the second share.
_RIVALS_SHARE, _SHARE_BESIDE_A_MILP = 0.08, 1.0
# They start after these ticks, plus this many times those of the relaxation, as setting one up takes a few.
_HEAD_START, _RELAXATIONS = 250_000, 10
# A step may overdraw that share by so many LPs. One that is cut short waits for so many times its cost.
_FEW_LPS, _PATIENCE = 30, 3.0
# A rival takes the lead if it is expected to need this many times less than the first. It must also have the
# better bound, or be expected to end within the second number of times the work so far.
_FASTER, _SOON = 3, 10
# A MILP, whose bound rises in jumps, also takes it with this share of the first rival's gap, or with the
# second share if that one has no end in sight.
_GAP_AHEAD, _GAP_AHEAD_OF_HOPELESS = 0.1, 0.6
# The lead is looked at again once the work has grown by this factor.
_REVIEW = 1.05
# A MILP has a share of its own, since its bound says little until late. That is the first if the leader is
# expected to end soon.
_LEAST_MILP_SHARE, _MILP_SHARE = 0.1, 0.3
# Otherwise it gets as much as the leader if that has no end in sight, or it leaves this share of the gap.
GAP_PROMISING = 0.9


@dataclass
class _Tally:
    ticks: float = 0.0


class Scheduler:
    """The first of the `rivals` that suits leads, unless another is clearly gaining more.

    After each step of the leader, the other rivals and the `heuristics` spend what their shares have earned.
    All effort is counted in ticks, so that runs repeat.
    """

    def __init__(
        self, solver: Solver, rivals: Sequence[TaskMaker], heuristics: Sequence[TaskMaker] = ()
    ) -> None:
        self._solver, self._context, self._waiting = solver, solver.context, list(rivals)
        self._rivals, self._heuristics = list[Task](), suitable(heuristics, solver)
        self._started, self._review_at, self._least_credit = self._context.ticks, 0.0, 0.0
        self._leaders = _Tally()
        head_start = _HEAD_START + _RELAXATIONS * solver.relaxation_ticks
        self._share = Share(self._leaders, _RIVALS_SHARE, head_start)
        self._milps_share = Share(self._leaders, 1.0, head_start)
        self._unsuitable = Unsuitable()
        self._failure: tuple[str, NumericalError] | None = None
        self._has_failed = False

    def steps(self) -> Steps[Verdict | Unsuitable]:
        """Work until there is a verdict. Raises NumericalError if all the rivals that suit give up."""
        try:
            while self._rivals or self._waiting:
                if not self._rivals:
                    self._set_up_next()
                elif verdict := (yield from self._lead(self._favourite())):
                    return verdict
        finally:
            with ExitStack() as stack:
                for task in self._rivals + self._heuristics:
                    stack.callback(task.close)
        if self._failure:
            raise self._failure[1]
        if self._has_failed:
            raise NumericalError("An LP of the search was not decided.")
        return self._unsuitable

    def _set_up_next(self) -> None:
        make = self._waiting[0]
        try:
            made = make(self._solver)
        except NumericalError as error:
            self._note_failure(name_of(make), error)
        else:
            if isinstance(made, Task):
                self._rivals.append(made)
            else:
                self._unsuitable = made
        self._waiting.pop(0)  # only now, since a limit may cut a set-up short

    def _lead(self, leader: Task) -> Steps[Verdict | None]:
        """Step a task until there is a verdict, or it is done, or another is the favourite."""
        self._report_failure()
        solver, winner, helpers = self._solver, leader, list[Task]()
        try:
            solver.leader, solver.outlook = leader.name, Outlook.OPEN
            helpers = leader.lead()
            while leader in self._rivals:
                before, share = self._context.ticks, self._share_beside(leader)
                report = self._step(leader)
                self._leaders.ticks += self._context.ticks - before
                if report.is_done:
                    return report.outcome if isinstance(report.outcome, Verdict) else None
                self._share.spent -= (share - _RIVALS_SHARE) * (self._context.ticks - before)
                self._give_turns(helpers)
                if won := self._catch_up(leader) or self._let_milp_follow(leader):
                    winner, verdict = won
                    return verdict
                if leader.is_starting and solver.incumbent.faces:
                    self._hold_back_heuristics()
                else:
                    self._give_turns(self._heuristics)
                yield report.claimed
                if self._is_review_due():
                    solver.outlook = leader.forecast.outlook(self._ticks_to_go(leader))
                    if self._favourite() is not leader:
                        break
            return None
        finally:
            for helper in helpers:
                helper.close()
            leader.follow()
            so_far = max(self._context.ticks - self._started, 1.0)
            if winner.name:
                solver.note_lead(winner.name, self._ticks_to_go(winner) / so_far)

    def _share_beside(self, leader: Task) -> float:
        """That of the other searches. One that has lost the lead to a MILP may yet end before it."""
        if leader.runs_aside and (self._context.cores > THREADS_FOR_A_PROOF or leader is not self._rivals[0]):
            return _SHARE_BESIDE_A_MILP
        return _RIVALS_SHARE

    def _step(self, rival: Task) -> Report:
        """One step of a rival. It drops out if it is done, has failed, or must leave the proof to others."""
        solver, before = self._solver, self._context.ticks
        try:
            report = rival.step()
        except NumericalError as error:
            self._note_failure(rival.name or solver.settings.method, error)
            report = Report(is_done=True)
        if not report.is_done:
            rival.forecast.note(self._context.ticks - before, report.claimed)
            solver.progress.update(report.bound, solver.incumbent.value)
        elif isinstance(report.outcome, Unsuitable):
            self._unsuitable = report.outcome
        else:
            self._has_failed = True
        if report.is_done or not (rival.may_prove or self._is_needed(rival)):
            self._rivals.remove(rival)
        return report

    def _is_needed(self, rival: Task) -> bool:
        """Whether a search that can prove nothing is still the best source of points."""
        has_others = bool(self._waiting) or any(other.may_prove for other in self._rivals)
        return not (has_others and self._solver.seeks_proof)

    def _give_turns(self, heuristics: list[Task]) -> None:
        for heuristic in heuristics.copy():
            if give_turns(heuristic, self._context):
                heuristics.remove(heuristic)

    def _hold_back_heuristics(self) -> None:
        for heuristic in self._heuristics:
            assert heuristic.share is not None
            heuristic.share.spent += max(heuristic.share.credit, 0.0)

    def _catch_up(self, leader: Task) -> tuple[Task, Verdict] | None:
        """Spend the rivals' share on setting them up, and then on whichever has had least.

        One step may be long. It is cut short where it would overdraw the share, and waits for more to gather.
        """
        context, share = self._context, self._share
        while (credit := share.credit) > self._least_credit:
            others = [
                rival
                for rival in self._rivals
                if rival is not leader and rival.may_follow and not rival.runs_aside
            ]
            if not (self._waiting or others):
                break
            rival = None if self._waiting else min(others, key=lambda other: other.forecast.ticks)
            lps = _FEW_LPS + credit * context.lps / max(context.ticks, 1.0)
            before, report = context.ticks, None
            with context.allowing(lps if rival is None or rival.CAN_RESTART else math.inf):
                if rival:
                    report = self._step(rival)
                else:
                    self._set_up_next()
                    report = Report()
            if rival and report and isinstance(report.outcome, Verdict):
                return rival, report.outcome
            spent = max(context.ticks - before, 1.0)
            share.spent += spent
            self._least_credit = _PATIENCE * spent if report is None else 0.0
            self._report_failure()
        return None

    def _let_milp_follow(self, leader: Task) -> tuple[Task, Verdict] | None:
        """Spend its own share on the first MILP that can follow. One that leads is the more special."""
        milp = next((rival for rival in self._rivals if rival.runs_aside and rival.may_follow), None)
        if milp is None or leader.runs_aside:
            self._milps_share.spent += max(self._milps_share.credit, 0.0)
            return None
        while milp in self._rivals and self._milps_share.credit > 0:
            before, report = self._context.ticks, self._step(milp)
            if isinstance(report.outcome, Verdict):
                return milp, report.outcome
            self._milps_share.spent += max(self._context.ticks - before, 1.0) / self._share_of(milp)
            self._report_failure()
        return None

    def _share_of(self, milp: Task) -> float:
        """The share of the leader's ticks that a MILP gets."""
        outlook = self._solver.outlook
        if outlook is Outlook.ENDS_SOON:
            return _LEAST_MILP_SHARE
        is_promising = self._leaves_less(milp, GAP_PROMISING)
        return 1.0 if is_promising or outlook is Outlook.HOPELESS else _MILP_SHARE

    def _favourite(self) -> Task:
        """The first rival, or the most promising of those that are clearly ahead of it."""
        first, *others = self._rivals
        if first.is_starting:
            return first
        to_go, soon = self._ticks_to_go(first), _SOON * (self._context.ticks - self._started)
        # The bound of a depth-first search says nothing until it ends.
        bound = first.forecast.bound if first.unsearched is None else math.inf
        forecasts = {rival: self._ticks_to_go(rival) for rival in others}
        ahead = [
            rival
            for rival, own in forecasts.items()
            if _FASTER * own < to_go
            and ((own < soon and not first.runs_aside) or rival.forecast.bound > bound)
        ]
        if to_go > soon and self._solver.incumbent.value < math.inf:
            is_hopeless = Outlook.of(self._context.ticks - self._started, to_go) is Outlook.HOPELESS
            share = _GAP_AHEAD_OF_HOPELESS if is_hopeless else _GAP_AHEAD
            ahead += [rival for rival in others if rival.runs_aside and self._leaves_less(rival, share)]
        return min(ahead, key=forecasts.__getitem__, default=first)

    def _leaves_less(self, milp: Task, share: float) -> bool:
        """Whether a MILP claims less than a share of the proved gap. Without a gap, any better bound does."""
        incumbent, own = self._solver.incumbent, milp.forecast.bound
        best, proved = incumbent.value, incumbent.bound
        return own > proved and (best == math.inf or best - own < share * (best - proved))

    def _ticks_to_go(self, rival: Task) -> float:
        if rival.unsearched is None:
            return rival.forecast.by_bound(self._solver.incumbent.value)
        return rival.forecast.by_share(rival.unsearched)

    def _is_review_due(self) -> bool:
        if not self._rivals or (spent := self._context.ticks - self._started) < self._review_at:
            return False
        self._review_at = _REVIEW * spent
        return True

    def _note_failure(self, method: str, error: NumericalError) -> None:
        """Record that a method gave up. That is logged if another goes on, and else ends the solve."""
        self._report_failure()
        self._failure, self._has_failed = (method, error), True

    def _report_failure(self) -> None:
        """Log the last failure, now that the solve is known to go on."""
        if self._failure:
            self._solver.report_failure(self._failure[0], str(self._failure[1]))
            self._failure = None


def give_turns(heuristic: Task, context: Context) -> bool:
    """Step a heuristic until its share is spent or it has nothing to do for now. True if it is done."""
    share = heuristic.share
    assert share is not None
    earned = share.spent + share.credit  # what its own turns earn has to wait, lest it starve the others
    while share.spent <= earned and share.credit >= 0:
        before = context.ticks
        try:
            if heuristic.step().is_done:
                return True
        except NumericalError:  # no proof rests on it
            return True
        if context.ticks == before:
            break
        share.spent += context.ticks - before
    return False


def run_rivals(
    solver: Solver, rivals: Sequence[TaskMaker], heuristics: Sequence[TaskMaker] = ()
) -> Steps[Verdict]:
    """Schedule rivals of which one takes any program."""
    outcome = yield from Scheduler(solver, rivals, heuristics).steps()
    assert isinstance(outcome, Verdict)
    return outcome


def run_alone(
    solver: Solver, method: TaskMaker, heuristics: Sequence[TaskMaker] = ()
) -> Steps[Verdict | None]:
    """Run the method that the user asked for.

    The result is None if it gives up, or if it does not suit and the solve does not insist.
    """
    name = solver.settings.method
    try:
        outcome = yield from Scheduler(solver, [method], heuristics).steps()
    except NumericalError as error:
        solver.report_failure(name, str(error))
        return None
    if isinstance(outcome, Unsuitable) and solver.settings.insists:
        raise OptionError(
            f"method='{name}' does not suit this model: {outcome.reason}. "
            "Leave method= out, or give 'branch', which takes any model."
        )
    return outcome if isinstance(outcome, Verdict) else None
