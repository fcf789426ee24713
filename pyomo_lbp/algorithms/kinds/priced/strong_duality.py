"""The row w·s <= 0 of each follower, with its products held from below by McCormick's rows.

By stationarity w·s is c·y - b·s, plus each price times its column, plus each multiplier times the leader's
terms in its row. The row is exact where one factor of each product is at a bound.
"""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.tree.cuts import Cuts
from pyomo_lbp.program.arrays import Floats, Mask, csr, entries_of, from_entries, joined, rows_of
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.mccormick import Planes, planes_below
from pyomo_lbp.program.problem import Products
from pyomo_lbp.reformulations.products.bounds import LARGE_BOUND, derived_bounds
from pyomo_lbp.reformulations.products.multipliers import PricedProgram

# A follower with a side of this size gets no row, as that side would swamp the row's other coefficients.
_LARGEST_SIDE = 1e9
# The row has no slack at a bilevel-feasible point, so a cost that its rounding could swamp may cut one off.
_LEAST_COST_SHARE = 1e-10
# The LPs for missing bounds may touch this many matrix entries, for each kind of factor.
_BOUND_WORK = 5e6


class StrongDuality:
    """`program` has a column `below` each of the `terms`, and the row of each `wanted` follower.

    Nothing holds those columns until the `planes` of some box are added. The terms may use further columns,
    of a program that is `extended` from that of the polyhedra.
    """

    def __init__(
        self, polyhedra: PricedPolyhedra, terms: Products, wanted: Mask, extended: PricedProgram | None = None
    ) -> None:
        given, n = polyhedra.program, polyhedra.program.n
        self.terms, program = terms[wanted[terms.place]], extended or given
        free, self.below = np.full(len(self.terms), np.inf), program.n + np.arange(len(self.terms))
        program = program.with_columns(-free, free, np.full(len(free), LEADER))
        own, multipliers = np.flatnonzero(given.followed[:n]), np.arange(given.first_multiplier, n)
        gaps = joined(
            (polyhedra.followers[own], own, given.follower_cost[own]),
            (polyhedra.followers[given.multiplied], multipliers, -_dual_objective(polyhedra)),
            (self.terms.place, self.below, np.abs(self.terms.coefficient)),
        )
        rows = from_entries(gaps, (len(wanted), program.n))[np.flatnonzero(wanted)]
        self.program = program.with_rows(rows, np.full(rows.shape[0], -np.inf), np.zeros(rows.shape[0]))

    def planes(self, lower: Floats, upper: Floats) -> Cuts:
        """Two rows for each product, for these bounds on the columns. Only their numbers depend on those."""
        terms, planes = self.terms, _planes(self.terms, lower, upper)
        data = np.stack([-planes.on_first, -planes.on_second, np.ones(planes.exists.shape)], axis=2)
        # In the order of the columns, since SciPy would otherwise sort them in place.
        data = np.where(terms.first[:, None] < terms.second[:, None], data, data[:, :, [1, 0, 2]])
        columns = np.sort(np.column_stack([terms.first, terms.second, self.below]))
        rows = csr(
            data.ravel(), np.tile(columns.ravel(), 2), 3 * np.arange(planes.exists.size + 1), self.program.n
        )
        return Cuts(rows, np.where(planes.exists, planes.constant, -np.inf).ravel())

    def errors(self, z: Floats) -> Floats:
        """By how much a point understates each term."""
        return np.maximum(self.terms.values(z) - np.abs(self.terms.coefficient) * z[self.below], 0.0)


