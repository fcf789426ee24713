"""For verification: the followers solved afresh at a point, with the leader's values held."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.lp.certificates import Accuracy, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.checked_milp import CheckedMilp, follower_lp
from pyomo_lbp.lp.trust import is_well_scaled, without_huge_sides
from pyomo_lbp.lp.whole_points import whole_points
from pyomo_lbp.program.arrays import Floats, Indices, Mask, columns_of, from_dense, groups, rows_of, with_data
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram
from pyomo_lbp.reformulations.scaling import Scaled, scale
from pyomo_lbp.reformulations.tightening import tighten_links

# A gain below this share of the least that counts may be reported as none.
_NEGLIGIBLE_SHARE = 1e-3
# From so many followers with integers on, the tiny ones have their moves listed, with this much to spare.
_MANY_FOLLOWERS, _SPARE = 10, 1e-6


class BestMoves(NamedTuple):
    """The moves from the point to the followers' best responses, and the duals there, in the user's units.

    `value` is -inf if a follower is unbounded and +inf if one has no response, and the arrays are then empty.
    """

    value: float
    move: Floats = np.zeros(0)
    duals: Floats = np.zeros(0)
    is_proved: bool = True


def best_responses(
    scaled: Scaled, program: BilevelProgram, z: Floats, slacks: Floats, finest: Floats, context: Context
) -> BestMoves:
    """`slacks` are how far each activity can fall and rise, and `finest` the least gain that counts."""
    n, is_mixed = program.n, np.zeros(len(program.owner), dtype=bool)
    if len(program.follower_integers):
        is_mixed = np.isin(program.owner, program.owner[program.follower_integers])
    # The followers that are LPs are solved together.
    moving = program.followed & ~is_mixed
    below, above = scaled_slacks(scaled, moving, slacks)
    costs = scaled.program.follower_cost * moving[:n]
    least_gain = (finest / scaled.follower_unit)[moving].min(initial=math.inf)
    margin = min(least_gain, 1e-9)
    lp = LinearProgram(
        scaled.program.matrix,
        HighsBackend(),
        context,
        Accuracy(dual=resolving(costs)),
        lambda value: margin + 1e-9 * abs(value),
    )
    move: Floats = np.zeros(n)
    duals: Floats = np.zeros(len(moving))
    is_proved = True
    if moving.any():
        best = lp.solve_for_move(costs, -below, above, _NEGLIGIBLE_SHARE * least_gain)
        if not best.optimal:
            return BestMoves(best.value)
        move = scaled.to_original(best.primal[:n])
        duals = np.where(moving, best.dual * scaled.multiplier_unit, 0.0)
    mixed = is_mixed.nonzero()[0]
    if len(np.unique(program.owner[mixed])) >= _MANY_FOLLOWERS:
        mixed = mixed[~np.isin(program.owner[mixed], _without_better_move(program, slacks, finest))]
    for members in groups(program.owner[mixed], mixed) if len(mixed) else ():
        columns, alone = members[members < n], _follower_at(program, members, z, slacks)
        is_response = bool((slacks[:, members] >= 0).all())
        own = _scaled_for_highs(_tightened_below(alone, z[columns]) if is_response else tighten_links(alone))
        follower, limits = own.program, np.array([own.program.lower, own.program.upper])
        lp = follower_lp(follower.matrix, follower.follower_cost, follower.least_miss, context)
        milp = CheckedMilp(lp, follower.integer, follower.follower_cost, limits, verifying=True)
        if not math.isfinite(milp.value):
            return BestMoves(milp.value)
        move[columns] = own.to_original(milp.y) - z[columns]
        duals[members] = milp.solution.dual * own.multiplier_unit
        is_proved &= milp.is_proved
    return BestMoves(0.0, move, duals, is_proved)


def _without_better_move(program: BilevelProgram, slacks: Floats, finest: Floats) -> Indices:
    """The tiny followers with integers alone for which no move gains, even under slightly wider rows."""
    n, own = program.n, program.followed[: program.n]
    matrix = with_data(program.matrix, program.matrix.data * own[program.matrix.indices]).copy()
    matrix.eliminate_zeros()
    doubtful = np.append(program.owner[:n][~program.integer], program.owner[(slacks < 0).any(axis=0)])
    part = np.where(np.isin(program.owner, doubtful), LEADER, program.owner)
    below, above = slacks + _SPARE * np.append(np.ones(n), abs(matrix) @ np.ones(n))
    listed = whole_points(matrix, -below, above, part)
    least_gain = np.full(program.owner.max() + 1, np.inf)
    np.minimum.at(least_gain, program.owner[:n][own], finest[:n][own])
    gains = -(listed.points @ program.follower_cost) > _NEGLIGIBLE_SHARE * least_gain[listed.part]
    return np.setdiff1d(listed.part, listed.part[gains])


def scaled_slacks(scaled: Scaled, moving: Mask, slacks: Floats) -> Floats:
    """The slacks of the moving constraints. Other columns have none, and other rows any."""
    others = np.where(np.arange(len(moving)) < scaled.program.n, 0.0, np.inf)
    return np.where(moving, slacks / scaled.unit, others)


def _follower_at(program: BilevelProgram, members: Indices, z: Floats, slacks: Floats) -> BilevelProgram:
    """One follower alone. A side on which the point rests is moved out to it, if it lies beyond."""
    n, columns = program.n, members[members < program.n]
    rows = rows_of(program.matrix, members[len(columns) :] - n)
    leaders, own = np.where(program.followed[:n], 0.0, z), columns_of(rows, columns)
    lower, upper = program.lower[members], program.upper[members]
    # The integers' terms go first, so that a big-M cancels without swamping the others.
    for held in (leaders * program.integer, leaders * ~program.integer):
        shift = np.append(np.zeros(len(columns)), rows @ held)
        lower, upper = lower - shift, upper - shift
    here = np.append(z[columns], own @ z[columns])
    lower = np.where(slacks[0, members] == 0, np.minimum(lower, here), lower)
    upper = np.where(slacks[1, members] == 0, np.maximum(upper, here), upper)
    cost = program.follower_cost[columns]
    return BilevelProgram(own, lower, upper, 0 * members, 0 * cost, cost, program.integer[columns])


def _tightened_below(follower: BilevelProgram, y: Floats) -> BilevelProgram:
    """With each big-M only as large as the responses need that cost no more than `y`."""
    cost, size = follower.follower_cost, len(follower.lower)
    ceiling = np.array([cost @ y + 1e-6 * np.abs(cost) @ np.abs(y)])
    tight = tighten_links(follower.with_rows(from_dense(cost[None]), np.array([-np.inf]), ceiling, owner=0))
    return replace(follower, matrix=tight.matrix[:-1], lower=tight.lower[:size], upper=tight.upper[:size])


def _scaled_for_highs(follower: BilevelProgram) -> Scaled:
    """In the user's own columns if it can be, since a big-M in a column's unit can hide the costs."""
    choices = scale(follower, columns=False), scale(follower)

    def suits(scaled: Scaled) -> bool:
        one = scaled.program
        milp = MixedIntegerProgram(one.matrix, one.follower_cost, one.lower, one.upper, one.integer)
        return is_well_scaled(without_huge_sides(milp))

    return next(filter(suits, choices), choices[0])
