"""Decisions that take no search to find."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.tree.integrality import INTEGRAL
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.milp import Emphasis, MilpOptions
from pyomo_lbp.engines.milp_run import solve_milp
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.milp import MixedIntegerProgram

# A bound this far away most likely stands for "no limit", and floats would lose the followers' costs there.
FARTHEST = 1e6
_BRIEF = MilpOptions(nodes=1, gap=0.1, emphasis=Emphasis.SMALL)


def cheap_decisions(decisions: ParametricLp, context: Context) -> Iterator[Floats]:
    """Doing nothing, the middle of the ranges and their tops, each moved to where the leader's rows allow."""
    program, held = decisions.program, decisions.held
    lower, upper, integer = program.lower[held], program.upper[held], program.integer[held]
    idle = np.clip(0.0, lower, upper)
    bottom, top = (np.where(np.abs(side - idle) < FARTHEST, side, idle) for side in (lower, upper))
    seen: list[Floats] = []
    for wish in (idle, np.where(integer, np.floor((bottom + top) / 2), (bottom + top) / 2), top):
        x: Floats | None = wish
        if not decisions.admits(wish):
            has_way = seen and not integer.any()
            x = _towards(decisions, seen[0], wish) if has_way else None
            x = _nearest(decisions, wish, context) if wish is idle else x
        if x is not None and not any((x == other).all() for other in seen):
            seen.append(x)
            yield x


def _towards(decisions: ParametricLp, start: Floats, wish: Floats) -> Floats:
    """As far from a decision towards the wish as the rows allow."""
    rise, room = decisions.own_rows @ (wish - start), decisions.own_limits - decisions.own_rows @ start
    return start + np.clip(room[rise > 0] / rise[rise > 0], 0.0, 1.0).min(initial=1.0) * (wish - start)


def _nearest(decisions: ParametricLp, wish: Floats, context: Context) -> Floats | None:
    """A decision that the rows admit, by the least rise and fall from a wish. With integers, by any."""
    program, held, rows = decisions.program, decisions.held, decisions.own_rows
    room = np.append(program.upper[held] - wish, wish - program.lower[held])
    milp = MixedIntegerProgram(
        sparse.csr_array(sparse.hstack([rows, -rows], format="csr")),
        np.ones(len(room)),
        np.append(np.zeros(len(room)), np.full(rows.shape[0], -np.inf)),
        np.append(room, decisions.own_limits - rows @ wish),
        np.tile(program.integer[held], 2),
    )
    if (moves := solve_milp(milp, context, _BRIEF).point) is None:
        return None
    rise, fall = np.split(np.where(milp.integer, np.rint(moves), moves), 2)
    return np.clip(wish + rise - fall, program.lower[held], program.upper[held])


def rounded_decision(decisions: ParametricLp, wish: Floats, context: Context) -> Floats | None:
    """One that the rows admit, with each integer next to its value in a wish, or else anywhere."""
    program, held, rows = decisions.program, decisions.held, decisions.own_rows
    integer, box = program.integer[held], (program.lower[held], program.upper[held])
    if decisions.admits(nearest := np.clip(np.where(integer, np.rint(wish), wish), *box)):
        return nearest
    lower, upper = np.where(integer, [np.floor(wish + INTEGRAL), np.ceil(wish - INTEGRAL)], box)
    milp = MixedIntegerProgram(
        rows,
        integer * (1 - 2 * (wish - np.floor(wish))),
        np.append(lower, np.full(rows.shape[0], -np.inf)),
        np.append(upper, decisions.own_limits),
        integer,
    )
    x = solve_milp(milp, context, _BRIEF).point
    return _nearest(decisions, nearest, context) if x is None else np.where(integer, np.rint(x), x)