def with_strong_duality(polyhedra: PricedPolyhedra) -> PricedProgram:
    """The program with a row for each follower whose products have the bounds to make it worth having."""
    terms, wanted = products_of(polyhedra), followers_with_row(polyhedra)
    if not (wanted := wanted & ~_is_gap_in_objective(polyhedra, terms)).any():
        return polyhedra.program
    lower, upper = _factor_bounds(polyhedra, terms)
    planes = _planes(terms, lower, upper).exists.sum(axis=0)
    has_none, has_both = (np.isin(np.arange(len(wanted)), terms.place[planes == k]) for k in (0, 2))
    wanted &= ~has_none & (has_both | ~np.isin(np.arange(len(wanted)), terms.place))
    if not wanted.any():
        return polyhedra.program
    duality = StrongDuality(polyhedra, terms, wanted)
    rows, floor = duality.planes(lower, upper)
    kept = np.flatnonzero(np.isfinite(floor))
    rows = from_entries(entries_of(rows_of(rows, kept)), (len(kept), rows.shape[1]))
    return duality.program.with_rows(rows, floor[kept], np.full(len(kept), np.inf))


def _is_gap_in_objective(polyhedra: PricedPolyhedra, terms: Products) -> Mask:
    """Which quadratic followers have a weight throughout, so that the objective charges for their w·s."""
    program, count = polyhedra.program, len(polyhedra.followers)
    is_quadratic = np.isin(np.arange(count), terms.place[program.followed[terms.first]])
    is_unweighted = program.followed & (program.weight >= 0)
    return is_quadratic & ~np.isin(np.arange(count), polyhedra.followers[is_unweighted])


def followers_with_row(polyhedra: PricedPolyhedra) -> Mask:
    """Which of the followers' parts have pairs, and no side too large and no cost too small for the row."""
    wanted = np.zeros(len(polyhedra.followers), dtype=bool)
    wanted[polyhedra.followers[polyhedra.pairs.constraint]] = True
    is_large = np.abs(_dual_objective(polyhedra)) > _LARGEST_SIDE
    wanted[polyhedra.followers[polyhedra.program.multiplied[is_large]]] = False
    costs, largest = np.abs(polyhedra.program.follower_cost), np.zeros(len(wanted))
    part = polyhedra.followers[: len(costs)]
    np.maximum.at(largest, part, costs)
    wanted[part[(costs > 0) & (costs < _LEAST_COST_SHARE * largest[part])]] = False
    return wanted


def _dual_objective(polyhedra: PricedPolyhedra) -> Floats:
    program = polyhedra.program
    return polyhedra.pairs.dual_objective(program) * (program.upper[program.first_multiplier : program.n] > 0)


def _planes(terms: Products, lower: Floats, upper: Floats) -> Planes:
    first, second = (np.array([lower[factor], upper[factor]]) for factor in (terms.first, terms.second))
    return planes_below(np.sign(terms.coefficient), first, second, LARGE_BOUND)


def products_of(polyhedra: PricedPolyhedra) -> Products:
    """The products in w·s, with the leader's factor first and the follower's part as the place."""
    program, pairs, n = polyhedra.program, polyhedra.pairs, polyhedra.program.n
    row, price, coefficient = entries_of(polyhedra.prices)
    priced = np.flatnonzero(program.followed[:n])[row]
    of_rows = np.flatnonzero(program.multiplied >= n)
    row, column, value = entries_of(program.matrix[program.multiplied[of_rows] - n])
    moves = program.owner[column] != program.owner[program.multiplied[of_rows[row]]]
    number, sign = of_rows[row[moves]], pairs.multiplier_sign
    return Products(
        polyhedra.followers[np.append(priced, program.multiplied[number])],
        np.append(price, column[moves]),
        np.append(priced, program.first_multiplier + number),
        np.append(coefficient, sign[number] * value[moves]),
    )


def _factor_bounds(polyhedra: PricedPolyhedra, terms: Products) -> Floats:
    """The lower and upper bounds of the columns, with proved ones for the factors that lack them."""
    program, n = polyhedra.program, polyhedra.program.n
    box = np.array([program.lower[:n], program.upper[:n]])
    is_multiplier = terms.second >= polyhedra.program.first_multiplier
    for factors in map(np.unique, (terms.first, terms.second[~is_multiplier], terms.second[is_multiplier])):
        side, place = np.nonzero(np.isinf(box[:, factors]))
        if len(place):
            lps = int(_BOUND_WORK // program.size)
            box[side, factors[place]] = derived_bounds(program, side, factors[place], polyhedra.context, lps)
    return box
