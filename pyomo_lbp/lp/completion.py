"""Values for the binaries that a point lacks."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_lbp.program.arrays import Floats, Mask, columns_of, rows_of
from pyomo_lbp.program.problem import Problem

# The search for them ends after so many nodes. What it has by then is only a worse guess.
_NODES = 1000


def with_best_binaries(problem: Problem, z: Floats, missing: Mask) -> Floats:
    """The point with those values for the `missing` binaries under which it misses the rows least."""
    if not missing.any():
        return z
    n, columns, known = problem.n, np.flatnonzero(missing), np.where(missing, 0.0, z)
    entries, rest = columns_of(problem.matrix, columns), problem.row_values(known)
    rows = np.flatnonzero((np.diff(entries.indptr) > 0) & np.isfinite(rest))
    known[columns] = problem.lower[columns]
    if not len(rows):
        return known
    each, misses = sparse.identity(len(rows)), np.ones(2 * len(rows))
    sides = (side[n + rows] - rest[rows] for side in (problem.lower, problem.upper))
    found = milp(
        np.append(0 * columns, misses),
        constraints=LinearConstraint(
            sparse.csr_matrix(sparse.hstack([rows_of(entries, rows), each, -each])), *sides
        ),
        integrality=np.append(np.ones(len(columns)), 0 * misses),
        bounds=Bounds(
            np.append(problem.lower[columns], 0 * misses), np.append(problem.upper[columns], np.inf * misses)
        ),
        options={"node_limit": _NODES},
    )
    if found.x is not None:
        known[columns] = np.rint(found.x[: len(columns)]) + 0.0
    return known
