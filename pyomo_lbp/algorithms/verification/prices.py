"""For verification: what the rounding of prices may do to a follower's costs."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_lbp.algorithms.verification.followers import scaled_slacks
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.lp.certificates import Accuracy, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import FORGIVEN, Floats, sums
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.reformulations.scaling import Scaled

# The share of the tolerance by which a price may be off where it lets an activity break even.
_PRICE_SHARE = 0.01


def inexact_prices(problem: Problem, z: Floats) -> Floats:
    """What an error in the prices can apply to, in each column's follower cost."""
    prices = problem.prices
    terms = prices.coefficient * problem.inexact_part(z)[prices.first] * z[prices.second]
    return sums(prices.second, np.abs(terms), problem.n)


def doubts_in_prices(problem: Problem, z: Floats, unit: Floats, tolerance: float) -> list[Floats]:
    """By how much errors in the prices can change each column's follower cost, for ever larger errors.

    The first are those of rounding. A price that is a follower's own column may be off by the whole
    tolerance.
    """
    prices, inexact, n = problem.prices, problem.inexact_part(z), problem.n
    if not prices or len(problem.follower_integers):
        return []
    errors = [_PRICE_SHARE * tolerance * inexact + FORGIVEN * np.abs(z) * ~problem.integer]
    if problem.response_prices:
        size = np.where(problem.followed[:n], np.maximum(inexact, np.minimum(unit[:n], 1.0)), inexact)
        errors = [FORGIVEN * (np.abs(z) + size) * ~problem.integer, errors[0] + tolerance * size]
    doubts = (sums(prices.second, np.abs(prices.coefficient) * error[prices.first], n) for error in errors)
    return [doubt for doubt in doubts if doubt.any()]


def breaking_even(scaled: Scaled, slacks: Floats, doubt: Floats, context: Context) -> Floats | None:
    """Costs within `doubt` of the followers' own at which they gain least, if that has an end.

    A price that lets an activity break even is seldom a float, and the least error in it would be worth any
    amount. So each move is charged the doubt in its cost, up or down.
    """
    program, n = scaled.program, scaled.program.n
    below, above = scaled_slacks(scaled, program.followed, slacks)
    if (below[:n] < 0).any() or (above[:n] < 0).any():
        return None
    charge, zeros = doubt / scaled.multiplier_unit[:n], np.zeros(2 * n)
    costs = np.append(program.follower_cost + charge, charge - program.follower_cost)
    matrix = sparse.csr_array(sparse.hstack([program.matrix, -program.matrix], format="csr"))
    lp = LinearProgram(matrix, HighsBackend(), context, Accuracy(dual=resolving(costs)))
    found = lp.solve(costs, np.append(zeros, -below[n:]), np.concatenate([above[:n], below[:n], above[n:]]))
    if not found.optimal:
        return None
    paid = found.dual[2 * n :] @ program.matrix
    nearest = np.clip(paid, program.follower_cost - charge, program.follower_cost + charge)
    return np.where(doubt > 0, nearest, program.follower_cost) * scaled.multiplier_unit[:n]
