"""The program that the methods solve in place of one with products and duals."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_lbp.lp.context import Context
from pyomo_lbp.program.arrays import Floats, Indices, entry_rows, from_entries, groups, joined
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram
from pyomo_lbp.program.intervals import follower_box, row_ranges
from pyomo_lbp.program.pairs import Pairs, all_pairs, stationarity
from pyomo_lbp.program.products import FOLLOWER_COST, LEADER_COST, Multipliers, Products
from pyomo_lbp.reformulations.products.bounds import LARGE_BOUND
from pyomo_lbp.reformulations.products.identities import Identities, Weighting
from pyomo_lbp.reformulations.products.mccormick import StandIns
from pyomo_lbp.reformulations.products.obstacles import Cause, Obstacle


class Linearisation:
    """How a program's products become linear. Raises Obstacle if one in a follower's row does not.

    `extended` is the program with its stand-ins. It keeps the given columns and rows first, and still has the
    prices and those of the leader's products for which `weightings` has weights, by place. `obstacles` are
    the leader's places that stay nonlinear. `substituted` are the products that stand-ins replace everywhere.
    """

    def __init__(self, program: BilevelProgram, context: Context) -> None:
        self._context = context
        self.stand_ins = stand_ins = StandIns(program, context)
        self.weightings: dict[int, Weighting] = {}
        self.obstacles: list[Obstacle] = []
        products = program.products
        is_followers = program.followed[program.n :][program.product_rows]
        switched = products[products.place >= 0][is_followers]
        if len(program.follower_integers):
            switched = _all_switched(program)
        stand_ins.add(switched, for_followers=True)
        if (covered := stand_ins.covers(products)).any():
            linear = stand_ins.program.with_terms(stand_ins.terms(products[covered]))
            products = products[~covered]
            stand_ins.program = replace(linear, products=products)
        # The weights are for the quantities as they are now, before the leader's stand-ins.
        self.weighted = stand_ins.program
        self.substituted = dict(stand_ins.of_product)
        leaders = np.flatnonzero(products.place != FOLLOWER_COST)
        for members in groups(products.place[leaders], leaders):
            try:
                weighting = self.identities.weighting(products[members])
                stand_ins.add(weighting.rest, for_followers=False)
                self.weightings[int(products.place[members[0]])] = weighting
            except Obstacle as obstacle:
                self.obstacles.append(obstacle)
        self.extended = stand_ins.program

    @cached_property
    def identities(self) -> Identities:
        """Those of the `weighted` program."""
        return Identities(self.weighted, self._context)

    @cached_property
    def program(self) -> BilevelProgram:
        """The program without products. If there are obstacles, it is a relaxation without their rows."""
        program, n = self.extended, self.extended.n
        weights = {place: self._spread(weighting.weight) for place, weighting in self.weightings.items()}
        if program.duals or FOLLOWER_COST in program.products.place or any(map(np.any, weights.values())):
            program = with_multipliers(program, weights.get(LEADER_COST))
        pairs, terms = all_pairs(self.extended), []
        quantity, sides = pairs.multiplied, pairs.dual_objective(self.extended)
        idle = _far_and_idle(self.extended, pairs) if program.multipliers else np.zeros(0, dtype=int)
        sides[idle] = 0.0
        for place, weighting in self.weightings.items():
            self._context.remaining()
            weight = weights[place]
            values = np.append(-weight[:n] * self.extended.follower_cost, weight[quantity] * sides)
            for columns, coefficients in (
                (np.flatnonzero(values), values[values != 0]),
                self.stand_ins.terms(weighting.rest)[1:],
                self.from_equalities(weighting),
            ):
                terms.append((np.full(len(columns), place), columns, coefficients))
        if terms:
            program = program.with_terms(joined(*terms))
        lower, upper = program.lower.copy(), program.upper.copy()
        left_out = [program.n + obstacle.place for obstacle in self.obstacles if obstacle.place >= 0]
        lower[left_out], upper[left_out] = -np.inf, np.inf
        upper[n + idle] = 0.0
        return replace(program, lower=lower, upper=upper, products=Products.none())

    def extend(self, z: Floats) -> Floats:
        """The point of `extended` for one of the given program."""
        z = np.append(z, np.zeros(self.extended.n - len(z)))
        z = self.extended.digits.spelt(z) if self.extended.digits else z
        for column, x, y in self.stand_ins.factors:
            z[column] = np.rint(z[x]) * z[y]
        return z

    def _spread(self, weight: Floats) -> Floats:
        """Weights for the quantities of `extended`."""
        n, (rows, columns) = self.weighted.n, self.extended.matrix.shape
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


def _all_switched(program: BilevelProgram) -> Products:
    """The products, which stand-ins alone can make linear where a follower is no LP."""
    products = program.products
    is_switched = (program.integer & program.decided)[products.first] & program.followed[products.second]
    for k in np.flatnonzero(~is_switched):
        term, culprit = (int(products.first[k]), int(products.second[k])), int(program.follower_integers[0])
        raise Obstacle(int(products.place[k]), term, Cause.NO_DUALS, (culprit,))
    return products


def with_multipliers(program: BilevelProgram, weight: Floats | None = None) -> BilevelProgram:
    """The program with the multipliers as columns, the rows of S, and a row that defines each dual."""
    pairs, (m, n), duals = all_pairs(program), program.matrix.shape, program.duals
    gradients, costs = stationarity(program, pairs)
    quantity, sign = pairs.multiplied, pairs.multiplier_sign
    lower = np.append(np.zeros(len(pairs)), np.full(len(pairs.equalities), -np.inf))
    whole = program.with_columns(lower, np.full(len(lower), np.inf), np.full(len(lower), LEADER))

    prices = program.products[program.products.place == FOLLOWER_COST]
    row_of = np.cumsum(program.followed[:n]) - 1
    by_quantity = from_entries((quantity, n + np.arange(len(quantity)), sign), (n + m, whole.n))
    signed = by_quantity[n + duals.row]
    defining = len(costs) + np.arange(len(duals))
    entries = joined(
        (entry_rows(gradients), n + gradients.indices, gradients.data),
        (row_of[prices.second], prices.first, -prices.coefficient),
        (defining, duals.column, -duals.sign),
        (defining[entry_rows(signed)], signed.indices, signed.data),
    )
    sides = np.append(costs, np.zeros(len(duals)))
    whole = whole.with_rows(from_entries(entries, (len(sides), whole.n)), sides, sides)

    weights = np.zeros(len(whole.lower))
    if weight is not None:
        weights[:n], weights[whole.n : whole.n + m] = weight[:n], weight[n:]
    quantity = np.where(quantity < n, quantity, quantity + len(lower))
    return replace(whole, multipliers=Multipliers(n, m, quantity, weights))
