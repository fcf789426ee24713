"""For verification: what quadratic followers would gain by their best responses."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_lbp.algorithms.verification.followers import scaled_slacks
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Accuracy, resolving
from pyomo_lbp.lp.quadratic import minimiser_of
from pyomo_lbp.program.arrays import Floats, groups, positions
from pyomo_lbp.program.problem import Products
from pyomo_lbp.program.squares import sum_of_squares, symmetric_form
from pyomo_lbp.reformulations.scaling import Scaled


def quadratic_gaps(prices: Products, scaled: Scaled, slacks: Floats, context: Context) -> Floats:
    """Each follower's gain if it alone moves: infinite if it is unbounded, and NaN if it has no response.

    The costs of `scaled` are the gradients at the point, and the `prices` say how those change with a move.
    """
    program, unit = scaled.program, scaled.unit
    own = prices[program.owner[prices.first] == program.owner[prices.second]]
    curvature = own.coefficient / 2 * unit[own.first] * unit[own.second] / scaled.follower_unit[own.second]
    limits, followed = scaled_slacks(scaled, program.followed, slacks), np.flatnonzero(program.followed)
    gaps = np.zeros(program.owner.max() + 1)
    for members in groups(program.owner[followed], followed):
        follower = program.part(members)
        (below, above) = limits[:, members]
        number = program.owner[members[0]]
        n, (is_own, first) = follower.n, positions(own.first, members)
        form = symmetric_form((first, members.searchsorted(own.second[is_own]), curvature[is_own]), n)
        accuracy, gaps[number] = Accuracy(dual=resolving(follower.follower_cost)), math.nan
        minimise = minimiser_of(
            follower.matrix, sum_of_squares(form), (-below[:n], above[:n]), HighsBackend(), context, accuracy
        )
        with suppress(NumericalError):
            if (least := minimise(follower.follower_cost, -below, above).value) < math.inf:
                gaps[number] = max(-least, 0.0) * scaled.follower_unit[members[0]]
    return gaps
