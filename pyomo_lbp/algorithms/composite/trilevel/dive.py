"""A whole point from an LP, by rounding up its largest fractions and solving it again."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.tree.integrality import INTEGRAL
from pyomo_lbp.engines.interface import Limits
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Floats, Indices

# A step rounds this share of the fractional integers. More is quicker, and ends at a worse point.
_SHARE = 0.15


def dive(lp: LinearProgram, cost: Floats, limits: Limits, integers: Indices) -> Solution | None:
    """Rounding up suits units and sites, of which too few cost far more than too many.

    If a step leaves no point, a single integer goes up or else down.
    """
    found = lp.guess(cost, *limits)
    while found.optimal:
        # A guess may leave a held integer a little off its value.
        values = np.clip(found.primal[integers], limits[0][integers], limits[1][integers])
        below = np.floor(values + INTEGRAL)
        if not len(fractional := np.flatnonzero(values - below > INTEGRAL)):
            return lp.find_point(cost, *_held(limits, integers, below))
        order = fractional[(below - values)[fractional].argsort(kind="stable")]
        for chosen, step in ((order[: 1 + int(_SHARE * len(order))], 1), (order[:1], 1), (order[:1], 0)):
            tried = _held(limits, integers[chosen], below[chosen] + step)
            if (found := lp.guess(cost, *tried)).optimal:
                limits = tried
                break
    return None


def _held(limits: Limits, columns: Indices, values: Floats) -> Limits:
    lower, upper = limits[0].copy(), limits[1].copy()
    lower[columns] = upper[columns] = values
    return lower, upper
