"""The optimum of a convex QP, from a good guess at the sides that bind there.

Like a backend, this only proposes. It gives up where the guess is poor, and what it finds is checked.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_lbp.engines.context import Context
from pyomo_lbp.lp.certificates import TRACE
from pyomo_lbp.program.arrays import (
    FORGIVEN,
    Floats,
    Indices,
    Mask,
    Matrix,
    entries_of,
    from_entries,
    joined,
    rows_of,
    transposed,
)

# A move of a column or of a dual costs this much, which keeps the equations regular under any guess. The
# second is for a curvature so slight that the first would hold the point back.
_PROXIMAL = (1e-9, 1e-14)
# A guess is corrected at most so often, and given up at so many times the fewest faults that it has had.
_MOST_CORRECTIONS, _WORSE = 10, 4
# A guess that looks right is refined up to so often, until no square's row moves by this share of its terms.
_REFINEMENTS, _SETTLED = 6, 1e-12
# Those terms count as large enough for their square to be this share of the objective.
_LEAST_SHARE = 1e-6
# The ordering for symmetric matrices mostly fills in less, if the diagonal may be the pivot. Where it may
# not, as in a chain of states, the factors are nearly dense. The second ordering allows for any pivots.
_ORDERINGS = (
    {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 1e-4, "options": {"SymmetricMode": True}},
    {"permc_spec": "COLAMD", "diag_pivot_thresh": 1e-2},
)
# The second is tried once the factors have so many times the entries of the equations.
_MUCH_FILL = 10.0
# The work of one factorisation, and that for each entry of its factors.
_TICKS, _TICKS_PER_ENTRY = 400, 0.08


class ActiveSet(NamedTuple):
    """Which columns and rows are held at a side, with the activities and the duals there."""

    is_held: Mask
    primal: Floats
    dual: Floats


class KKTEquations:
    """Those of min cost·z + the sum of weight * row**2 over the `squared` rows, which have no sides."""

    def __init__(self, matrix: Matrix, squared: Indices, least_size: float, context: Context) -> None:
        """`least_size` is the size that the objective is taken to have near zero."""
        self._least_size = least_size
        (m, n), self._context = matrix.shape, context
        self._matrix, self._transposed, self._squared = matrix, transposed(matrix), n + squared
        self._square_sizes = abs(rows_of(matrix, squared))
        (row, column, value), every = entries_of(matrix), np.arange(n + m)
        entries = joined((n + row, column, value), (column, n + row, value), (every, every, np.ones(n + m)))
        self._row, self._column, self._value = entries_of(from_entries(entries, (n + m, n + m)))
        self._diagonal = np.flatnonzero(self._row == self._column)
        self._fill = np.array([0.0, _MUCH_FILL])

    def terms(self, activities: Floats, weight: Floats) -> Floats:
        """The size of the terms in each square's row."""
        least = np.sqrt(_LEAST_SHARE * self._least_size / weight)
        return self._square_sizes @ np.abs(activities[: self._matrix.shape[1]]) + least

    def optimum(
        self, cost: Floats, weight: Floats, lower: Floats, upper: Floats, guess: ActiveSet
    ) -> ActiveSet | None:
        """Solve the equations, and in turn hold the sides that are crossed and free those that pull away."""
        is_fixed, fewest, near = lower == upper, len(lower), TRACE * (1 + np.abs(guess.primal))
        start = np.where(
            guess.primal - lower <= near, lower, np.where(upper - guess.primal <= near, upper, guess.primal)
        )
        here = ActiveSet(
            (guess.is_held & ((start == lower) | (start == upper))) | is_fixed, start, guess.dual
        )
        proximal = _PROXIMAL[0]
        for _ in range(_MOST_CORRECTIONS):
            if (refine := self._factorised(cost, weight, here, proximal)) is None:
                break
            before = np.full(len(weight), np.inf)
            for _ in range(_REFINEMENTS):
                primal, dual = refine()
                inside, pull = np.clip(primal, lower, upper), np.where(here.primal == lower, -dual, dual)
                crossed = ~here.is_held & (np.abs(inside - primal) > TRACE + FORGIVEN * np.abs(primal))
                freed = here.is_held & ~is_fixed & (pull > TRACE)
                if faults := int(np.count_nonzero(crossed | freed)):
                    break
                if (np.abs(primal[self._squared] - before) <= _SETTLED * self.terms(primal, weight)).all():
                    return ActiveSet(here.is_held, np.where(here.is_held, here.primal, primal), dual)
                before = primal[self._squared]
            else:
                if proximal == _PROXIMAL[1]:
                    break
                proximal = _PROXIMAL[1]
            if faults > _WORSE * (fewest + 1):
                break
            fewest, is_held = min(fewest, faults), (here.is_held | crossed) & ~freed
            here = ActiveSet(is_held, np.where(here.is_held, here.primal, inside), np.where(freed, 0.0, dual))
        return None

    def _factorised(
        self, cost: Floats, weight: Floats, guess: ActiveSet, proximal: float
    ) -> Callable[[], tuple[Floats, Floats]] | None:
        """A function that refines the solution once more, and gives its activities and duals."""
        n, matrix, context = len(cost), self._matrix, self._context
        context.remaining()
        used, softness = np.append(~guess.is_held[:n], guess.is_held[n:]), np.zeros(len(guess.primal))
        used[self._squared], softness[self._squared] = True, 0.5 / weight
        value = self._value.copy()
        value[self._diagonal] = np.where(
            softness > 0, softness, np.where(np.arange(len(used)) < n, -proximal, proximal)
        )
        kept, place = used[self._row] & used[self._column], np.cumsum(used, dtype=np.int32) - 1
        size = place[-1] + 1
        starts = np.append(0, np.cumsum(np.bincount(place[self._row[kept]], minlength=size))).astype(np.int32)
        system = sparse.csc_array((value[kept], place[self._column[kept]], starts), shape=(size, size))
        ordering = int(self._fill.argmin())
        try:
            factors = splu(system, relax=1, panel_size=1, **_ORDERINGS[ordering])
        except RuntimeError:
            return None
        self._fill[ordering] = factors.nnz / system.nnz
        context.ticks += _TICKS + _TICKS_PER_ENTRY * factors.nnz
        sides = np.where(softness > 0, 0.0, guess.primal)[n:]
        state = np.append(guess.primal[:n], np.where(used, guess.dual, 0.0)[n:])

        def refine() -> tuple[Floats, Floats]:
            z, y = state[:n], state[n:]
            reduced, rows = cost - self._transposed @ y, matrix @ z
            state[used] += factors.solve(np.append(reduced, sides - rows - softness[n:] * y)[used])
            return np.append(z, matrix @ z), np.append(cost - self._transposed @ y, y)

        return refine
