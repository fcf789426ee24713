"""The program with each follower replaced by the convex hull of its bilevel-feasible set.

A follower is optimal where (t, its cost) lies on a face of its value function, and its duals give a plane
through that face. So the hull has a weight gamma_ij for each vertex i on each plane j, which add up to one:

    t = sum gamma_ij t_i,    cost <= sum gamma_ij phi_i,    (pi, w) = sum gamma_ij (pi_j, w_j) + walls.

A follower's LP stays in the master only if the leader counts more of it than those sums.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.hulls.followers import Duality, Follower, Size, combinations
from pyomo_lbp.algorithms.hulls.pieces import Pieces, heights
from pyomo_lbp.algorithms.hulls.sizes import MOST_PLANES, with_bends
from pyomo_lbp.program.arrays import (
    FORGIVEN,
    NO_INDICES,
    Entries,
    Floats,
    Indices,
    columns_of,
    entries_of,
    from_dense,
    from_entries,
    joined,
    rows_of,
    stacked,
    transposed,
)
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram

# The leader's terms in one LP are compared as a dense matrix, if that is at most this large.
_MOST_DENSE = 100_000
# A bound on the weights that never binds. Without one, rounding in a reduced cost would spoil a proof.
_MOST_WEIGHT = 2.0
# The weights add up to one, so a row's entries may all shift. It takes the first of these shares of their
# range that leaves none tiny, which would be beyond a MILP solver's tolerances.
_SHIFTS, _TINY = (0.0, 0.013, -0.017, 0.029, -0.037, 1.0), 1e-4


class Hull(NamedTuple):
    """A follower's `weights`: one column for each vertex on each plane, in the order of the incidence.

    If it `is_one_plane`, some optimum uses only one of them. Else planes may have to mix where they meet.
    """

    follower: Follower
    pieces: Pieces
    weights: Indices
    is_one_plane: bool

    @property
    def plane(self) -> Indices:
        """That of each weight."""
        return self.pieces.incidence.nonzero()[0]


@dataclass(frozen=True, eq=False)
class Master:
    """The first columns of `relaxed` are the program's `columns`. It has no binaries for the planes."""

    relaxed: MixedIntegerProgram
    columns: Indices
    hulls: list[Hull]


class _Terms(NamedTuple):
    """The leader's terms in one LP: the `rows` that have any, and their `weights` on the hull's sums."""

    rows: Indices
    weights: Floats


def master_of(
    program: BilevelProgram, duality: Duality, followers: list[Follower], known: dict[bytes, Pieces | None]
) -> Master:
    """The master, given the pieces of each LP by its key. Only those of a size may be missing."""
    builder = _Builder(program, duality, known)
    return builder.finished([builder.add(follower) for follower in followers])


