"""For verification: whether a response is the worst of its ties, and all of them meet the leader's rows."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.verification.followers import scaled_slacks
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.lp.certificates import Accuracy, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.checked_milp import CheckedMilp
from pyomo_lbp.program.arrays import (
    FORGIVEN,
    Floats,
    Indices,
    Matrix,
    from_entries,
    rows_of,
    stacked,
)
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.intervals import row_ranges
from pyomo_lbp.reformulations.scaling import Scaled

# A harm below this share of the least that counts may be reported as none.
_NEGLIGIBLE_SHARE = 1e-3


def is_worst_tie(
    scaled: Scaled, z: Floats, slacks: Floats, duals: Floats, tolerance: float, context: Context
) -> bool | None:
    """Whether no optimal response of the pessimistic followers raises the leader's cost or breaks its rows.

    The response at `z` is optimal under the `duals`. By complementary slackness, the others are the moves
    within the `slacks` that keep each constraint with a dual where it is. For a follower with integers they
    are the whole moves that do not raise its cost. An LP or a MILP over those moves maximises the cost, and
    one each side of a leader row that they might reach. None if such a MILP is too badly scaled for a proof.
    """
    program, n = scaled.program, scaled.program.n
    against, z = np.isin(program.owner, program.pessimistic), scaled.from_original(z)
    mixed = np.intersect1d(program.owner[program.follower_integers], program.pessimistic)
    is_free = (duals == 0) | np.isin(program.owner, mixed)
    below, above = scaled_slacks(scaled, against, np.where(is_free, slacks, 0.0))
    if not (below[:n].any() or above[:n].any()):
        return True
    costs = _costs_of(program, mixed)
    limits = np.hstack([[-below, above], [np.full(len(mixed), -np.inf), np.zeros(len(mixed))]])
    accuracy = Accuracy(dual=resolving(program.cost))
    if len(mixed):  # the least of a follower's costs has to tell a tie from none
        accuracy = replace(accuracy, primal=resolving(program.follower_cost))
    lp, is_certain = LinearProgram(stacked(program.matrix, costs), HighsBackend(), context, accuracy), True
    inexact = program.inexact_part(z)

    def stays_within(rates: Floats, room: float, least_size: float) -> bool:
        nonlocal is_certain
        sizes = np.abs(rates)
        allowed = room + tolerance * max(float(sizes @ inexact), least_size)
        allowed += FORGIVEN * float(sizes @ np.abs(z))
        if len(mixed):
            milp = CheckedMilp(
                lp, program.integer & against[:n], -rates * against[:n], limits, verifying=True
            )
            worst, is_certain = milp.solution, is_certain and milp.is_proved
        else:
            worst = lp.solve_for_move(-rates * against[:n], -below, above, _NEGLIGIBLE_SHARE * allowed)
        return worst.optimal and -worst.value <= allowed + tolerance * float(sizes @ np.abs(worst.primal[:n]))

    least_cost = np.abs(program.cost[program.cost != 0]).min(initial=math.inf)
    if program.cost[against[:n]].any() and not stays_within(program.cost, 0.0, min(least_cost, 1.0)):
        return False
    least, greatest = row_ranges(program, -below[:n], above[:n])
    room = np.maximum(slacks[:, n:] / scaled.unit[n:], 0.0)
    is_at_risk = (np.array([-least, greatest]) > room) & ~program.followed[n:]
    for side, row in np.argwhere(is_at_risk).tolist():
        outwards = 1.0 if side else -1.0
        if not stays_within(
            outwards * rows_of(program.matrix, np.array([row])).toarray()[0], room[side, row], 1.0
        ):
            return False
    return is_certain or None


def _costs_of(program: BilevelProgram, followers: Indices) -> Matrix:
    """A row for the cost of each of some followers."""
    own = np.flatnonzero(np.isin(program.owner[: program.n], followers))
    entries = followers.searchsorted(program.owner[own]), own, program.follower_cost[own]
    return from_entries(entries, (len(followers), program.n))
