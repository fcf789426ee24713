"""Find directions in which a follower with integers could improve, and keep what they prove."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Iterator

import numpy as np

from pyomo_lbp.algorithms.kinds.integer.disjunctions import Case, Disjunctions
from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import (
    Floats,
    Indices,
    Matrix,
    columns_of,
    from_entries,
    joined,
    rows_of,
    stacked,
)
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram

# Swaps are taken from rows with up to so many of a follower's integers, and up to so many in all.
_WIDEST_SWAP_ROW, _MOST_SWAPS = 30, 2000
# A step's disjunction has a term for each entry of its rows, so a long row would give as many as its length
# squared. Steps and swaps stop at so many terms each, and a move is split only if its table is that small.
_MOST_TERMS = 500_000
# The pool takes no more from this many terms on. A case itself takes as much memory as the second number.
_POOL_TERMS, _TERMS_PER_CASE = 5_000_000, 10
# A MILP takes up to so many terms, and so many more for each entry of the program.
_MILP_TERMS, _MILP_TERMS_PER_ENTRY = 100_000, 5
# The work of one disjunction, and that for each of its cases.
_TICKS, _TICKS_PER_CASE = 80, 50


class Improvements:
    """A pool of disjunctions. `rows z >= floors` has the cut of each."""

    def __init__(self, program: BilevelProgram, context: Context) -> None:
        self._program, self._context, self.disjunctions = program, context, Disjunctions(program)
        self._cases, self._seen = list[list[Case]](), set[Hashable]()
        self._rows = from_entries((np.zeros(0, int), np.zeros(0, int), np.zeros(0)), (0, program.n))
        self._floors = np.zeros(0)
        self._swapping, self._terms = range(0), 0
        self._movable = program.follower_integers[program.moves[program.follower_integers]]

    def __len__(self) -> int:
        return len(self._cases)

    @property
    def choices(self) -> int:
        """How many of the disjunctions have several cases."""
        return sum(len(cases) > 1 for cases in self._cases)

    @property
    def cuts(self) -> tuple[Matrix, Floats]:
        """The rows and their floors."""
        if new := [self.disjunctions.cut(cases) for cases in self._cases[len(self._floors) :]]:
            entries = joined(*((np.full(len(one[0]), k), one[0], one[1]) for k, one in enumerate(new)))
            self._rows = stacked(self._rows, from_entries(entries, (len(new), self._program.n)))
            self._floors = np.append(self._floors, [floor for *_, floor in new])
        return self._rows, self._floors

    def add_steps(self) -> None:
        """Each step of one integer in its cheap direction."""
        costs = self._program.follower_cost
        columns = self._movable[costs[self._movable] != 0][:, None]
        self._add_directions((column, -np.sign(costs[column])) for column in columns)

    def add_swaps(self) -> None:
        """Each exchange of a step for a cheaper one that shares a short row with it."""
        first = len(self)
        swaps = itertools.islice(self._swaps(), _MOST_SWAPS)
        self._add_directions((np.array(pair), np.array([1.0, -1.0])) for pair in swaps)
        self._swapping = range(first, len(self))

    def add_response(self, z: Floats, response: Floats, follower: int, cap: float) -> None:
        """What a better response proves, and short directions within the move to it from a point."""
        program, own = self._program, self._program.owner[: self._program.n] == follower
        if (key := (follower, response[own].tobytes())) not in self._seen:
            self._seen.add(key)
            self._keep(self.disjunctions.of_response(response, follower, cap))
        whole = program.rounded(z)
        move = (response - whole) * own
        columns = np.flatnonzero(np.abs(move) > 1e-9 * (1 + np.abs(whole)))
        if np.abs(whole - z).max() > 1e-6 or not len(columns):
            return
        # Each column of this has what one entry of the move takes of each side.
        terms = columns_of(self.disjunctions.terms, columns)
        touched = np.flatnonzero(np.diff(terms.indptr))
        if len(touched) * len(columns) > _MOST_TERMS:
            return
        needs, slacks = rows_of(terms, touched).toarray() * move[columns], self.disjunctions.slacks(whole)
        costs = program.follower_cost[columns] * move[columns]
        parts = _short_parts(needs, np.maximum(slacks[touched], 0.0), costs)
        self._add_directions((columns[short], move[columns[short]]) for short in parts)

    def milp(self) -> MixedIntegerProgram:
        """The relaxation with the disjunctions exact, by a binary for each case that is not plain.

        Swaps are too many to be worth binaries, and the longest disjunctions may not fit.
        """
        program, disjunctions, n = self._program, self.disjunctions, self._program.n
        binary_of: dict[Hashable, int] = {}
        rows: list[tuple[Indices, Floats, float]] = []
        terms = np.array([sum(len(one.distances) for one in cases) for cases in self._cases], dtype=int)
        shortest = np.argsort(terms, kind="stable")
        fits = terms[shortest].cumsum() <= _MILP_TERMS + _MILP_TERMS_PER_ENTRY * program.matrix.nnz
        for number in np.sort(shortest[fits]).tolist():
            cases = self._cases[number]
            weak = [one for one in cases if not one.is_plain and len(cases) > 1]
            if not weak:
                rows.append(disjunctions.cut(cases))
            if not weak or number in self._swapping:
                continue
            for one in weak:
                if one.key not in binary_of:
                    binary_of[one.key] = n + len(binary_of)
                    columns, coefficients, constant = disjunctions.in_columns(one.distances, one.weights)
                    rows.append(
                        (np.append(columns, binary_of[one.key]), np.append(coefficients, -1.0), -constant)
                    )
            columns, coefficients, floor = disjunctions.cut([one for one in cases if one.is_plain])
            rows.append(
                (
                    np.append(columns, [binary_of[one.key] for one in weak]),
                    np.append(coefficients, np.ones(len(weak))),
                    floor,
                )
            )
        count = len(binary_of)
        wider = BilevelProgram.of(program).with_columns(
            np.zeros(count), np.ones(count), np.full(count, -1), integer=True
        )
        if rows:
            entries = joined(*((np.full(len(row[0]), k), row[0], row[1]) for k, row in enumerate(rows)))
            floors = np.array([floor for *_, floor in rows])
            wider = wider.with_rows(from_entries(entries, (len(rows), n + count)), floors, floors + np.inf)
        return MixedIntegerProgram(wider.matrix, wider.cost, wider.lower, wider.upper, wider.integer)

    def _swaps(self) -> Iterator[tuple[int, int]]:
        program, seen = self._program, set[tuple[int, int]]()
        own = columns_of(program.matrix, self._movable)
        lengths, costs = np.diff(own.indptr), program.follower_cost.tolist()
        for row in np.argsort(lengths, kind="stable").tolist():
            if 1 < lengths[row] <= _WIDEST_SWAP_ROW and program.followed[program.n + row]:
                span = slice(own.indptr[row], own.indptr[row + 1])
                terms = zip(self._movable[own.indices[span]].tolist(), own.data[span].tolist(), strict=True)
                for (up, one), (down, other) in itertools.permutations(terms, 2):
                    if one * other > 0 and costs[up] < costs[down] and (up, down) not in seen:
                        seen.add((up, down))
                        yield up, down

    def _add_directions(self, directions: Iterable[tuple[Indices, Floats]]) -> None:
        """Each is some columns and their steps."""
        last_term = self._terms + _MOST_TERMS
        for columns, steps in directions:
            if self._terms > last_term:
                return
            if (key := (columns.tobytes(), steps.tobytes())) not in self._seen:
                self._context.remaining()
                self._seen.add(key)
                self._keep(self.disjunctions.of_direction(columns, steps))

    def _keep(self, cases: list[Case] | None) -> None:
        self._context.ticks += _TICKS + _TICKS_PER_CASE * len(cases or ())
        if cases is not None and self._terms < _POOL_TERMS:
            self._cases.append(cases)
            self._terms += sum(len(one.distances) + _TERMS_PER_CASE for one in cases)


def _short_parts(needs: Floats, slacks: Floats, costs: Floats) -> Iterator[Indices]:
    """Disjoint sets of a move's entries, each of which is feasible and gains by itself.

    A set grows from a gainful entry, by whichever other entry does most for the sides that it overdraws.
    """
    is_used = np.zeros(len(costs), dtype=bool)
    for first in np.argsort(costs, kind="stable")[: np.count_nonzero(costs < 0)].tolist():
        if is_used[first]:
            continue
        chosen, missed = [first], needs[:, first] - slacks
        while (missed > 0).any() and len(chosen) < len(costs):
            near = np.flatnonzero((needs[missed > 0] < 0).any(axis=0))
            if not len(near := near[~np.isin(near, chosen)]):
                break
            left = np.maximum(missed[:, None] + needs[:, near], 0.0)
            chosen.append(int(near[np.lexsort((costs[near], np.count_nonzero(left, axis=0)))[0]]))
            missed = missed + needs[:, chosen[-1]]
        is_used[chosen] = True
        if (missed <= 0).all() and costs[chosen].sum() < 0:
            yield np.sort(chosen)
    yield np.arange(len(costs))
