"""Are the values that a point gives for some duals those of an optimal dual solution?"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Accuracy, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import FORGIVEN, Floats, Indices, Mask, from_entries, sums
from pyomo_lbp.program.pairs import all_pairs, stationarity
from pyomo_lbp.program.problem import Duals
from pyomo_lbp.reformulations.scaling import Scaled


def checked_duals(
    duals: Duals, scaled: Scaled, z: Floats, known: Floats, slacks: Floats, tolerance: float, context: Context
) -> tuple[Floats, Floats, Floats]:
    """The optimal duals nearest the point's own, and how far those miss: in their units, and for their size.

    A side that the point only comes near gets a multiplier only if the point's duals need it to.
    """
    claimed, rows = duals.sign * z[duals.column], scaled.program.n + duals.row
    for near in (FORGIVEN, tolerance):
        found = _nearest_duals(
            scaled, (slacks <= near) | np.array([known > 0, known < 0]), rows, claimed, context
        )
        missed = np.abs(found[rows] - claimed)
        share = missed / np.maximum(np.abs(claimed), scaled.multiplier_unit[rows])
        if share.max() <= tolerance:
            break
    return found, missed, share


def _nearest_duals(scaled: Scaled, resting: Mask, rows: Indices, claimed: Floats, context: Context) -> Floats:
    """Optimal duals of all constraints, with those of `rows` as near as can be to the `claimed` values.

    `resting` has a row for the lower and one for the upper sides, and marks those that may have a multiplier.
    """
    program, unit = scaled.program, scaled.multiplier_unit
    pairs = all_pairs(program)
    gradients, costs = stationarity(program, pairs)
    constraint, sign, free = pairs.multiplied, pairs.multiplier_sign, np.full(len(pairs.equalities), np.inf)
    signed = from_entries((constraint, np.arange(len(sign)), sign), (len(unit), len(sign)))[rows]
    # Two more columns for each claim take up what it is missed by.
    identity, misses = sparse.identity(len(rows)), np.ones(2 * len(rows))
    matrix = sparse.csr_array(
        sparse.bmat([[gradients, None, None], [signed, identity, -identity]], format="csr")
    )
    most = np.where(resting[(pairs.sign < 0).astype(int), pairs.constraint], np.inf, 0.0)
    sides = np.append(costs, claimed / unit[rows])
    found = LinearProgram(matrix, HighsBackend(), context, Accuracy(primal=resolving(costs))).find_point(
        np.append(0 * sign, misses),
        np.concatenate([0 * pairs.sign, -free, 0 * misses, sides]),
        np.concatenate([most, free, np.inf * misses, sides]),
    )
    if not found.optimal:
        raise NumericalError("The follower's duals at the point could not be found.")
    return sums(constraint, sign * found.primal[: len(sign)], len(unit)) * unit
