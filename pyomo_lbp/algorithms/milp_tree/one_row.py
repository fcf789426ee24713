"""The duality MILP in pieces, for a follower with bounds and a single row, such as a budget of deviations.

Let that row a·y have the multiplier t. The multiplier of a column's bound is then its reduced cost c_j - a_j
t, so a range for t gives each M, and a short range makes the MILP's relaxation nearly exact. Some optimal t
is zero or one of the c_j / a_j (Bertsimas and Sim, 2003). Those values are halved until an LP rules them out,
or they are close enough together for the MILP solver.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.milp_tree.duality import Duality, dual_formulation, duality_of
from pyomo_lbp.algorithms.outcome.verdict import ONLY_A_POINT, Status, Verdict
from pyomo_lbp.algorithms.scheduling.formulation import Formulation, find_point
from pyomo_lbp.algorithms.scheduling.solver import Solver, routine
from pyomo_lbp.algorithms.scheduling.task import Steps, Unsuitable
from pyomo_lbp.algorithms.scheduling.two_solves import proved_bound
from pyomo_lbp.lp.certificates import Accuracy
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import FORGIVEN, Floats, entries_of, from_entries, joined, rows_of, stacked

# With fewer switches the whole MILP is quick.
FEWEST_SWITCHES = 200
# A range goes to the MILP solver once it is this share of the first.
_NARROW = 1 / 40
# Bounds below this share of the largest are rounded outwards, which keeps the MILP's numbers close together.
_SLIGHT = 1e-4
_PROVED = Verdict(
    Status.OPTIMAL,
    "Global optimum: no range of the multiplier of the follower's one row holds anything better.",
    "Duality MILP, solved twice",
)


@routine("milp", runs_aside=True)
def solve_by_ranges(solver: Solver) -> Steps[Verdict | Unsuitable | None]:
    """For a min-max problem with many binaries against such a follower."""
    program, incumbent, context = solver.program, solver.incumbent, solver.context
    has_few = np.count_nonzero(program.linking & program.integer) < FEWEST_SWITCHES
    if has_few or not (duality := duality_of(solver)) or not _has_one_row(duality):
        return Unsuitable()
    row = duality.parametric.matrix.toarray()[0]
    values = np.unique(np.append(duality.cost[row != 0] / row[row != 0], 0.0))
    lp: LinearProgram | None = None
    ranges = [(incumbent.bound, 0, len(values) - 1)]
    incumbent.report("MILP")
    while ranges and ranges[0][0] < incumbent.cutoff:
        solver.progress.update(ranges[0][0], incumbent.value)
        bound, first, last = heapq.heappop(ranges)
        formulation = _formulation(solver, duality, row, values[[first, last]])
        milp = formulation.milp
        if values[last] - values[first] <= _NARROW * (values[-1] - values[0]):
            if not solver.seeks_proof:
                find_point(formulation, incumbent, context)
                return ONLY_A_POINT if incumbent.faces else None
            if (yield from proved_bound(formulation, incumbent, program, context, 0.0)) < incumbent.cutoff:
                return None
            continue
        context.count_node()
        lp = lp or LinearProgram(milp.matrix, solver.backend, context, Accuracy(program.least_miss))
        lp.change_matrix(milp.matrix)
        cutoff = incumbent.cutoff - formulation.constant
        bound = max(
            bound, lp.find_bound(milp.cost, milp.lower, milp.upper, cutoff).bound + formulation.constant
        )
        middle = int(values.searchsorted((values[first] + values[last]) / 2, side="right"))
        for half in ((first, middle - 1), (middle, last)):
            heapq.heappush(ranges, (bound, *half))
        yield bound
    return _PROVED if incumbent.value < math.inf else None


def _has_one_row(duality: Duality) -> bool:
    return (
        duality.is_min_max
        and duality.parametric.matrix.shape[0] == 1
        and bool(duality.switches.is_alone.all())
    )


def _formulation(solver: Solver, duality: Duality, row: Floats, ends: Floats) -> Formulation:
    """For the multipliers t between two `ends`.

    Where a switch is off, the other multipliers of its bound have to make up the least reduced cost.
    """
    sides, switches, n = duality.parametric.moving, duality.switches, duality.parametric.program.n
    spare = FORGIVEN * np.abs(ends).max()
    ends = ends + np.array([-spare, spare])
    net = np.column_stack([duality.cost - ends[:, None] * row, ends])[:, sides.constraint] * np.sign(
        sides.weight
    )
    least, greatest = np.maximum(np.sort(net, axis=0), 0.0)
    slight = _SLIGHT * greatest.max()
    least, greatest = least * (least >= slight), np.where(greatest > 0, np.maximum(greatest, slight), 0.0)
    formulation = dual_formulation(solver, duality, greatest / np.abs(sides.weight))
    milp, count = formulation.milp, len(duality.constraint)
    # Each row of this has the multipliers of one constraint, and so adds up to its net multiplier.
    nets = from_entries(
        (duality.constraint, n + np.arange(count), duality.weight), (len(row) + 1, len(milp.cost))
    )
    number, column, value = entries_of(rows_of(nets, sides.constraint[switches.side]))
    sign, own = np.sign(sides.weight[switches.side]), n + count - len(sides) + switches.side
    is_free = milp.lower[column] < 0
    is_other = (column != own[number]) & ((value * sign[number] > 0) | is_free)
    each, needed = np.arange(len(own)), least[switches.side]
    others = number[is_other], column[is_other], (value * sign[number])[is_other]
    rows = from_entries(
        joined(others, (each, switches.column, needed * switches.way)), (len(each), len(milp.cost))
    )
    floors = np.where(needed > 0, needed * (1 + switches.way * switches.off), -np.inf)
    milp = replace(
        milp,
        matrix=stacked(stacked(milp.matrix, rows), rows_of(nets, np.array([len(row)]))),
        lower=np.concatenate([milp.lower, floors, ends[:1]]),
        upper=np.concatenate([milp.upper, np.full(len(each), np.inf), ends[1:]]),
    )
    return formulation._replace(milp=milp, is_part=True)
