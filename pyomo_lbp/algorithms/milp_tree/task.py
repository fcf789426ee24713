"""The MILP solver as the tree: it solves a relaxation, and solves it again with the cuts of its points."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.scheduling.formulation import Formulation
from pyomo_lbp.algorithms.scheduling.scheduler import GAP_PROMISING
from pyomo_lbp.algorithms.scheduling.solver import Solver, TaskMaker, routine
from pyomo_lbp.algorithms.scheduling.task import Routine, Steps, Task, Unsuitable
from pyomo_lbp.algorithms.scheduling.two_solves import proved_bound
from pyomo_lbp.lp.trust import BADLY_SCALED, is_well_scaled

# With fewer integer variables than this our own search is quick, and its proof has certificates.
FEWEST_INTEGERS = 20
# A relaxation that has grown is solved on for so many steps, and the second number of times more each round.
# Once those are more than the last number, it has to be ahead of the other rivals.
_PATIENCE, _GROWTH, _LONG_PATIENCE = 60, 1.3, 75
# The work of building and loading a MILP, and that for each of its entries.
_TICKS, _TICKS_PER_ENTRY = 5000, 2.0

NO_INTEGERS = Unsuitable("without integers, the relaxation is no MILP")


class MilpMaster(NamedTuple):
    """`formulate` gives the MILP with all the cuts so far. `name` is that of its proof."""

    formulate: Callable[[], Formulation]
    name: str


# Finds the MILP for a solver's program.
MasterMaker = Callable[[Solver], MilpMaster | Unsuitable]
MilpMethod = Callable[[Solver], Steps[Verdict | Unsuitable | None]]


def milp_tree(find: MasterMaker) -> TaskMaker:
    """The rival, which also works while another leads."""

    def milp_as_tree(solver: Solver) -> Task | Unsuitable:
        # A short run for a point is better spent on a search that the responses guide.
        is_guided = not solver.seeks_proof and solver.leader in ("enumerate", "cuts")
        if is_guided or np.count_nonzero(solver.program.integer) < FEWEST_INTEGERS:
            return Unsuitable()
        task = Routine("milp", rounds(solver, find), solver.context)
        task.runs_aside = task.may_follow = True
        return task

    return milp_as_tree


def for_hard_leader(find: MasterMaker) -> TaskMaker:
    """The same rival where it should lead, since our own trees have few cuts and little propagation."""

    def lead_by_milp(solver: Solver) -> Task | Unsuitable:
        return milp_tree(find)(solver) if solver.seeks_proof and solver.has_hard_leader else Unsuitable()

    return lead_by_milp


def named_milp(
    find: MasterMaker, first: MilpMethod | None = None, last: MilpMethod | None = None
) -> TaskMaker:
    """What `method="milp"` runs, however small the program: the first of these three that suits."""

    @routine("milp", runs_aside=True)
    def solve_by_milp(solver: Solver) -> Steps[Verdict | Unsuitable | None]:
        reasons, methods = list[str](), list[MilpMethod | None]([first, partial(rounds, find=find), last])
        for method in filter(None, methods):
            if not isinstance(outcome := (yield from method(solver)), Unsuitable):
                return outcome
            reasons.append(outcome.reason)
        return Unsuitable("; ".join(filter(None, reasons)))

    return solve_by_milp


def rounds(solver: Solver, find: MasterMaker) -> Steps[Verdict | Unsuitable | None]:
    """Solve the MILP for as long as its points give cuts."""
    if isinstance(master := find(solver), Unsuitable):
        return master
    incumbent, context, patience = solver.incumbent, solver.context, float(_PATIENCE)
    verdict = Verdict(
        Status.OPTIMAL,
        "Global optimum: a MILP that has every bilevel-feasible point holds nothing better.",
        f"{master.name}, solved twice",
    )
    formulation = master.formulate()
    if not is_well_scaled(formulation.milp):
        return Unsuitable(f"for the MILP, {BADLY_SCALED}")
    incumbent.report("MILP")
    while True:
        context.ticks += _TICKS + _TICKS_PER_ENTRY * formulation.milp.matrix.nnz
        formulation = formulation._replace(wants_points=solver.has_hard_leader and patience == _PATIENCE)
        bound = yield from proved_bound(
            formulation, incumbent, solver.program, context, solver.settings.gap, patience
        )
        solver.progress.update(bound, incumbent.value)
        if incumbent.is_optimal:
            return verdict
        if not (formulation.has_grown and formulation.has_grown()):
            return None
        is_ahead = incumbent.value - incumbent.milp_bound < GAP_PROMISING * (
            incumbent.value - incumbent.bound
        )
        if patience > _LONG_PATIENCE and incumbent.value < math.inf and not is_ahead:
            return None
        yield incumbent.milp_bound
        formulation, patience = master.formulate(), patience * _GROWTH


def first_of(*makers: MasterMaker) -> MasterMaker:
    """The first MILP that can be built."""

    def find(solver: Solver) -> MilpMaster | Unsuitable:
        reasons = []
        for make in makers:
            if isinstance(master := make(solver), MilpMaster):
                return master
            reasons.append(master.reason)
        return Unsuitable("; ".join(reasons))

    return find
