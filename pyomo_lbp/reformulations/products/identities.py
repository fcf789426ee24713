"""Products that are linear at KKT points.

There a follower column y_j times its stationarity row is zero, and so is a row's dual times its slack. Give
each of these identities a weight. Their weighted sum has the products

    weight_j C_jk x_k y_j,    weight_i H_ik dual_i x_k,    (weight_i - weight_j) A_ij dual_i y_j,

with the prices C, and a row's entries H on the leader's columns and A on the follower's. If those are the
leader's products, they equal the sum over the variables of weight * side * dual, less weight_j c_j y_j.

A rival's column counts as one of the leader's here, and a quadratic follower's own columns are prices.
A *monomial* is the product of two variables, where a row stands for its dual.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import (
    FORGIVEN,
    ROUNDING,
    Floats,
    Indices,
    Mask,
    connected_parts,
    from_entries,
    gradients_of,
    joined,
    sums,
)
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram
from pyomo_lbp.program.problem import Problem, Products
from pyomo_lbp.program.squares import Squares
from pyomo_lbp.reformulations.products.obstacles import Cause, Obstacle
from pyomo_lbp.reformulations.products.payments import connecting_rows, find_mismatch
from pyomo_lbp.reformulations.scaling import scale

# The search among the equalities follows them this far from the products, and stops growing at this size.
_MOST_ROUNDS, _MOST_ENTRIES = 6, 1_000_000
# A sum within this share of its terms is what the rounding of the weights leaves of a zero.
_CANCELLED = 8 * ROUNDING


class Multiples(NamedTuple):
    """Further identities: `weight` times the variable `factor` times the slack of an `equality`."""

    equality: Indices
    factor: Indices
    weight: Floats


_NO_MULTIPLES = Multiples(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Weighting:
    """Weights for each variable's identity, under which the leader's products in one place are linear.

    `rest` are the products of an integer and a follower's column that remain. In the leader's cost, a sum of
    `squares` may remain too.
    """

    weight: Floats
    rest: Products
    multiples: Multiples = _NO_MULTIPLES
    squares: Squares | None = None

    @property
    def is_as_written(self) -> bool:
        """Whether the squares are the products themselves."""
        return self.squares is not None and not (self.weight.any() or self.rest or len(self.multiples.weight))


class Leftover(NamedTuple):
    """What need not cancel: an integer times a follower's column if `switched`, and two `curved` columns."""

    switched: bool
    curved: Mask | None = None


class _Equations(NamedTuple):
    """Entries of a linear system: the monomial, the number of an unknown weight, and its coefficient."""

    monomial: Indices
    unknown: Indices
    value: Floats


