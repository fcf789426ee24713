"""Array types, and the views of a sparse matrix that several modules share."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

Floats: TypeAlias = NDArray[np.floating]
Indices: TypeAlias = NDArray[np.integer]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = sparse.csr_array
# Rows, columns and values.
Entries: TypeAlias = tuple[Indices, Indices, Floats]

NO_INDICES: Indices = np.zeros(0, dtype=int)
# What a sum of floats is taken to be off by, as a share of its absolute terms: 16 units in the last place.
ROUNDING = 2.0**-49
# A residual is forgiven if it is at most this share of its own terms, as data that was rounded may cause.
FORGIVEN = 1e-12
# In a scaled program, a residual beyond this is never put down to rounding, however large its terms.
LEAST_MISS = 1e-8
# A number this close to a multiple of a unit, as a share of its size, counts as one.
EVEN = 1e-11
# A bound from this size on is no bound, as in HiGHS and in MPS files.
INFINITY = 1e20
# Up to this many entries, SciPy spends longer on checks than on the work.
_FEW_ENTRIES = 2000
_TEMPLATE = vars(sparse.csr_array((1, 1)))


def entry_rows(matrix: Matrix) -> Indices:
    """The row of each stored entry."""
    return np.arange(len(matrix.indptr) - 1).repeat(matrix.indptr[1:] - matrix.indptr[:-1])


def entries_of(matrix: Matrix) -> Entries:
    """The stored entries."""
    return entry_rows(matrix), matrix.indices, matrix.data


def sums(group: Indices, values: Floats, count: int) -> Floats:
    """The sum of `values` in each of `count` groups."""
    return np.bincount(group, values, count).astype(float, copy=False)


def weighted_rows(matrix: Matrix, weights: Floats) -> Floats:
    """`weights @ matrix`, for which SciPy builds a transpose each time."""
    if len(matrix.data) > 5 * _FEW_ENTRIES:
        return weights @ matrix
    return sums(
        matrix.indices, matrix.data * weights.repeat(matrix.indptr[1:] - matrix.indptr[:-1]), matrix.shape[1]
    )


def shifted(sides: Floats, constants: Floats) -> Floats:
    """`sides - constants`, and zero where all that is left is their rounding."""
    left = sides - constants
    return np.where(np.abs(left) <= np.minimum(ROUNDING * np.abs(constants), LEAST_MISS), 0.0, left)


def without_traces(total: Floats, terms: Floats) -> Floats:
    """Sums, with zero where their absolute `terms` cancel but for rounding."""
    return np.where(np.abs(total) <= ROUNDING * terms, 0.0, total)


def common_unit(sizes: Floats, finest: float) -> float:
    """The largest number of which all `sizes` are whole multiples, or zero if it is below `finest`."""
    least = unit = float(sizes.min())
    while unit >= finest:
        unit = least / round(least / unit)  # which sheds the rounding of the last step
        rests = np.abs(sizes - unit * np.rint(sizes / unit))
        uneven = rests[rests > EVEN * sizes]
        if not len(uneven):
            return unit
        unit = float(uneven.min())  # Euclid's algorithm
    return 0.0


def csr(data: Floats, indices: Indices, starts: Indices, width: int) -> Matrix:
    """A matrix from valid arrays. SciPy's constructor checks them, which takes as long as a small LP."""
    matrix = object.__new__(sparse.csr_array)
    vars(matrix).update(_TEMPLATE)
    matrix.data, matrix._shape = data, (len(starts) - 1, int(width))
    matrix.indices, matrix.indptr = indices.astype(np.int32, copy=False), starts.astype(np.int32, copy=False)
    return matrix


def from_dense(rows: Floats) -> Matrix:
    """A sparse copy."""
    row, column = rows.nonzero()
    return csr(rows[row, column], column, row.searchsorted(np.arange(len(rows) + 1)), rows.shape[1])