class _Builder:
    """It numbers the new columns and rows after the program's. The cost counts as the row m."""

    def __init__(self, program: BilevelProgram, duality: Duality, known: dict[bytes, Pieces | None]) -> None:
        self._known, self._bent = known, dict[tuple[bytes, ...], Pieces]()
        self._program, self._objective, (m, n) = program, duality.objective, program.matrix.shape
        self._is_kept = duality.half == LEADER
        self._whole = stacked(program.matrix, from_dense(program.cost[None]))
        self._leader_rows = np.append(np.flatnonzero(self._is_kept[n:]), m)
        self._uses = transposed(rows_of(self._whole, self._leader_rows))
        # 1 where the leader would have a row smaller, -1 where larger, and 0 where it has two sides.
        self._wish = np.append(1.0 * np.isinf(program.lower[n:]) - np.isinf(program.upper[n:]), 1.0)
        self._entries: list[Entries] = [entries_of(self._whole)]
        self._column_sides = [np.array([program.lower[:n], program.upper[:n]])]
        self._row_sides = [np.array([program.lower[n:], program.upper[n:]]), np.zeros((2, 1))]
        self._n, self._m = n, m + 1

    def add(self, follower: Follower) -> Hull:
        pieces, sizes = self._pieces_and_sizes(follower)
        n, (plane, vertex) = self._program.n, pieces.incidence.nonzero()
        moved, conjugate = (half[half < n] for half in (follower.moved, follower.conjugate))
        weights = self._columns(len(plane), 0.0, _MOST_WEIGHT)
        at_vertex, on_plane = pieces.vertices[vertex], pieces.planes[plane]
        for direction, values in zip(follower.directions, at_vertex.T, strict=False):
            self._equate(follower.seen, direction, weights, values)

        cost = self._objective[moved]
        own, dual = self._terms(moved, cost[None]), self._terms(conjugate, follower.plane)
        if own is None:
            self._is_kept[follower.moved] = True
            phi = at_vertex[:, -1] + FORGIVEN * np.abs(at_vertex[:, -1])
            self._equate(moved, cost, weights, phi, lower=-np.inf)
        # Where a dual can run away, it adds any multiple of a wall to its plane.
        has_planes = len(conjugate) > 0 and (dual is None or len(dual.rows) > 0)
        walls = pieces.walls if has_planes else pieces.walls[:0]
        rays = self._columns(len(walls), 0.0, np.inf)
        if dual is None:
            self._is_kept[follower.conjugate] = True
            for k, coefficients in enumerate(follower.plane):
                self._equate(conjugate, coefficients, weights, on_plane[:, k], rays, walls[:, k])

        counted = _side_by_side(own, dual, follower.plane.shape[0])
        sums = np.column_stack([at_vertex[:, -1], on_plane])
        self._count(counted, weights, sums, rays, np.insert(walls, 0, 0.0, axis=1))

        self._put(self._rows(1, 1.0, 1.0), weights, 1.0)
        for size, least in sizes:
            needed = heights(least.planes, at_vertex[:, :-1]).max(axis=0)
            self._equate(np.array([size.column]), np.array([-size.sign]), weights, -needed, lower=-np.inf)
        return Hull(follower, pieces, weights, dual is not None and self._has_one_wish(dual))

    def finished(self, hulls: list[Hull]) -> Master:
        program, (m, n) = self._program, self._program.matrix.shape
        columns = np.append(np.flatnonzero(self._is_kept[:n]), np.arange(n, self._n))
        rows = np.append(np.flatnonzero(self._is_kept[n:]), np.arange(m + 1, self._m))
        whole = columns_of(from_entries(joined(*self._entries), (self._m, self._n)), columns)
        sides = np.hstack([np.hstack(self._column_sides)[:, columns], np.hstack(self._row_sides)[:, rows]])
        integer = np.append(program.integer, np.zeros(self._n - n, dtype=bool))
        cost = rows_of(whole, np.array([m])).toarray()[0]
        milp = MixedIntegerProgram(rows_of(whole, rows), cost, sides[0], sides[1], integer[columns])
        dropped = self._n - len(columns)
        hulls = [hull._replace(weights=hull.weights - dropped) for hull in hulls]
        return Master(milp, columns[columns < n], hulls)

    def _terms(self, columns: Indices, sums: Floats) -> _Terms | None:
        """None if the leader's terms in the columns are no combinations of the sums."""
        column, row, value = entries_of(rows_of(self._uses, columns))
        rows, row = np.unique(row, return_inverse=True)
        if not len(rows):
            return _Terms(NO_INDICES, np.zeros((0, len(sums))))
        if len(rows) * len(columns) > _MOST_DENSE:
            return None
        terms = np.zeros((len(rows), len(columns)))
        terms[row, column] = value
        weights = combinations(terms, sums)
        return None if weights is None else _Terms(self._leader_rows[rows], weights)

    def _has_one_wish(self, terms: _Terms) -> bool:
        """Whether all the leader's rows gain from the same change of plane, so that one plane is the best."""
        if len(terms.rows) == 0:
            return True
        wishes = self._wish[terms.rows, None] * terms.weights
        multiples = combinations(wishes, wishes[:1])
        return multiples is not None and bool((multiples > 0).all())

    def _count(self, terms: _Terms, weights: Indices, sums: Floats, rays: Indices, walls: Floats) -> None:
        """Give the leader's rows their terms, with one column for those that are multiples of each other."""
        counted: list[tuple[Floats, float, Indices]] = []
        for row, own in zip(terms.rows, terms.weights, strict=True):
            for known, unit, column in counted:
                if (multiple := combinations(own[None], known[None])) is not None:
                    self._put(np.array([row]), column, multiple[0, 0] * unit)
                    break
            else:
                column, unit = self._columns(1, -np.inf, np.inf), float(np.abs(own).max())
                values, steps = (_combined(one, own / unit) for one in (sums, walls))
                self._equate(column, np.ones(1), weights, values, rays, steps)
                self._put(np.array([row]), column, unit)
                counted.append((own, unit, column))

    def _pieces_and_sizes(self, follower: Follower) -> tuple[Pieces, list[tuple[Size, Pieces]]]:
        """With the sizes that bend. Equal followers under equal sizes share one result."""
        found = [(size, self._known[size.form.key]) for size in follower.sizes]
        sizes = [(size, least) for size, least in found if least and 1 < len(least.planes) <= MOST_PLANES]
        sizes = sizes[: len(follower.directions)]
        key = (follower.form.key, *(size.form.key for size, _ in sizes))
        if key not in self._bent:
            pieces = self._known[follower.form.key]
            assert pieces is not None
            self._bent[key] = with_bends(pieces, follower.form.box, [least for _, least in sizes])
        return self._bent[key], sizes

    def _equate(
        self,
        columns: Indices,
        coefficients: Floats,
        weights: Indices,
        values: Floats,
        rays: Indices = NO_INDICES,
        steps: Floats | float = 0.0,
        lower: float = 0.0,
    ) -> None:
        """Add the row coefficients·columns = values·weights + steps·rays, or at most that without `lower`."""
        shift = _shift_for(values)
        row = self._rows(1, lower + shift, shift)
        self._put(row, columns, coefficients)
        self._put(row, weights, _without_traces(shift - values, values))
        self._put(row, rays, -steps)

    def _columns(self, count: int, lower: float, upper: float) -> Indices:
        self._column_sides.append(np.outer([1, 1], np.ones(count)) * [[lower], [upper]])
        self._n += count
        return np.arange(self._n - count, self._n)

    def _rows(self, count: int, lower: float, upper: float) -> Indices:
        self._row_sides.append(np.outer([1, 1], np.ones(count)) * [[lower], [upper]])
        self._m += count
        return np.arange(self._m - count, self._m)

    def _put(self, rows: Indices, columns: Indices, values: Floats | float) -> None:
        row, column, value = np.broadcast_arrays(rows, columns, values)
        self._entries.append((row, column, value))


