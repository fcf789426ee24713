"""A MILP that stands for the program, and the points that a run of it gives."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.scheduling.task import Steps, completed
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.interface import Watcher
from pyomo_lbp.engines.milp import Ending, MilpOptions, MixedIntegerSolution
from pyomo_lbp.engines.milp_run import MilpRun, Step
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram

# Where only a point is wanted. Nearly all of the solver's good points come at the root or just after.
_NODES_FOR_A_POINT = 30
# A solve that ends within this many of its steps offers only its last point.
# After an offer, the next waits until the work has grown by the second factor.
_STEPS_BEFORE_OFFER, _LATER = 30, 1.2


class Formulation(NamedTuple):
    """A MILP whose optimum plus `constant` is at most the program's, and how to offer one of its points.

    `is_close` says that the incumbent is most likely optimal, so that the solver need only confirm it. A
    relaxation whose offers find cuts has `has_grown`, which says whether any were found since it was built.
    If it `wants_points`, the solver runs its costlier heuristics too. One that `is_part` stands for only some
    of the points, so a bound on it says nothing of the others.
    """

    milp: MixedIntegerProgram
    constant: float
    offer: Callable[[Floats], object]
    is_close: bool = False
    has_grown: Callable[[], bool] | None = None
    wants_points: bool = False
    is_part: bool = False


def as_it_is(
    program: BilevelProgram, milp: MixedIntegerProgram, points: Sequence[Floats]
) -> MixedIntegerProgram:
    """The outer approximation of a program that is linear."""
    return milp


def find_point(formulation: Formulation, incumbent: Incumbent, context: Context, gap: float = 0.0) -> None:
    """Offer a good point of the MILP, if a short solve finds one. That ends at the relative `gap`."""
    options = MilpOptions(nodes=_NODES_FOR_A_POINT, gap=max(gap, MilpOptions.gap))
    try:
        completed(
            followed_with_bound(started(formulation.milp, context, options), formulation, incumbent, context)
        )
    except NumericalError as error:
        context.log(f"The MILP for a first point failed: {error}")


def started(milp: MixedIntegerProgram, context: Context, options: MilpOptions, **more: int) -> MilpRun:
    """A run within the limit on nodes."""
    nodes = min(max(context.node_limit - context.nodes, 0), options.nodes)
    return MilpRun(milp, context, replace(options, nodes=nodes), **more)


def followed_with_bound(
    run: MilpRun,
    formulation: Formulation,
    incumbent: Incumbent,
    context: Context,
    is_eager: bool = False,
    is_over: Callable[[Step], bool] = lambda step: False,
) -> Steps[MixedIntegerSolution]:
    """Follow a run whose bound is shown, and whose nodes count."""

    def watch(bound: float) -> None:
        claimed = -math.inf if formulation.is_part else _claimed(bound, run, formulation)
        incumbent.report_milp_bound(max(claimed, incumbent.milp_bound))

    solution = yield from followed(run, formulation, context, is_eager, is_over, watch)
    context.nodes += solution.nodes
    return solution


def _claimed(bound: float, run: MilpRun, formulation: Formulation) -> float:
    """Under a cutoff the solver's bound covers only what lies below that."""
    return min(bound, run.options.cutoff) + formulation.constant


def followed(
    run: MilpRun,
    formulation: Formulation,
    context: Context,
    is_eager: bool = False,
    is_over: Callable[[Step], bool] = lambda step: False,
    watch: Watcher | None = None,
) -> Steps[MixedIntegerSolution]:
    """Offer a run's points: ever more seldom on the way unless it `is_eager`, as each offer takes LPs.

    The run is stopped at the first step with which it `is_over`.
    """
    next_offer, stopped = 0.0 if is_eager else _STEPS_BEFORE_OFFER, None
    offered: Floats | None = None

    def offer_last(solution: MixedIntegerSolution) -> None:
        if watch and solution.ending in (Ending.SOLVED, Ending.STOPPED):
            watch(solution.bound)
        if solution.point is not None and (offered is None or (solution.point != offered).any()):
            with context.overtime(0.5):  # a point that was found at the limit is still worth its few LPs
                formulation.offer(solution.point)

    try:
        with run, suppress(Stopped):
            for step in run.steps(watch):
                if step.point is not None and step.point is not offered and step.work >= next_offer:
                    next_offer = step.work * (1 if is_eager else _LATER)
                    with suppress(NumericalError):
                        formulation.offer(step.point)
                    offered = step.point
                yield _claimed(step.bound, run, formulation)
                if is_over(step):  # how far the solver has got since depends on timing
                    stopped = MixedIntegerSolution(Ending.STOPPED, step.point, step.bound, step.nodes)
                    break
    except GeneratorExit:
        if context.is_up:  # the limit came in another task's turn
            with suppress(NumericalError):
                offer_last(run.solution())
        raise
    solution = stopped or run.solution()
    offer_last(solution)
    context.remaining()
    return solution
