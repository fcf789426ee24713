"""The row w·s <= 0 of each follower, with its products held from below by McCormick's rows.

By stationarity w·s is c·y - b·s, plus each price times its column, plus each multiplier times the leader's
terms in its row. The row is exact where one factor of each product is at a bound.
"""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.prices.polyhedra import PricedPolyhedra
from pyomo_lbp.program.arrays import Floats, entries_of, from_entries, joined
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.problem import Products
from pyomo_lbp.reformulations.products.bounds import LARGE_BOUND, derived_bounds
from pyomo_lbp.reformulations.products.multipliers import PricedProgram

# A follower with a side of this size gets no row, as that side would swamp the row's other coefficients.
_LARGEST_SIDE = 1e9
# The LPs for missing bounds may touch this many matrix entries, for each kind of factor.
_BOUND_WORK = 5e6


def with_strong_duality(polyhedra: PricedPolyhedra) -> PricedProgram:
    """The program with a row for each follower whose products have the bounds to make it worth having."""
    program, n = polyhedra.program, polyhedra.program.n
    terms = _products(polyhedra)
    box = _factor_bounds(polyhedra, terms)
    # Each product has two corners of its box at which a plane lies below it.
    corners = [(box[side, terms.first], box[side ^ (terms.coefficient < 0), terms.second]) for side in (0, 1)]
    finite = np.array([np.isfinite(u) & np.isfinite(v) for u, v in corners])
    count = len(polyhedra.followers)
    has_none, has_both = (np.isin(np.arange(count), terms.place[finite.sum(axis=0) == k]) for k in (0, 2))
    wanted = np.zeros(count, dtype=bool)
    wanted[polyhedra.followers[polyhedra.pairs.constraint]] = True
    wanted &= ~has_none & (has_both | ~np.isin(np.arange(count), terms.place))
    dual_objective = polyhedra.pairs.dual_objective(program) * (
        program.upper[program.first_multiplier : n] > 0
    )
    wanted[polyhedra.followers[program.multiplied[np.abs(dual_objective) > _LARGEST_SIDE]]] = False
    if not wanted.any():
        return program

    kept = np.flatnonzero(wanted[terms.place])
    free, below = np.full(len(kept), np.inf), n + np.cumsum(wanted[terms.place]) - 1
    whole = program.with_columns(-free, free, np.full(len(kept), LEADER))
    sign = np.sign(terms.coefficient)
    for (u, v), is_finite in zip(corners, finite, strict=True):
        k = kept[is_finite[kept]]
        row = np.arange(len(k))
        planes = joined(
            (row, below[k], np.ones(len(k))),
            (row, terms.first[k], -sign[k] * v[k]),
            (row, terms.second[k], -sign[k] * u[k]),
        )
        sides = -sign[k] * u[k] * v[k]
        whole = whole.with_rows(from_entries(planes, (len(k), whole.n)), sides, np.full(len(k), np.inf))

    own = np.flatnonzero(program.followed[:n])
    gaps = joined(
        (polyhedra.followers[own], own, program.follower_cost[own]),
        (polyhedra.followers[program.multiplied], np.arange(program.first_multiplier, n), -dual_objective),
        (terms.place[kept], below[kept], np.abs(terms.coefficient[kept])),
    )
    rows = from_entries(gaps, (count, whole.n))[np.flatnonzero(wanted)]
    return whole.with_rows(rows, np.full(rows.shape[0], -np.inf), np.zeros(rows.shape[0]))


def _products(polyhedra: PricedPolyhedra) -> Products:
    """The products in w·s, with the leader's factor first and the follower's part as the place."""
    program, pairs, n = polyhedra.program, polyhedra.pairs, polyhedra.program.n
    row, price, coefficient = entries_of(polyhedra.prices)
    priced = np.flatnonzero(program.followed[:n])[row]
    of_rows = np.flatnonzero(program.multiplied >= n)
    row, column, value = entries_of(program.matrix[program.multiplied[of_rows] - n])
    moves = ~program.followed[column]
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
    return np.where(np.abs(box) <= LARGE_BOUND, box, np.inf)