def _side_by_side(own: _Terms | None, dual: _Terms | None, width: int) -> _Terms:
    """The terms in both LPs, as weights on (phi, pi, w)."""
    present = [(terms, place) for terms, place in ((own, slice(1)), (dual, slice(1, None))) if terms]
    rows = np.unique(np.concatenate([NO_INDICES, *(terms.rows for terms, _ in present)]))
    weights = np.zeros((len(rows), 1 + width))
    for terms, place in present:
        weights[rows.searchsorted(terms.rows), place] = terms.weights
    return _Terms(rows, weights)


def _combined(sums: Floats, weights: Floats) -> Floats:
    total = sums @ weights
    return np.where(np.abs(total) <= FORGIVEN * (np.abs(sums) @ np.abs(weights)), 0.0, total)


def _without_traces(entries: Floats, values: Floats) -> Floats:
    return np.where(np.abs(entries) <= FORGIVEN * np.abs(values).max(), 0.0, entries)


def _shift_for(values: Floats) -> float:
    """A number that is either equal to each of the values, or not very near it."""
    nearest, width = float(np.clip(0.0, values.min(), values.max())), float(np.ptp(values))
    for share in _SHIFTS[:-1]:
        sizes = np.abs(_without_traces(nearest + share * width - values, values))
        if not ((sizes > 0) & (sizes < _TINY * width)).any():
            return nearest + share * width
    return float(values.min()) - width
