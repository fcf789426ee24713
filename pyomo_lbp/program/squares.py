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

# From this many columns, a block whose diagonal dominates gets a square for each entry, and no dense factor.
_LARGE_BLOCK = 100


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
    """The entries of a block's squares, and their weights."""
    row, column, value = entries_of(block)
    others = sums(row, np.abs(value) * (row != column), len(members))
    spare = without_traces(block.diagonal() - others, 2 * others)
    if len(members) < _LARGE_BLOCK or (spare < 0).any():
        yield _by_cholesky(block.toarray(), members)
        return
    above = row < column
    row, column, value = row[above], column[above], value[above]
    pairs, rest = np.arange(len(row)), np.flatnonzero(spare)
    yield joined((pairs, row, np.ones(len(row))), (pairs, column, np.sign(value))), np.abs(value)
    yield (np.arange(len(rest)), rest, np.ones(len(rest))), spare[rest]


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
