"""For verification: whether a response is the worst of its ties, and all of them meet the leader's rows."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.verification.followers import scaled_slacks
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.lp.certificates import Accuracy, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import FORGIVEN, Floats, rows_of
from pyomo_lbp.program.intervals import row_ranges
from pyomo_lbp.reformulations.scaling import Scaled

# A harm below this share of the least that counts may be reported as none.
_NEGLIGIBLE_SHARE = 1e-3


def is_worst_tie(
    scaled: Scaled, z: Floats, slacks: Floats, duals: Floats, tolerance: float, context: Context
) -> bool:
    """Whether no optimal response of the pessimistic followers raises the leader's cost or breaks its rows.

    The response at `z` is optimal under the `duals`. By complementary slackness, the others are the moves
    within the `slacks` that keep each constraint with a dual where it is. An LP over those moves maximises
    the cost, and one each side of a leader row that they might reach.
    """
    program, n = scaled.program, scaled.program.n
    against, z = np.isin(program.owner, program.pessimistic), scaled.from_original(z)
    below, above = scaled_slacks(scaled, against, np.where(duals == 0, slacks, 0.0))
    if not (below[:n].any() or above[:n].any()):
        return True
    lp = LinearProgram(program.matrix, HighsBackend(), context, Accuracy(dual=resolving(program.cost)))
    inexact = program.inexact_part(z)

    def stays_within(rates: Floats, room: float, least_size: float) -> bool:
        sizes = np.abs(rates)
        allowed = room + tolerance * max(float(sizes @ inexact), least_size)
        allowed += FORGIVEN * float(sizes @ np.abs(z))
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
    return True
