"""Whether the leader uses a dual as if it had the other sign.

Let mu be the derivative of a follower's minimised cost by a row's side. A column with the entry a in that row
is paid mu a for each unit, however the row is written. So an owner that counts the opposite has the sign
wrong, whatever the price turns out to be. Where the leader is not plainly an owner, all that can be told is
that it wrote a plus sign before a dual that is usually negative.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_lbp.program.arrays import Floats, Indices, Mask, entries_of, sums
from pyomo_lbp.program.problem import FOLLOWER_COST, LEADER_COST, Problem

# Costs are followed through so many defining rows, such as a total of blocks or an objective variable.
_ROUNDS = 4


class _Term(NamedTuple):
    """A dual times a `column`, or times 1 if that is None.

    `gain` is the coefficient in what the leader wants high, and `written` the one that the modeller wrote.
    """

    column: int | None
    gain: float
    written: float


def usual_signs(problem: Problem) -> Floats:
    """The sign that each of the problem's duals has as a rule, or zero if there is no telling.

    The dual of an equality is a column's cost over its entry, for whichever column is marginal.
    """
    n, m = problem.n, problem.matrix.shape[0]
    row, column, entry = entries_of(problem.matrix)
    own = problem.followed[n + row] & problem.followed[column]
    row, column, entry = row[own], column[own], entry[own]
    is_equality = (problem.lower == problem.upper)[n:]
    cost, mu = _typical_costs(problem), np.zeros(m)
    for _ in range(_ROUNDS):
        ratio = cost[column] / entry
        votes, total = sums(row, np.sign(ratio), m), sums(row, ratio, m)
        is_settled = (mu == 0) & (votes * total > 0)
        mu[is_settled] = (total / np.maximum(sums(row, 1.0 * (ratio != 0), m), 1.0))[is_settled]
        cost = np.where(cost == 0, -sums(column, entry * (mu * is_equality)[row], n), cost)
    one_sided = 1.0 * np.isfinite(problem.lower[n:]) - np.isfinite(problem.upper[n:])
    return (
        np.where(one_sided != 0, one_sided, np.sign(mu) * is_equality)[problem.duals.row] * problem.duals.sign
    )


def _typical_costs(problem: Problem) -> Floats:
    """The followers' costs, with each price in the middle of its range."""
    prices = problem.prices
    lower, upper = problem.lower[prices.first], problem.upper[prices.first]
    lower = np.where(np.isfinite(lower), lower, np.minimum(upper, 0.0))
    middle = (lower + np.where(np.isfinite(upper), upper, np.maximum(lower, 0.0) + 2)) / 2
    return problem.follower_cost + sums(prices.second, prices.coefficient * middle, problem.n)


def looks_turned_round(problem: Problem, leader_sense: float, group: Indices) -> Mask:
    """Which duals look so. Each `group` goes by its majority, so that a few odd hours raise no alarm."""
    judge = _Judge(problem, leader_sense)
    votes = np.array([judge.vote(number) for number in range(len(problem.duals))], dtype=float)
    return (votes > 0) & (sums(group, votes, group.max(initial=0) + 1)[group] > 0)


