"""Points and bounds from a MILP that stands for the program."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple

from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import ONLY_A_POINT, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Steps, completed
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
# After an offer, the next waits until the work has grown by the second factor.
_STEPS_BEFORE_OFFER, _LATER = 30, 1.2
# Where costs are whole multiples of a step, the MILP looks this share of one below the best point.
_STEP_SHARE = 0.9
# A relaxation's bound is confirmed if it leaves less than this share of the gap.
_GAP_LEFT = 0.5
# With so many cores, the two solves of a proof run side by side.
THREADS_FOR_A_PROOF = 2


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
        completed(_follow(_started(formulation.milp, context, options), formulation, incumbent, context))
    except NumericalError as error:
        context.log(f"The MILP for a first point failed: {error}")


def proved_bound(
    formulation: Formulation,
    incumbent: Incumbent,
    program: BilevelProgram,
    context: Context,
    gap: float,
    patience: float = math.inf,
) -> Steps[float]:
    """A bound on which two solves agree, or -inf. It is the incumbent's value if that is optimal.

    A relaxation that has grown is given up after `patience` steps, and gives no bound short of a proof.
    """
    milp, constant, has_grown = formulation.milp, formulation.constant, formulation.has_grown
    if not is_well_scaled(milp):
        return _failed(incumbent, context, BADLY_SCALED)

    def allowed() -> float:
        return _allowed(incumbent.value, program)

    def enough() -> float:
        """The bound that proves the incumbent optimal. A better point is better by a whole step."""
        if incumbent.value == math.inf:
            return math.inf
        to_next = program.cost_step - 2 * allowed() if incumbent.faces else 0.0
        return incumbent.value - constant - max(allowed(), _STEP_SHARE * to_next)

    def is_over(step: Step) -> bool:
        return step.bound >= enough() or bool(has_grown and step.work > patience and has_grown())

    emphasis = Emphasis.POINTS if formulation.wants_points else Emphasis.PROOF
    options = MilpOptions(gap=max(gap / 2, MILP_TOLERANCE / 3), emphasis=emphasis)
    if incumbent.value < math.inf:
        options = replace(options, cutoff=enough() + allowed() / 2)
        if formulation.is_close:
            options = replace(options, emphasis=Emphasis.CONFIRMATION, has_heuristics=False)

    with closing(_SecondSolve(milp, context)) as second:

        def start_second() -> None:
            if incumbent.value < math.inf:
                second.below(enough())

        def offer_and_start(point: Floats) -> None:
            formulation.offer(point)
            with suppress(Stopped):
                start_second()

        # With a core to spare, the second solve runs ahead if the best point is most likely optimal.
        has_core = context.cores >= THREADS_FOR_A_PROOF and context.threads != 1
        if runs_ahead := has_core and formulation.is_close and not gap and context.node_limit == math.inf:
            start_second()
        own = formulation._replace(offer=offer_and_start) if runs_ahead else formulation
        is_eager = runs_ahead or formulation.wants_points or has_grown is not None
        first = yield from _follow(
            _started(milp, context, options), own, incumbent, context, is_eager, is_over
        )
        if first.ending is Ending.STOPPED and first.bound >= enough():
            first = replace(first, ending=Ending.SOLVED)
        has_witness = incumbent.faces and not formulation.is_part
        least = incumbent.value - constant + allowed() if has_witness else math.inf
        claim = judged(milp, first, least, options.cutoff)
        if (
            has_grown
            and claim.bound < enough()
            and (has_grown() or not _gains(claim.bound + constant, incumbent))
        ):
            return -math.inf
        if incumbent.value == math.inf:
            return _failed(incumbent, context, "it gave no optimum")
        if claim.doubt is None:
            bound = min(claim.bound, enough())
            claimed = incumbent.value if bound >= enough() else bound + constant
            found = yield from _claiming(
                claimed, _follow(second.below(bound), formulation, incumbent, context)
            )
            claim = confirmed(milp, bound, allowed() / 3, found)
    if claim.doubt or incumbent.value - constant < claim.bound:
        return _failed(incumbent, context, claim.doubt or "a second solve found a better point")
    context.believed += 1
    incumbent.resolution = max(incumbent.resolution, MILP_TOLERANCE)
    return incumbent.value if claim.bound >= enough() else claim.bound + constant


def _claiming(bound: float, steps: Steps[MixedIntegerSolution]) -> Steps[MixedIntegerSolution]:
    """The steps of a second solve, whose own bound says nothing of how near the end is."""
    with closing(steps):
        try:
            while True:
                next(steps)
                yield bound
        except StopIteration as end:
            return end.value


def _gains(bound: float, incumbent: Incumbent) -> bool:
    """Whether a bound closes enough of the gap to be worth a second solve."""
    return incumbent.value - bound < _GAP_LEFT * (incumbent.value - incumbent.bound)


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
            self._run = _started(self._milp, self._context, second_solve(bound), lead=sys.maxsize)
        return self._run

    def close(self) -> None:
        if self._run is not None:
            self._run.stop()


def _started(milp: MixedIntegerProgram, context: Context, options: MilpOptions, **more: int) -> MilpRun:
    nodes = min(max(context.node_limit - context.nodes, 0), options.nodes)
    return MilpRun(milp, context, replace(options, nodes=nodes), **more)


def _follow(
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