def joined(*parts: Entries) -> Entries:
    """Several lists of entries as one."""
    rows, columns, values = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    return rows, columns, values


def from_entries(entries: Entries, shape: tuple[int, int]) -> Matrix:
    """A matrix with the values in each place added up, and none where they cancel but for rounding."""
    rows, columns, values = entries
    width = max(shape[1], 1)
    places, place = np.unique(rows.astype(np.int64) * width + columns, return_inverse=True)
    total = sums(place, values, len(places))
    kept = np.abs(total) > ROUNDING * sums(place, np.abs(values), len(places))
    rows, columns = np.divmod(places[kept], width)
    return csr(total[kept], columns, rows.searchsorted(np.arange(shape[0] + 1)), shape[1])


def stacked(upper: Matrix, lower: Matrix) -> Matrix:
    """The rows of one matrix, and then those of another."""
    starts = np.concatenate((upper.indptr, upper.indptr[-1] + lower.indptr[1:]))
    data, indices = np.concatenate((upper.data, lower.data)), np.concatenate((upper.indices, lower.indices))
    return csr(data, indices, starts, upper.shape[1])


def rows_of(matrix: Matrix, rows: Indices) -> Matrix:
    """Some rows, in the given order."""
    if len(matrix.data) > _FEW_ENTRIES and len(rows) > _FEW_ENTRIES // 10:
        return matrix[rows]
    ends = matrix.indptr[rows + 1]
    lengths = ends - matrix.indptr[rows]
    starts = np.append(0, lengths.cumsum())
    entries = np.arange(starts[-1]) + (ends - starts[1:]).repeat(lengths)
    return csr(matrix.data[entries], matrix.indices[entries], starts, matrix.shape[1])


def gradients_of(matrix: Matrix, constraints: Indices) -> Matrix:
    """A row for each of some constraints, which number the columns' bounds first and then the rows."""
    return rows_of(stacked(sparse.csr_array(sparse.identity(matrix.shape[1])), matrix), constraints)


def columns_of(matrix: Matrix, columns: Indices) -> Matrix:
    """Some columns, which must be in order."""
    kept, places = positions(matrix.indices, columns)
    return csr(matrix.data[kept], places, np.append(0, kept.cumsum())[matrix.indptr], len(columns))


def with_data(matrix: Matrix, data: Floats) -> Matrix:
    """A matrix of the same pattern with other values."""
    return csr(data, matrix.indices, matrix.indptr, matrix.shape[1])


def transposed(matrix: Matrix) -> Matrix:
    """The transpose, stored by rows."""
    if len(matrix.data) > _FEW_ENTRIES:
        return matrix.T.tocsr()
    (m, n), order = matrix.shape, matrix.indices.argsort(kind="stable")
    starts = matrix.indices[order].searchsorted(np.arange(n + 1))
    return csr(matrix.data[order], entry_rows(matrix)[order], starts, m)


def connected_parts(matrix: Matrix, rows: Mask, columns: Mask) -> Indices:
    """Label the columns, then the rows, by connected part of the submatrix that the masks select."""
    m, n = matrix.shape
    row = entry_rows(matrix)
    keep = rows[row] & columns[matrix.indices]
    starts = np.append(np.zeros(n + 1), np.cumsum(np.bincount(row[keep], minlength=m)))
    graph = csr(np.ones(np.count_nonzero(keep)), matrix.indices[keep], starts, n + m)
    return connected_components(graph, directed=False)[1]


def positions(numbers: Indices, among: Indices) -> tuple[Mask, Indices]:
    """Which of the numbers are `among` some sorted ones, and where each of those stands."""
    places = among.searchsorted(numbers)
    found = np.append(among, -1)[places] == numbers
    return found, places[found]


def groups(labels: Indices, members: Indices) -> list[Indices]:
    """Split `members` by their `labels`, keeping their order within a group."""
    order = np.argsort(labels, kind="stable")
    return np.split(members[order], np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
