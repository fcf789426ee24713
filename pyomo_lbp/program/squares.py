"""A convex quadratic form as a sum of squares."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf
from scipy.sparse.csgraph import connected_components

from pyomo_lbp.program.arrays import (
    FORGIVEN,
    NO_INDICES,
    ROUNDING,
    Entries,
    Floats,
    Indices,
    Matrix,
    columns_of,
    entries_of,
    from_entries,
    groups,
    joined,
    rows_of,
    sums,
    without_traces,
)

# A block of this many columns is worth sparing a dense factor. A square takes as much memory in the LPs as
# the second number of that factor's entries.
_LARGE_BLOCK, _ENTRIES_PER_SQUARE = 100, 20


class Squares(NamedTuple):
    """The sum of `weight[k] * (rows[k]·z)**2`, with positive weights."""

    rows: Matrix
    weight: Floats


@dataclass(eq=False)
class NotConvex(Exception):
    """The form is negative along some move of these `columns`."""

    columns: Indices


def symmetric_form(terms: Entries, n: int) -> Matrix:
    """The symmetric Q for which z·Qz is the sum of the terms, each two columns and a coefficient."""
    first, second, coefficient = terms
    return from_entries(joined((first, second, coefficient / 2), (second, first, coefficient / 2)), (n, n))


def blocks_of(form: Matrix) -> list[Indices]:
    """The columns of each diagonal block that has more than one."""
    label = connected_components(form, directed=False)[1]
    shared = np.flatnonzero(np.bincount(label)[label] > 1)
    return groups(label[shared], shared)


def sum_of_squares(form: Matrix) -> Squares:
    """z·Qz for a symmetric Q. Raises NotConvex if it falls short of that by more than rounded data would."""
    n, diagonal, (row, column, _) = form.shape[0], form.diagonal(), entries_of(form)
    for k in np.flatnonzero(diagonal[row] <= 0):
        raise NotConvex(row[k : k + 1] if diagonal[row[k]] else np.array([row[k], column[k]]))
    alone = np.flatnonzero(np.diff(form.indptr) == 1)
    entries: list[Entries] = [(np.arange(len(alone)), alone, np.ones(len(alone)))]
    weights, count = [diagonal[alone]], len(alone)
    for members in blocks_of(form) if len(row) > count else ():
        for (number, place, value), weight in _squares_of(
            columns_of(rows_of(form, members), members), members
        ):
            entries.append((count + number, members[place], value))
            weights.append(weight)
            count += len(weight)
    return Squares(from_entries(joined(*entries), (count, n)), np.concatenate(weights))


def _squares_of(block: Matrix, members: Indices) -> Iterator[tuple[Entries, Floats]]:
    """The entries of a block's squares, and their weights.

    A large sparse block whose diagonal dominates gets a square for each entry.
    """
    if block.nnz == len(members) ** 2 >= _LARGE_BLOCK**2 and (found := _of_one_total(block.toarray())):
        yield from found
        return
    row, column, value = entries_of(block)
    others = sums(row, np.abs(value) * (row != column), len(members))
    spare = without_traces(block.diagonal() - others, 2 * others)
    is_sparse = _ENTRIES_PER_SQUARE * len(value) < len(members) ** 2
    if len(members) < _LARGE_BLOCK or not is_sparse or (spare < 0).any():
        yield _by_cholesky(block.toarray(), members)
        return
    above = row < column
    row, column, value = row[above], column[above], value[above]
    pairs, rest = np.arange(len(row)), np.flatnonzero(spare)
    yield joined((pairs, row, np.ones(len(row))), (pairs, column, np.sign(value))), np.abs(value)
    yield (np.arange(len(rest)), rest, np.ones(len(rest))), spare[rest]


def _of_one_total(block: Floats) -> list[tuple[Entries, Floats]] | None:
    """The squares of a full block w a aᵀ + diag(d) with d >= 0, as the cost of a total gives it."""
    weight = block[0, 1] * block[0, 2] / block[1, 2]
    if not weight > 0:
        return None
    total = np.append(1.0, block[0, 1:] / weight)
    rest = without_traces(block - weight * np.outer(total, total), 4 * np.abs(block))
    own = np.flatnonzero(diagonal := rest.diagonal())
    if np.count_nonzero(rest) > len(own) or (diagonal < 0).any():
        return None
    return [
        ((np.zeros(len(total), dtype=int), np.arange(len(total)), total), np.array([weight])),
        ((np.arange(len(own)), own, np.ones(len(own))), diagonal[own]),
    ]


def _by_cholesky(block: Floats, members: Indices) -> tuple[Entries, Floats]:
    # With the diagonal near 1, one tolerance suits all columns, whatever their units.
    unit = np.exp2(np.rint(np.log2(block.diagonal()) / 2))
    block = block / np.outer(unit, unit)
    factor, order, rank, _ = dpstrf(block, tol=4 * ROUNDING * len(members))
    factor, order = np.triu(factor)[:rank], order - 1
    factor[np.abs(factor) <= ROUNDING] = 0.0
    missed = np.abs(block[np.ix_(order, order)] - factor.T @ factor).max(axis=0)
    if (missed > FORGIVEN * len(members)).any():
        raise NotConvex(members)
    factor = factor * unit[order]
    pivots, (number, place) = factor.diagonal(), factor.nonzero()
    return (number, order[place], factor[number, place] / pivots[number]), pivots**2


def no_squares(n: int) -> Squares:
    """The sum of none, over n columns."""
    return Squares(from_entries((NO_INDICES, NO_INDICES, np.zeros(0)), (0, n)), np.zeros(0))
