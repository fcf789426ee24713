"""An integer times a follower's column: a new column equals each digit's product, under McCormick's rows."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import (
    NO_INDICES,
    Entries,
    Floats,
    Indices,
    Mask,
    Matrix,
    entries_of,
    from_entries,
    joined,
    positions,
    rows_of,
    sums,
)
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram, Kind
from pyomo_lbp.program.digits import Digits
from pyomo_lbp.program.mccormick import planes_below
from pyomo_lbp.program.problem import Problem, Products
from pyomo_lbp.reformulations.products.bounds import LARGE_BOUND, derived_bounds
from pyomo_lbp.reformulations.products.obstacles import Cause, Obstacle

# A derived bound is moved out by this share of its size. If it could bind, it would change the duals.
_WIDENING = 2.0**-4
# As a coefficient, a bound of this size would scale a quadratic follower's columns below the tolerances.
HUGE_BOUND = 1e12
# Floats hold no more digits than this.
_WIDEST_RANGE = 2.0**50

# A linear expression, as the coefficient of each column.
Combination = dict[int, float]


@dataclass(frozen=True, eq=False)
class McCormickProgram(BilevelProgram):
    """A linear program in which each of the `mccormick_columns` equals a binary times a follower's column."""

    binary_digits: Digits = field(default_factory=Digits.none)
    mccormick_columns: Indices = field(default_factory=NO_INDICES.copy)

    @property
    def digits(self) -> Digits:
        return self.binary_digits

    @cached_property
    def decided(self) -> Mask:
        decided = ~self.followed[: self.n]
        decided[self.mccormick_columns] = False
        return decided

    def part(self: Kind, members: Indices) -> Kind:
        assert isinstance(self, McCormickProgram)
        columns = members[members < self.n]
        return replace(
            BilevelProgram.part(self, members),
            binary_digits=self.binary_digits.among(columns),
            mccormick_columns=positions(self.mccormick_columns, columns)[1],
        )


class McCormick:
    """Adds columns and rows to `program`, and knows which of them stand for which product.

    `factors` lists each new continuous column with the two that it is the product of. `is_derived` says
    whether some bound came from the rows, and not from the column itself.
    """

    def __init__(self, program: Problem, context: Context) -> None:
        self.program, self._context, self.is_derived = program, context, False
        self.digits = Digits.none()
        self.factors: list[tuple[int, int, int]] = []
        self.of_product: dict[tuple[int, int], Combination] = {}
        # Each integer's least value, and the worth of each of its digits.
        self._spelling: dict[int, tuple[float, Combination]] = {}

    def add(self, products: Products, for_followers: bool) -> None:
        """Give each of the products its columns. Raises Obstacle if a factor has no bound.

        A follower's own columns may rest only on bounds that hold for every response.
        """
        pairs = zip(products.first.tolist(), products.second.tolist(), strict=True)
        new = {pair: k for k, pair in enumerate(pairs) if pair not in self.of_product}
        if not new:
            return
        products = products[np.array(list(new.values()))]
        lower, upper = self._ranges(products, for_followers)
        self._spell(np.unique(products.first), lower, upper)
        links: list[tuple[int, int, int]] = []
        for x, y in new:
            least, digits = self._spelling[x]
            self.of_product[x, y] = {y: least} if least else {}
            for digit, worth in digits.items():
                links.append((self.program.n + len(links), digit, y))
                self.of_product[x, y][links[-1][0]] = worth
        if links:
            self._link(np.array(links), lower, upper, for_followers)
            self.factors += links

    def covers(self, products: Products) -> Mask:
        """Which of the products have their columns."""
        pairs = zip(products.first.tolist(), products.second.tolist(), strict=True)
        return np.array([pair in self.of_product for pair in pairs], dtype=bool)

    def terms(self, products: Products) -> Entries:
        """The places, columns and coefficients of the linear terms that equal the products."""
        entries = [
            (place, column, coefficient * worth)
            for place, x, y, coefficient in zip(*(v.tolist() for v in vars(products).values()), strict=True)
            for column, worth in self.of_product[x, y].items()
        ]
        places, columns, coefficients = np.array(entries).reshape(-1, 3).T
        return places.astype(int), columns.astype(int), coefficients

    def linear_part(self) -> McCormickProgram:
        """The program without the products and duals that it still has."""
        columns = np.array([column for column, *_ in self.factors], dtype=int)
        return McCormickProgram.of(self.program, binary_digits=self.digits, mccormick_columns=columns)

    def _ranges(self, products: Products, for_followers: bool) -> tuple[Floats, Floats]:
        """Bounds on the columns that are finite for the products' factors."""
        program, n = self.program, self.program.n
        box = np.array([program.lower[:n], program.upper[:n]])
        factors = np.union1d(products.first, products.second)
        side, place = np.nonzero(box[:, factors] * [[-1.0], [1.0]] >= LARGE_BOUND)
        if len(place):
            self.is_derived, columns, outwards = True, factors[place], 2 * side - 1
            given = outwards * box[side, columns]
            box[side, columns] = derived_bounds(_usable(program, for_followers), side, columns, self._context)
            reach, size = outwards * box[side, columns], np.abs(box[:, columns]).max(axis=0)
            widened = reach + _WIDENING * np.where(np.isfinite(size) & (size > 0), size, 1.0)
            widened = np.where(program.integer[columns], np.floor(reach + 1e-6), widened)
            box[side, columns] = outwards * np.minimum(widened, given)
        unbounded = np.isinf(box).any(axis=0) | (program.integer & (box[1] > box[0] + _WIDEST_RANGE))
        # Beside a huge price on its integer, floats would lose the follower's other costs.
        if not program.has_separate_lps or program.followed[products.first].any():
            unbounded |= (np.abs(box) >= HUGE_BOUND).any(axis=0)
        for k in np.flatnonzero(unbounded[products.first] | unbounded[products.second]):
            term = (int(products.first[k]), int(products.second[k]))
            raise Obstacle(int(products.place[k]), term, Cause.NO_BOUND, (term[not unbounded[term[0]]],))
        return box[0], box[1]

    def _spell(self, integers: Indices, lower: Floats, upper: Floats) -> None:
        """Write each integer that is no binary as its least value plus binary digits."""
        digits: list[tuple[int, int, float, int]] = []
        for x in integers.tolist():
            if x in self._spelling:
                continue
            if (lower[x], upper[x]) == (0, 1):
                self._spelling[x] = 0.0, {x: 1.0}
                continue
            first, count = self.program.n + len(digits), int(max(upper[x] - lower[x], 0)).bit_length()
            digits += [(first + position, x, lower[x], position) for position in range(count)]
            self._spelling[x] = (
                float(lower[x]),
                {first + position: 2.0**position for position in range(count)},
            )
        if not digits:
            return
        column, integer, least, position = (np.array(values) for values in zip(*digits, strict=True))
        ones = np.ones(len(digits))
        program = self.program.with_columns(0 * ones, ones, np.full(len(digits), LEADER), integer=True)
        spelt, row = np.unique(integer, return_inverse=True)
        own = (np.arange(len(spelt)), spelt, np.ones(len(spelt)))
        rows = from_entries(joined(own, (row, column, -(2.0**position))), (len(spelt), program.n))
        self.program = program.with_rows(rows, lower[spelt], lower[spelt])
        self.digits = Digits(*map(np.append, vars(self.digits).values(), (column, integer, least, position)))

    def _link(self, links: Indices, lower: Floats, upper: Floats, for_followers: bool) -> None:
        """Add each column p, with rows that hold it to y where the binary x is 1, and else to zero."""
        p, x, y = links.T
        count, low, high = len(p), lower[y], upper[y]
        owner = self.program.owner[y] if for_followers else np.full(count, LEADER)
        free, ones = np.full(count, np.inf), np.ones(count)
        program = self.program.with_columns(-free, free, owner)
        binary, box = np.array([0 * ones, ones]), np.array([low, high])
        entries, floors = [], []
        for number, (sign, corner) in enumerate(((1.0, 0), (-1.0, 0), (-1.0, 1), (1.0, 1))):
            planes, rows = planes_below(sign, binary, box), number * count + np.arange(count)
            entries += [
                (rows, p, sign * ones),
                (rows, x, -planes.on_first[corner]),
                (rows, y, -planes.on_second[corner]),
            ]
            floors.append(planes.constant[corner])
        matrix, sides = from_entries(joined(*entries), (4 * count, program.n)), np.concatenate(floors) + 0.0
        self.program = program.with_rows(matrix, sides, np.tile(free, 4), np.tile(owner, 4))


