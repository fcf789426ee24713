"""Small sets of rows and bounds that no point satisfies, whoever owns them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.outcome.verdict import Status
from pyomo_lbp.diagnosis.members import HELD
from pyomo_lbp.diagnosis.solving import solved, without_objective, without_sides
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Accuracy
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import (
    Floats,
    Indices,
    Mask,
    from_dense,
    gradients_of,
    rows_of,
    stacked,
    transposed,
)
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram
from pyomo_lbp.program.problem import Duals, Problem, Products
from pyomo_lbp.reformulations.scaling import scale

# A test of whether some members can be left out gets so many nodes.
_NODES = 500


class Conflict(NamedTuple):
    """Members that are proved to conflict. If it `is_irreducible`, any one fewer is proved not to."""

    members: list[int]
    is_irreducible: bool


def shrinking(members: list[int], conflicts: Callable[[list[int]], bool | None]) -> Iterator[Conflict]:
    """Ever smaller conflicts, by a deletion filter (Chinneck and Dravnieks, 1991) that drops halves first.

    `conflicts` says None where it cannot tell. Those members stay.
    """
    is_decided, chunks = True, _halves(members)
    while chunks:
        yield Conflict(members, False)
        chunk = chunks.pop()
        rest = sorted(set(members).difference(chunk))
        if found := conflicts(rest):
            members = rest
        elif len(chunk) > 1:
            chunks += _halves(chunk)
        else:
            is_decided &= found is not None
    yield Conflict(members, is_decided)


def _halves(members: list[int]) -> list[list[int]]:
    middle = len(members) // 2
    return [half for half in (members[middle:], members[:middle]) if half]


def conflicts_among(
    problem: Problem, of_sides: Indices, is_used: Mask, context: Context, by_lp_alone: bool
) -> Iterator[Conflict]:
    """Ever smaller conflicts among the columns and rows in use. `of_sides` gives the member of each side.

    With `by_lp_alone` there are none unless the linear rows conflict even with the integers relaxed.
    """
    whole = _System(_as_one_level(problem), of_sides, is_used, context)
    members = whole.farkas_support()
    if not (members and whole.has_empty_relaxation(members)):
        members = whole.members
        is_empty = whole.has_empty_relaxation(members)
        if not (is_empty or (not by_lp_alone and whole.is_empty(members, np.inf))):
            return
    yield Conflict(members, False)
    small = whole.restricted_to(members)
    yield from shrinking(members, lambda rest: small.is_empty(rest, _NODES))


def any_point(problem: Problem, is_used: Mask, context: Context) -> Floats | None:
    """One that satisfies the columns and rows in use, if one is found."""
    return solved(without_sides(_as_one_level(problem), np.array([~is_used, ~is_used])), context).point


def _as_one_level(problem: Problem) -> Problem:
    """The leader decides all. A product needs a follower's factor, so those get a follower without costs."""
    products, owner = problem.products[problem.products.place >= 0], np.full(len(problem.owner), LEADER)
    is_turned = problem.integer[products.second] & ~problem.integer[products.first]
    turned = replace(products, first=products.second, second=products.first)
    products = products[~is_turned].joined(turned[is_turned])
    owner[products.second] = 0
    problem = without_objective(problem)
    return replace(
        problem,
        owner=owner,
        follower_cost=problem.cost,
        products=products,
        duals=Duals.none(),
        pessimistic=(),
    )


class _System:
    """Rows and bounds of one level. A side that is `HELD` counts in every test."""

    def __init__(self, problem: Problem, of_sides: Indices, is_used: Mask, context: Context) -> None:
        self._problem = problem = without_sides(problem, np.array([~is_used, ~is_used]))
        self._of_sides, self._context = np.where(is_used, of_sides, HELD), context
        self.members: list[int] = np.setdiff1d(self._of_sides, [HELD]).tolist()
        is_nonlinear = np.isin(np.arange(len(is_used)), problem.n + problem.nonlinear_rows)
        linear = BilevelProgram.of(without_sides(problem, np.array([is_nonlinear, is_nonlinear])))
        self._relaxed = relaxed = scale(replace(linear, integer=linear.integer & False)).program
        self._lp = LinearProgram(relaxed.matrix, HighsBackend(), context, Accuracy(relaxed.least_miss))

    def _dropped(self, members: list[int]) -> Mask:
        return ~np.isin(self._of_sides, [HELD, *members])

    def farkas_support(self) -> list[int]:
        """That of the shortest Farkas ray, which is irreducible (Gleeson and Ryan, 1990). It is unchecked."""
        relaxed, n = self._relaxed, self._relaxed.n
        sides = np.array([relaxed.lower, relaxed.upper])
        is_upper, number = np.nonzero(np.isfinite(sides))
        if not len(number):
            return []
        inwards = 1.0 - 2.0 * is_upper
        gradients = gradients_of(relaxed.matrix, number)
        matrix = stacked(transposed(gradients), from_dense(sides[None, is_upper, number]))
        matrix.data = matrix.data * inwards[matrix.indices]
        ones, target = np.ones(len(number)), np.append(np.zeros(n), 1.0)
        lp = LinearProgram(matrix, HighsBackend(), self._context)
        try:
            found = lp.guess(ones, np.append(0 * ones, target), np.append(np.inf * ones, target))
        except NumericalError:
            return []
        is_used = found.primal[: len(ones)] > 0 if found.optimal else ones < 0
        return np.setdiff1d(self._of_sides[is_upper[is_used], number[is_used]], [HELD]).tolist()

    def has_empty_relaxation(self, members: list[int]) -> bool | None:
        """Whether the LP of their linear rows has no point."""
        relaxed = self._relaxed
        sides = np.where(self._dropped(members), [[-np.inf], [np.inf]], [relaxed.lower, relaxed.upper])
        try:
            return not self._lp.find_point(relaxed.cost, *sides).optimal
        except NumericalError:
            return None

    def is_empty(self, members: list[int], nodes: float) -> bool | None:
        """The same with the integers and the products."""
        problem = without_sides(self._problem, self._dropped(members))
        has_side = (np.isfinite(problem.lower) | np.isfinite(problem.upper))[problem.n :]
        has_integers = problem.integer[problem.matrix.indices[has_side[problem.entry_rows]]].any()
        if (is_empty := self.has_empty_relaxation(members)) or not (has_integers or problem.products):
            return is_empty
        outcome = solved(problem, self._context, nodes=nodes)
        if outcome.verdict.status is Status.INFEASIBLE:
            return True
        return None if outcome.point is None else False

    def restricted_to(self, members: list[int]) -> _System:
        """Without the rows and columns that the members do not touch."""
        problem, n = self._problem, self._problem.n
        is_member = np.logical_or(*np.isin(self._of_sides, members))
        rows = np.flatnonzero(is_member[n:])
        products = problem.products[np.isin(problem.products.place, rows)]
        in_rows = [rows_of(problem.matrix, rows).indices, products.first, products.second]
        columns = np.unique(np.concatenate([*in_rows, np.flatnonzero(is_member[:n])]))
        first, second = columns.searchsorted(products.first), columns.searchsorted(products.second)
        products = Products(rows.searchsorted(products.place), first, second, products.coefficient)
        kept = np.append(columns, n + rows)
        part = replace(problem.part(kept), products=products)
        return _System(part, self._of_sides[:, kept], np.ones(len(kept), dtype=bool), self._context)
