"""The exact search for a plan's worst scenario, which is a bilevel solve."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from pyomo_lbp.algorithms.composite.choice import global_method
from pyomo_lbp.algorithms.composite.subsolve import Subsolve
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.program.trilevel import TrilevelProgram
from pyomo_lbp.reformulations.base import Reformulation

# A search that has a worse scenario may end after so many LPs. With more, it oftener has the worst.
_PATIENCE = 300

# Presolves and scales a problem.
Preparation = Callable[[Problem], Reformulation]


class _Refuted(Exception):
    pass


class Subproblem:
    """The scenario with the greatest second-stage cost above a threshold, among those with recourse.

    `point` and `bound` can be read at any time, also after a limit has raised.
    """

    def __init__(self, program: TrilevelProgram, plan: Floats, prepare: Preparation, solver: Solver) -> None:
        self._program, self._plan = program, plan
        self._form = prepare(program.at_plan(plan))
        settings = replace(solver.settings, gap=0.0, start="auto", insists=False)
        self._caller = Solver(program, settings, solver.context, solver.incumbent)
        self._inner = Subsolve(self._caller, self._form)

    def solve(self, threshold: float, ends_early: bool) -> None:
        """If it `ends_early`, any scenario above the threshold will soon do."""
        context = self._caller.context
        inner = self._inner = Subsolve(self._caller, self._form, -threshold)
        last = context.lps + _PATIENCE if ends_early else math.inf

        def between_steps() -> None:
            if context.lps > last and inner.has_point:
                raise _Refuted

        with suppress(_Refuted):
            verdict = inner.run(_after_ascents, between_steps=between_steps)
            context.remaining()
            if verdict.status not in (Status.OPTIMAL, Status.INFEASIBLE):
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


def _after_ascents(solver: Solver) -> Verdict:
    """The duals lead an ascent to the worst scenarios, unless a big-M spoils them."""
    solver.may_beam = solver.attacks is not None and solver.attacks.switches_off
    return global_method(solver)
