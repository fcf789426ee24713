"""The program that the methods solve in place of one with products and duals."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import NO_INDICES, Floats, Indices, groups, joined
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.intervals import follower_box, row_ranges
from pyomo_lbp.program.pairs import Pairs, all_pairs
from pyomo_lbp.program.problem import FOLLOWER_COST, LEADER_COST, Problem, Products
from pyomo_lbp.program.squares import Squares, no_squares
from pyomo_lbp.reformulations.base import Reformulation
from pyomo_lbp.reformulations.products.bounds import LARGE_BOUND
from pyomo_lbp.reformulations.products.convexification import convexified
from pyomo_lbp.reformulations.products.identities import Identities, Weighting
from pyomo_lbp.reformulations.products.mccormick import McCormick
from pyomo_lbp.reformulations.products.multipliers import with_prices
from pyomo_lbp.reformulations.products.obstacles import Cause, Obstacle
from pyomo_lbp.reformulations.products.quadratic import with_square_columns, with_square_rows


class Linearisation(Reformulation):
    """How a program's products become linear. Raises Obstacle if one in a follower's row does not.

    `extended` is the program with its McCormick variables. It keeps the given columns and rows first, and
    still has the prices and those of the leader's products for which `weightings` has weights, by place.
    `obstacles` are the leader's places that stay nonlinear. `substituted` are the products that McCormick
    variables replace everywhere. With `takes_squares`, the leader's cost need only become convex.
    """

    def __init__(self, program: Problem, context: Context, takes_squares: bool) -> None:
        self._takes_squares = takes_squares
        self._context, self._columns = context, program.n
        self.mccormick = mccormick = McCormick(program, context)
        self.weightings: dict[int, Weighting] = {}
        self.obstacles: list[Obstacle] = []
        products = program.products
        is_followers = program.followed[program.n :][program.nonlinear_rows]
        switched = products[products.place >= 0][is_followers]
        for k in np.flatnonzero(~program.integer[switched.first]):
            term = int(switched.first[k]), int(switched.second[k])
            raise Obstacle(int(switched.place[k]), term, Cause.PRICE_IN_ROW)
        if len(program.follower_integers):
            switched = _all_switched(program)
        mccormick.add(switched, for_followers=True)
        if (covered := mccormick.covers(products)).any():
            linear = mccormick.program.with_terms(mccormick.terms(products[covered]))
            products = products[~covered]
            mccormick.program = replace(linear, products=products)
        # The weights are for the constraints as they are now, before the leader's McCormick variables.
        self.weighted = mccormick.program
        self.substituted = dict(mccormick.of_product)
        leaders = np.flatnonzero(products.place != FOLLOWER_COST)
        for members in groups(products.place[leaders], leaders):
            try:
                weighting = self._weighting(products[members])
                mccormick.add(weighting.rest, for_followers=False)
                self.weightings[int(products.place[members[0]])] = weighting
            except Obstacle as obstacle:
                self.obstacles.append(obstacle)
        self.extended = mccormick.program

    def _weighting(self, products: Products) -> Weighting:
        """The way that is likelier goes first, since failing can take LPs, and its obstacle is raised."""
        ways = [self.identities.weighting]
        if self._takes_squares and products.place[0] == LEADER_COST:
            is_curved = (products.first == products.second).any() or bool(self.weighted.response_prices)
            ways.insert(0 if is_curved else 1, partial(convexified, self.identities, context=self._context))
        obstacles = []
        for way in ways:
            try:
                return way(products)
            except Obstacle as obstacle:
                obstacles.append(obstacle)
        raise obstacles[0]

    @property
    def squares(self) -> Squares:
        """Those that are left in the leader's cost."""
        weighting = self.weightings.get(LEADER_COST)
        return (weighting and weighting.squares) or no_squares(self.weighted.n)

    @cached_property
    def identities(self) -> Identities:
        """Those of the `weighted` program."""
        return Identities(self.weighted, self._context)

    @cached_property
    def program(self) -> BilevelProgram:  # type: ignore[override]  # the transformations seldom need it
        """The program without products. If there are obstacles, it is a relaxation without their rows."""
        program, extended, squares = self.mccormick.linear_part(), self.extended, self.squares
        if is_quadratic := len(squares.weight) > 0 or not extended.has_separate_lps:
            program, extended = with_square_columns(program, squares), with_square_columns(extended, squares)
        weights = {place: self._spread(one.weight, extended) for place, one in self.weightings.items()}
        n, pairs, idle, terms = extended.n, all_pairs(extended), NO_INDICES, []
        if is_quadratic or extended.duals or extended.prices or any(map(np.any, weights.values())):
            priced = with_prices(program, extended.prices, extended.duals, weights.get(LEADER_COST))
            program = with_square_rows(priced, squares) if is_quadratic else priced
            idle = _far_and_idle(extended, pairs)
        constraint, sides = pairs.multiplied, pairs.dual_objective(extended)
        sides[idle] = 0.0
        for place, weighting in self.weightings.items():
            self._context.remaining()
            weight = weights[place]
            values = np.append(-weight[:n] * extended.follower_cost, weight[constraint] * sides)
            for columns, coefficients in (
                (np.flatnonzero(values), values[values != 0]),
                self.mccormick.terms(weighting.rest)[1:],
                self.from_equalities(weighting),
            ):
                terms.append((np.full(len(columns), place), columns, coefficients))
        if terms:
            program = program.with_terms(joined(*terms))
        lower, upper = program.lower.copy(), program.upper.copy()
        left_out = [program.n + obstacle.place for obstacle in self.obstacles if obstacle.place >= 0]
        lower[left_out], upper[left_out] = -np.inf, np.inf
        upper[n + idle] = 0.0
        return replace(program, lower=lower, upper=upper)

    def to_original(self, z: Floats) -> Floats:
        return z[: self._columns]

    def from_original(self, z: Floats) -> Floats:
        """The multipliers and the squares are left at zero."""
        z = self.mccormick.digits.spelt(np.append(z, np.zeros(self.program.n - len(z))))
        for column, x, y in self.mccormick.factors:
            z[column] = np.rint(z[x]) * z[y]
        return z

    def _spread(self, weight: Floats, wider: BilevelProgram) -> Floats:
        """Weights for the constraints of a program with further columns and rows."""
        n, (rows, columns) = self.weighted.n, wider.matrix.shape
        return np.concatenate(
            [weight[:n], np.zeros(columns - n), weight[n:], np.zeros(rows + n - len(weight))]
        )

    def from_equalities(self, weighting: Weighting) -> tuple[Indices, Floats]:
        """The terms weight * side * factor. A factor that is a row's dual is taken from its column."""
        program, (equality, factor, weight) = self.weighted, weighting.multiples
        column, sign = np.arange(len(program.lower)), np.ones(len(program.lower))
        column[program.n + program.duals.row] = program.duals.column
        sign[program.n + program.duals.row] = program.duals.sign
        return column[factor], weight * program.lower[equality] * sign[factor]


def _far_and_idle(program: BilevelProgram, pairs: Pairs) -> Indices:
    """The pairs with a large side that is never reached. It would be a huge cost on their multipliers."""
    if np.abs(pairs.limit).max(initial=0.0) < LARGE_BOUND:
        return np.zeros(0, dtype=int)
    box = follower_box(program)
    least, greatest = (np.concatenate(side) for side in zip(box, row_ranges(program, *box), strict=True))
    slack, size = np.where(pairs.sign > 0, pairs.slack(least), pairs.slack(greatest)), np.abs(pairs.limit)
    return np.flatnonzero((size >= LARGE_BOUND) & (slack > size / 2))


def _all_switched(program: Problem) -> Products:
    """The products, which McCormick variables alone can make linear where a follower is no LP."""
    products = program.products
    is_switched = (program.integer & program.decided)[products.first] & program.followed[products.second]
    for k in np.flatnonzero(~is_switched):
        term, culprit = (int(products.first[k]), int(products.second[k])), int(program.follower_integers[0])
        raise Obstacle(int(products.place[k]), term, Cause.NO_DUALS, (culprit,))
    return products
