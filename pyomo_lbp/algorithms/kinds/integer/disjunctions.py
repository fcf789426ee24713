"""What an improving direction or a response proves of every bilevel-feasible point, and the cut for that.

An optimal follower cannot move in a direction that lowers its cost, so one of its sides blocks the move. And
it pays no more than for a given response, unless the decision makes one of its sides exclude that. Either way
one of a few linear inequalities holds (Xu and Wang, 2014; Fischetti, Ljubić, Monaci and Sinnl, 2017).
Write each as a_k·t >= 1, in the distances t from the bounds. The intersection cut is (max_k a_k)·t >= 1.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from pyomo_lbp.program.arrays import (
    FORGIVEN,
    LEAST_MISS,
    Floats,
    Indices,
    common_unit,
    entries_of,
    entry_rows,
    from_entries,
    joined,
    rows_of,
    sums,
    transposed,
)
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.intervals import propagate

# A side's terms count as whole multiples of a unit down to this share of the largest.
_FINEST_UNIT = 1e-6
# With more cases than this in which no single step will do, a disjunction says too little to be kept.
_MOST_WEAK_CASES = 10
# A weight below this is raised to it, which keeps a cut valid and its numbers close together.
_LEAST_WEIGHT = 1e-6


class Case(NamedTuple):
    """`weights · distances >= 1`. Distance j is column j's from its lower bound, and n + j's from its upper.

    Cases with the same `key` are the same. In one that is `plain`, any distance that is not zero will do.
    """

    key: Hashable
    distances: Indices
    weights: Floats
    is_plain: bool


class Disjunctions:
    """The followers' sides, bounds included, each as `terms·z <= limit`, over a box that holds Z."""

    def __init__(self, program: BilevelProgram) -> None:
        self.program, n = program, program.n
        lower, upper = propagate(program, rounds=2)
        self.lower = np.where(program.integer, np.ceil(lower - 1e-6), lower)
        self.upper = np.where(program.integer, np.floor(upper + 1e-6), upper)
        self._is_binary = program.integer & (self.upper - self.lower == 1)
        limits = np.array([-program.lower, program.upper])
        is_upper, constraint = np.nonzero(np.isfinite(limits) & program.followed)
        row, column, value = entries_of(program.matrix)
        every = np.arange(n)
        whole = from_entries(
            joined((every, every, np.ones(n)), (n + row, column, value)), (len(program.lower), n)
        )
        self.terms, self.limits = rows_of(whole, constraint), limits[is_upper, constraint]
        self.terms.data *= (2.0 * is_upper - 1).repeat(np.diff(self.terms.indptr))
        self.owner, self._by_column = program.owner[constraint], transposed(self.terms)
        ends = np.where(self.terms.data > 0, self.upper[self.terms.indices], self.lower[self.terms.indices])
        highest = self.terms.data * ends
        self._highest = sums(entry_rows(self.terms), highest + FORGIVEN * np.abs(highest), len(self.limits))
        self._sizes, self._units = abs(self.terms), dict[tuple[int, bool], float]()

    def slacks(self, z: Floats) -> Floats:
        """What a point leaves of each side, with its rounding forgiven."""
        return self.limits - self.terms @ z + np.minimum(FORGIVEN * (self._sizes @ np.abs(z) + 1), LEAST_MISS)

    def needs(self, columns: Indices, steps: Floats) -> tuple[Indices, Floats]:
        """The sides whose slack a move changes, and how much of that it takes."""
        own = rows_of(self._by_column, columns)
        sides, place = np.unique(own.indices, return_inverse=True)
        return sides, sums(place, own.data * steps.repeat(np.diff(own.indptr)), len(sides))

    def of_direction(self, columns: Indices, steps: Floats) -> list[Case] | None:
        """The cases for a move of one follower's columns. None if it proves nothing of use.

        The move is checked: it keeps the integers whole, and lowers that follower's cost.
        """
        program, gains = self.program, self.program.follower_cost[columns] * steps
        is_whole = (steps == np.rint(steps))[program.integer[columns]].all()
        is_own = (
            program.followed[columns].all() and (program.owner[columns] == program.owner[columns[0]]).all()
        )
        if not (is_whole and is_own and gains.sum() < -LEAST_MISS * np.abs(gains).sum()):
            return None
        # Unless a binary's own bound blocks the move, its value is known.
        binary = self._is_binary[columns] & (program.upper[columns] - program.lower[columns] == 1)
        known = dict(zip(columns[binary].tolist(), (steps[binary] < 0).tolist(), strict=True))
        sides, needs = self.needs(columns, steps)
        cases = _Cases()
        for column, is_at_upper in known.items():
            cases.add(
                Case(
                    column - is_at_upper * 0.5, np.array([column + is_at_upper * program.n]), np.ones(1), True
                )
            )
        for side, need in zip(sides[needs > 0].tolist(), needs[needs > 0].tolist(), strict=True):
            used, values = self._row(side)
            if self._highest[side] + need < self.limits[side] - LEAST_MISS:
                continue
            if not cases.add(
                self._beyond(side, used, values, self.limits[side] - need, self._unit(side, False), known)
            ):
                return None
        return cases.found

    def of_response(self, z: Floats, follower: int, cap: float) -> list[Case] | None:
        """The cases for a follower's response in `z`, which costs it at most `cap`."""
        program, cases = self.program, _Cases()
        rest = self.limits - self.terms @ (z * program.followed[: program.n])
        has_links = self._sizes @ (1.0 * ~program.followed[: program.n]) > 0
        for side in np.flatnonzero(has_links & (self.owner == follower)).tolist():
            used, values = self._row(side)
            used, values = used[~program.followed[used]], values[~program.followed[used]]
            # The response was checked at this decision, whatever rounding says.
            limit = max(rest[side], float(values @ z[used]))
            if not cases.add(self._beyond((side,), used, values, limit, self._unit(side, True), {})):
                return None
        own = np.flatnonzero((program.owner[: program.n] == follower) & (program.follower_cost != 0))
        return (
            cases.found
            if cases.add(self._beyond(("cost", follower), own, -program.follower_cost[own], -cap, 0.0, {}))
            else None
        )

    def cut(self, cases: list[Case]) -> tuple[Indices, Floats, float]:
        """Columns, coefficients and the floor of their sum. A distance has its largest weight of all."""
        distances, place = np.unique(
            np.concatenate([np.zeros(0, int), *(one.distances for one in cases)]), return_inverse=True
        )
        weights = np.zeros(len(distances))
        np.maximum.at(weights, place, np.concatenate([np.zeros(0), *(one.weights for one in cases)]))
        columns, coefficients, constant = self.in_columns(distances, weights)
        return columns, coefficients, 1 - constant

    def in_columns(self, distances: Indices, weights: Floats) -> tuple[Indices, Floats, float]:
        """A weighted sum of distances as columns, their coefficients, and a constant that is rounded up."""
        is_upper, columns = np.divmod(distances, self.program.n)
        coefficients = np.where(is_upper, -weights, weights)
        terms = -coefficients * np.where(is_upper, self.upper[columns], self.lower[columns])
        return columns, coefficients, float(terms.sum() + 1e-3 * FORGIVEN * np.abs(terms).sum())

    def _row(self, side: int) -> tuple[Indices, Floats]:
        span = slice(self.terms.indptr[side], self.terms.indptr[side + 1])
        return self.terms.indices[span], self.terms.data[span]

    def _unit(self, side: int, of_links: bool) -> float:
        """What a side's terms, or those of the leader, are a whole multiple of. Zero if nothing."""
        if (side, of_links) not in self._units:
            used, values = self._row(side)
            counted = ~(self.program.followed[used] & of_links)
            sizes, is_whole = np.abs(values[counted]), self.program.integer[used[counted]].all()
            self._units[side, of_links] = common_unit(sizes, _FINEST_UNIT * sizes.max()) if is_whole else 0.0
        return self._units[side, of_links]

    def _beyond(
        self, name: Hashable, used: Indices, values: Floats, limit: float, unit: float, known: dict[int, bool]
    ) -> Case | bool:
        """The case that the terms exceed the limit: True if that may always hold, and False if it never does.

        Without a unit they need only reach it. The `known` binaries are at their upper bounds, or their
        lower.
        """
        least = values * np.where(values > 0, self.lower[used], self.upper[used])
        spans = np.abs(values) * (self.upper - self.lower)[used]
        if not np.isfinite(least).all():
            return True
        spare = FORGIVEN * (np.abs(least).sum() + abs(limit))
        wanted = unit * (math.floor((limit + spare) / unit) + 1) if unit else limit
        wanted -= float(least.sum()) + spare
        is_kept, is_free = spans > 0, np.ones(len(used), dtype=bool)
        for place in (place for place, column in enumerate(used.tolist()) if column in known):
            is_free[place] = False
            if known[used[place]] == (values[place] > 0):
                wanted, is_kept[place] = wanted - spans[place], False
        if wanted <= 0:
            return True
        if spans[is_free].sum() < wanted:
            return False
        used, values = used[is_kept], values[is_kept]
        weights, is_whole = np.maximum(np.abs(values) / wanted, _LEAST_WEIGHT), self.program.integer[used]
        if weights[~is_whole].max(initial=0.0) * _LEAST_WEIGHT > 1:
            return True
        key = (name, round(wanted, 9), is_kept.tobytes())
        is_plain = bool((is_whole & (weights >= 1)).all())
        return Case(
            key,
            used + self.program.n * (values < 0),
            np.where(is_whole, np.minimum(weights, 1.0), weights),
            is_plain,
        )


class _Cases:
    def __init__(self) -> None:
        self.found, self._weak = list[Case](), 0

    def add(self, case: Case | bool) -> bool:
        """False once the disjunction is of no use."""
        if isinstance(case, bool):
            return not case
        self.found.append(case)
        self._weak += not case.is_plain
        return self._weak <= _MOST_WEAK_CASES
