"""A leader that sets both a follower's costs and its rows, as one that sets costs alone.

Strong duality makes a revenue linear only if the rows are fixed. So a binary x that tightens a row by f gives
way to a follower's column v from 0 to 1, which loosens the tightened row by f v, at the price M f x. If M
exceeds the row's multiplier, the follower leaves v at zero wherever x is 1, and has the optima that it had.

A leader that gains just what the follower loses has a cost that is concave in what moves the rows. So a
continuous variable that only does that is best at one of its bounds, and counts as a binary too.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.follower.multiplier_bounds import LpMultiplierBounds
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.milp_tree.switches import Switches, switches_of
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import (
    Floats,
    Indices,
    entries_of,
    from_entries,
    joined,
    shifted,
    sums,
    without_traces,
)
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.intervals import propagate
from pyomo_lbp.program.problem import FOLLOWER_COST, LEADER_COST, Problem, Products
from pyomo_lbp.reformulations.base import Reformulation
from pyomo_lbp.reformulations.products.bounds import LARGE_BOUND

# The price is so many times the bound on the multiplier, and at least the second share of the largest cost.
_STRICTLY, _LEAST = 1.25, 2.0**-6


class ExactPenalty(Reformulation):
    """The original's columns come first. Each of the `ranged` ones is its lower bound or else its upper."""

    program: Problem

    def __init__(self, original: Problem, program: Problem, ranged: Indices) -> None:
        self.program, self._original, self._ranged = program, original, ranged

    def to_original(self, z: Floats) -> Floats:
        return z[: self._original.n]

    def from_original(self, z: Floats) -> Floats:
        original, ranged = self._original, self._ranged
        is_high = 2 * z[ranged] > original.lower[ranged] + original.upper[ranged]
        z = np.concatenate([z, is_high, np.zeros(self.program.n - original.n - len(ranged))])
        z[ranged] = np.where(is_high, original.upper[ranged], original.lower[ranged])
        return z


def exact_penalty(problem: Problem, context: Context, takes_ranges: bool) -> ExactPenalty | None:
    """For LP followers under prices, if each moving row has one switch and a multiplier with a proved bound.

    Continuous switches keep the global optimum but not the local ones, and are taken only if `takes_ranges`.
    """
    is_plain = problem.has_separate_lps and not (
        problem.duals or problem.pessimistic or len(problem.nonlinear_rows)
    )
    if not (is_plain and problem.prices):
        return None
    links, width = problem.linking & problem.moves, (problem.upper - problem.lower)[: problem.n]
    ranged, weight = np.flatnonzero(links & ~problem.integer), _weights(problem)
    if not links.any() or (width[links & problem.integer] != 1).any():
        return None
    if len(ranged) and not (takes_ranges and _are_best_at_bounds(problem, ranged, weight)):
        return None
    parametric = ParametricLp(problem, ~problem.followed[: problem.n])
    switches = switches_of(parametric)
    switches = switches._replace(force=switches.force * width[switches.column])
    rows = parametric.moving_rows[switches.side]
    if len(np.unique(rows)) < len(rows) or not _is_always_feasible(parametric, switches, context):
        return None
    if (multipliers := _multiplier_bounds(problem, parametric, context)) is None:
        return None
    prices = multipliers[switches.side] * switches.force
    return ExactPenalty(problem, _with_penalties(problem, ranged, switches, rows, prices, weight), ranged)


def _weights(problem: Problem) -> Floats:
    """For each column, the leader's cost of a unit that its follower pays in prices, going by one product."""
    prices, paid = problem.prices, problem.products[problem.products.place == LEADER_COST]
    leaders = from_entries((paid.first, paid.second, paid.coefficient), (problem.n, problem.n))
    by_owner = np.zeros(problem.owner.max() + 2)
    by_owner[problem.owner[prices.second]] = leaders[prices.first, prices.second] / prices.coefficient
    return by_owner[problem.owner[: problem.n]]


