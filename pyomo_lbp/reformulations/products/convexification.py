"""Weights for the followers' identities under which the leader's objective is convex.

A product with a factor that has no square has to cancel, which settles most weights. Where a follower's
weights can still shift together, that adds a multiple of its duality gap, and the multiples are searched for.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Entries, Floats, from_dense, joined, sums
from pyomo_lbp.program.problem import LEADER_COST, Problem, Products
from pyomo_lbp.program.squares import NotConvex, Squares, blocks_of, sum_of_squares, symmetric_form
from pyomo_lbp.reformulations.products.identities import Identities, Leftover, Weighting
from pyomo_lbp.reformulations.products.obstacles import Cause, Obstacle

# The search adds cuts for so many rounds, and tries gaps up to so many times the size of the objective.
_MOST_ROUNDS, _REACH = 80, 1e3
# An eigenvalue above this may be a rounded zero, and gives no cut.
_NEGATIVE = -1e-13


def convexified(identities: Identities, products: Products, context: Context) -> Weighting:
    """The weights for the products in the leader's cost, and the squares that are left. Raises Obstacle."""
    program = identities.program
    try:
        squares = sum_of_squares(symmetric_form(_terms(products), program.n))
        return Weighting(np.zeros(len(program.lower)), Products.none(), squares=squares)
    except NotConvex as fault:
        blamed = [fault.columns]
    for leftover in _leftovers(program, products):
        try:
            return _made_convex(identities, products, leftover, context)
        except Obstacle as obstacle:
            blamed.append(np.array(obstacle.term))
        except NotConvex as fault:
            blamed.append(fault.columns)
    # What the first weights leave is the most telling, since as written even a plain revenue is at fault.
    for columns in (blamed[1], blamed[0]):
        if terms := products[np.isin(products.first, columns) & np.isin(products.second, columns)]:
            break
    if harmful := terms[(terms.first != terms.second) | (terms.coefficient < 0)]:
        terms = harmful
    factors = np.column_stack([terms.first, terms.second]).ravel().tolist()
    raise Obstacle(LEADER_COST, (factors[0], factors[1]), Cause.NOT_CONVEX, tuple(factors))


def _terms(products: Products) -> Entries:
    return products.first, products.second, products.coefficient


def _leftovers(program: Problem, products: Products) -> Iterator[Leftover]:
    """The products that may stay: those of columns with a square, and then of any that may get one."""
    has_square, prices = np.zeros(program.n, dtype=bool), program.prices
    for terms in (products, prices):
        has_square[terms.first[terms.first == terms.second]] = True
    may_get_one = has_square | program.seen | program.followed[: program.n]
    for curved in (has_square, may_get_one)[: 1 + bool((may_get_one != has_square).any())]:
        for switched in (False, True)[: 1 + bool((program.integer & program.decided).any())]:
            yield Leftover(switched, curved)


def _made_convex(
    identities: Identities, products: Products, leftover: Leftover, context: Context
) -> Weighting:
    """Raises Obstacle if a product stays that may not, and NotConvex if no shift of the weights is found."""
    program, found = identities.program, identities.leaving(products, leftover)
    is_switched = leftover.switched & (program.integer & program.decided)[found.rest.first]
    is_switched &= program.followed[found.rest.second]
    rest, gaps = found.rest[~is_switched], identities.gaps(leftover)

    def with_gaps(times: Floats) -> Squares:
        added = gaps.first, gaps.second, gaps.coefficient * times[gaps.place]
        return sum_of_squares(symmetric_form(joined(_terms(rest), added), program.n))

    faults = []
    for times in _multiples(rest, gaps, program, context):
        try:
            squares = with_gaps(times)
        except NotConvex as fault:
            faults.append(fault)
            continue
        weight = found.weight - times[identities.parts]
        return replace(found, weight=weight, rest=found.rest[is_switched], squares=squares)
    raise faults[0]


def _multiples(rest: Products, gaps: Products, program: Problem, context: Context) -> Iterator[Floats]:
    """How many times to add each part's gap. More gives the better bound, as no gap is negative."""
    if not gaps:
        yield np.zeros(len(program.lower))
        return
    form = symmetric_form(_terms(rest), program.n)
    # The multiple that would cancel one of the leader's products, as it does a revenue. A rival's
    # quantity lowers the leader's revenue instead, and the same multiple then completes a square.
    ratio = 2 * form[gaps.first, gaps.second] / gaps.coefficient * (gaps.first != gaps.second)
    order = np.flatnonzero(ratio)[np.argsort(np.abs(ratio[ratio != 0]), kind="stable")]
    # The largest goes first. A square that holds both factors may have swollen it, and then the least fits.
    for deciding_last in (order, order[::-1]):
        cancelling = np.zeros(len(program.lower))
        cancelling[gaps.place[deciding_last]] = -ratio[deciding_last]
        yield from (np.abs(cancelling), cancelling)
    yield np.zeros(len(program.lower))
    with suppress(NumericalError):
        yield from _by_eigenvector_cuts(rest, gaps, program, context)


def _by_eigenvector_cuts(
    rest: Products, gaps: Products, program: Problem, context: Context
) -> Iterator[Floats]:
    """The least eigenvalue is concave in the multiples, so cutting planes raise it. These are their steps."""
    n, (parts, place) = program.n, np.unique(gaps.place, return_inverse=True)
    unit = np.abs(rest.coefficient).sum() / len(parts) / sums(place, np.abs(gaps.coefficient), len(parts))
    first, second, value = joined(_terms(rest), (gaps.first, gaps.second, gaps.coefficient * unit[place]))
    # The leader's own terms come after the parts, as one more whose multiple is 1.
    owner, size = (
        np.append(np.full(len(rest), len(parts)), place),
        symmetric_form((first, second, abs(value)), n),
    )
    scale = np.sqrt(size.sum(axis=1))
    value = value / (scale[first] * scale[second])
    blocks = blocks_of(size)
    blocks += list(np.setdiff1d(first, np.concatenate([first[:0], *blocks]))[:, None])
    times: Floats = np.append(np.zeros(len(parts)), 1.0)
    cuts: list[Floats] = []
    for _ in range(_MOST_ROUNDS):
        form, known = symmetric_form((first, second, value * times[owner]), n), len(cuts)
        for members in blocks:
            values, vectors = np.linalg.eigh(form[members][:, members].toarray())
            if values[0] < _NEGATIVE:
                move = np.zeros(n)
                move[members] = vectors[:, 0]
                cuts.append(np.append(sums(owner, value * move[first] * move[second], len(times)), -1.0))
        if len(cuts) == known:
            found = np.zeros(len(program.lower))
            found[parts] = times[:-1] * unit
            yield found
            return
        # The columns are the multiples, and the least eigenvalue that the cuts allow.
        reach, free = np.full(len(parts), _REACH), np.full(len(cuts), np.inf)
        best = LinearProgram(from_dense(np.array(cuts)), HighsBackend(), context).guess(
            np.append(0 * times, -1.0),
            np.concatenate([-reach, [1.0, 0.0], np.zeros(len(cuts))]),
            np.concatenate([reach, [1.0, 1.0], free]),
        )
        if not best.optimal:
            return
        times = best.primal[: len(times)]
