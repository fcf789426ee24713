"""Points and bounds from a MILP that stands for the program."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple

from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import ONLY_A_POINT, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Steps, completed
from pyomo_lbp.engines.context import Context, OutOfNodes, Stopped
from pyomo_lbp.engines.milp import Emphasis, Ending, MilpOptions, MixedIntegerSolution
from pyomo_lbp.engines.milp_run import MilpRun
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
# With so many cores, the two solves of a proof run side by side.
THREADS_FOR_A_PROOF = 2


class Formulation(NamedTuple):
    """A MILP whose optimum plus `constant` is at most the program's, and how to offer one of its points.

    `is_close` says that the incumbent is most likely optimal, so that the solver need only confirm it.
    """

    milp: MixedIntegerProgram
    constant: float
    offer: Callable[[Floats], object]
    is_close: bool = False


def as_it_is(
    program: BilevelProgram, milp: MixedIntegerProgram, points: Sequence[Floats]
) -> MixedIntegerProgram:
    """The outer approximation of a program that is linear."""
    return milp


def find_point(formulation: Formulation, incumbent: Incumbent, context: Context, gap: float = 0.0) -> None:
    """Offer a good point of the MILP, if a short solve finds one. That ends at the relative `gap`."""
    options = MilpOptions(nodes=_NODES_FOR_A_POINT, gap=max(gap, MilpOptions.gap))
    try:
        completed(_follow(_started(formulation.milp, context, options), formulation, incumbent, context))
    except NumericalError as error:
        context.log(f"The MILP for a first point failed: {error}")


def proved_bound(
    formulation: Formulation, incumbent: Incumbent, program: BilevelProgram, context: Context, gap: float
) -> Steps[float]:
    """A bound on which two solves agree, or -inf. It is the incumbent's value if that is optimal."""
    milp, constant = formulation.milp, formulation.constant
    if not is_well_scaled(milp):
        return _failed(incumbent, context, BADLY_SCALED)
    options, ceiling = MilpOptions(gap=max(gap / 2, MILP_TOLERANCE / 3), emphasis=Emphasis.PROOF), math.inf
    if formulation.is_close and incumbent.value < math.inf:
        ceiling = incumbent.value - _allowed(incumbent.value, program) / 2 - constant
        options = replace(options, cutoff=ceiling, emphasis=Emphasis.CONFIRMATION, has_heuristics=False)

    with closing(_SecondSolve(milp, context)) as second:

        def start_second() -> None:
            if incumbent.value < math.inf:
                second.below(incumbent.value - constant - _allowed(incumbent.value, program))

        def offer_and_start(point: Floats) -> None:
            formulation.offer(point)
            with suppress(Stopped):
                start_second()

        # With a core to spare, the second solve runs ahead if the best point is most likely optimal.
        has_core = context.cores >= THREADS_FOR_A_PROOF and context.threads != 1
        if runs_ahead := has_core and formulation.is_close and not gap and context.node_limit == math.inf:
            start_second()
        own = formulation._replace(offer=offer_and_start) if runs_ahead else formulation
        first = yield from _follow(
            _started(milp, context, options), own, incumbent, context, is_eager=runs_ahead
        )
        if incumbent.value == math.inf:
            return _failed(incumbent, context, "it gave no optimum")
        best, allowed = incumbent.value - constant, _allowed(incumbent.value, program)
        claim = judged(milp, first, best + allowed if incumbent.faces else math.inf, ceiling)
        if claim.doubt is None:
            bound = min(claim.bound, best - allowed)
            found = yield from _follow(second.below(bound), formulation, incumbent, context)
            claim = confirmed(milp, bound, allowed / 3, found)
    if claim.doubt or incumbent.value - constant < claim.bound:
        return _failed(incumbent, context, claim.doubt or "a second solve found a better point")
    context.believed += 1
    incumbent.resolution = max(incumbent.resolution, MILP_TOLERANCE)
    return incumbent.value if claim.bound >= best - allowed else claim.bound + constant


def proved_by_milp(solver: Solver, formulation: Formulation, verdict: Verdict) -> Steps[Verdict | None]:
    """The verdict if the MILP proves the incumbent optimal. If no proof is sought, only find a point."""
    incumbent, context = solver.incumbent, solver.context
    incumbent.report("MILP")
    if not solver.seeks_proof:
        find_point(formulation, incumbent, context)
        return ONLY_A_POINT if incumbent.faces else None
    bound = yield from proved_bound(formulation, incumbent, solver.program, context, solver.settings.gap)
    solver.progress.update(bound, incumbent.value)
    return verdict if incumbent.is_optimal else None


def _allowed(cost: float, program: BilevelProgram) -> float:
    return MILP_TOLERANCE * (abs(cost + program.constant) + _FLOOR * program.least_size)


def _failed(incumbent: Incumbent, context: Context, cause: str) -> float:
    if context.nodes >= context.node_limit:
        raise OutOfNodes
    incumbent.milp_bound = -math.inf
    incumbent.report("failed")
    context.log(f"The MILP method failed to prove a bound: {cause}.")
    return -math.inf


class _SecondSolve:
    """The solve that has to confirm a bound. It starts again whenever that bound changes."""

    def __init__(self, milp: MixedIntegerProgram, context: Context) -> None:
        self._milp, self._context = milp, context
        self._run: MilpRun | None = None

    def below(self, bound: float) -> MilpRun:
        if self._run is None or self._run.options.cutoff != bound:
            self.close()
            self._run = _started(self._milp, self._context, second_solve(bound))
        return self._run

    def close(self) -> None:
        if self._run is not None:
            self._run.stop()


def _started(milp: MixedIntegerProgram, context: Context, options: MilpOptions) -> MilpRun:
    nodes = min(max(context.node_limit - context.nodes, 0), options.nodes)
    return MilpRun(milp, context, replace(options, nodes=nodes))


def _follow(
    run: MilpRun, formulation: Formulation, incumbent: Incumbent, context: Context, is_eager: bool = False
) -> Steps[MixedIntegerSolution]:
    """Offer a run's points: ever more seldom on the way unless it `is_eager`, as each offer takes LPs."""

    def claimed(bound: float) -> float:
        """Under a cutoff the solver's bound covers only what lies below that."""
        return min(bound, run.options.cutoff) + formulation.constant

    def watch(bound: float) -> None:
        incumbent.report_milp_bound(max(claimed(bound), incumbent.milp_bound))

    def offer_last(solution: MixedIntegerSolution) -> None:
        if solution.ending in (Ending.SOLVED, Ending.STOPPED):
            watch(solution.bound)
        if solution.point is not None:
            with context.overtime(0.5):  # a point that was found at the limit is still worth its few LPs
                formulation.offer(solution.point)

    next_offer, offered = _STEPS_BEFORE_OFFER, None
    try:
        with run, suppress(Stopped):
            for count, step in enumerate(run.steps(watch), start=1):
                if step.point is not None and step.point is not offered and count >= next_offer:
                    next_offer, offered = count if is_eager else 2 * count, step.point
                    with suppress(NumericalError):
                        formulation.offer(step.point)
                yield claimed(step.bound)
    except GeneratorExit:
        if context.is_up:  # the limit came in another task's turn
            with suppress(NumericalError):
                offer_last(run.solution())
        raise
    solution = run.solution()
    context.nodes += solution.nodes
    offer_last(solution)
    context.remaining()
    return solution
