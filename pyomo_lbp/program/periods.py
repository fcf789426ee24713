"""Find the periods of a matrix: parts that are independent but for a few rows, such as ramps."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyomo_lbp.program.arrays import Indices, Mask, Matrix, connected_parts, entry_rows

# The label of a row that ties periods together, and that of whatever was not asked about.
TYING, OUTSIDE = -1, -2
# So many sorts of row are tried as the ones that tie, the commonest first.
_MOST_SORTS = 10
# A split with tying rows counts if no period has more than this share of the columns.
_LARGEST_SHARE = 0.7


class Members(NamedTuple):
    """Masks over the columns and then the rows.

    Only those that `count` are split. A period has one at least of each of the `needed`. The rows that
    `may_tie` can be left out.
    """

    counts: Mask
    needed: tuple[Mask, ...]
    may_tie: Mask


def period_labels(
    matrix: Matrix, members: Members, is_equality: Mask, must_tie: bool = False
) -> Indices | None:
    """The period of each column and row, from zero. None if there is only one.

    The rows that tie are sought among those of one length and type, since those of one indexed constraint are
    alike. There may be as many as there are columns. If some `must_tie`, independent parts are split further.
    """
    n, counts = matrix.shape[1], members.counts
    largest = np.count_nonzero(counts[:n])
    for left_out in _sorts(matrix, members, is_equality):
        if (labels := _without(matrix, members, left_out)) is None:
            continue
        tying, sizes = np.count_nonzero(labels == TYING), np.bincount(labels[:n][counts[:n]])
        if not tying and must_tie:
            largest = min(largest, sizes.max())
        elif not tying or (tying <= sizes.sum() and sizes.max() <= _LARGEST_SHARE * largest):
            return labels
    return None


def _sorts(matrix: Matrix, members: Members, is_equality: Mask) -> Iterator[Mask]:
    """No rows, then each sort of inequality, then all of those, and then each sort of equality."""
    m, n = matrix.shape
    lengths = np.bincount(entry_rows(matrix)[members.counts[matrix.indices]], minlength=m)
    may_tie = members.may_tie[n:] & (lengths > 1)
    yield np.zeros(m, dtype=bool)
    for rows in (may_tie & ~is_equality, may_tie & is_equality):
        sorts, counts = np.unique(lengths[rows], return_counts=True)
        for length in sorts[np.argsort(-counts, kind="stable")][:_MOST_SORTS]:
            yield rows & (lengths == length)
        if len(sorts) > 1 and not is_equality[rows].any():
            yield rows


def _without(matrix: Matrix, members: Members, left_out: Mask) -> Indices | None:
    n, counts = matrix.shape[1], members.counts
    parts = connected_parts(matrix, counts[n:] & ~left_out, counts[:n])
    stays = counts & np.append(np.ones(n, dtype=bool), ~left_out)
    is_period = np.ones(parts.max() + 1, dtype=bool)
    for needed in members.needed:
        is_period &= np.bincount(parts[needed & stays], minlength=len(is_period)) > 0
    if np.count_nonzero(is_period) < 2:
        return None
    period = np.where(is_period, np.cumsum(is_period) - 1, -1)
    row = entry_rows(matrix)
    is_used = left_out[row] & counts[matrix.indices]
    row, part = row[is_used], parts[matrix.indices[is_used]]
    # A part that is no period, such as the slack of a ramp, joins one that shares a row with it.
    latest = np.full(len(left_out), -1)
    np.maximum.at(latest, row, period[part])
    np.maximum.at(period, part[~is_period[part]], latest[row[~is_period[part]]])
    period = np.maximum(period, 0)
    earliest = np.full(len(left_out), len(period))
    np.minimum.at(earliest, row, period[part])
    np.maximum.at(latest, row, period[part])
    labels = np.where(counts, period[parts], OUTSIDE)
    labels[n:][left_out] = np.where(earliest == latest, latest, TYING)[left_out]
    return labels
