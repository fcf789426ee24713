"""A solve within a solve."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from pyomo_lbp.algorithms.kinds.table import kind_of
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.progress import GapReached
from pyomo_lbp.algorithms.outcome.verdict import TIME_LIMIT, NoOptimum, Status, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver, SteppedMethod
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.reformulations.base import Reformulation

# The events that tell of the caller's progress too. The points of a subsolve need not be the caller's.
_SHARED_EVENTS = ("bound", "MILP", "failed")


class Subsolve:
    """Solves a reformulation of the caller's program, or of a relaxation or a part of it.

    Points, costs and the `cutoff` are all in the caller's terms. Only a point that costs less than the cutoff
    counts. What was found can be read at any time, also after a limit has raised.
    """

    def __init__(self, caller: Solver, reformulation: Reformulation, cutoff: float = math.inf) -> None:
        self._caller, self._reformulation = caller, reformulation
        self._incumbent = Incumbent(reformulation.program.margin, reformulation.own_cost(cutoff))

    def steps(
        self,
        method: SteppedMethod,
        start: Floats | None = None,
        share: float = 1.0,
        on_event: Callable[[], None] = lambda: None,
        insists: bool = False,
    ) -> Steps[Verdict]:
        """Run a method from the decision of `start`, for a `share` of the time and the nodes that are left.

        The verdict is `infeasible` if no point beats the cutoff, and that of the time limit if the share is
        used up. A limit of the whole solve raises, as it does anywhere. It `insists` on the method that was
        asked for only if the caller does too. Each step yields the bound so far.
        """
        caller, own, reformulation = self._caller, self._incumbent, self._reformulation

        def observe(event: str, *_: object) -> None:
            on_event()
            if event in _SHARED_EVENTS:
                caller.incumbent.report(event)

        own.observer = observe
        settings = replace(
            caller.settings,
            start="auto" if start is None else reformulation.from_original(start),
            insists=insists and caller.settings.insists,
        )
        program, verdict = reformulation.program, TIME_LIMIT
        solver = Solver(program, kind_of(program), settings, caller.context, own)
        solver.seeks_proof, solver.is_subsolve = caller.seeks_proof, True
        try:
            with (
                caller.context.allowing_share(share),
                closing(Routine("", method(solver), caller.context)) as task,
            ):
                while not (report := task.step()).is_done:
                    yield self.bound
                assert isinstance(report.outcome, Verdict)
                verdict = report.outcome
        except (NoOptimum, GapReached) as end:
            verdict = end.verdict
        finally:
            own.observer = None  # it holds this object, and so would keep the LPs until the collector comes
            caller.incumbent.lead = own.lead or caller.incumbent.lead
        verdict = replace(verdict, resolution=max(verdict.resolution, own.resolution))
        caller.incumbent.resolution = max(caller.incumbent.resolution, verdict.resolution)
        if verdict.status in (Status.OPTIMAL, Status.INFEASIBLE):
            own.raise_bound(own.value)
        if verdict.status is Status.OPTIMAL and not own.faces:
            return replace(verdict, status=Status.INFEASIBLE)
        return verdict

    @property
    def has_point(self) -> bool:
        """Whether one has beaten the cutoff."""
        return bool(self._incumbent.faces)

    @property
    def point(self) -> Floats | None:
        """The best point, which has not been verified."""
        faces = self._incumbent.faces
        return self._reformulation.to_original(faces[-1].solution.primal) if faces else None

    @property
    def bound(self) -> float:
        """A proved bound on the cost, which is at most the cutoff."""
        return self._reformulation.original_cost(self._incumbent.bound)

    @property
    def milp_bound(self) -> float:
        """What a MILP solver has claimed for one."""
        return self._reformulation.original_cost(self._incumbent.milp_bound)

    @property
    def infeasible_decision(self) -> Floats | None:
        """A point whose decision was seen to leave a follower infeasible."""
        point = self._incumbent.infeasible_decision
        return None if point is None else self._reformulation.to_original(point)
