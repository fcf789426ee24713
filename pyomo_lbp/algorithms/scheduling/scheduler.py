"""The methods that suit a program share the best point, the bound and the effort, until one has a proof."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

from pyomo_lbp.algorithms.interdiction.walk import WalkShare
from pyomo_lbp.algorithms.outcome.verdict import Proved, Verdict
from pyomo_lbp.algorithms.scheduling.forecast import Forecast
from pyomo_lbp.algorithms.scheduling.sharing import Sharing
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Contender, Entry, Errand, Unpaused, Unsuitable, name_of
from pyomo_lbp.errors import NumericalError, OptionError

# The methods that do not lead get this share of the leader's ticks between them. More finds a better method
# sooner, and delays every proof.
_OTHERS_SHARE = 0.08
# They start after these ticks, plus this many times those of the relaxation, as setting one up takes a few.
_HEAD_START, _RELAXATIONS = 250_000, 10
# A step may overdraw that share by so many LPs. One that is cut short waits for so many times its cost.
_FEW_LPS, _PATIENCE = 30, 3.0
# A search that has had these ticks, and looks like needing so many times the work so far, gets so much less.
_FAIR_TRIAL, _HOPELESS, _HOPELESS_PRICE = 100_000, 1000, 3.0
# A method takes the lead if it is expected to need this many times less than the first. It must also have the
# better bound, or be expected to end within the second number of times the work so far.
_FASTER, _SOON = 3, 10
# The lead is looked at again once the work has grown by this factor.
_REVIEW = 1.05
# The search is shared out only after this many LPs, since many end sooner than a worker could start.
_LPS_BEFORE_SHARING = 200


class _Won(Exception):
    """Ends whatever leads in a contest, from any depth, since another method has the verdict."""

    def __init__(self, contest: Contest, verdict: Verdict, method: str) -> None:
        self.contest, self.verdict, self.method = contest, verdict, method


class _Overtaken(Exception):
    pass


class Contest:
    """The first of the `methods` that suits leads, unless another is clearly gaining more.

    All effort is counted in the context's ticks, so that runs repeat. The `errands` are asked between steps.
    """

    def __init__(self, solver: Solver, methods: Sequence[Contender], errands: Sequence[Errand] = ()) -> None:
        self._solver, self._context, self._waiting = solver, solver.context, list(methods)
        self._entries: list[Entry] = []
        self._errands, self._has_rivals = list(errands), len(methods) > 1
        self._failure: tuple[str, NumericalError] | None = None
        # The search that is ahead of a method that cannot be paused.
        self._ahead: Entry | None = None
        self._started = self._counted = self._context.ticks
        self._credit = -_OTHERS_SHARE * (_HEAD_START + _RELAXATIONS * solver.relaxation_ticks)
        self._least_credit = self._review_at = 0.0

    def run(self) -> Verdict:
        """Search until there is a verdict. Raises NumericalError if all the methods give up."""
        while self._entries or self._waiting:
            try:
                if verdict := self._lead() if self._entries else self._start(self._waiting[0]):
                    return verdict
            except _Overtaken:
                continue
            except _Won as won:
                if won.contest is not self:
                    raise
                self._solver.note_lead(won.method)
                return won.verdict
        raise self._failure[1] if self._failure else NumericalError("An LP of the search was not decided.")

    def _start(self, method: Contender) -> Verdict | None:
        """Set a search up if it suits, or run a method that cannot be paused."""
        verdict, self._counted = None, self._context.ticks
        try:
            if isinstance(method, Unpaused):
                self._waiting.remove(method)
                verdict = method.func(self._solver, partial(self._give_way, Forecast()))
            else:
                self._entries += filter(None, [method(self._solver)])
        except Unsuitable:
            if not self._has_rivals:
                raise
        except NumericalError as error:
            self._note_failure(name_of(method), error)
        # Only now, since the limit of an inner block may cut a set-up short.
        self._waiting = [other for other in self._waiting if other is not method]
        return verdict

    def _give_way(self, forecast: Forecast, bound: float) -> None:
        """Let the searches have their share, beside a method that has reached this bound."""
        self._report_failure()
        ticks = self._count(forecast, bound)
        if self._is_review_due():
            self._ahead = self._overtaking(
                forecast.by_bound(self._solver.incumbent.value), bound, self._entries
            )
        self._catch_up(ticks, None)
        if self._ahead in self._entries:
            last = self._context.ticks + ticks / _OTHERS_SHARE
            while self._context.ticks < last and self._ahead in self._entries:
                self._step(self._ahead)
        self._between_steps()

    def _lead(self) -> Verdict | None:
        """Run the favourite to its end, on the executor if there is one. Raises _Overtaken."""
        self._report_failure()
        solver, context, entry = self._solver, self._context, self._favourite()
        search, share_at = entry.search, context.lps + _LPS_BEFORE_SHARING
        executor = solver.settings.executor if solver.seeks_proof and context.node_limit == math.inf else None
        try:
            self._prepare(entry)
            walks = entry.with_walk and not search.finished
            walk = WalkShare(solver.walk, context) if walks and solver.walk else None

            def after_each(bound: float) -> None:
                solver.progress.update(bound, solver.incumbent.value)
                if search.finished:
                    return
                ticks = self._count(entry.forecast, bound)
                if walk:
                    walk.catch_up()
                self._catch_up(ticks, entry)
                self._between_steps()
                if self._is_futile(entry):
                    self._entries.remove(entry)
                    raise _Overtaken
                if self._is_review_due() and self._favourite() is not entry:
                    raise _Overtaken

            while not search.finished:
                if executor is not None and context.lps >= share_at and search.open_nodes > 1:
                    Sharing(search, entry.recipe, executor).run(after_each)
                else:
                    search.advance()
                    after_each(search.bound)
        finally:
            solver.incumbent.raise_bound(search.bound)
            solver.note_lead(entry.method, entry.ticks_to_go() / max(context.ticks - self._started, 1.0))
        return self._concluded(entry)

    def _prepare(self, entry: Entry) -> None:
        prepare, entry.prepare = entry.prepare, None
        if not entry.search.finished:
            self._solver.incumbent.report(entry.name)
        if prepare and not entry.search.finished:
            try:
                prepare()
            except NumericalError as error:
                self._solver.report_failure(f"points for {entry.method}", str(error))
        self._counted = self._context.ticks

    def _favourite(self) -> Entry:
        first, *others = self._entries
        # The bound of a depth-first search says nothing until it ends.
        bound = first.forecast.bound if first.search.unsearched is None else math.inf
        return self._overtaking(first.ticks_to_go(), bound, others) or first

    def _overtaking(self, to_go: float, bound: float, others: list[Entry]) -> Entry | None:
        """The most promising of those that are clearly ahead of a method with this forecast and bound."""
        soon, forecasts = _SOON * (self._context.ticks - self._started), {e: e.ticks_to_go() for e in others}
        ahead = [
            entry
            for entry, own in forecasts.items()
            if _FASTER * own < to_go and (own < soon or entry.forecast.bound > bound)
        ]
        return min(ahead, key=forecasts.__getitem__, default=None)

    def _is_review_due(self) -> bool:
        if (spent := self._context.ticks - self._started) < self._review_at:
            return False
        self._review_at = _REVIEW * spent
        return True

    def _count(self, forecast: Forecast, bound: float) -> float:
        """Put the ticks since the last count down to one method."""
        ticks, self._counted = self._context.ticks - self._counted, self._context.ticks
        forecast.note(ticks, bound)
        return ticks

    def _catch_up(self, ticks: float, leader: Entry | None) -> None:
        """Spend the others' share of the `ticks`: on setting up, and then on whoever has had least.

        One step may be long. It is cut short where it would overdraw the share, and waits for more to gather.
        """
        context = self._context
        self._credit += _OTHERS_SHARE * ticks
        while self._credit > self._least_credit:
            waiting = [method for method in self._waiting if not isinstance(method, Unpaused)]
            others = [entry for entry in self._entries if entry is not leader]
            if not (waiting or others):
                return
            entry = None if waiting else min(others, key=lambda other: other.forecast.ticks)
            before, is_done = context.ticks, False
            with context.allowing(_FEW_LPS + self._credit * context.lps / max(context.ticks, 1.0)):
                if entry is None:
                    self._start(waiting[0])
                else:
                    self._step(entry)
                is_done = True
            spent = max(context.ticks - before, 1.0)
            if entry is not None and entry in self._entries and self._is_futile(entry):
                self._entries.remove(entry)
            self._credit -= spent * (_HOPELESS_PRICE if entry and self._is_hopeless(entry) else 1.0)
            self._least_credit = 0.0 if is_done else _PATIENCE * spent
            self._report_failure()

    def _is_futile(self, entry: Entry) -> bool:
        """Whether a special search has left out points of any cost, so that only another can give a proof."""
        if entry.search.abandoned > -math.inf or entry.method == "branch" or not self._solver.seeks_proof:
            return False
        return bool(self._waiting) or any(other.search.abandoned > -math.inf for other in self._entries)

    def _is_hopeless(self, entry: Entry) -> bool:
        so_far = self._context.ticks - self._started
        return entry.forecast.ticks > _FAIR_TRIAL and entry.ticks_to_go() > _HOPELESS * so_far

    def _step(self, entry: Entry) -> None:
        """One node of a search that does not lead."""
        search, self._counted = entry.search, self._context.ticks
        try:
            if not search.finished:
                search.advance()
            self._count(entry.forecast, search.bound)
            self._solver.progress.update(search.bound, search.incumbent.value)
            verdict = self._concluded(entry) if search.finished else None
        except Proved as proved:
            verdict = proved.verdict
        if verdict:
            raise _Won(self, verdict, entry.method)

    def _between_steps(self) -> None:
        outcomes = [errand(self._solver) or errand for errand in self._errands]
        self._errands = [outcome for outcome in outcomes if not isinstance(outcome, bool)]
        self._solver.between_steps()
        self._counted = self._context.ticks

    def _concluded(self, entry: Entry) -> Verdict | None:
        try:
            verdict = entry.conclude()
        except NumericalError as error:
            self._note_failure(entry.method, error)
            verdict = None
        self._entries.remove(entry)
        return verdict

    def _note_failure(self, method: str, error: NumericalError) -> None:
        """Record that a method gave up. That is logged if another goes on, and else ends the solve."""
        self._report_failure()
        self._failure = method, error

    def _report_failure(self) -> None:
        """Log the last failure, now that the solve is known to go on."""
        if self._failure:
            self._solver.report_failure(self._failure[0], str(self._failure[1]))
            self._failure = None


def run_alone(solver: Solver, method: Contender, errands: Sequence[Errand] = ()) -> Verdict | None:
    """Run the method that the user asked for.

    The result is None if it gives up, or if it does not suit and the solve does not insist.
    """
    name = solver.settings.method
    try:
        return Contest(solver, [method], errands).run()
    except Unsuitable as cause:
        if solver.settings.insists:
            raise OptionError(
                f"method='{name}' does not suit this model: {cause}. "
                "Leave method= out, or give 'branch', which takes any model."
            ) from None
    except NumericalError as error:
        solver.report_failure(name, str(error))
    return None