class Identities:
    """The identities of one program. Their weights are node potentials, so one traversal finds them."""

    def __init__(self, program: Problem, context: Context) -> None:
        self._context = context
        self.program, n, matrix = program, program.n, program.matrix
        self._size = size = len(program.lower)
        self._has_dual = program.followed & (np.isfinite(program.lower) | np.isfinite(program.upper))
        own = program.without_rivals().matrix if program.rival_entries.any() else matrix
        self.parts = connected_parts(own, self._has_dual[n:], program.followed[:n])
        rows, columns = n + program.entry_rows, matrix.indices
        inner = self._has_dual[rows] & program.followed[columns] & ~program.rival_entries
        outer = self._has_dual[rows] & ~inner
        prices = program.prices
        # An edge relates two weights, and an anchor fixes one.
        self._edges = _Equations(
            self._monomials(rows[inner], columns[inner]), rows[inner], matrix.data[inner]
        )
        self._edge_columns = columns[inner]
        self._anchors = _Equations(
            np.append(
                self._monomials(prices.first, prices.second), self._monomials(rows[outer], columns[outer])
            ),
            np.append(prices.second, rows[outer]),
            np.append(prices.coefficient, matrix.data[outer]),
        )
        # Two anchors may share a product of two responses, so neither fixes a weight.
        self._is_shared = np.append(program.followed[prices.first], np.zeros(outer.sum(), dtype=bool))
        # Each part hangs from a root that is no variable, by its first member.
        firsts = np.unique(self.parts, return_index=True)[1]
        tails, heads = np.append(rows[inner], 0 * firsts + size), np.append(columns[inner], firsts)
        graph = sparse.csr_matrix((np.ones(len(tails)), (tails, heads)), shape=(size + 1, size + 1))
        self._parent = breadth_first_order(graph, size, directed=False)[1]
        self._parent[size] = size

    def weighting(self, products: Products) -> Weighting:
        """The weights for the leader's products of one place. Raises Obstacle if there are none.

        No product is left to a McCormick variable, which needs bounds, if the identities can do without.
        """
        try:
            return self.leaving(products, Leftover(switched=False))
        except Obstacle:
            if not self._is_switched(np.append(self._summed(products)[0], self._anchors.monomial)).any():
                raise
        return self.leaving(products, Leftover(switched=True))

    def leaving(self, products: Products, leftover: Leftover) -> Weighting:
        """Weights that cancel all but the `leftover`, which is then the `rest`. Raises Obstacle."""
        self._context.remaining()
        wanted = _Target(*self._summed(products), products, self.program)
        try:
            return self._traverse(wanted, leftover)
        except Obstacle:
            if found := self._with_equalities(wanted, leftover):
                return found
            raise

    def gaps(self, leftover: Leftover) -> Products:
        """The products in w·s of each of the `parts` that has only curved ones, placed by their part."""
        anchors, is_curved = (
            self._anchors,
            self._is_left(self._anchors.monomial, Leftover(False, leftover.curved)),
        )
        is_curved &= ~(leftover.switched & self._is_switched(anchors.monomial))
        part = self.parts[anchors.unknown]
        free = ~np.isin(part, part[~is_curved])
        return self._as_products(part[free], anchors.monomial[free], anchors.value[free])

    def _monomials(self, one: Indices, other: Indices) -> Indices:
        return np.minimum(one, other).astype(np.int64) * self._size + np.maximum(one, other)

    def _summed(self, products: Products) -> tuple[Indices, Floats, Indices]:
        """The products' distinct monomials, the coefficient of each, and the number of a product with it."""
        program, duals = self.program, self.program.duals
        variable, sign = np.arange(program.n), np.ones(program.n)
        variable[duals.column] = program.n + duals.row
        sign[duals.column] = duals.sign * self._has_dual[program.n + duals.row]
        values = products.coefficient * sign[products.first] * sign[products.second]
        monomials, source, place = np.unique(
            self._monomials(variable[products.first], variable[products.second]), True, True
        )
        total = sums(place, values, len(monomials))
        return monomials[total != 0], total[total != 0], source[total != 0]

    def _is_switched(self, monomials: Indices) -> Mask:
        """Which are a leader's integer times a follower's column."""
        program, rows = self.program, np.zeros(self._size - self.program.n, dtype=bool)
        switch = np.append(program.integer & program.decided, rows)
        own = np.append(program.followed[: program.n], rows)
        one, other = np.divmod(monomials, self._size)
        return (switch[one] & own[other]) | (own[one] & switch[other])

    def _is_left(self, monomials: Indices, leftover: Leftover) -> Mask:
        is_left = leftover.switched & self._is_switched(monomials)
        if leftover.curved is None:
            return is_left
        duals, curved = (
            self.program.duals,
            np.append(leftover.curved, np.zeros(self._size - self.program.n, bool)),
        )
        curved[self.program.n + duals.row[leftover.curved[duals.column]]] = True
        return is_left | curved[np.array(np.divmod(monomials, self._size))].all(axis=0)

    def _as_products(self, place: Indices, monomials: Indices, values: Floats) -> Products:
        """Monomials with columns for their duals, and with a follower's column second."""
        program, duals = self.program, self.program.duals
        column, sign = np.arange(self._size), np.ones(self._size)
        column[program.n + duals.row], sign[program.n + duals.row] = duals.column, duals.sign
        factors = np.array(np.divmod(monomials, self._size))
        one, other = column[factors]
        first = np.where(program.followed[one], other, one)
        return Products(place, first, one + other - first, values * sign[factors].prod(axis=0))

    def _traverse(self, wanted: _Target, leftover: Leftover) -> Weighting:
        edges, anchors = self._edges, self._anchors
        binding = ~self._is_left(anchors.monomial, leftover) & ~self._is_shared
        known = np.isin(wanted.monomials, np.append(edges.monomial, anchors.monomial))
        for k in np.flatnonzero(~known & ~self._is_left(wanted.monomials, leftover)):
            raise wanted.obstacle(int(k), None)

        rows, columns, step = edges.unknown, self._edge_columns, wanted.of(edges.monomial) / edges.value
        weight, parent = np.zeros(self._size + 1), self._parent
        down, up = parent[rows] == columns, parent[columns] == rows
        weight[rows[down]], weight[columns[up]] = step[down], -step[up]
        while (parent != self._size).any():
            weight, parent = weight + weight[parent], parent[parent]
        weight = weight[:-1]
        sizes = np.zeros(self._size)
        np.maximum.at(sizes, self.parts, np.abs(weight))
        allowed = FORGIVEN * sizes[self.parts]
        for edge in np.flatnonzero(np.abs(weight[rows] - weight[columns] - step) > allowed[rows]):
            node = int(rows[edge])
            raise self._mismatch(wanted, step, node) or wanted.obstacle(
                wanted.first_in(self.parts, node), Cause.OTHER_KIND
            )

        # A part's weights may still shift together. An anchor that the leader's products name goes first.
        nodes, monomials = anchors.unknown[binding], anchors.monomial[binding]
        level = wanted.of(monomials) / anchors.value[binding]
        order = np.argsort(level == 0, kind="stable")
        deciding = order[np.unique(self.parts[nodes[order]], return_index=True)[1]]
        shift = np.zeros(self._size)
        shift[self.parts[nodes[deciding]]] = (level - weight[nodes])[deciding]
        weight = weight + shift[self.parts]
        allowed += FORGIVEN * np.abs(shift)[self.parts]
        for k in np.flatnonzero(np.abs(weight[nodes] - level) > allowed[nodes]):
            node = int(nodes[k])
            raise self._mismatch(wanted, step, node, counted_only=True) or self._conflict(
                wanted, node, int(monomials[k])
            )
        weight[np.abs(weight) <= allowed] = 0.0
        shared = anchors.monomial[self._is_shared]
        if len(shared := shared[~self._is_left(shared, leftover)]):
            monomials, _ = self._remainder(
                wanted, self._equations, weight, lambda some: np.isin(some, shared)
            )
            for node in anchors.unknown[np.isin(anchors.monomial, monomials)].tolist():
                raise wanted.obstacle(wanted.first_in(self.parts, node), Cause.QUADRATIC)
        return Weighting(weight, self._rest(wanted, self._equations, weight, leftover))

    @cached_property
    def _equations(self) -> _Equations:
        against = _Equations(self._edges.monomial, self._edge_columns, -self._edges.value)
        return _Equations(*joined(self._edges, against, self._anchors))

    def _mismatch(
        self, wanted: _Target, step: Floats, node: int, counted_only: bool = False
    ) -> Obstacle | None:
        """The obstacle in the duals that are counted in a variable's part, if it lies there."""
        edges = np.flatnonzero(self.parts[self._edge_columns] == self.parts[node])
        rows, columns, n = self._edges.unknown[edges], self._edge_columns[edges], self.program.n
        found = find_mismatch(rows, columns, step[edges], self._size)
        if found is None or (counted_only and not step[edges[found.second]]):
            return None
        number = int(wanted.monomials.searchsorted(self._edges.monomial[edges[found.first]]))
        obstacle = wanted.obstacle(
            number, Cause.UNEQUAL_WEIGHTS if step[edges[found.second]] else Cause.MISSING_DUAL
        )
        links = (row - n for row in found.links)
        obstacle.culprit = (int(columns[found.second]), int(rows[found.second]) - n, *links)
        return obstacle

    def _conflict(self, wanted: _Target, node: int, monomial: int) -> Obstacle:
        """The obstacle where a price, or a leader's term in a row, asks for another weight."""
        leader, n = sum(divmod(monomial, self._size)) - node, self.program.n
        cause = Cause.UNEQUAL_SHARES if node < n else Cause.ALSO_A_SIDE
        obstacle = wanted.obstacle(wanted.first_in(self.parts, node), cause)
        obstacle.culprit = (leader, node if node < n else node - n)
        if node < n:
            links = connecting_rows(
                self._edges.unknown, self._edge_columns, self._size, obstacle.term[1], node
            )
            obstacle.culprit += tuple(row - n for row in links)
        return obstacle

    def _rest(self, wanted: _Target, equations: _Equations, unknowns: Floats, leftover: Leftover) -> Products:
        """The products that the weighted identities leave over."""
        if not leftover.switched and leftover.curved is None:
            return Products.none()
        monomials, values = self._remainder(
            wanted, equations, unknowns, lambda some: self._is_left(some, leftover)
        )
        rest = self._as_products(np.full(len(values), wanted.place), monomials, values)
        return rest[np.lexsort((rest.second, rest.first))]

    def _remainder(
        self, wanted: _Target, equations: _Equations, unknowns: Floats, chosen: Callable[[Indices], Mask]
    ) -> tuple[Indices, Floats]:
        """Those of the `chosen` monomials that do not cancel, and what is left of each."""
        monomials = np.append(wanted.monomials, equations.monomial)
        values = np.append(wanted.values, -equations.value * unknowns[equations.unknown])
        values = values[is_chosen := chosen(monomials)]
        monomials, number = np.unique(monomials[is_chosen], return_inverse=True)
        total, size = (sums(number, terms, len(monomials)) for terms in (values, np.abs(values)))
        stays = np.abs(total) > _CANCELLED * size
        return monomials[stays], total[stays]

    def _with_equalities(self, wanted: _Target, leftover: Leftover) -> Weighting | None:
        """Also multiply the equalities near the products by other factors. That takes an LP."""
        program, n, size = self.program, self.program.n, self._size
        is_equal = (program.lower == program.upper) & ~np.isin(np.arange(size) - n, program.nonlinear_rows)
        equal = np.flatnonzero(is_equal)
        slacks = gradients_of(program.matrix, equal)
        holds = sparse.csr_array(sparse.hstack([abs(slacks), sparse.csr_array((len(equal), size - n))]))
        prices = self._anchors.monomial[self._anchors.unknown < n]
        # Without equalities, the LP can add to the traversal only where anchors are shared.
        reached, count = np.union1d(wanted.monomials, prices), -int(self._is_shared.any())
        for _ in range(_MOST_ROUNDS):
            self._context.remaining()
            one, other = np.divmod(reached, size)
            factors = (np.ones(2 * len(one)), (np.append(one, other), np.append(other, one)))
            pairs = (holds @ sparse.csr_array(factors, shape=(size, size))).tocoo()
            if pairs.nnz == count or np.diff(slacks.indptr)[pairs.row].sum() > _MOST_ENTRIES:
                return None
            count, terms = pairs.nnz, slacks[pairs.row].tocoo()
            extra = _Equations(self._monomials(terms.col, pairs.col[terms.row]), size + terms.row, terms.data)
            equations = _Equations(*joined(self._equations, extra))
            unknowns = self._solve(wanted, equations, size + count, leftover)
            if unknowns is not None:
                used = np.flatnonzero(unknowns[size:])
                multiples = Multiples(equal[pairs.row[used]], pairs.col[used], unknowns[size + used])
                return Weighting(
                    unknowns[:size], self._rest(wanted, equations, unknowns, leftover), multiples
                )
            reached = np.union1d(reached, extra.monomial)
        return None

    def _solve(self, wanted: _Target, equations: _Equations, count: int, leftover: Leftover) -> Floats | None:
        """Unknowns under which each monomial has its wanted coefficient, if any are found."""
        monomials, row = np.unique(np.append(equations.monomial, wanted.monomials), return_inverse=True)
        matrix = from_entries(
            (row[: len(equations.value)], equations.unknown, equations.value), (len(monomials), count)
        )
        kept = np.flatnonzero(~self._is_left(monomials, leftover))
        matrix, sides = matrix[kept], wanted.of(monomials[kept])
        if not sides.any():
            return np.zeros(count)
        if sides[np.diff(matrix.indptr) == 0].any():
            return None
        free, cost, unit = np.full(count, np.inf), np.zeros(count), np.abs(sides).max()
        limits = np.append(-free, sides / unit), np.append(free, sides / unit)
        scaled = scale(
            BilevelProgram(matrix, *limits, np.full(len(limits[0]), LEADER), cost, cost, cost != 0)
        )
        system = scaled.program
        lp = LinearProgram(system.matrix, HighsBackend(), self._context)
        try:
            # Finding none only leads to a refusal, so that needs no certificate.
            if not lp.guess(cost, system.lower, system.upper).optimal:
                return None
            found = lp.find_point(cost, system.lower, system.upper)
        except NumericalError:
            return None
        return scaled.to_original(found.primal[:count]) * unit if found.optimal else None


