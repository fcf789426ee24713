"""A bound from a MILP that stands for the program. It counts once a second solve agrees with the first."""

from __future__ import annotations

import math
import sys
from contextlib import closing, suppress
from dataclasses import replace

from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import ONLY_A_POINT, Verdict
from pyomo_lbp.algorithms.scheduling.formulation import Formulation, find_point, followed_with_bound, started
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Steps
from pyomo_lbp.engines.context import Context, OutOfNodes, Stopped
from pyomo_lbp.engines.milp import Emphasis, Ending, MilpOptions
from pyomo_lbp.engines.milp_run import MilpRun, Step
from pyomo_lbp.lp.trust import BADLY_SCALED, Claim, confirmed, is_well_scaled, judged, second_solve
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram

# The MILP's bound may trail the best point by this share of the objective, as its tolerances allow.
MILP_TOLERANCE = 3e-7
# Near zero, the objective counts as this share of the program's least size.
_FLOOR = 0.01
# Where costs are whole multiples of a step, the MILP looks this share of one below the best point.
_STEP_SHARE = 0.9
# A relaxation's bound is confirmed if it leaves less than this share of the gap.
_GAP_LEFT = 0.5
# With so many cores, the two solves of a proof run side by side.
THREADS_FOR_A_PROOF = 2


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
    with closing(_TwoSolves(formulation, incumbent, program, context)) as solves:
        return (yield from solves.bound(gap, patience))


class _TwoSolves:
    """Costs and bounds are the MILP's own, without the formulation's constant."""

    def __init__(
        self, formulation: Formulation, incumbent: Incumbent, program: BilevelProgram, context: Context
    ) -> None:
        self._formulation, self._incumbent, self._program, self._context = (
            formulation,
            incumbent,
            program,
            context,
        )
        self._second: MilpRun | None = None

    def bound(self, gap: float, patience: float) -> Steps[float]:
        formulation, incumbent = self._formulation, self._incumbent
        if not is_well_scaled(formulation.milp):
            return self._failed(BADLY_SCALED)
        claim = yield from self._first_claim(gap, patience)
        if formulation.has_grown and claim.bound < self._enough:
            closes_much = self._best - claim.bound < _GAP_LEFT * (incumbent.value - incumbent.bound)
            if formulation.has_grown() or not closes_much:
                return -math.inf
        if incumbent.value == math.inf:
            return self._failed("it gave no optimum")
        if claim.doubt is None:
            claim = yield from self._confirmed(min(claim.bound, self._enough))
        if claim.doubt or self._best < claim.bound:
            return self._failed(claim.doubt or "a second solve found a better point")
        self._context.believed += 1
        incumbent.resolution = max(incumbent.resolution, MILP_TOLERANCE)
        return self._in_program(claim.bound)

    def close(self) -> None:
        if self._second is not None:
            self._second.stop()

    @property
    def _best(self) -> float:
        return self._incumbent.value - self._formulation.constant

    @property
    def _allowed(self) -> float:
        program = self._program
        return MILP_TOLERANCE * (abs(self._incumbent.value + program.constant) + _FLOOR * program.least_size)

    @property
    def _enough(self) -> float:
        """The bound that proves the incumbent optimal. A better point may have to be a whole step lower."""
        if self._best == math.inf:
            return math.inf
        step = self._program.cost_step - 2 * self._allowed if self._incumbent.faces else 0.0
        return self._best - max(self._allowed, _STEP_SHARE * step)

    def _in_program(self, bound: float) -> float:
        return self._incumbent.value if bound >= self._enough else bound + self._formulation.constant

    def _first_claim(self, gap: float, patience: float) -> Steps[Claim]:
        formulation, context, has_grown = self._formulation, self._context, self._formulation.has_grown
        emphasis = Emphasis.POINTS if formulation.wants_points else Emphasis.PROOF
        options = MilpOptions(gap=max(gap / 2, MILP_TOLERANCE / 3), emphasis=emphasis)
        if self._best < math.inf:
            options = replace(options, cutoff=self._enough + self._allowed / 2)
            if formulation.is_close:
                options = replace(options, emphasis=Emphasis.CONFIRMATION, has_heuristics=False)

        def is_over(step: Step) -> bool:
            return step.bound >= self._enough or bool(has_grown and step.work > patience and has_grown())

        # With a core to spare, the second solve runs ahead if the best point is most likely optimal.
        has_core = context.cores >= THREADS_FOR_A_PROOF and context.threads != 1
        if runs_ahead := has_core and formulation.is_close and not gap and context.node_limit == math.inf:
            self._run_ahead()
        own = formulation._replace(offer=self._offer_and_run_ahead) if runs_ahead else formulation
        is_eager = runs_ahead or formulation.wants_points or has_grown is not None
        run = started(formulation.milp, context, options)
        first = yield from followed_with_bound(run, own, self._incumbent, context, is_eager, is_over)
        if first.ending is Ending.STOPPED and first.bound >= self._enough:
            first = replace(first, ending=Ending.SOLVED)
        has_witness = self._incumbent.faces and not formulation.is_part
        return judged(
            formulation.milp, first, self._best + self._allowed if has_witness else math.inf, options.cutoff
        )

    def _confirmed(self, bound: float) -> Steps[Claim]:
        """Each step claims the bound, since the second solve's own says nothing of how near the end is."""
        formulation, claimed = self._formulation, self._in_program(bound)
        steps = followed_with_bound(self._second_below(bound), formulation, self._incumbent, self._context)
        with closing(steps):
            try:
                while True:
                    next(steps)
                    yield claimed
            except StopIteration as end:
                return confirmed(formulation.milp, bound, self._allowed / 3, end.value)

    def _second_below(self, bound: float) -> MilpRun:
        """It starts again whenever the bound changes."""
        if self._second is None or self._second.options.cutoff != bound:
            self.close()
            self._second = started(
                self._formulation.milp, self._context, second_solve(bound), lead=sys.maxsize
            )
        return self._second

    def _run_ahead(self) -> None:
        if self._best < math.inf:
            self._second_below(self._enough)

    def _offer_and_run_ahead(self, point: Floats) -> None:
        self._formulation.offer(point)
        with suppress(Stopped):
            self._run_ahead()

    def _failed(self, cause: str) -> float:
        if self._context.nodes >= self._context.node_limit:
            raise OutOfNodes
        self._incumbent.milp_bound = -math.inf
        self._incumbent.report("failed")
        self._context.log(f"The MILP method failed to prove a bound: {cause}.")
        return -math.inf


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
