"""An upper bound on the followers' optimal cost that holds over a box of leader decisions."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.program.arrays import ROUNDING, Floats
from pyomo_lbp.program.intervals import propagate, row_ranges


def _worst_follower_cost(polyhedra: Polyhedra, lower: Floats, upper: Floats) -> float:
    """The followers' dual optimum with each row as tight as any leader decision in the box can make it.

    This is the primal-dual inequality of Kleinert, Labbé, Plein and Schmidt (2021), with the multipliers
    optimised out. It is exact once the box is a point. It is -inf if no multipliers are left.
    """
    program, pairs, n = polyhedra.program, polyhedra.pairs, polyhedra.program.n
    followed = program.followed[:n]
    ranges = row_ranges(program, np.where(followed, 0.0, lower), np.where(followed, 0.0, upper))
    least, greatest = (np.concatenate([np.zeros(n), side]) for side in ranges)
    weight = np.where(pairs.sign > 0, pairs.slack(least), pairs.slack(greatest))
    equal = pairs.equalities
    if not np.isfinite(weight).all() or (least[equal] != greatest[equal]).any():
        return math.inf
    cost = np.concatenate([weight, least[equal] - program.lower[equal]])
    found = polyhedra.dual.find_bound(cost, *polyhedra.dual_limits(np.full(len(pairs), np.inf)))
    if not found.optimal:
        return -found.value
    # Only the rounding of the weights is added. More would keep a tight bound just short of the incumbent.
    sides = np.abs(np.append(pairs.limit, program.lower[equal]))
    return -found.bound + ROUNDING * float((np.abs(cost) + 2 * sides) @ np.abs(found.primal[: len(cost)]))


def primal_dual_bound(polyhedra: Polyhedra) -> float:
    """The relaxation with the followers held to their worst optimal cost: a bound for opposed objectives."""
    program = polyhedra.program
    ceiling = _worst_follower_cost(polyhedra, *propagate(program, rounds=2))
    if not math.isfinite(ceiling):
        return -math.inf
    held = polyhedra.for_program(program.with_leader_row(program.follower_cost, ceiling), polyhedra.pairs)
    value = held.primal.find_bound(program.cost, *held.limits(polyhedra.pairs.always_tight)).bound
    return value if math.isfinite(value) else -math.inf
