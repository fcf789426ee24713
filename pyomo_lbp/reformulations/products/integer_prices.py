"""Prices over followers with integers, whose products are exact under McCormick's rows.

The followers' sets do not move with the prices, so the optimum is attained. The McCormick columns are the
leader's, since a follower chooses under the prices themselves.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import Floats, Indices, Mask, positions, sums, without_traces
from pyomo_lbp.program.bilevel import LEADER, Kind
from pyomo_lbp.program.digits import Digits
from pyomo_lbp.program.intervals import propagate
from pyomo_lbp.program.problem import FOLLOWER_COST, Problem, Products
from pyomo_lbp.reformulations.base import Reformulation
from pyomo_lbp.reformulations.products.choices import Choices
from pyomo_lbp.reformulations.products.mccormick import McCormick, McCormickProgram
from pyomo_lbp.reformulations.products.obstacles import Cause, Obstacle
from pyomo_lbp.reformulations.scaling import Scaled, centred_units, in_units, scale


@dataclass(frozen=True, eq=False, kw_only=True)
class IntegerPricedProgram(McCormickProgram):
    """Each of the `prices` is a leader's column times a follower's integer, in that follower's cost.

    Up to terms that no response changes, a follower's cost is `paid·z` over the columns of which it is the
    `payer`. That counts each integer from its entry of `origins`. The linking columns are binary.
    """

    prices: Products
    origins: Floats
    paid: Floats
    payer: Indices
    is_price: Mask

    @cached_property
    def decided(self) -> Mask:
        decided = McCormickProgram.decided.func(self)  # type: ignore[attr-defined]
        decided[self.digits.column[self.followed[self.digits.integer]]] = False
        return decided

    @property
    def linking_or_integer(self) -> Mask:
        return super().linking_or_integer | self.is_price

    def follower_cost_at(self, z: Floats) -> Floats:
        """The followers' costs under the prices of a point."""
        terms = self.prices.coefficient * z[self.prices.first]
        total, size = (sums(self.prices.second, one, self.n) for one in (terms, np.abs(terms)))
        return without_traces(self.follower_cost + total, 2 * size)

    def part(self: Kind, members: Indices) -> Kind:
        assert isinstance(self, IntegerPricedProgram)
        columns, prices = members[members < self.n], self.prices
        kept, second = positions(prices.second, columns)
        return replace(
            McCormickProgram.part(self, members),
            prices=replace(prices[kept], first=columns.searchsorted(prices.first[kept]), second=second),
            origins=self.origins[kept],
            paid=self.paid[columns],
            payer=self.payer[columns],
            is_price=self.is_price[columns],
        )

    @property
    def bonds(self) -> tuple[Indices, Indices]:
        return self.prices.first, self.prices.second


def has_integer_prices(problem: Problem) -> bool:
    """Whether a continuous column of the leader multiplies a follower's integer."""
    return bool((_are_prices(problem) & ~problem.integer[problem.products.first]).any())


def _are_prices(problem: Problem) -> Mask:
    products, n = problem.products, problem.n
    in_own_row = (products.place >= 0) & problem.followed[n + products.place]
    return (
        ~in_own_row
        & problem.decided[products.first]
        & (problem.integer & problem.followed[:n])[products.second]
    )


