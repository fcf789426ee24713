"""Prove an optimum with a MILP solver, which gives no certificate.

Its word counts only on a well-scaled MILP, and only if a second solve agrees: from scratch, with another
seed, and without presolve.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from pyomo_lbp.algorithms.frame.incumbent import Incumbent
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.context import Context
from pyomo_lbp.lp.highs_milp import NO_COSTLY_HEURISTICS, solve_milp
from pyomo_lbp.lp.interface import Ending, MixedIntegerSolution
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram

# The MILP's bound may trail the best point by this share of the objective, as its tolerances allow.
_TOLERANCE = 3e-7
# Near zero, the objective counts as this share of the program's least size.
_FLOOR = 0.01
# The widest ratio of matrix entries, or of costs, and the largest side at which the solver's word counts.
_WIDEST = 1e7
# These MILPs have few integers and yield points easily, so the costlier heuristics only delay a proof.
_FIRST_SOLVE = NO_COSTLY_HEURISTICS
_SECOND_SOLVE = _FIRST_SOLVE | {"presolve": "off", "random_seed": 1, "mip_heuristic_effort": 0.0}
# Where the optimum is in hand, heuristics, restarts and strong branching cost more than they save.
_CONFIRMING = {"mip_heuristic_effort": 0.0, "mip_allow_restart": False, "mip_pscost_minreliable": 0}
# Where only a point is wanted. Nearly all of the solver's good points come at the root or just after.
_NODES_FOR_A_POINT = 30


class Formulation(NamedTuple):
    """A MILP whose optimum plus `constant` is at most the program's, and how to offer one of its points.

    `is_close` says that the incumbent is most likely optimal, so that the solver need only confirm it.
    """

    milp: MixedIntegerProgram
    constant: float
    offer: Callable[[Floats], object]
    is_close: bool = False


def find_point(formulation: Formulation, context: Context) -> None:
    """Offer a good point of the MILP, if a short solve finds one."""
    with suppress(NumericalError):
        _solve(formulation, context, {"mip_max_nodes": _NODES_FOR_A_POINT})


def agreed_bound(
    formulation: Formulation, incumbent: Incumbent, program: BilevelProgram, context: Context, gap: float
) -> float:
    """A bound on which two solves agree, or -inf. It is the incumbent's value if that is optimal."""
    milp, constant = formulation.milp, formulation.constant
    if not is_well_scaled(milp):
        return -math.inf
    options: dict[str, Any] = _FIRST_SOLVE | {"mip_rel_gap": max(gap / 2, _TOLERANCE / 3)}
    ceiling = math.inf
    if formulation.is_close and incumbent.faces:
        ceiling = incumbent.value - _allowed(incumbent.value, program) / 2
        options |= _CONFIRMING | {"objective_bound": ceiling - constant}
    first = _solve(formulation, context, options)
    is_empty = first.ending is Ending.INFEASIBLE and ceiling < math.inf
    if not (is_empty or first.ending is Ending.SOLVED) or not incumbent.faces:
        return -math.inf
    best, allowed = incumbent.value, _allowed(incumbent.value, program)
    bound = ceiling if is_empty else min(first.bound + constant, ceiling)
    if bound > best + allowed:  # a bound above a feasible point is plainly wrong
        return -math.inf
    # The second solve is asked only whether anything lies below the claim.
    claim = min(bound, best - allowed)
    second = _solve(formulation, context, _SECOND_SOLVE | {"objective_bound": claim - constant})
    least = math.inf if second.point is None else float(milp.cost @ second.point) + constant
    has_ended = second.ending in (Ending.SOLVED, Ending.INFEASIBLE)
    if not has_ended or least < claim - allowed / 3 or incumbent.value < claim:
        return -math.inf
    return incumbent.value if claim >= best - allowed else claim


def _allowed(cost: float, program: BilevelProgram) -> float:
    return _TOLERANCE * (abs(cost + program.constant) + _FLOOR * program.least_size)


def is_well_scaled(milp: MixedIntegerProgram) -> bool:
    """Whether the numbers are close enough together for a MILP solver's tolerances."""
    sides = np.abs(np.concatenate([milp.lower, milp.upper]))
    ranges = (np.abs(numbers[numbers != 0]) for numbers in (milp.matrix.data, milp.cost))
    narrow = all(sizes.max(initial=0.0) <= _WIDEST * sizes.min(initial=math.inf) for sizes in ranges)
    return narrow and bool(sides[np.isfinite(sides)].max(initial=0.0) <= _WIDEST)


def _solve(formulation: Formulation, context: Context, options: dict[str, Any]) -> MixedIntegerSolution:
    if context.node_limit < math.inf:
        nodes = int(max(context.node_limit - context.nodes, 0))
        options = options | {"mip_max_nodes": min(nodes, options.get("mip_max_nodes", nodes))}
    solution = solve_milp(formulation.milp, context, options)
    if solution.point is not None:
        with context.overtime():  # a point that was found at the limit is still worth its few LPs
            formulation.offer(solution.point)
    context.remaining()
    return solution
