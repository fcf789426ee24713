"""The exact search for a plan's worst scenario, which is a bilevel solve."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

from pyomo_lbp.algorithms.composite.choice import global_steps
from pyomo_lbp.algorithms.composite.subsolve import Subsolve
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps
from pyomo_lbp.engines.context import Context
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.program.trilevel import TrilevelProgram
from pyomo_lbp.reformulations.base import Reformulation

# A search that has a worse scenario may end after so many LPs. With more, it oftener has the worst.
_PATIENCE = 300

# Presolves and scales a problem. Workers get it too.
Preparation = Callable[[Problem, Context], Reformulation]


class Subproblem:
    """The scenario with the greatest second-stage cost above a threshold, among those with recourse.

    `point` and `bound` can be read at any time, also after a limit has raised.
    """

    def __init__(self, program: TrilevelProgram, plan: Floats, prepare: Preparation, solver: Solver) -> None:
        self._program, self._plan = program, plan
        self._form = prepare(program.at_plan(plan), solver.context)
        settings = replace(solver.settings, gap=0.0, start="auto", insists=False)
        self._caller = Solver(program, solver.kind, settings, solver.context, solver.incumbent)
        self._inner = Subsolve(self._caller, self._form)

    def solve(self, threshold: float, ends_early: bool, pause: Callable[[], object]) -> None:
        """If it `ends_early`, any scenario above the threshold will soon do. Each step ends in `pause`."""
        context = self._caller.context
        inner = self._inner = Subsolve(self._caller, self._form, -threshold)
        last = context.lps + _PATIENCE if ends_early else math.inf

        with closing(Routine("", inner.steps(_after_ascents), context)) as search:
            while not (report := search.step()).is_done:
                if context.lps > last and inner.has_point:
                    return
                pause()
        context.remaining()
        assert isinstance(report.outcome, Verdict)
        if not (report.outcome.status in (Status.OPTIMAL, Status.INFEASIBLE) or report.outcome.is_approached):
            raise NumericalError("The worst scenario of a plan could not be proved.")

    @property
    def point(self) -> Floats | None:
        """The plan with the worst scenario that was found."""
        found = self._inner.point
        return None if found is None else self._program.with_scenario(self._plan, found)

    @property
    def bound(self) -> float:
        """No scenario with recourse costs more."""
        return -self._inner.bound


def _after_ascents(solver: Solver) -> Steps[Verdict]:
    solver.has_ascended = True
    return global_steps(solver)
