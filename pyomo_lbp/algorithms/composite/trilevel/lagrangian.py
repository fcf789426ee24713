"""Cuts that tell the master's LP what the integers of a single period cost.

Let the period's rows A_t z have the duals y_t in that LP, and let pi = A_t' y_t plus the reduced costs. Then

    pi·z >= min { pi·z : z is whole, and satisfies the period's rows }

holds of every plan, and has only the plan's columns and the period's cost in it. It is the strengthened
Benders cut of Zou, Ahmed and Sun (2019). The cuts of all periods give the LP the Lagrangian bound at y.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.scheduling.formulation import started
from pyomo_lbp.algorithms.scheduling.two_solves import MILP_TOLERANCE
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.milp import Emphasis, MilpOptions, MixedIntegerSolution
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.trust import confirmed, judged, second_solve
from pyomo_lbp.program.arrays import Floats, Indices, columns_of, rows_of
from pyomo_lbp.program.milp import MixedIntegerProgram

# A period's MILP is solved to this gap, and is given up after so many nodes.
_OPTIONS = MilpOptions(gap=1e-4, nodes=5000, emphasis=Emphasis.CONFIRMATION)
# A cut has to raise its side by this share of its terms.
_LEAST_RISE = 1e-4
# Entries below this share of the largest are dropped, so that the master stays fit for a MILP solver.
_SLIGHT = 1e-4


class LagrangianCut(NamedTuple):
    """slope·z >= floor over the master's `columns`. The period's MILP has its optimum at `point` in those.

    The floor is -inf if the cut is of no use, or is not proved.
    """

    columns: Indices
    slope: Floats
    floor: float
    point: Floats


def lagrangian_cut(
    master: MixedIntegerProgram, rows: Indices, shared: int, relaxed: Solution, context: Context
) -> LagrangianCut | None:
    """For the period with these `rows`. Only the first `shared` columns are in others too.

    None if its MILP gives no point.
    """
    n, block = len(master.cost), rows_of(master.matrix, rows)
    columns = np.unique(block.indices)
    block, members = columns_of(block, columns), np.append(columns, n + rows)
    slope = (block.T @ relaxed.dual[n + rows] + relaxed.dual[columns]) * (columns < shared)
    slope[np.abs(slope) < _SLIGHT * np.abs(slope).max(initial=0.0)] = 0.0
    milp = MixedIntegerProgram(
        block, slope, master.lower[members], master.upper[members], master.integer[columns]
    )
    first = _solved(milp, _OPTIONS, context)
    if first.point is None:
        return None
    here, floor = relaxed.primal[columns], -math.inf
    terms = float(np.abs(slope) @ (np.abs(here) + np.abs(first.point)))
    if first.bound > slope @ here + _LEAST_RISE * terms:
        floor = _proved_floor(milp, first, MILP_TOLERANCE * terms, context)
    is_shared = columns < shared
    return LagrangianCut(columns[is_shared], slope[is_shared], floor, first.point[is_shared])


def _proved_floor(
    milp: MixedIntegerProgram, first: MixedIntegerSolution, allowed: float, context: Context
) -> float:
    """The bound of a first solve, less what is `allowed` for tolerances, if it passes the tests of trust."""
    assert first.point is not None
    lower, upper, whole = milp.lower.copy(), milp.upper.copy(), np.flatnonzero(milp.integer)
    lower[whole] = upper[whole] = np.rint(first.point[whole])
    checked = LinearProgram(milp.matrix, HighsBackend(), context).solve(milp.cost, lower, upper)
    claim = judged(milp, first, checked.value + allowed)
    if claim.doubt or not checked.optimal:
        return -math.inf
    floor = claim.bound - allowed
    claim = confirmed(milp, floor, allowed / 3, _solved(milp, second_solve(floor), context))
    context.believed += claim.doubt is None
    return claim.bound


def _solved(milp: MixedIntegerProgram, options: MilpOptions, context: Context) -> MixedIntegerSolution:
    with started(milp, context, options) as run:
        for _ in run.steps():
            pass
    context.remaining()
    solution = run.solution()
    context.nodes += solution.nodes
    return solution
