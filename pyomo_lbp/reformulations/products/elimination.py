"""A small quadratic form on the points that meet some equalities, by eliminating a column for each.

With E z = e, let K give the eliminated columns from E z, and P = I - K E. Then z = P z + K E z, and so
z·Qz = (P z)·Q (P z) + e·K'Q (I + P) z. The first term is the *reduced* form, and the second is linear.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import qr

from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import FORGIVEN, Entries, Floats, Mask

# A row is dependent if the others leave less than this share of it.
_DEPENDENT = 1e-9
# A column that is in no product is so many times more welcome as a pivot, since it causes no fill.
_WELCOME = 100.0


class Elimination:
    """`rows` are the independent ones of the dense `equalities`, and `projection` is P."""

    def __init__(self, equalities: Floats, is_factor: Mask) -> None:
        n = len(is_factor)
        self.rows, self._lifting = np.zeros(0, dtype=int), np.zeros((n, 0))
        self.projection: Floats = np.eye(n)
        if not len(equalities):
            return
        level = equalities / np.abs(equalities).max(axis=1, keepdims=True)
        triangle, order = qr(level.T, mode="r", pivoting=True)
        self.rows = order[: np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT)]
        _, order = qr(level[self.rows] * np.where(is_factor, 1.0, _WELCOME), mode="r", pivoting=True)
        pivots, kept = order[: len(self.rows)], equalities[self.rows]
        self._lifting = np.zeros((n, len(pivots)))
        inverse = np.linalg.inv(kept[:, pivots])
        self._lifting[pivots] = _cleaned(inverse, np.abs(inverse) @ np.abs(kept[:, pivots]) @ np.abs(inverse))
        self.projection = _cleaned(np.eye(n) - self._lifting @ kept, np.abs(self._lifting) @ np.abs(kept))
        self.projection[:, pivots] = 0.0
        if _cleaned(kept @ self.projection, np.abs(kept) @ np.abs(self.projection)).any():
            raise NumericalError("The equalities are too nearly dependent to eliminate columns by.")

    def reduced(self, terms: Entries) -> Floats:
        """The symmetric matrix of the reduced form. Each term is two columns and a coefficient."""
        first, second, coefficient = terms
        left, right = self.projection[first].T * coefficient / 2, self.projection[second]
        half, sizes = left @ right, np.abs(left) @ np.abs(right)
        return _cleaned(half + half.T, sizes + sizes.T)

    def multiples(self, form: Floats) -> Floats:
        """K'Q (I + P), which has the weight of each of the `rows` times each column."""
        both = np.eye(len(form)) + self.projection
        return _cleaned(self._lifting.T @ form @ both, np.abs(self._lifting).T @ np.abs(form) @ np.abs(both))


def _cleaned(total: Floats, terms: Floats) -> Floats:
    return np.where(np.abs(total) <= FORGIVEN * terms, 0.0, total)
