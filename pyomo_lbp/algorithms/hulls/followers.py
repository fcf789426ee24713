"""The independent followers of a program, and the few directions of the decision that each one sees.

A follower has two LPs, its own and the dual. The leader moves the sides of one of them: those of the first by
amounts, and those of the dual by prices. That one is the *moved* LP, and the other is its *conjugate*.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from pyomo_lbp.algorithms.hulls.pieces import ParametricForm
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import (
    FORGIVEN,
    Floats,
    Indices,
    Matrix,
    columns_of,
    connected_parts,
    csr,
    entries_of,
    from_dense,
    groups,
    positions,
    rows_of,
    transposed,
    weighted_rows,
)
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram
from pyomo_lbp.program.intervals import propagate
from pyomo_lbp.program.milp import WIDEST

# The pieces of a follower that sees more directions than this are too many to list.
MOST_DIRECTIONS = 4
# The box of the directions is widened by this share. Then the duals at its true sides belong to pieces too.
_MARGIN = 1e-3
# The leader's entries in one follower's rows are compared as a dense matrix, if that is at most this large.
_MOST_DENSE = 1_000_000


class Duality(NamedTuple):
    """The followers' LPs within a program.

    `half` is 2k for the constraints of follower k, 2k + 1 for those of its dual, and LEADER for the rest.
    Each half minimises `objective`. `row_duals` gives the dual of each row of a half from the other half's
    columns. A program without multipliers has no odd halves.
    """

    half: Indices
    objective: Floats
    row_duals: Matrix


def primal_halves(program: BilevelProgram) -> Duality:
    """For a program without multipliers. A follower without costs takes whatever the leader likes."""
    n, m = program.n, program.matrix.shape[0]
    labels = connected_parts(program.matrix, program.followed[n:], program.followed[:n])
    has_costs = np.isin(labels, labels[:n][program.follower_cost != 0])
    nothing = csr(np.zeros(0), np.zeros(0, dtype=int), np.zeros(m + 1), n)
    return Duality(np.where(program.followed & has_costs, 2 * labels, LEADER), program.follower_cost, nothing)


class Size(NamedTuple):
    """A column that limits what several followers see, as a battery's size does.

    `form` is the LP for the least value of `sign` times that column under which one of them sees t.
    """

    column: int
    sign: float
    form: ParametricForm


@dataclass(frozen=True, eq=False)
class Follower:
    """`moved` and `conjugate` list the columns and rows of its two LPs, and t is `directions @ z[seen]`.

    `plane` gives (pi, w) from the conjugate's columns: each of its points proves phi(t) >= w + pi·t.
    """

    form: ParametricForm
    moved: Indices
    conjugate: Indices
    seen: Indices
    directions: Floats
    plane: Floats
    sizes: list[Size]


def followers_of(program: BilevelProgram, duality: Duality, context: Context) -> list[Follower] | str:
    """All of them, or why one has no hull that can be built whole."""
    reader, members = _Reader(program, duality, context), np.flatnonzero(duality.half != LEADER)
    followers = []
    for own in groups(duality.half[members] // 2, members):
        context.remaining()
        is_dual = duality.half[own] % 2 == 1
        if isinstance(follower := reader.read(own[~is_dual], own[is_dual]), str):
            return follower
        followers.append(follower)
    return followers or "no follower has costs"


class _Reader:
    def __init__(self, program: BilevelProgram, duality: Duality, context: Context) -> None:
        self._program, self._duality, self._context, n = program, duality, context, program.n
        self._leader_rows = np.flatnonzero(duality.half[n:] == LEADER)
        self._uses = transposed(rows_of(program.matrix, self._leader_rows))
        self._box = np.array(propagate(program, rounds=3))
        self._lengths = np.diff(program.matrix.indptr)

    def read(self, primal: Indices, dual: Indices) -> Follower | str:
        program, duality, n = self._program, self._duality, self._program.n
        if self._is_moved(dual) and self._is_moved(primal):
            return "the leader sets both the costs and the rows of a follower"
        moved, conjugate = (dual, primal) if self._is_moved(dual) else (primal, dual)
        columns, rows = moved[moved < n], moved[moved >= n] - n
        matrix = rows_of(program.matrix, rows)
        row, column, value = (part[duality.half[matrix.indices] == LEADER] for part in entries_of(matrix))
        (touched, row), (seen, column) = (np.unique(one, return_inverse=True) for one in (row, column))
        too_many = f"a follower sees more than {MOST_DIRECTIONS} directions of the leader's decision"
        if len(touched) * len(seen) > _MOST_DENSE:
            return too_many
        entries = np.zeros((len(touched), len(seen)))
        entries[row, column] = value
        if (factors := _factors(entries)) is None:
            return too_many
        shifts, directions = np.zeros((len(rows), len(factors[1]))), factors[1]
        shifts[touched] = factors[0]
        box = self._range(moved, seen, directions)
        if not (np.abs(box) <= WIDEST).all() or (box[0] > box[1]).any():
            return "what a follower sees of the leader's decision has no bounds"
        width = box[1] - box[0]
        box += np.outer(
            [-_MARGIN, _MARGIN], np.where(width > _MARGIN * np.abs(box[0]), width, 1 + abs(box[0]))
        )
        form = ParametricForm(
            columns_of(matrix, columns),
            shifts,
            duality.objective[columns],
            program.lower[moved],
            program.upper[moved],
            box,
        )
        others = conjugate[conjugate < n]
        row_duals = columns_of(rows_of(duality.row_duals, rows[touched]), others)
        slopes = [-weighted_rows(row_duals, shift) for shift in factors[0].T]
        plane = np.array([*slopes, -duality.objective[others]])
        return Follower(form, moved, conjugate, seen, directions, plane, self._sizes(seen, directions, box))

    def _is_moved(self, half: Indices) -> bool:
        n = self._program.n
        rows = rows_of(self._program.matrix, half[half >= n] - n)
        return bool((self._duality.half[rows.indices] == LEADER).any())

    def _rows_on(self, seen: Indices, others: int) -> Indices:
        """The leader's rows that have some of the columns, and just so many others."""
        rows, counts = np.unique(rows_of(self._uses, seen).indices, return_counts=True)
        rows = self._leader_rows[rows]
        return rows[self._lengths[rows] == counts + others]

    def _sizes(self, seen: Indices, directions: Floats, box: Floats) -> list[Size]:
        program, n, sizes = self._program, self._program.n, []
        rows = self._rows_on(seen, others=1)
        row, column, _ = entries_of(rows_of(program.matrix, rows))
        is_other = ~np.isin(column, seen)
        for members in groups(column[is_other], np.flatnonzero(is_other)):
            size, own = int(column[members[0]]), rows[row[members]]
            is_shared = self._uses.indptr[size + 1] - self._uses.indptr[size] > len(own)
            if not is_shared or self._duality.half[size] != LEADER:
                continue
            columns, zeros = np.append(seen, size), np.zeros(len(directions))
            entries = rows_of(program.matrix, own)[:, columns].toarray()
            matrix = from_dense(np.vstack([entries, np.column_stack([directions, zeros])]))
            shifts = np.vstack([np.zeros((len(own), len(zeros))), -np.eye(len(zeros))])
            lower, upper = (
                np.concatenate([bounds[columns], sides[n + own], zeros])
                for bounds, sides in zip(self._box, (program.lower, program.upper), strict=True)
            )
            for sign in (1.0, -1.0):
                cost = sign * (columns == size)
                sizes.append(Size(size, sign, ParametricForm(matrix, shifts, cost, lower, upper, box)))
        return sizes

    def _range(self, moved: Indices, seen: Indices, directions: Floats) -> Floats:
        """From the columns' bounds, or by LPs over the follower and the leader's rows on what it sees."""
        program, n, (lower, upper) = self._program, self._program.n, self._box[:, seen]
        row, column = directions.nonzero()
        ends = np.sort(directions[row, column] * np.array([lower[column], upper[column]]), axis=0)
        box = np.array([np.bincount(row, end, len(directions)) for end in ends], dtype=float)
        own = self._rows_on(seen, others=0)
        if np.isfinite(box).all() and not len(own):
            return box
        members = np.unique(np.concatenate([seen, moved, n + own]))
        columns, sides = members[members < n], np.array([program.lower[members], program.upper[members]])
        places = positions(seen, columns)[1]
        sides[:, places] = lower, upper
        matrix = columns_of(rows_of(program.matrix, members[len(columns) :] - n), columns)
        lp, cost = (
            LinearProgram(matrix, HighsBackend(), self._context),
            np.zeros((len(directions), len(columns))),
        )
        cost[:, places] = directions
        found = [[sign * lp.least_cost(sign * one, *sides) for one in cost] for sign in (1.0, -1.0)]
        return np.array(found).reshape(2, -1)


