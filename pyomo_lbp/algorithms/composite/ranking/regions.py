"""Split a problem into regions that hold all of its integer decisions but one (Lawler, 1972)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats, Mask, entries_of, sums
from pyomo_lbp.program.problem import Problem

# Up to this many attacks get a region each. With more, one row for all is quicker than so many solves.
_MOST_ATTACKS = 8
# A value up to this size leaves that row's side its last digit, with room for the LPs' tolerances.
_LARGEST_IN_ROW = 1e6
# From this size a float cannot tell an integer from the next.
_LARGEST_INTEGER = 2.0**52


def without_decision(
    problem: Problem, region: Problem, z: Floats, good: Sequence[Floats] = (), ranked: Mask | None = None
) -> list[Problem]:
    """Disjoint regions with every point of a problem's `region` whose leader integers differ from `z`.

    Each is the first to differ in one integer, which takes only bounds and so keeps the structure that the
    methods look for. Most integers rest at a bound, and the last region has one row that moves any of those.
    The first region is the largest. It forbids the value that most of the `good` points share with `z`, so
    that the next decisions are likely to lie in the small ones. Only the `ranked` columns count, if given.
    """
    n, whole = region.n, region.integer & region.decided if ranked is None else ranked
    if (np.abs(z[whole]) >= _LARGEST_INTEGER).any():
        raise NumericalError("An integer of the leader is too large to be told from the next.")
    can_fall, can_rise = whole & (z - 1 >= region.lower[:n]), whole & (z + 1 <= region.upper[:n])
    inwards = (can_rise.astype(float) - can_fall) * (np.abs(z) <= _LARGEST_IN_ROW)
    attacks = _attacks_made(problem, inwards)
    in_row = (inwards != 0) & ~(attacks if attacks.sum() <= _MOST_ATTACKS else np.zeros(n, dtype=bool))
    in_row &= in_row.sum() > 1

    regions = []
    apart = np.flatnonzero((can_fall | can_rise) & ~in_row).tolist()
    for column in sorted(apart, key=lambda j: -sum(point[j] == z[j] for point in good)):
        if can_fall[column]:
            regions.append(_within(region, column, region.lower[column], z[column] - 1))
        if can_rise[column]:
            regions.append(_within(region, column, z[column] + 1, region.upper[column]))
        region = _within(region, column, z[column], z[column])
    if in_row.any():
        row = -inwards * in_row
        regions.append(region.with_leader_row(row, float(row @ z) - 1))
    return regions


def _attacks_made(problem: Problem, inwards: Floats) -> Mask:
    """The integers whose step off their bound moves the budgets the other way than most do.

    Without a budget, they are those that rest at the other bound than most do.
    """
    m, n = problem.matrix.shape
    row, column, value = entries_of(problem.matrix)
    on_others = sums(row, 1.0 * ~(problem.integer & problem.decided)[column], m) > 0
    way = np.sign(value) * inwards[column] * ~on_others[row]
    votes = sums(column, way * np.sign(sums(row, way, m))[row], n)
    return (votes if votes.any() else inwards * np.sign(inwards.sum())) < 0


def _within(problem: Problem, column: int, least: float, most: float) -> Problem:
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[column], upper[column] = least, most
    return replace(problem, lower=lower, upper=upper)
