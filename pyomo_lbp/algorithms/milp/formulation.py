"""Points and bounds from a MILP that stands for the program."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import singledispatch
from typing import Any, NamedTuple

from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.engines.context import Context, OutOfNodes
from pyomo_lbp.engines.highs_milp import MOST_NODES, NO_COSTLY_HEURISTICS, Step, solve_milp
from pyomo_lbp.engines.interface import Ending, MixedIntegerSolution, Watcher
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.trust import BADLY_SCALED, confirmed, is_well_scaled, judged
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram

# The MILP's bound may trail the best point by this share of the objective, as its tolerances allow.
MILP_TOLERANCE = 3e-7
# Near zero, the objective counts as this share of the program's least size.
_FLOOR = 0.01
# These MILPs have few integers and yield points easily, so the costlier heuristics only delay a proof.
_PROVING = NO_COSTLY_HEURISTICS
# Where the optimum is in hand, heuristics, restarts and strong branching cost more than they save.
_CONFIRMING = {"mip_heuristic_effort": 0.0, "mip_allow_restart": False, "mip_pscost_minreliable": 0}
# Where only a point is wanted. Nearly all of the solver's good points come at the root or just after.
_NODES_FOR_A_POINT = 30
# A solve that ends within this many of its steps offers only its last point.
_STEPS_BEFORE_OFFER = 30


class Formulation(NamedTuple):
    """A MILP whose optimum plus `constant` is at most the program's, and how to offer one of its points.

    `is_close` says that the incumbent is most likely optimal, so that the solver need only confirm it.
    """

    milp: MixedIntegerProgram
    constant: float
    offer: Callable[[Floats], object]
    is_close: bool = False


@singledispatch
def outer_approximation(
    program: BilevelProgram, milp: MixedIntegerProgram, points: Sequence[Floats]
) -> MixedIntegerProgram:
    """A MILP over the program's columns, with tangents at `points` for whatever is not linear in it."""
    return milp


def find_point(formulation: Formulation, incumbent: Incumbent, context: Context, gap: float = 0.0) -> None:
    """Offer a good point of the MILP, if a short solve finds one. That ends at the relative `gap`."""
    options = {"mip_max_nodes": _NODES_FOR_A_POINT} | ({"mip_rel_gap": gap} if gap else {})
    try:
        _solve(formulation, incumbent, context, options)
    except NumericalError as error:
        context.log(f"The MILP for a first point failed: {error}")


def proved_bound(
    formulation: Formulation,
    incumbent: Incumbent,
    program: BilevelProgram,
    context: Context,
    gap: float,
    between_steps: Watcher | None = None,
) -> float:
    """A bound on which two solves agree, or -inf. It is the incumbent's value if that is optimal."""
    milp, constant = formulation.milp, formulation.constant
    if not is_well_scaled(milp):
        return _failed(incumbent, context, BADLY_SCALED)

    def solve(options: dict[str, Any]) -> MixedIntegerSolution:
        return _solve(formulation, incumbent, context, _PROVING | options, between_steps)

    options, ceiling = {"mip_rel_gap": max(gap / 2, MILP_TOLERANCE / 3)}, math.inf
    if formulation.is_close and incumbent.value < math.inf:
        ceiling = incumbent.value - _allowed(incumbent.value, program) / 2 - constant
        options |= _CONFIRMING | {"objective_bound": ceiling}
    first = solve(options)
    if incumbent.value == math.inf:
        return _failed(incumbent, context, "it gave no optimum")
    best, allowed = incumbent.value - constant, _allowed(incumbent.value, program)
    claim = judged(milp, first, best + allowed if incumbent.faces else math.inf, ceiling)
    if claim.doubt is None:
        claim = confirmed(milp, min(claim.bound, best - allowed), allowed / 3, solve)
    if claim.doubt or incumbent.value - constant < claim.bound:
        return _failed(incumbent, context, claim.doubt or "a second solve found a better point")
    context.believed += 1
    incumbent.resolution = max(incumbent.resolution, MILP_TOLERANCE)
    return incumbent.value if claim.bound >= best - allowed else claim.bound + constant


def _allowed(cost: float, program: BilevelProgram) -> float:
    return MILP_TOLERANCE * (abs(cost + program.constant) + _FLOOR * program.least_size)


def _failed(incumbent: Incumbent, context: Context, cause: str) -> float:
    if context.nodes >= context.node_limit:
        raise OutOfNodes
    incumbent.milp_bound = -math.inf
    incumbent.report("failed")
    context.log(f"The MILP method failed to prove a bound: {cause}.")
    return -math.inf


def _solve(
    formulation: Formulation,
    incumbent: Incumbent,
    context: Context,
    options: dict[str, Any],
    between_steps: Watcher | None = None,
) -> MixedIntegerSolution:
    def claimed(bound: float) -> float:
        """Under `objective_bound` the solver's bound covers only what lies below that."""
        return min(bound, options.get("objective_bound", math.inf)) + formulation.constant

    def watch(bound: float) -> None:
        incumbent.report_milp_bound(max(claimed(bound), incumbent.milp_bound))

    steps = offered_at = 0
    offered: Floats | None = None

    def step(now: Step) -> None:
        """The solver's point is shared ever more seldom, as each offer takes LPs."""
        nonlocal steps, offered_at, offered
        steps += 1
        if (
            now.point is not None
            and now.point is not offered
            and steps >= max(2 * offered_at, _STEPS_BEFORE_OFFER)
        ):
            offered_at, offered = steps, now.point
            with suppress(NumericalError):
                formulation.offer(now.point)
        if between_steps:
            between_steps(claimed(now.bound))

    nodes = int(min(max(context.node_limit - context.nodes, 0), options.get("mip_max_nodes", MOST_NODES)))
    solution = solve_milp(formulation.milp, context, options | {"mip_max_nodes": nodes}, watch, step)
    if solution.ending in (Ending.SOLVED, Ending.STOPPED):
        watch(solution.bound)
    if solution.point is not None:
        with context.overtime(0.5):  # a point that was found at the limit is still worth its few LPs
            formulation.offer(solution.point)
    context.remaining()
    return solution
