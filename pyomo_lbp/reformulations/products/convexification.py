"""Weights for the followers' identities under which the leader's objective is convex.

A product with a factor that has no square has to cancel, which settles most weights. Where a follower's
weights can still shift together, that adds a multiple of its duality gap, and the multiples are searched for.
If no guess suits the whole, each part is searched alone, on the points that meet its equalities.
Parts that share no follower and no equality may also need different weights, and are then split into halves.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import Entries, Indices, connected_parts, from_entries, joined, stacked
from pyomo_lbp.program.problem import LEADER_COST, Problem, Products
from pyomo_lbp.program.squares import NotConvex, Squares, sum_of_squares, symmetric_form
from pyomo_lbp.reformulations.products.convex_parts import ConvexForm, as_a_whole, part_by_part
from pyomo_lbp.reformulations.products.gap_multiples import Pencil
from pyomo_lbp.reformulations.products.identities import Identities, Leftover, Multiples, Weighting
from pyomo_lbp.reformulations.products.obstacles import Cause, Obstacle


def convexified(identities: Identities, products: Products, context: Context) -> Weighting:
    """The weights for the products in the leader's cost, and the squares that are left. Raises Obstacle."""
    try:
        return _convexified_together(identities, products, context)
    except Obstacle:
        part = _independent_parts(identities.program, products)
        if not part.any():
            raise
    is_first = part <= part.max() // 2
    first, second = (convexified(identities, products[half], context) for half in (is_first, ~is_first))
    assert first.squares is not None and second.squares is not None
    return Weighting(
        first.weight + second.weight,
        first.rest.joined(second.rest),
        Multiples(*joined(first.multiples, second.multiples)),
        Squares(
            stacked(first.squares.rows, second.squares.rows),
            np.append(first.squares.weight, second.squares.weight),
        ),
    )


def _independent_parts(program: Problem, products: Products) -> Indices:
    """A number from zero for each product. It is the same if followers, equalities or products join them."""
    n, pairs = program.n, products.joined(program.prices)
    factors, each = np.append(pairs.first, pairs.second), np.tile(np.arange(len(pairs)), 2)
    joining = stacked(program.matrix, from_entries((each, factors, np.ones(len(each))), (len(pairs), n)))
    joins = np.pad(
        (program.followed | (program.lower == program.upper))[n:], (0, len(pairs)), constant_values=True
    )
    label = connected_parts(joining, joins, np.ones(n, dtype=bool))
    return np.unique(label[products.first], return_inverse=True)[1]


def _convexified_together(identities: Identities, products: Products, context: Context) -> Weighting:
    program = identities.program
    try:
        squares = sum_of_squares(symmetric_form(_terms(products), program.n))
        return Weighting(np.zeros(len(program.lower)), Products.none(), squares=squares)
    except NotConvex as fault:
        blamed = [fault.columns]
    leftovers = list(_leftovers(program, products))
    searches: list[tuple[Leftover, Callable[[Pencil], ConvexForm]]] = [
        (one, partial(as_a_whole, context=context)) for one in leftovers
    ]
    by_parts = partial(part_by_part, program=program, context=context)
    searches += [(one, by_parts) for one in _all_that_may_stay(program, leftovers)]
    for leftover, search in searches:
        try:
            return _made_convex(identities, products, leftover, search)
        except Obstacle as obstacle:
            blamed.append(np.array(obstacle.term))
        except NotConvex as fault:
            blamed.append(fault.columns)
    raise _obstacle(products, blamed)


def _obstacle(products: Products, blamed: list[Indices]) -> Obstacle:
    """`blamed` has the columns at fault as written, and then in each search."""
    # What the first weights leave is the most telling, since as written even a plain revenue is at fault.
    # But it may lie in a part that the last search has mended.
    first = blamed[1] if np.isin(blamed[1], blamed[-1]).any() else blamed[-1]
    is_harmful = (products.first != products.second) | (products.coefficient < 0)
    for columns in (first, blamed[0]):
        if terms := products[
            is_harmful & np.isin(products.first, columns) & np.isin(products.second, columns)
        ]:
            break
    terms = terms or products
    factors = np.column_stack([terms.first, terms.second]).ravel().tolist()
    return Obstacle(LEADER_COST, (factors[0], factors[1]), Cause.NOT_CONVEX, tuple(factors))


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


def _all_that_may_stay(program: Problem, leftovers: list[Leftover]) -> Iterator[Leftover]:
    """The products of any columns but duals without a square, since an equality may give them one."""
    is_dual = np.isin(np.arange(program.n), program.duals.column)
    assert leftovers[0].curved is not None
    for switched in dict.fromkeys(one.switched for one in leftovers):
        yield Leftover(switched, ~is_dual | leftovers[0].curved)


def _made_convex(
    identities: Identities, products: Products, leftover: Leftover, search: Callable[[Pencil], ConvexForm]
) -> Weighting:
    """Raises Obstacle if a product stays that may not, and NotConvex if no shift of the weights is found."""
    program, found = identities.program, identities.leaving(products, leftover)
    is_switched = leftover.switched & (program.integer & program.decided)[found.rest.first]
    is_switched &= program.followed[found.rest.second]
    pencil = Pencil(found.rest[~is_switched], identities.gaps(leftover), program.n, len(program.lower))
    times, squares, multiples = search(pencil)
    return replace(
        found,
        weight=found.weight - times[identities.parts],
        rest=found.rest[is_switched],
        multiples=Multiples(*joined(found.multiples, multiples)),
        squares=squares,
    )
