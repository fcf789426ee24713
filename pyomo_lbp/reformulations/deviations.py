"""Write an adversary's deviation either way as a rise less a fall, which leaves its set a plain budget."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lbp.program.arrays import (
    FORGIVEN,
    Floats,
    Indices,
    entries_of,
    from_entries,
    joined,
    rows_of,
    shifted,
    transposed,
)
from pyomo_lbp.program.trilevel import TrilevelProgram
from pyomo_lbp.reformulations.base import Reformulation


class RisesAndFalls(Reformulation):
    """Two rows `c - b t <= u <= c + a t` become `u = c + a rise - b fall` and `t = rise + fall`.

    The rise takes the column of u, and the fall that of its size t. That loses no value of u, as long as t
    is in no cost and no follower's row, and all else limits it only from above.
    """

    program: TrilevelProgram

    def __init__(self, program: TrilevelProgram) -> None:
        n, lower, upper = program.n, program.lower.copy(), program.upper.copy()
        self._offset, is_kept = np.zeros(n), np.ones(n, dtype=bool)
        is_free = program.adversarial[:n] & ~program.integer & ~np.isin(np.arange(n), program.prices.first)
        by_column, entries = transposed(program.matrix), []
        for t in np.flatnonzero(is_free & ~program.linking & (program.cost == 0) & (lower[:n] <= 0)).tolist():
            if (found := _deviation(program, rows_of(by_column, np.array([t])).indices, t)) is None:
                continue
            u, centre, up, down, rows = found
            if is_free[u] and is_kept[[u, t]].all() and lower[u] <= centre <= upper[u] and upper[t] >= 0:
                is_kept[[u, t]], self._offset[u] = False, centre
                entries.append(
                    (np.array([u, u, t, t]), np.array([u, t, u, t]), np.array([up, -down, 1.0, 1.0]))
                )
                upper[[u, t]] = np.minimum([(upper[u] - centre) / up, (centre - lower[u]) / down], upper[t])
                lower[[u, t]], lower[n + rows], upper[n + rows] = 0.0, -np.inf, np.inf
        kept = np.flatnonzero(is_kept)
        self._columns = from_entries(joined((kept, kept, np.ones(len(kept))), *entries), (n, n))
        self.program, self.cost_offset = program, float(program.cost @ self._offset)
        if entries:
            terms, matrix = (
                np.append(np.zeros(n), program.matrix @ self._offset),
                program.matrix @ self._columns,
            )
            self.program = replace(
                program,
                matrix=from_entries(entries_of(matrix), matrix.shape),
                lower=shifted(lower, terms),
                upper=shifted(upper, terms),
                cost=program.cost @ self._columns,
                constant=program.constant + self.cost_offset,
            )
            has_side = np.isfinite([self.program.lower, self.program.upper]).any(axis=0)
            self.program = self.program.part(np.flatnonzero(has_side | (np.arange(len(lower)) < n)))

    def to_original(self, z: Floats) -> Floats:
        return self._columns @ z[: self.program.n] + self._offset

    def from_original(self, z: Floats) -> Floats:
        """Only the plan is kept."""
        return np.where(self.program.planned[: len(z)], z, 0.0)


def _deviation(
    program: TrilevelProgram, rows: Indices, t: int
) -> tuple[int, float, float, float, Indices] | None:
    """u, c, a, b and the two rows, if those alone of the `rows` with t limit it from below."""
    n, sides = program.n, []
    for row in rows.tolist():
        own = rows_of(program.matrix, np.array([row]))
        (weight,), others = own.data[own.indices == t], own.indices != t
        side, other_side = (program.lower, program.upper) if weight > 0 else (program.upper, program.lower)
        if np.isfinite(side[n + row]):
            if others.sum() != 1 or np.isfinite(other_side[n + row]):
                return None
            # The side reads u - centre <= slope * t if the slope is positive, and >= otherwise.
            (factor,), (u,) = own.data[others], own.indices[others]
            sides.append((-weight / factor, side[n + row] / factor, int(u), row))
    if len(sides) != 2:
        return None
    (down, centre, u, first), (up, other_centre, other, second) = sorted(sides)
    if u != other or not down < 0 < up or abs(centre - other_centre) > FORGIVEN * abs(centre):
        return None
    return u, centre, up, -down, np.array([first, second])