def _factors(entries: Floats) -> tuple[Floats, Floats] | None:
    """B and D with `entries` = B D, and with as few directions in D as can be. None if those are too many.

    The directions are the columns themselves if those are independent, and else some of the rows.
    """
    if not entries.size:
        return entries, np.zeros((0, 0))
    sizes = np.abs(entries).max(axis=1, keepdims=True)
    triangle, order = qr((entries / sizes).T, mode="r", pivoting=True)
    rank = int(np.count_nonzero(np.abs(np.diag(triangle)) > FORGIVEN))
    if rank > MOST_DIRECTIONS:
        return None
    if rank == entries.shape[1]:
        return entries, np.eye(rank)
    chosen = np.sort(order[:rank])
    directions = entries[chosen] / np.exp2(np.rint(np.log2(sizes[chosen])))
    shifts = combinations(entries, directions)
    return None if shifts is None else (shifts, directions)


def combinations(rows: Floats, basis: Floats) -> Floats | None:
    """The weights under which the rows of `basis` add up to each of `rows`, if there are any."""
    sizes = np.abs(basis).max(axis=1, initial=0.0)
    sizes[sizes == 0] = math.inf
    weights = np.linalg.lstsq((basis / sizes[:, None]).T, rows.T, rcond=None)[0].T
    allowed = FORGIVEN * np.abs(rows).max(axis=1, initial=0.0, keepdims=True)
    weights = np.where(np.abs(weights) > allowed, weights, 0.0) / sizes
    return weights if (np.abs(weights @ basis - rows) <= allowed).all() else None
