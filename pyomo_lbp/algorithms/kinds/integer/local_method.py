"""What lbp_local runs if followers have integers: a short global search, and then steps of the integers."""

from __future__ import annotations

import math
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.kinds.linear.leader_milp import relaxation_formulation
from pyomo_lbp.algorithms.kinds.linear.local.integer_steps import MOST_STRIDES, NO_STEP, IntegerSteps
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.scheduling.formulation import find_point
from pyomo_lbp.algorithms.scheduling.solver import LocalSteps, Solver, SteppedMethod
from pyomo_lbp.algorithms.scheduling.task import Routine
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats, Mask

# The global search gets these ticks once it has a point, and the steps get the second number.
_START_TICKS, _STEP_TICKS = 1.5e6, 3e6
# While the search still finds better points, it gets up to so many times as long.
_MOST_EXTENSION = 4
_NO_STEP = Verdict(
    Status.LOCAL, NO_STEP.message, "The best point with the integers held, and each step of one integer"
)
_UNFINISHED = Verdict(
    Status.FEASIBLE,
    "A verified point. Its steps of one integer were too many to try, as each takes the followers' MILPs. "
    "Use lbp_global for a better point and a bound.",
)


def _from_relaxation(solver: Solver) -> None:
    _start_from_milp(solver, solver.program.cost)


def _search_briefly(ticks: float, solver: Solver, global_steps: SteppedMethod) -> Verdict | None:
    """The verdict if the global search ends. It goes on past the ticks until it has a point."""
    context, incumbent = solver.context, solver.incumbent
    first, allowed, best = context.ticks, ticks, math.inf
    with closing(Routine("start", global_steps(solver), context)) as search:
        while not (report := search.step()).is_done:
            spent = context.ticks - first
            if incumbent.value < best:
                allowed, best = min(spent + ticks, _MOST_EXTENSION * ticks), incumbent.value
            if incumbent.faces and spent >= allowed:
                break
    verdict = report.outcome
    if isinstance(verdict, Verdict) and (verdict.proof or verdict.is_approached or not incumbent.faces):
        return verdict
    incumbent.lead = None
    return None


def _further_starts(solver: Solver) -> None:
    """From the relaxation under random costs on the decision."""
    cost, random = solver.program.cost, np.random.default_rng(solver.settings.seed)
    for _ in range(solver.settings.starts - 1):
        noise = np.abs(cost).max(initial=1.0) * random.normal(size=len(cost))
        _start_from_milp(solver, cost + noise * solver.program.linking_or_integer)


def _start_from_milp(solver: Solver, cost: Floats) -> None:
    """The decision of the relaxation's point under some costs."""

    def offer(z: Floats) -> None:
        with suppress(NumericalError):
            _from_point(solver, z[: solver.program.n])

    formulation = relaxation_formulation(solver)
    own = Incumbent(solver.incumbent.margin)  # this MILP's bound is of another cost
    find_point(
        formulation._replace(milp=replace(formulation.milp, cost=cost), offer=offer), own, solver.context
    )


def _from_point(solver: Solver, z: Floats) -> None:
    solver.kind.offer_decision(solver, z)


def _descend(solver: Solver) -> Verdict:
    """A point is a local optimum if it is the best with its integers, and no step of the leader's gains."""
    incumbent, steps, n = solver.incumbent, _Steps(solver), solver.program.n
    while True:
        before = incumbent.value
        _from_point(solver, incumbent.face.solution.primal[:n])
        if incumbent.value == before and not steps.improve(incumbent, incumbent.face.solution.primal[:n]):
            return _UNFINISHED if steps.is_spent else _NO_STEP
        if steps.is_spent:
            return _UNFINISHED


class _Steps(IntegerSteps):
    """Once their ticks are spent, they try nothing more."""

    def __init__(self, solver: Solver) -> None:
        program = solver.program
        super().__init__(program, program.linking_or_integer, MOST_STRIDES)
        self._oracle = solver.kind.oracle(ParametricLp(program, self.held), solver.backend, solver.context)
        self._last_tick, self.is_spent = solver.context.ticks + _STEP_TICKS, False

    def _start(self, incumbent: Incumbent, z: Floats) -> Mask:
        return np.tile(~self.held, (2, 1))

    def _offer(self, incumbent: Incumbent, z: Floats) -> bool:
        oracle, x = self._oracle, z[self._oracle.parametric.held]
        self.is_spent = oracle.context.ticks > self._last_tick
        if self.is_spent or not oracle.parametric.admits(x):
            return False
        return oracle.offer(incumbent, x, oracle.best(x, incumbent.cutoff), "step")


OVER_INTEGER_FOLLOWERS = LocalSteps(
    from_point=_from_point,
    from_relaxation=_from_relaxation,
    by_default=partial(_search_briefly, _START_TICKS),
    find_any_point=partial(_search_briefly, 0.0),
    further_starts=_further_starts,
    descend=_descend,
)
