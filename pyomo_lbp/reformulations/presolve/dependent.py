"""Equalities that are combinations of their level's others.

Such a row cuts nothing off. It is dropped where it hides a network, by giving columns a third entry. The one
dependent balance that a closed network has does no harm, and stays.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_lbp.program.arrays import (
    FORGIVEN,
    LEAST_MISS,
    Floats,
    Indices,
    Mask,
    Matrix,
    connected_parts,
    csr,
    entry_rows,
    groups,
    sums,
    with_data,
)
from pyomo_lbp.reformulations.presolve.working import FREE, WorkingProblem

# Rounds of setting aside the rows that have a column to themselves. More leaves less to factorise.
_PEELINGS = 10
# A connected set of more rows is left as it is, and so is one whose columns hold more entries on average.
# Beyond these the factorisation might not take linear time.
_MOST_ROWS, _MOST_CROWDED = 2000, 50
# The most dependencies that one round looks for in a connected set.
_MOST_SOUGHT = 50
# The Gram matrix is shifted by the first, so that a dependent row has a pivot below the second.
_SHIFT, _SMALL_PIVOT = 1e-12, 1e-7
# A weight below the first share of the largest is noise. Only a row with the second share is dropped.
_NOISE, _LEAST_WEIGHT = 1e-9, 1e-3


def drop_dependent_rows(work: WorkingProblem) -> None:
    """A factorisation proposes each combination, which counts only once it is checked against the rows."""
    lifted, program = work.lifted, work.lifted.program
    chosen, matrix = lifted.is_equality & lifted.may_change & (lifted.row_lengths > 0), program.matrix
    if np.count_nonzero(chosen) < 3:
        return
    # Each level gets its own copy of the columns, so that no combination mixes them.
    column = matrix.indices + program.n * ~lifted.is_follower_row[program.entry_rows]
    apart = csr(matrix.data, column, matrix.indptr, 2 * program.n)
    rows, part = _suspects(apart, chosen)
    if not len(rows):
        return
    core = apart[rows]
    length = np.sqrt(sums(entry_rows(core), core.data**2, len(rows)))
    core, sides = (
        with_data(core, core.data / length[entry_rows(core)]),
        program.lower[program.n + rows] / length,
    )
    combinations = _null_vectors(core, part)
    for members in groups(part, np.arange(len(rows))) if combinations.size else ():
        if (own := combinations[members]).any():
            for row in _dropped(core[members], sides[members], own[:, own.any(axis=0)]):
                work.set_sides(int(rows[members[row]]), FREE)


def _suspects(matrix: Matrix, chosen: Mask) -> tuple[Indices, Indices]:
    """The rows that could be dependent, in connected sets that are no network; and the set of each."""
    row, column, n = entry_rows(matrix), matrix.indices, matrix.shape[1]
    for _ in range(_PEELINGS):
        counts = np.bincount(column[chosen[row]], minlength=n)
        if counts.max() <= 2:
            return row[:0], row[:0]
        alone = row[chosen[row] & (counts[column] == 1)]
        if not len(alone):
            break
        chosen[alone] = False
    part = connected_parts(matrix, chosen, np.ones(n, dtype=bool))
    crowded, entries, products = (
        sums(part[:n], 1.0 * values, len(part)) for values in (counts > 2, counts, counts**2)
    )
    is_wanted = (crowded > 0) & (products <= _MOST_CROWDED * entries)
    is_wanted &= np.bincount(part[n:], minlength=len(part)) <= _MOST_ROWS
    rows = np.flatnonzero(chosen & is_wanted[part[n:]])
    return rows, part[n + rows]


def _null_vectors(core: Matrix, part: Indices) -> Floats:
    """Columns of weights under which the rows nearly cancel. Each serves all the connected sets at once."""
    gram = sparse.csc_matrix(core @ core.T + _SHIFT * sparse.identity(len(part)))
    try:
        factors = splu(gram, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot of exactly zero
        return np.zeros((len(part), 0))
    last = np.flatnonzero(np.abs(factors.U.diagonal())[factors.perm_c] < _SMALL_PIVOT)
    by_part = [rows[:_MOST_SOUGHT] for rows in groups(part[last], last)]
    vectors = np.zeros((len(part), max(map(len, by_part), default=0)))
    for rows in by_part:
        vectors[rows, np.arange(len(rows))] = 1.0
    for _ in range(3 if by_part else 0):  # each pass takes out what the rows do not cancel
        vectors -= factors.solve(core @ (core.T @ vectors))
    return vectors


def _dropped(rows: Matrix, sides: Floats, combinations: Floats) -> list[int]:
    """Rows that can all go. Of each combination it is the one that most crowds its columns."""
    sizes, pattern = abs(rows), with_data(rows, np.ones(rows.nnz))
    counts, dropped = np.bincount(rows.indices, minlength=rows.shape[1]), []
    for k in range(combinations.shape[1]):
        weights = combinations[:, k] / (np.abs(combinations[:, k]).max() or 1.0)
        weights[np.abs(weights) < _NOISE] = 0.0
        crowding = (pattern @ (counts > 2)) / np.diff(rows.indptr) * (np.abs(weights) > _LEAST_WEIGHT)
        row = int(np.lexsort((np.diff(rows.indptr), crowding))[-1])
        cancels = (np.abs(weights @ rows) <= FORGIVEN * (np.abs(weights) @ sizes)).all()
        miss = min(FORGIVEN * float(np.abs(weights) @ np.abs(sides)), _LEAST_WEIGHT * LEAST_MISS)
        if crowding[row] and cancels and abs(weights @ sides) <= miss:
            dropped.append(row)
            counts[rows.indices[rows.indptr[row] : rows.indptr[row + 1]]] -= 1
            combinations[:, k + 1 :] -= np.outer(weights, combinations[row, k + 1 :] / weights[row])
            combinations[row] = 0.0
    return dropped
