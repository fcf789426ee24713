"""The followers' factors in the products of w·s, and the linear forms that bound them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.program.arrays import (
    Floats,
    Indices,
    from_entries,
    groups,
    joined,
    rows_of,
    sums,
    transposed,
    without_traces,
)
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.parallel import parallel_rows
from pyomo_lbp.program.problem import Products
from pyomo_lbp.reformulations.products.multipliers import PricedProgram


@dataclass(frozen=True, eq=False)
class Forms:
    """Sums of `weight` times `column`, numbered by `form`. Each factor is in one of them.

    Most have one term. The others are net multipliers, as of y >= 0 and y <= x. Where x = 0 both multipliers
    can grow together without end, and so only their difference has bounds. Lowering both changes no row and
    costs the leader nothing, so some optimum uses the terms of only one sign.

    `part` is the follower of each form.
    """

    form: Indices
    column: Indices
    weight: Floats
    part: Indices

    def __len__(self) -> int:
        return len(self.part)

    @property
    def turn(self) -> Indices:
        """The place of each form among those of its follower."""
        turn = np.zeros(len(self), dtype=int)
        for members in groups(self.part, np.arange(len(self))):
            turn[members] = np.arange(len(members))
        return turn

    def column_bounds(self, least: Floats, greatest: Floats) -> Floats:
        """The lower and the upper bounds on the terms' columns that follow from the forms' ranges."""
        lower, upper = np.sort(np.array([least, greatest])[:, self.form] / self.weight, axis=0)
        is_net = np.bincount(self.form)[self.form] > 1
        side = 2 * self.form + (self.weight > 0)
        has_twin = np.bincount(side)[side] > 1
        return np.array([np.where(has_twin, -np.inf, lower), np.where(is_net, np.maximum(upper, 0.0), upper)])


def forms_of(polyhedra: PricedPolyhedra, terms: Products) -> Forms:
    """The forms for the second factors of the terms."""
    factors, first = np.unique(terms.second, return_index=True)
    part_of = dict(zip(factors.tolist(), terms.place[first].tolist(), strict=True))
    members = [(net, weight) for net, weight in _net_multipliers(polyhedra) if np.isin(net, factors).any()]
    alone = np.setdiff1d(factors, np.concatenate([factors[:0], *(net for net, _ in members)]))
    members += [(column, np.ones(1)) for column in alone[:, None]]
    return Forms(
        np.repeat(np.arange(len(members)), [len(columns) for columns, _ in members]),
        np.concatenate([columns for columns, _ in members]),
        np.concatenate([weight for _, weight in members]),
        np.array([next(part_of[j] for j in columns.tolist() if j in part_of) for columns, _ in members]),
    )


def _net_multipliers(polyhedra: PricedPolyhedra) -> list[tuple[Indices, Floats]]:
    """The sets of pairs' multipliers whose columns are multiples of each other, and those multiples."""
    program = polyhedra.program
    by_column = rows_of(transposed(program.matrix), polyhedra.columns)
    by_column.sort_indices()
    first, multiple = parallel_rows(by_column)
    found: list[tuple[Indices, Floats]] = []
    for pairs in groups(first, np.arange(len(first))):
        weight, columns = multiple[pairs], polyhedra.columns[pairs]
        if weight.min() < 0 < weight.max():
            rates = program.cost[columns] / np.abs(weight)
            least = np.array([rates[weight > 0].min(), rates[weight < 0].min()])
            # Two sides of one constraint are never both tight, whatever their multipliers cost.
            is_range = len(pairs) == 2 and polyhedra.pairs.opposite[pairs[0]] == pairs[1]
            if is_range or without_traces(least.sum(), np.abs(least).sum()) >= 0:
                found.append((columns, weight))
    return found


def with_summed_factors(program: PricedProgram, terms: Products) -> tuple[PricedProgram, Products]:
    """One product for each follower and leader variable, with a new column for the sum of their factors."""
    _, first, group = np.unique(terms.place * program.n + terms.first, return_index=True, return_inverse=True)
    count, columns = len(first), program.n + np.arange(len(first))
    # A mean is about as large as its terms, where a sum would unbalance the rows.
    size = np.exp2(np.rint(np.log2(sums(group, np.abs(terms.coefficient), count))))
    free, zeros = np.full(count, np.inf), np.zeros(count)
    program = program.with_columns(-free, free, np.full(count, LEADER))
    entries = joined((group, terms.second, terms.coefficient), (np.arange(count), columns, -size))
    program = program.with_rows(from_entries(entries, (count, program.n)), zeros, zeros)
    return program, Products(terms.place[first], terms.first[first], columns, size)