class IntegerPrices(Reformulation):
    """Raises Obstacle at any other product than those and a leader's integer times a follower's column."""

    program: IntegerPricedProgram

    def __init__(self, problem: Problem, context: Context) -> None:
        self._columns, is_priced = problem.n, _are_prices(problem)
        written = problem.products[is_priced]
        problem, switched = _without_switched(problem, is_priced, context)
        turned, mccormick = (
            replace(written, first=written.second, second=written.first),
            McCormick(problem, context),
        )
        choices = Choices(problem, written)
        try:
            mccormick.add(choices.with_products(turned), for_followers=True)
        except Obstacle as obstacle:
            raise replace(obstacle, term=obstacle.term[::-1]) from None
        is_paid, n = written.place == FOLLOWER_COST, mccormick.program.n
        _, columns, coefficients = mccormick.terms(turned[is_paid])
        is_product = columns >= problem.n
        payer = np.where(mccormick.program.followed[:n], mccormick.program.owner[:n], LEADER)
        for (y, _), combination in mccormick.of_product.items():
            payer[[column for column in combination if column >= problem.n]] = problem.owner[y]
        linear = mccormick.program.with_terms(mccormick.terms(turned[~is_paid]))
        self._factors = switched.factors + mccormick.factors
        self.program = IntegerPricedProgram.of(
            choices.strengthened(linear, mccormick, problem.matrix.shape[0]),
            binary_digits=Digits(
                *map(np.append, vars(switched.digits).values(), vars(mccormick.digits).values())
            ),
            mccormick_columns=np.array([column for column, *_ in self._factors], dtype=int),
            prices=written[is_paid],
            origins=np.array(
                [
                    mccormick.of_product[y, x].get(x, 0.0)
                    for y, x in zip(turned.first[is_paid], turned.second[is_paid], strict=True)
                ]
            ),
            paid=linear.follower_cost + sums(columns[is_product], coefficients[is_product], n),
            payer=payer,
            is_price=np.isin(np.arange(n), written.first),
        )
        _require_simple_links(self.program, written)

    def to_original(self, z: Floats) -> Floats:
        return z[: self._columns]

    def from_original(self, z: Floats) -> Floats:
        z = self.program.digits.spelt(np.append(z, np.zeros(self.program.n - self._columns)))
        for column, binary, factor in self._factors:
            z[column] = np.rint(z[binary]) * z[factor]
        return z


def _without_switched(problem: Problem, is_priced: Mask, context: Context) -> tuple[Problem, McCormick]:
    """The problem with followers' columns for the other products, and with the prices as its only ones."""
    products, mccormick = problem.products[~is_priced], McCormick(problem, context)
    is_switched = (problem.integer & problem.decided)[products.first] & problem.followed[products.second]
    for k in np.flatnonzero(~is_switched):
        place, term = int(products.place[k]), (int(products.first[k]), int(products.second[k]))
        if place >= 0 and problem.followed[problem.n + place]:
            raise Obstacle(place, term, Cause.PRICE_IN_ROW)
        raise Obstacle(place, term, Cause.NO_DUALS, (int(problem.follower_integers[0]),))
    mccormick.add(products, for_followers=True)
    return replace(
        mccormick.program.with_terms(mccormick.terms(products)), products=problem.products[is_priced]
    ), mccormick


def _require_simple_links(program: IntegerPricedProgram, written: Products) -> None:
    """A response's cut lapses if a link changes, which takes binary links and a bound on what is paid."""
    links, (lower, upper) = np.flatnonzero(program.linking & program.moves), propagate(program, rounds=3)
    place, term = int(written.place[0]), (int(written.first[0]), int(written.second[0]))
    for column in links[~program.integer[links] | (upper[links] - lower[links] >= 2)]:
        raise Obstacle(place, term, Cause.WIDE_LINK, (int(column),))
    if len(links):
        for column in np.flatnonzero(np.where(program.paid > 0, upper, -lower)[program.paid != 0] == np.inf):
            raise Obstacle(place, term, Cause.NO_BOUND, (int(np.flatnonzero(program.paid)[column]),))


@scale.register(IntegerPricedProgram)
def _scale(program: IntegerPricedProgram, columns: bool = True) -> Scaled:
    prices, n = program.prices, program.n
    box = np.abs(propagate(program, rounds=1))[:, prices.first]
    dearest = sums(
        prices.second, np.abs(prices.coefficient) * np.where(np.isfinite(box), box, 1.0).max(axis=0), n
    )
    scaled = in_units(
        program,
        centred_units(replace(program, follower_cost=np.abs(program.follower_cost) + dearest), columns),
    )
    unit, by_owner = scaled.unit[:n], np.ones(program.owner.max() + 2)
    by_owner[program.owner] = scaled.follower_unit
    own = scaled.program
    assert isinstance(own, IntegerPricedProgram)
    prices = replace(
        prices, coefficient=prices.coefficient * unit[prices.first] / scaled.follower_unit[prices.second]
    )
    return replace(
        scaled, program=replace(own, prices=prices, paid=program.paid * unit / by_owner[program.payer])
    )