class _Judge:
    def __init__(self, problem: Problem, leader_sense: float) -> None:
        self._problem, self._maximises, self._usual = problem, leader_sense < 0, usual_signs(problem)
        self._is_offered = np.isin(np.arange(problem.n), problem.prices.second)
        self._factors = _dual_factors(problem)
        self._terms: dict[int, list[_Term]] = defaultdict(list)
        # What the leader loses on each column, apart from the products.
        self._loss = problem.cost.copy()
        for first, second, gain, written in self._wanted_terms(leader_sense):
            if first not in self._factors and second is not None:
                first, second = second, first
            if first in self._factors and second not in self._factors:
                number, ratio = self._factors[first]
                self._terms[number].append(_Term(second, gain * ratio, written * ratio))

    def vote(self, number: int) -> int:
        """1 if the dual looks turned round, -1 if it looks right, and 0 if nothing tells."""
        problem, terms, usual = self._problem, self._terms[number], self._usual[number]
        sense, row, matrix = problem.duals.sign[number], problem.duals.row[number], problem.matrix
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        entries = dict(zip(matrix.indices[span].tolist(), (matrix.data[span] * sense).tolist(), strict=True))
        sellers = {
            column for column, entry in entries.items() if entry * usual > 0 and problem.followed[column]
        }
        paid = {term.column: term for term in terms if term.column is not None and term.column in entries}
        if paid and self._is_owner(set(paid), set(entries), sellers):
            if sum(np.sign(term.gain * entries[column]) for column, term in paid.items()) >= 0:
                return -1
            # A leader may also pay others at a positive price, unless it bids for them or bears their costs.
            bears = any(self._is_offered[column] or self._loss[column] > 0 for column in paid)
            is_minus = all(term.written < 0 for term in paid.values())
            return 1 if usual < 0 or (bears and (is_minus or not usual)) else -1
        if usual >= 0:
            return -int(usual)
        if terms:
            is_plus = sum(np.sign(term.written) for term in terms) > 0
            is_revenue = self._maximises and any(term.column is not None for term in terms)
            return 1 if is_plus and (sellers or is_revenue) else -1
        return 1 if sellers and self._has_positive_limits(number) else 0

    def _is_owner(self, paid: set[int], all_columns: set[int], sellers: set[int]) -> bool:
        """Whether the paid columns are a party of their own, and not a whole side of the market."""
        if any(self._loss[column] > 0 for column in paid & sellers):
            return True
        # One seller that is left out may be the shedding of load.
        return paid != all_columns and not (len(paid & sellers) >= 2 and len(sellers - paid) <= 1)

    def _has_positive_limits(self, number: int) -> bool:
        """Whether the bounds on the dual, and the rows that hold it alone, are those of a positive price."""
        problem, column = self._problem, self._problem.duals.column[number]
        lower, upper = problem.lower[column], problem.upper[column]
        for row, ratio in self._own_rows.get(column, ()):
            least, most = sorted(
                (problem.lower[problem.n + row] / ratio, problem.upper[problem.n + row] / ratio)
            )
            lower, upper = max(lower, least), min(upper, most)
        return bool(upper > 0 and (lower >= 0 or (lower == -np.inf and upper < np.inf)))

    @cached_property
    def _own_rows(self) -> dict[int, list[tuple[int, float]]]:
        matrix, found = self._problem.matrix, defaultdict(list)
        for row in np.setdiff1d(
            np.flatnonzero(np.diff(matrix.indptr) == 1), self._problem.nonlinear_rows
        ).tolist():
            found[matrix.indices[matrix.indptr[row]]].append((row, matrix.data[matrix.indptr[row]]))
        return found

    def _wanted_terms(self, leader_sense: float) -> Iterator[tuple[int, int | None, float, float]]:
        """The factors of each term that the leader wants high or low, and its two coefficients."""
        problem, n, matrix = self._problem, self._problem.n, self._problem.matrix
        products = problem.products[problem.products.place != FOLLOWER_COST]
        # The gain that a unit of each place is worth, and the sign with which the modeller would read it.
        worth = {LEADER_COST: (-1.0, leader_sense)}
        for row in np.unique(problem.nonlinear_rows[~problem.followed[n + problem.nonlinear_rows]]).tolist():
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            columns, entries = matrix.indices[span], matrix.data[span]
            named = np.flatnonzero(
                (problem.decided & ~problem.linking)[columns] & (problem.cost[columns] != 0)
            )
            if len(named):  # the row defines a part of the objective
                gain = problem.cost[columns[named[0]]] / entries[named[0]]
                worth[row] = gain, -gain * leader_sense
                self._loss[columns] -= gain * entries
            elif side := int(np.isfinite(problem.lower[n + row])) - int(np.isfinite(problem.upper[n + row])):
                worth[row] = side, 1.0
        for place, first, second, coefficient in zip(
            *(v.tolist() for v in vars(products).values()), strict=True
        ):
            if place in worth:
                yield first, second, worth[place][0] * coefficient, worth[place][1] * coefficient
        for column in self._factors:
            if self._loss[column]:
                yield column, None, -self._loss[column], leader_sense * self._loss[column]


def _dual_factors(problem: Problem) -> dict[int, tuple[int, float]]:
    """For each column that is a multiple of a dual: that dual's number, and the multiple."""
    n, matrix = problem.n, problem.matrix
    factors = {column: (number, 1.0) for number, column in enumerate(problem.duals.column.tolist())}
    is_alias = (np.diff(matrix.indptr) == 2) & (
        (problem.lower == 0) & (problem.upper == 0) & ~problem.followed
    )[n:]
    is_alias[problem.nonlinear_rows] = False
    for start in matrix.indptr[:-1][is_alias].tolist():
        for known, other in ((start, start + 1), (start + 1, start)):
            dual, alias = int(matrix.indices[known]), int(matrix.indices[other])
            if dual in factors and alias not in factors:
                factors[alias] = factors[dual][0], -factors[dual][1] * matrix.data[known] / matrix.data[other]
    return factors
