"""Stronger rows where a follower picks one of some binaries, and pays prices for it.

Each option gets a copy of the prices, which is zero unless it is picked. The copies add up to the prices, and
each keeps to the leader's rows on those. If nothing else limits the pick, each copy also makes its option the
cheapest. For one such follower that is the convex hull of its responses (Balas's disjunctive programming).
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_lbp.program.arrays import Entries, Floats, Indices, entries_of, from_entries, joined, rows_of, sums
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.problem import FOLLOWER_COST, LEADER_COST, Problem, Products
from pyomo_lbp.reformulations.products.mccormick import McCormick

# A choice gets up to so many copies of prices, and all choices together up to the second number.
_MOST_COPIES, _MOST_IN_ALL = 4000, 40_000
# The rows that make an option the cheapest may have so many entries for one choice.
_MOST_ENTRIES = 100_000


class _Choice(NamedTuple):
    """One of the `options` is picked, or none if it `is_optional`. If it `is_free`, no other row minds."""

    options: Indices
    prices: Indices
    is_optional: bool
    is_free: bool


class Choices:
    """The choices among the followers' rows. `written` are the products of a price and an integer."""

    def __init__(self, problem: Problem, written: Products) -> None:
        self._problem, self._written, n = problem, written, problem.n
        is_binary = (
            problem.integer & problem.followed[:n] & (problem.lower[:n] == 0) & (problem.upper[:n] == 1)
        )
        uses = np.bincount(problem.matrix.indices[problem.followed[n + problem.entry_rows]], minlength=n)
        self._choices, is_taken, copies = list[_Choice](), np.zeros(n, dtype=bool), 0
        for row in np.flatnonzero(problem.followed[n:] & (np.diff(problem.matrix.indptr) > 1)).tolist():
            own = rows_of(problem.matrix, np.array([row]))
            options, (least, most) = (
                own.indices,
                sorted([problem.lower[n + row] / own.data[0], problem.upper[n + row] / own.data[0]]),
            )
            if (
                most != 1
                or 0 < least < 1
                or (own.data != own.data[0]).any()
                or not (is_binary & ~is_taken)[options].all()
            ):
                continue
            prices = np.unique(written.first[np.isin(written.second, options)])
            if 0 < len(prices) * len(options) <= min(_MOST_COPIES, _MOST_IN_ALL - copies):
                copies, is_taken[options] = copies + len(prices) * len(options), True
                self._choices.append(_Choice(options, prices, least < 1, bool((uses[options] == 1).all())))

    def with_products(self, turned: Products) -> Products:
        """With each option times each price of its choice. The integers come first."""
        first = np.concatenate(
            [turned.first, *(one.options.repeat(len(one.prices)) for one in self._choices)]
        )
        second = np.concatenate(
            [turned.second, *(np.tile(one.prices, len(one.options)) for one in self._choices)]
        )
        added = len(first) - len(turned)
        return Products(
            np.append(turned.place, np.full(added, LEADER_COST)), first, second, np.ones(len(first))
        )

    def strengthened(self, program: BilevelProgram, mccormick: McCormick, first_row: int) -> BilevelProgram:
        """The program with those rows, and without McCormick's rows from `first_row` on that they imply."""
        n, is_copy, is_settled = program.n, np.zeros(program.n, dtype=bool), np.zeros(program.n, dtype=bool)
        parts: list[tuple[Entries, Floats, Floats]] = []
        for choice in self._choices:
            copies = np.array(
                [
                    [min(mccormick.of_product[y, x]) for x in choice.prices.tolist()]
                    for y in choice.options.tolist()
                ]
            )
            is_copy[copies], is_settled[copies] = True, not choice.is_optional
            parts += self._rows(choice, copies)
        row, column, value = entries_of(program.matrix)
        count, m = np.diff(program.matrix.indptr), program.matrix.shape[0]
        is_bound = is_copy[column] & (row >= first_row) & (count[row] == 1)
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[column[is_bound & (value > 0)]] = upper[column[is_bound & (value < 0)]] = 0.0
        is_price = np.isin(np.arange(n), self._written.first)
        holds_copy, holds_price = (sums(row, 1.0 * kind[column], m) > 0 for kind in (is_settled, is_price))
        is_implied = holds_copy & holds_price & (np.arange(m) >= first_row)
        is_implied[row[is_bound]] = True
        program = replace(BilevelProgram.of(program), lower=lower, upper=upper).part(
            np.flatnonzero(np.append(np.ones(n, dtype=bool), ~is_implied))
        )
        if not parts:
            return program
        groups, least, most = zip(*parts, strict=True)
        starts = np.cumsum([0, *map(len, least)])
        entries = joined(
            *((one[0] + start, one[1], one[2]) for one, start in zip(groups, starts, strict=False))
        )
        return program.with_rows(
            from_entries(entries, (int(starts[-1]), n)), np.concatenate(least), np.concatenate(most)
        )

    def _rows(self, choice: _Choice, copies: Indices) -> list[tuple[Entries, Floats, Floats]]:
        """Groups of rows, each with its entries and sides. `copies` has a row for each option."""
        (count, width), parts = copies.shape, list[tuple[Entries, Floats, Floats]]()
        if not choice.is_optional:
            columns = np.vstack([copies, choice.prices]).ravel()
            signs = np.append(np.ones(copies.size), -np.ones(width))
            parts.append(
                ((np.tile(np.arange(width), count + 1), columns, signs), np.zeros(width), np.zeros(width))
            )
        terms, limits = self._on_prices_alone(choice.prices)
        costs, rates = self._costs(choice)
        for option, own, cost, rate in zip(choice.options, copies, costs, rates, strict=True):
            sides = np.column_stack([terms, -limits])
            if choice.is_free and count**2 * (1 + 2 * np.count_nonzero(rates) / count) <= _MOST_ENTRIES:
                others = np.column_stack([rates, costs])[choice.options != option]
                others = np.vstack([others, np.zeros((int(choice.is_optional), width + 1))])
                sides = np.vstack([sides, np.append(rate, cost) - others])
            row, place = np.nonzero(sides)
            entries = row, np.append(own, option)[place], sides[row, place]
            parts.append((entries, np.full(len(sides), -np.inf), np.zeros(len(sides))))
        return parts

    def _on_prices_alone(self, prices: Indices) -> tuple[Floats, Floats]:
        """The leader's rows that hold nothing else, as `terms·prices <= limits`."""
        problem, n = self._problem, self._problem.n
        others = sums(
            problem.entry_rows, 1.0 * ~np.isin(problem.matrix.indices, prices), problem.matrix.shape[0]
        )
        others[problem.nonlinear_rows] = 1.0
        rows = np.flatnonzero((others == 0) & (np.diff(problem.matrix.indptr) > 1))
        terms = rows_of(problem.matrix, rows).toarray()[:, prices]
        terms, limits = (
            np.vstack([terms, -terms]),
            np.append(problem.upper[n + rows], -problem.lower[n + rows]),
        )
        return terms[np.isfinite(limits)], limits[np.isfinite(limits)]

    def _costs(self, choice: _Choice) -> tuple[Floats, Floats]:
        """Each option's own cost to the follower, and how that rises with each price."""
        written = self._written
        paid = written[(written.place == FOLLOWER_COST) & np.isin(written.second, choice.options)]
        rates, order = np.zeros((len(choice.options), len(choice.prices))), np.argsort(choice.options)
        places = (
            order[choice.options[order].searchsorted(paid.second)],
            choice.prices.searchsorted(paid.first),
        )
        np.add.at(rates, places, paid.coefficient)
        return self._problem.follower_cost[choice.options], rates
