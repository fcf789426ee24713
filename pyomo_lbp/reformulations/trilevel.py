"""The linear forms of a model with three levels: without products, scaled, and with its rows made elastic."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import Floats, Indices, Mask, sums
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.digits import Digits
from pyomo_lbp.program.problem import FOLLOWER_COST, Problem, Products
from pyomo_lbp.program.trilevel import TrilevelProgram
from pyomo_lbp.reformulations.base import Reformulation
from pyomo_lbp.reformulations.products.bounds import LARGE_BOUND
from pyomo_lbp.reformulations.products.mccormick import McCormick
from pyomo_lbp.reformulations.products.obstacles import Cause, Obstacle
from pyomo_lbp.reformulations.scaling import Scaled, centred_units, in_units, scale

# The number of the only follower.
_FOLLOWER = 0


def are_prices(problem: Problem, adversarial: Mask) -> Mask:
    """Which products stay as they are: the adversary's prices, if it does nothing else to an LP follower."""
    products, n = problem.products, problem.n
    is_hostile = adversarial[products.first] | adversarial[products.second]
    is_price = is_hostile & (products.place < 0) & problem.followed[products.second]
    is_in_own_row = (products.place >= 0) & adversarial[n + products.place]
    moves_rows = (problem.linking & adversarial[:n]).any() or (is_hostile & ~is_price & ~is_in_own_row).any()
    return is_price & (not moves_rows and not len(problem.follower_integers))


class WithoutProducts(Reformulation):
    """McCormick's columns take the place of all products but prices, each of which has an integer factor.

    A column for an adversary's row is the adversary's. Any other is the follower's, who has no choice in it.
    Raises Obstacle if a factor has no bound.
    """

    program: TrilevelProgram

    def __init__(self, problem: Problem, adversarial: Mask, context: Context) -> None:
        self._columns, products = problem.n, problem.products
        is_price, is_leaders = are_prices(problem, adversarial), products.place != FOLLOWER_COST
        prices = products[is_price & is_leaders]
        problem = replace(problem, products=_integer_first(problem, products[~is_price & is_leaders]))
        _require_own_bounds(problem, adversarial)
        self._digits = Digits.none()
        for is_hostile in (True, False):
            products = problem.products
            chosen = ((products.place >= 0) & adversarial[problem.n + products.place]) == is_hostile
            if chosen.any():
                mccormick = McCormick(problem, context)
                mccormick.add(products[chosen], for_followers=True)
                wider, self._digits = (
                    mccormick.program.with_terms(mccormick.terms(products[chosen])),
                    mccormick.digits,
                )
                owner, adversarial = _owners(problem, wider, adversarial, self._digits, is_hostile)
                problem = replace(wider, owner=owner, products=products[~chosen])
        problem = replace(problem, follower_cost=problem.cost * problem.followed[: problem.n])
        self.program = TrilevelProgram.of(problem, adversarial=adversarial, prices=prices)

    def to_original(self, z: Floats) -> Floats:
        return z[: self._columns]

    def from_original(self, z: Floats) -> Floats:
        return self._digits.spelt(np.append(z, np.zeros(self.program.n - self._columns)))


def _integer_first(problem: Problem, products: Products) -> Products:
    """The products with the integer of the narrower range as their first factor."""
    steps = np.where(problem.integer, np.minimum((problem.upper - problem.lower)[: problem.n], 1e300), np.inf)
    first = np.where(steps[products.second] < steps[products.first], products.second, products.first)
    return replace(products, first=first, second=products.first + products.second - first)


def _require_own_bounds(problem: Problem, adversarial: Mask) -> None:
    """A large bound would be derived again from all rows, and the follower's must not limit the adversary."""
    products = problem.products
    is_large = adversarial & (np.maximum(-problem.lower, problem.upper) >= LARGE_BOUND)
    in_own_row = (products.place >= 0) & adversarial[problem.n + products.place]
    is_seconds = (in_own_row | problem.followed[products.first]) & is_large[products.second]
    for k in np.flatnonzero(is_large[products.first] | is_seconds):
        term = int(products.first[k]), int(products.second[k])
        raise Obstacle(int(products.place[k]), term, Cause.NO_BOUND, (term[not is_large[term[0]]],))


def _owners(
    problem: Problem, wider: Problem, adversarial: Mask, digits: Digits, is_hostile: bool
) -> tuple[Indices, Mask]:
    """`owner` and `adversarial` for the wider program. A new row goes with the last to decide in it."""
    n, (m, new_n) = problem.n, wider.matrix.shape
    hostile = np.append(adversarial[:n], np.full(new_n - n, is_hostile))
    hostile[digits.column] = adversarial[digits.integer]
    followed = np.append(problem.followed[:n], ~wider.integer[n:] & (not is_hostile))
    followed[digits.column] = followed[digits.integer]
    first = problem.matrix.shape[0]
    holds_hostile, holds_followed = (
        sums(wider.entry_rows, 1.0 * columns[wider.matrix.indices], m)[first:] > 0
        for columns in (hostile, followed)
    )
    followed = np.concatenate([followed, problem.followed[n:], holds_followed])
    return np.where(followed, _FOLLOWER, LEADER), np.concatenate(
        [hostile, adversarial[n:], holds_hostile & ~holds_followed]
    )


@scale.register(TrilevelProgram)
def _scale(program: TrilevelProgram, columns: bool = True) -> Scaled:
    scaled, prices = in_units(program, centred_units(program, columns)), program.prices
    unit = scaled.unit[prices.first] * scaled.unit[prices.second] / scaled.cost_unit
    own = scaled.program
    assert isinstance(own, TrilevelProgram)
    prices = replace(prices, coefficient=prices.coefficient * unit)
    return replace(
        scaled, program=replace(own, prices=prices, follower_cost=own.cost * own.followed[: own.n])
    )


def elastic(program: TrilevelProgram) -> TrilevelProgram:
    """The program whose cost is the total by which the follower misses its rows, in further columns."""
    n = program.n
    is_upper, rows = np.nonzero(np.isfinite([program.lower[n:], program.upper[n:]]) & program.followed[n:])
    count = len(rows)
    wider = program.with_columns(np.zeros(count), np.full(count, np.inf), np.full(count, _FOLLOWER))
    cost = np.append(np.zeros(n), np.ones(count))
    return replace(
        wider.with_terms((rows, n + np.arange(count), 1.0 - 2 * is_upper)),
        cost=cost,
        follower_cost=cost,
        constant=0.0,
        least_size=1.0,
        unit_size=1.0,
        adversarial=np.insert(program.adversarial, n, np.zeros(count, dtype=bool)),
        prices=Products.none(),
    )
