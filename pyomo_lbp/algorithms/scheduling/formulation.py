"""Points and bounds from a MILP that stands for the program."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import singledispatch
from typing import NamedTuple

from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.engines.context import Context, OutOfNodes, Stopped
from pyomo_lbp.engines.interface import Watcher
from pyomo_lbp.engines.milp import Emphasis, Ending, MilpOptions, MixedIntegerSolution
from pyomo_lbp.engines.milp_run import MilpRun, Step
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.trust import BADLY_SCALED, confirmed, is_well_scaled, judged, second_solve
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram

# The MILP's bound may trail the best point by this share of the objective, as its tolerances allow.
MILP_TOLERANCE = 3e-7
# Near zero, the objective counts as this share of the program's least size.
_FLOOR = 0.01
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
    options = MilpOptions(nodes=_NODES_FOR_A_POINT, gap=max(gap, MilpOptions.gap))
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

    def solve(options: MilpOptions) -> MixedIntegerSolution:
        return _solve(formulation, incumbent, context, options, between_steps)

    options, ceiling = MilpOptions(gap=max(gap / 2, MILP_TOLERANCE / 3), emphasis=Emphasis.PROOF), math.inf
    if formulation.is_close and incumbent.value < math.inf:
        ceiling = incumbent.value - _allowed(incumbent.value, program) / 2 - constant
        options = replace(options, cutoff=ceiling, emphasis=Emphasis.CONFIRMATION, has_heuristics=False)
    first = solve(options)
    if incumbent.value == math.inf:
        return _failed(incumbent, context, "it gave no optimum")
    best, allowed = incumbent.value - constant, _allowed(incumbent.value, program)
    claim = judged(milp, first, best + allowed if incumbent.faces else math.inf, ceiling)
    if claim.doubt is None:
        bound = min(claim.bound, best - allowed)
        claim = confirmed(milp, bound, allowed / 3, solve(second_solve(bound)))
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
    options: MilpOptions,
    between_steps: Watcher | None = None,
) -> MixedIntegerSolution:
    def claimed(bound: float) -> float:
        """Under a cutoff the solver's bound covers only what lies below that."""
        return min(bound, options.cutoff) + formulation.constant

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

    nodes = min(max(context.node_limit - context.nodes, 0), options.nodes)
    with MilpRun(formulation.milp, context, replace(options, nodes=nodes)) as run, suppress(Stopped):
        for now in run.steps(watch):
            step(now)
    solution = run.solution()
    context.nodes += solution.nodes
    if solution.ending in (Ending.SOLVED, Ending.STOPPED):
        watch(solution.bound)
    if solution.point is not None:
        with context.overtime(0.5):  # a point that was found at the limit is still worth its few LPs
            formulation.offer(solution.point)
    context.remaining()
    return solution
