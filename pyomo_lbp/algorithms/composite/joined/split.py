"""Cut a program into parts that only the leader joins. Each gets a copy of the joining columns it uses."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_lbp.program.arrays import (
    Floats,
    Indices,
    Mask,
    Matrix,
    columns_of,
    entries_of,
    from_entries,
    groups,
    joined,
    rows_of,
    transposed,
    weighted_rows,
)
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.parts import fingerprint

# So many of the leader's busiest columns are tried as those that join the parts.
_MOST_JOINING = 12
# A split counts if no part has more than this share of the followers' columns.
_LARGEST_SHARE = 0.7
# The label of what belongs to no part.
_MASTER = -1


@dataclass(frozen=True, eq=False)
class Part:
    """Some equal parts, with the `columns` of each in the whole. The cost of `program` is that of them all.

    Its columns `copies` stand for the joining columns with the numbers `copied`. `links` has their entries in
    the master's rows, with a row for each column.
    """

    program: BilevelProgram
    columns: list[Indices]
    copies: Indices
    copied: Indices
    links: Matrix


@dataclass(frozen=True, eq=False)
class Split:
    """The master has the `joining` columns, with the entries `links`, and its rows have the given `sides`.

    Those are the leader's rows that are in no part, and one for each copy, which equates it to its column.
    `multipliers` for them give the bound of the relaxation. If it `falls_apart`, none of the former has a
    column of a part.
    """

    parts: list[Part]
    joining: Indices
    links: Matrix
    sides: Floats
    multipliers: Floats
    falls_apart: bool


def part_labels(program: BilevelProgram) -> Indices | None:
    """The part of each column and row. The leader's own go with a follower if few columns then join them.

    Else each part is one follower, and the leader's decisions and most of its rows stay in the master.
    """
    n, size, bonded = program.n, len(program.lower), np.union1d(*program.bonds)
    may_join = np.append(program.decided, np.zeros(size - n, dtype=bool))
    may_join[bonded] = False
    degrees = np.bincount(program.matrix.indices, minlength=size) * may_join
    busiest = np.argsort(-degrees, kind="stable")[: min(_MOST_JOINING, np.count_nonzero(degrees))]

    def without(left_out: Indices) -> Indices | None:
        return _components(program, ~np.isin(np.arange(size), left_out))

    if without(busiest) is not None:
        count = next(count for count in range(len(busiest) + 1) if without(busiest[:count]) is not None)
        labels = without(busiest[:count])
        assert labels is not None
        # All that has no follower is one more part.
        labels[labels == _MASTER] = labels.max() + 1
        labels[busiest[:count]] = _MASTER
        has_own = np.bincount(
            program.entry_rows[labels[program.matrix.indices] != _MASTER], minlength=size - n
        )
        labels[n:][(has_own == 0) & ~program.followed[n:] & ~np.isin(np.arange(n, size), bonded)] = _MASTER
        return labels if count else None
    is_loose = ~program.followed & ~np.isin(np.arange(size), bonded)
    if (labels := without(np.flatnonzero(may_join | (is_loose & (np.arange(size) >= n))))) is None:
        return None
    row, label = n + program.entry_rows, labels[program.matrix.indices]
    least, greatest = np.full(size, size), np.full(size, _MASTER)
    np.minimum.at(least, row[label != _MASTER], label[label != _MASTER])
    np.maximum.at(greatest, row, label)
    return np.where(is_loose & (least == greatest), greatest, labels)


def _components(program: BilevelProgram, stays: Mask) -> Indices | None:
    """Of what stays, with the label of the master for those without a follower. None if one is too large."""
    n, size, (one, other) = program.n, len(stays), program.bonds
    tails, heads = np.append(n + program.entry_rows, one), np.append(program.matrix.indices, other)
    kept = stays[tails] & stays[heads]
    graph = sparse.csr_matrix(
        (np.ones(np.count_nonzero(kept)), (tails[kept], heads[kept])), shape=(size, size)
    )
    count, labels = connected_components(graph, directed=False)
    sizes = np.bincount(labels[:n][program.followed[:n]], minlength=count)
    if sizes.max(initial=0) >= _LARGEST_SHARE * sizes.sum():
        return None
    # A follower's row without any of its columns still needs its multiplier, and so a part.
    is_part = np.bincount(labels[program.followed], minlength=count) > 0
    return np.where(is_part[labels], labels, _MASTER)


def split_of(program: BilevelProgram, labels: Indices, row_duals: Floats) -> Split:
    """The `row_duals` are those of the high-point relaxation."""
    n, members = program.n, np.flatnonzero(labels != _MASTER)
    joining, rows = np.flatnonzero(labels[:n] == _MASTER), np.flatnonzero(labels[n:] == _MASTER)
    uses, lengths = transposed(rows_of(program.matrix, rows)), np.diff(program.matrix.indptr)[rows]
    sorts: dict[bytes, list[tuple[BilevelProgram, Indices, Floats]]] = {}
    for own in groups(labels[members], members):
        own_rows = rows_of(program.matrix, own[own >= n] - n)
        columns = np.union1d(own[own < n], own_rows.indices)
        is_copy = labels[columns] == _MASTER
        # A row of the master that has only columns which the part copies limits those copies too.
        touched, counts = np.unique(rows_of(uses, columns[is_copy]).indices, return_counts=True)
        covered = rows[touched[counts == lengths[touched]]]
        part = program.part(np.concatenate([columns, np.union1d(own[own >= n], n + covered)]))
        part = replace(part, cost=part.cost * ~is_copy, constant=0.0)
        prices = -weighted_rows(columns_of(own_rows, columns[is_copy]), row_duals[own[own >= n] - n])
        key = fingerprint((part, is_copy, columns[is_copy], rows_of(uses, columns[~is_copy])))
        sorts.setdefault(key, []).append((part, columns, prices))

    count = len(rows) + sum(len(equal[0][2]) for equal in sorts.values())
    parts, first, multipliers = [], len(rows), [row_duals[rows]]
    entries = [entries_of(rows_of(uses, joining))]
    for equal in sorts.values():
        part, columns, _ = equal[0]
        copies = np.flatnonzero(labels[columns] == _MASTER)
        copied, equating = joining.searchsorted(columns[copies]), first + np.arange(len(copies))
        column, row, value = entries_of(rows_of(uses, columns))
        own_entries = (column, row, len(equal) * value * (labels[columns] != _MASTER)[column])
        links = from_entries(joined(own_entries, (copies, equating, np.ones(len(copies)))), (part.n, count))
        together = replace(part, cost=len(equal) * part.cost)
        parts.append(Part(together, [one for _, one, _ in equal], copies, copied, links))
        entries.append((copied, equating, -np.ones(len(copies))))
        multipliers.append(np.sum([prices for *_, prices in equal], axis=0))
        first += len(copies)
    sides = np.zeros((2, count))
    sides[:, : len(rows)] = program.lower[n + rows], program.upper[n + rows]
    links = transposed(from_entries(joined(*entries), (len(joining), count)))
    falls_apart = not rows_of(uses, members[members < n]).nnz
    return Split(parts, joining, links, sides, np.concatenate(multipliers), falls_apart)
