"""Whether a point keeps clear of the jumps in the responses of followers with integers.

A response jumps where the leader's continuous columns begin to admit better integers. Just short of that
place a point is bilevel feasible in exact arithmetic, but any MILP solver's tolerances would overturn it.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.verification.followers import best_responses
from pyomo_lbp.algorithms.verification.point import TOLERANCE
from pyomo_lbp.engines.context import Context
from pyomo_lbp.lp.checked_milp import follower_lp
from pyomo_lbp.program.arrays import Floats, entries_of, rows_of, sums
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.reformulations.scaling import scale

# A margin also grows with this share of a huge value, whose floats would otherwise lose it.
_OF_THE_VALUE = 1e-7


class Jump(NamedTuple):
    """A point with a better response of one follower, which is feasible once each row is `loosened`."""

    follower: int
    point: Floats
    loosened: Floats


def link_sizes(program: BilevelProgram, z: Floats, unit: Floats | float = 1.0) -> Floats:
    """What a margin is a share of: a continuous link's unit, or its range if that is less."""
    width = (program.upper - program.lower)[: program.n]
    return np.where(program.continuous_links, np.minimum(width, unit) + _OF_THE_VALUE * np.abs(z), 0.0)


def own_sizes(program: BilevelProgram, unit: Floats) -> Floats:
    """For each row, the most that one unit of a follower's column moves it."""
    row, column, value = entries_of(program.matrix)
    sizes = np.zeros(program.matrix.shape[0])
    np.maximum.at(sizes, row, np.abs(value) * (unit * program.followed[: program.n])[column])
    return sizes


def nearby_jump(
    program: BilevelProgram, z: Floats, context: Context, margin: float = TOLERANCE
) -> Jump | None:
    """One that moves of the continuous links by `margin` of their sizes could reach. `z` is feasible."""
    n, program = program.n, BilevelProgram.of(program)
    scaled, is_mixed = scale(program), np.isin(program.owner, program.owner[program.follower_integers])
    reach = abs(program.matrix) @ link_sizes(program, z, scaled.unit[:n])
    # Under a big-M on a link, the least move of that would switch the row off.
    reach = np.minimum(reach, own_sizes(program, scaled.unit[:n]))
    loosened = margin * np.append(np.zeros(n), reach) * is_mixed
    loose, here = (
        replace(program, lower=program.lower - loosened, upper=program.upper + loosened),
        program.activities(z),
    )
    slacks = np.maximum([here - loose.lower, loose.upper - here], 0.0)
    best = best_responses(scaled, loose, z, slacks, TOLERANCE * scaled.follower_unit, context)
    if not math.isfinite(best.value):
        return None
    # The continuous columns gain from looser rows too, at the rate of the duals. That is no jump.
    gains = (
        np.append(-program.follower_cost * best.move, np.zeros(len(reach))) - np.abs(best.duals) * loosened
    )
    gain = sums(program.owner[is_mixed], gains[is_mixed], program.owner.max() + 1)
    point = program.rounded(z + best.move)
    for follower in np.unique(program.owner[program.follower_integers]).tolist():
        costs = np.abs(program.follower_cost[program.owner[:n] == follower])
        counts = gain[follower] > TOLERANCE * costs[costs > 0].min(initial=math.inf) / 2
        if counts and not _admits_integers(program, point, follower, context):
            return Jump(follower, point, loosened)
    return None


def is_clear_of_jumps(program: BilevelProgram, z: Floats, context: Context) -> bool:
    """Whether there is none nearby. That is so of every point unless the program `has_jumps`."""
    return not program.has_jumps or nearby_jump(program, z, context) is None


def _admits_integers(program: BilevelProgram, z: Floats, follower: int, context: Context) -> bool:
    """Whether the decision of `z` leaves a follower some response with its integers there."""
    n, is_own = program.n, program.owner == follower
    held, rows = program.with_fixed(program.integer | ~is_own[:n], z), np.flatnonzero(is_own[n:])
    members = np.append(np.arange(n), n + rows)
    lp = follower_lp(rows_of(program.matrix, rows), np.zeros(n), program.least_miss, context)
    return lp.find_point(np.zeros(n), held.lower[members], held.upper[members]).optimal
