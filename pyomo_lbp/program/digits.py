"""The binary expansion of integer columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_lbp.program.arrays import NO_INDICES, Floats, Indices, positions


@dataclass(frozen=True, eq=False)
class Digits:
    """Binary columns that spell integer ones: `column` is bit number `position` of `z[integer] - least`."""

    column: Indices
    integer: Indices
    least: Floats
    position: Indices

    @classmethod
    def none(cls) -> Digits:
        """No columns."""
        return cls(NO_INDICES, NO_INDICES, np.zeros(0), NO_INDICES)

    def among(self, columns: Indices) -> Digits:
        """Those in a part with these columns, in its numbers."""
        kept, column = positions(self.column, columns)
        return Digits(column, columns.searchsorted(self.integer[kept]), self.least[kept], self.position[kept])

    def spelt(self, z: Floats) -> Floats:
        """The point with its digits set to match its integers."""
        if not len(self.column):
            return z
        z, excess = z.copy(), np.rint(z[self.integer] - self.least).astype(np.int64)
        z[self.column] = (excess >> self.position) & 1
        return z
