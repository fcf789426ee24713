"""What lbp_local runs if followers have integers: a short global search, and then steps of the integers."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.kinds.linear.leader_milp import relaxation_formulation
from pyomo_lbp.algorithms.kinds.linear.local.integer_steps import MOST_STRIDES, NO_STEP, IntegerSteps
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.scheduling.formulation import find_point
from pyomo_lbp.algorithms.scheduling.kind import Portfolio
from pyomo_lbp.algorithms.scheduling.solver import Method, Solver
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


class _Spent(Exception):
    pass


def descend_over_integers(solver: Solver, portfolio: Portfolio, global_method: Method) -> Verdict:
    """A point is a local optimum if it is the best with its integers, and no step of the leader's gains."""
    incumbent, settings, steps = solver.incumbent, solver.settings, _Steps(solver, portfolio)
    if not isinstance(settings.start, str):
        portfolio.offer_start(solver, settings.start)
    elif settings.start == "relaxation":
        _start_from_milp(solver, portfolio, solver.program.cost)
    if not incumbent.faces:
        is_auto = isinstance(settings.start, str) and settings.start == "auto"
        if verdict := _search_briefly(solver, global_method, _START_TICKS * is_auto):
            return verdict
    random = np.random.default_rng(settings.seed)
    for _ in range(settings.starts - 1):
        cost = solver.program.cost
        _start_from_milp(
            solver,
            portfolio,
            cost + np.abs(cost).max(initial=1.0) * random.normal(size=len(cost)) * steps.held,
        )
    try:
        steps.last_tick = solver.context.ticks + _STEP_TICKS
        while True:
            before = incumbent.value
            portfolio.offer_start(solver, incumbent.face.solution.primal[: solver.program.n])
            if incumbent.value == before and not steps.improve(
                incumbent, incumbent.face.solution.primal[: solver.program.n]
            ):
                return _NO_STEP
    except _Spent:
        return _UNFINISHED


def _search_briefly(solver: Solver, global_method: Method, ticks: float) -> Verdict | None:
    """The verdict if the search ends. It goes on past the ticks until it has a point."""
    first, usual, allowed, best = solver.context.ticks, solver.between_steps, ticks, math.inf

    def between_steps() -> None:
        nonlocal allowed, best
        spent = solver.context.ticks - first
        if solver.incumbent.value < best:
            allowed, best = min(spent + ticks, _MOST_EXTENSION * ticks), solver.incumbent.value
        if solver.incumbent.faces and spent >= allowed:
            raise _Spent

    solver.between_steps = between_steps
    try:
        if (verdict := global_method(solver)).proof or not solver.incumbent.faces:
            return verdict
    except _Spent:
        pass
    finally:
        solver.between_steps = usual
    solver.incumbent.lead = None
    return None


def _start_from_milp(solver: Solver, portfolio: Portfolio, cost: Floats) -> None:
    """The decision of the relaxation's point under some costs."""

    def offer(z: Floats) -> None:
        with suppress(NumericalError):
            portfolio.offer_start(solver, z[: solver.program.n])

    formulation = relaxation_formulation(solver)
    own = Incumbent(solver.incumbent.margin)  # this MILP's bound is of another cost
    find_point(
        formulation._replace(milp=replace(formulation.milp, cost=cost), offer=offer), own, solver.context
    )


class _Steps(IntegerSteps):
    def __init__(self, solver: Solver, portfolio: Portfolio) -> None:
        program = solver.program
        super().__init__(program, program.linking_or_integer, MOST_STRIDES)
        self._oracle = portfolio.oracle(ParametricLp(program, self.held), solver.backend, solver.context)
        self.last_tick = 0.0

    def _start(self, incumbent: Incumbent, z: Floats) -> Mask:
        return np.tile(~self.held, (2, 1))

    def _offer(self, incumbent: Incumbent, z: Floats) -> bool:
        oracle, x = self._oracle, z[self._oracle.parametric.held]
        if oracle.context.ticks > self.last_tick:
            raise _Spent
        return oracle.parametric.admits(x) and oracle.offer(
            incumbent, x, oracle.best(x, incumbent.cutoff), "step"
        )