def _usable(program: Problem, for_followers: bool) -> Problem:
    """The program with the rows from which a bound may be derived. One with products is relaxed."""
    n, m = program.n, program.matrix.shape[0]
    products, unusable = program.products[program.products.place >= 0], np.zeros(m, dtype=bool)
    if for_followers:
        unusable[program.entry_rows[program.rival_entries]] = True
        rows = np.concatenate([program.entry_rows, products.place, products.place])
        columns = np.concatenate([program.matrix.indices, products.first, products.second])
        unusable |= ~program.followed[n:] & (sums(rows, 1.0 * ~program.decided[columns], m) > 0)
    dropped = np.append(np.zeros(n, dtype=bool), unusable | np.isin(np.arange(m), products.place))
    linear = replace(
        program,
        lower=np.where(dropped, -np.inf, program.lower),
        upper=np.where(dropped, np.inf, program.upper),
    )
    products = products[~unusable[products.place]]
    for sign, side in ((1.0, program.upper), (-1.0, -program.lower)) if products else ():
        matrix, upper = _rows_below(
            program, replace(products, coefficient=sign * products.coefficient), sign, side[n:]
        )
        linear = linear.with_rows(matrix, np.full(len(upper), -np.inf), upper)
    return linear


def _rows_below(program: Problem, products: Products, sign: float, side: Floats) -> tuple[Matrix, Floats]:
    """Linear rows, with upper sides, that follow from: sign * linear terms + products <= side.

    Each product gives way to one of McCormick's planes. A row with a product that has none says nothing.
    """
    box = np.array([program.lower[: program.n], program.upper[: program.n]])
    box = np.where(np.abs(box) < LARGE_BOUND, box, np.inf)
    planes = planes_below(products.coefficient, box[:, products.first], box[:, products.second])
    corner = (~planes.exists[0]).astype(int), np.arange(len(products))
    on_first, on_second, constant, has_plane = (part[corner] for part in planes)
    rows, number = np.unique(products.place, return_inverse=True)
    row, column, value = entries_of(rows_of(program.matrix, rows))
    entries = joined(
        (row, column, sign * value), (number, products.second, on_second), (number, products.first, on_first)
    )
    upper = side[rows] - sums(number, constant, len(rows))
    upper[number[~has_plane]] = np.inf
    return from_entries(entries, (len(rows), program.n)), upper