@dataclass(frozen=True, eq=False)
class _Target:
    """The leader's products of one place, as sorted monomials with their coefficients."""

    monomials: Indices
    values: Floats
    source: Indices
    products: Products
    program: Problem

    @property
    def place(self) -> int:
        return int(self.products.place[0])

    def of(self, monomials: Indices) -> Floats:
        """The coefficients of the given monomials."""
        position = self.monomials.searchsorted(monomials)
        return np.append(self.values, 0.0)[position] * (np.append(self.monomials, -1)[position] == monomials)

    def first_in(self, parts: Indices, variable: int) -> int:
        """The number of a monomial with a factor in the same part as `variable`."""
        return int(
            (parts[np.array(np.divmod(self.monomials, len(parts)))] == parts[variable]).any(axis=0).argmax()
        )

    def obstacle(self, number: int, cause: Cause | None) -> Obstacle:
        """An obstacle at one monomial. Without a cause, that is that no identity has it."""
        program, k = self.program, self.source[number]
        first, second = int(self.products.first[k]), int(self.products.second[k])
        if cause is None:
            is_dual = [factor in program.duals.column for factor in (first, second)]
            if is_dual[0] and not is_dual[1]:
                row = int(program.duals.row[program.duals.column == first][0])
                return Obstacle(self.place, (first, second), Cause.NOT_IN_ROW, (row,))
            cause = Cause.UNPAID if program.decided[first] and program.followed[second] else Cause.OTHER_KIND
        return Obstacle(self.place, (first, second), cause)
