"""Optimisation-based bound tightening (Gleixner, Berthold, Müller and Weltge, 2017).

Each factor q of a product gets the bounds min q and max q, over the relaxation within a box of decisions.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.kinds.priced.spatial.factors import Forms
from pyomo_lbp.algorithms.kinds.priced.strong_duality import StrongDuality
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.interface import Limits, recession_limits
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Floats, Indices, csr, entry_rows, from_dense, stacked, sums
from pyomo_lbp.reformulations.products.bounds import BOUND_GRID

# A range that is narrower than this share of its size is not worth an LP.
_NARROW = 1e-6
# A form that gains less than this along a ray is taken not to.
_LEAST_GAIN = 1e-9
_NO_PART = -1

# The last basis for each LP of a round, by turn and side.
Bases = dict[tuple[int, int], object]


class Obbt:
    """One LP bounds a form of every follower at once, as each has its own copy of the leader's variables.

    That leaves out the leader's rows. A single follower keeps them, and the cutoff as one more.
    `part` is the follower of each column and row of the `duality`'s program, and negative for the leader's.
    """

    def __init__(self, duality: StrongDuality, part: Indices, forms: Forms, context: Context) -> None:
        self.forms, self._duality, program, terms = forms, duality, duality.program, duality.terms
        n, self._turn = program.n, forms.turn
        # The rows are the program's, the cutoff, and the planes.
        fixed = stacked(program.matrix, from_dense(program.cost[None]))
        matrix = stacked(fixed, duality.planes(program.lower, program.upper).rows)
        part = np.concatenate([part, [_NO_PART], terms.place, terms.place])
        part[~np.isin(part, terms.place)] = _NO_PART
        if (terms.place == terms.place[0]).all():
            part[:] = terms.place[0]
        rows, of_entry = np.flatnonzero(part[n:] >= 0), part[n + entry_rows(matrix)].astype(np.int64)
        is_kept = of_entry >= 0
        keys = np.append((of_entry * n + matrix.indices)[is_kept], forms.part[forms.form] * n + forms.column)
        copies, column = np.unique(keys, return_inverse=True)
        starts = np.append(0, np.cumsum(np.diff(matrix.indptr)[rows]))
        self._pattern = column[: starts[-1]], starts, len(copies)
        self._lp = LinearProgram(csr(matrix.data[is_kept], *self._pattern), HighsBackend(), context)
        self._lp.expect_restarts()
        # For a node that has come from another process, and so has no bases of its own.
        self._last_bases: Bases = {}
        self._fixed_data, self._columns = fixed.data[is_kept[: fixed.nnz]], column[starts[-1] :]
        # What each column and row of the LP is a copy of, and whose it is.
        self._origin = np.append(copies % n, n + rows)
        self._part = np.append(copies // n, part[n + rows])

    @property
    def lps(self) -> int:
        """The most LPs in one round."""
        return 2 * (int(self._turn.max()) + 1)

    def bounds(self, limits: Limits, cutoff: float, bases: Bases) -> Floats | None:
        """Bounds on the columns of the forms, within `limits` on the program. None if that has no point."""
        forms, (lower, upper) = self.forms, limits
        planes = self._duality.planes(lower, upper)
        self._lp.change_matrix(csr(np.append(self._fixed_data, planes.rows.data), *self._pattern))
        widths = upper[forms.column] - lower[forms.column]
        sizes = np.abs(np.clip(0.0, lower[forms.column], upper[forms.column]))
        is_wide = sums(forms.form, 1.0 * (widths > _NARROW * (1 + sizes)), len(forms)) > 0
        lower = np.concatenate([lower, [-np.inf], planes.floor])[self._origin]
        upper = np.concatenate([upper, [cutoff], np.full(len(planes.floor), np.inf)])[self._origin]
        least, starts = np.full((2, len(forms)), -np.inf), self._last_bases | bases
        for turn in np.unique(self._turn[is_wide]).tolist():
            for side in (0, 1):
                chosen = np.flatnonzero(is_wide & (self._turn == turn))
                self._lp.restart(starts.get((turn, side)))
                try:
                    found = self._least(chosen, 1 - 2 * side, (lower, upper))
                except NumericalError:
                    continue
                if found is None:
                    return None
                least[side, chosen] = found
                bases[turn, side] = self._last_bases[turn, side] = self._lp.basis()
        least = np.floor(least / BOUND_GRID) * BOUND_GRID
        return None if (least[0] > -least[1]).any() else forms.column_bounds(least[0], -least[1])

    def _least(self, chosen: Indices, sign: int, limits: Limits) -> Floats | None:
        """A proved bound on `sign` times each of some forms, which belong to different followers."""
        forms, n = self.forms, self._lp.matrix.shape[1]
        cost, is_chosen = np.zeros(n), np.isin(forms.form, chosen)
        cost[self._columns[is_chosen]] = sign * forms.weight[is_chosen]
        is_bounded, found = np.ones(len(chosen), dtype=bool), self._lp.find_bound(cost, *limits)
        if found.value == -math.inf and len(chosen) > 1:  # the forms that no ray lowers still have bounds
            ray = self._lp.guess(cost, *recession_limits(n, *limits))
            if ray.optimal:
                has_ray = self._by_part(cost * ray.primal[:n]) < -_LEAST_GAIN
                is_bounded = ~has_ray[forms.part[chosen]]
                found = self._lp.find_bound(np.where(has_ray[self._part[:n]], 0.0, cost), *limits)
        if found.value == math.inf:
            return None
        if found.bound == -math.inf:
            return np.full(len(chosen), -np.inf)
        terms, rounding = found.bound_terms(*limits)
        return np.where(is_bounded, self._by_part(terms)[forms.part[chosen]] - rounding, -np.inf)

    def _by_part(self, values: Floats) -> Floats:
        return sums(self._part[: len(values)], values, int(self._part.max()) + 1)