def _are_best_at_bounds(problem: Problem, ranged: Indices, weight: Floats) -> bool:
    """Whether the objectives are opposed, and the leader's rows on these columns at most count them."""
    n, products, followed = problem.n, problem.products, problem.followed[: problem.n]
    factor = np.where(products.place == FOLLOWER_COST, -weight[products.second], 1.0)
    unopposed = from_entries((products.first, products.second, factor * products.coefficient), (n, n))
    rest = without_traces(problem.cost - weight * problem.follower_cost, 2 * np.abs(problem.cost))
    if unopposed.nnz or rest[followed].any() or (weight > 0).any() or np.isin(products.first, ranged).any():
        return False
    width, (row, column, value) = (problem.upper - problem.lower)[:n], entries_of(problem.matrix)
    is_leaders = ~problem.followed[n + row]
    if followed[column[is_leaders]].any() or not (width[ranged] < LARGE_BOUND).all():
        return False
    counting = np.unique(row[is_leaders & np.isin(column, ranged)])
    used = np.isin(row, counting)
    if not np.isin(column[used], ranged).all() or len(np.unique(column[used])) < np.count_nonzero(used):
        return False
    steps, unit = np.abs(value * width[column])[used], np.ones(problem.matrix.shape[0])
    unit[row[used]] = steps
    sides = np.array([problem.lower, problem.upper])[:, n + counting]
    counts = (sides - sums(row[used], value[used] * problem.lower[column[used]], len(unit))[counting]) / unit[
        counting
    ]
    return bool((steps == unit[row[used]]).all() and (counts == np.rint(counts)).all())


def _is_always_feasible(parametric: ParametricLp, switches: Switches, context: Context) -> bool:
    """Else the follower would pay the penalty at a decision that leaves it no response."""
    lp = LinearProgram(parametric.matrix, HighsBackend(), context)
    return lp.find_point(
        np.zeros(len(parametric.free)), *parametric.follower_limits(switches.tightest)
    ).optimal


def _multiplier_bounds(problem: Problem, parametric: ParametricLp, context: Context) -> Floats | None:
    """Above those of the moving sides, whatever the prices."""
    prices, sides, free = problem.prices, parametric.moving, parametric.free
    terms = np.sort(prices.coefficient * np.array(propagate(problem, rounds=3))[:, prices.first], axis=0)
    least, most = ((problem.follower_cost + sums(prices.second, end, problem.n))[free] for end in terms)
    if not (size := np.maximum(most, -least)).max() < LARGE_BOUND:
        return None
    dearest, cheapest = (LpMultiplierBounds(parametric, cost, context) for cost in (size, -size))
    bounds = dearest.in_network + cheapest.in_network
    for side in range(len(sides)):
        if (detour := dearest.detour(side)) is not None:
            columns, steps = detour
            cost = steps @ np.where(steps > 0, most[columns], least[columns]) / abs(sides.weight[side])
            bounds[side] = min(bounds[side], cost)
        if bounds[side] == math.inf:
            return None
    return np.maximum(_STRICTLY * bounds, _LEAST * (size.max() or 1.0) / np.abs(sides.weight))


def _with_penalties(
    problem: Problem, ranged: Indices, switches: Switches, rows: Indices, prices: Floats, weight: Floats
) -> Problem:
    """The leader counts the penalty as it does the other prices, which changes nothing as none is paid."""
    n, count, width = problem.n, len(rows), (problem.upper - problem.lower)[: problem.n]
    ones, each = np.ones(len(ranged)), np.arange(len(ranged))
    wider = problem.with_columns(0 * ones, ones, np.full(len(ranged), LEADER), integer=True)
    wider = wider.with_columns(np.zeros(count), np.ones(count), problem.owner[n + rows])
    binary = np.arange(n)
    binary[ranged] = n + each
    spelling = joined((each, ranged, ones), (each, n + each, -width[ranged]))
    wider = wider.with_rows(
        from_entries(spelling, (len(ranged), wider.n)), problem.lower[ranged], problem.lower[ranged]
    )

    column, loosening = switches.column, wider.n - count + np.arange(count)
    entry, reach = problem.matrix[rows, column], switches.way * width[column]
    shift = np.zeros(len(wider.lower))
    shift[wider.n + rows] = entry * (switches.off + reach)
    first, off = binary[column], np.where(problem.integer[column], switches.off, 1.0 * (switches.way < 0))
    by_owner = np.zeros(problem.owner.max() + 2)
    by_owner[problem.owner[:n]] = weight
    rate, share = prices * switches.way, by_owner[problem.owner[n + rows]]
    terms = joined(
        (rows, column, -entry),
        (rows, loosening, -entry * reach),
        (np.full(count, FOLLOWER_COST), loosening, -rate * off),
        (np.full(count, LEADER_COST), loosening, -share * rate * off),
    )
    paid = Products(
        np.repeat([FOLLOWER_COST, LEADER_COST], count),
        np.tile(first, 2),
        np.tile(loosening, 2),
        np.append(rate, share * rate),
    )
    paid = paid[paid.coefficient != 0]
    products = Products(*map(np.append, vars(problem.products).values(), vars(paid).values()))
    lower, upper = shifted(wider.lower, shift), shifted(wider.upper, shift)
    return replace(wider.with_terms(terms), lower=lower, upper=upper, products=products)
