"""Check points, duals and rays against an LP's own data, in floating point with its rounding accounted for.

Every test is relative to the terms of a single row or column, so no choice of units can hide an error.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pyomo_lbp.engines.interface import recession_limits
from pyomo_lbp.program.arrays import FORGIVEN, LEAST_MISS, ROUNDING, Floats, Indices, Matrix, with_data

# Backends leave traces of this size where they mean zero. Removing them only proposes a certificate.
TRACE = 1e-11
_TRACE_SHARE = 1e-3
# A product with a dense copy is quicker if the matrix is tiny, or at least this full and not too large.
_TINY_ENTRIES, _DENSE_SHARE, _MOST_DENSE_ENTRIES = 8000, 0.15, 2_000_000


@dataclass(frozen=True)
class Accuracy:
    """The most that a row, and a column's reduced cost, may be off by, however large its terms.

    The first `finer_rows` rows are held to `finer` instead, as their data alone may be exact.
    """

    primal: float = LEAST_MISS
    dual: float = LEAST_MISS
    finer_rows: int = 0
    finer: float = LEAST_MISS

    def of_sum(self, weights: Floats) -> float:
        """The accuracy of a weighted sum of the rows."""
        is_finer = self.finer_rows and not (np.abs(weights[self.finer_rows :]) > TRACE).any()
        return self.finer if is_finer else self.primal


def is_rounding(miss: float, terms: float, accuracy: float) -> bool:
    """Whether an LP that is empty or unbounded by so little is put down to rounding in its data.

    A datum that should be zero may be a trace instead, so a tiny miss passes whatever its terms.
    """
    return bool(miss <= forgiven(np.asarray(terms), accuracy))


def forgiven(terms: Floats, accuracy: float) -> Floats:
    """For each sum of absolute terms, the largest miss that `is_rounding` accepts."""
    return np.minimum(np.maximum(FORGIVEN * terms, _TRACE_SHARE * accuracy), accuracy)


def resolving(numbers: Floats) -> float:
    """An accuracy at which even the smallest of `numbers` has its say."""
    return min(LEAST_MISS, 1e-5 * float(np.abs(numbers[numbers != 0]).min(initial=1.0)))


@dataclass(slots=True)
class Solution:
    """The answer to a minimisation.

    `value` is +inf if the LP is empty, and -inf if it is unbounded. No point costs less than `bound`.
    `primal` and `dual` list the columns and then the rows. A dual is the derivative of the value by the
    variable's binding bound, and the proof of `bound` uses exactly those that are not zero.
    """

    value: float
    primal: Floats = field(default_factory=lambda: np.empty(0))
    dual: Floats = field(default_factory=lambda: np.empty(0))
    bound: float = -math.inf

    @property
    def optimal(self) -> bool:
        """Whether there is a finite optimum."""
        return math.isfinite(self.value)

    def excess(self, activities: Floats, lower: Floats, upper: Floats) -> Floats:
        """Each variable's share of what a feasible point costs above the bound. None is negative."""
        sides = np.where(self.dual > 0, lower, np.where(self.dual < 0, upper, activities))
        return np.abs(self.dual * (activities - sides))

    def bound_terms(self, lower: Floats, upper: Floats) -> tuple[Floats, float]:
        """Each variable's term in the bound, and all of its rounding.

        Where the LP falls into independent parts, a part's terms less that rounding bound the part's cost.
        """
        terms = self.dual * np.where(self.dual > 0, lower, np.where(self.dual < 0, upper, 0.0))
        return terms, max(terms.sum() - self.bound, 0.0) + ROUNDING * np.abs(terms).sum()


class Tableau(NamedTuple):
    """Identities that hold at every point: the i-th variable asked for is `rates[:, i]` times `others`."""

    others: Indices
    rates: Floats

    def least_rise(
        self, solution: Solution, lower: Floats, upper: Floats, sign: Floats, target: Floats
    ) -> Floats:
        """How far above the solution's bound the cost must be if `sign * (variable - target) <= 0`.

        The other variables have to move off their sides, at best the one with the least dual for its rate.
        The rise is huge if none can move the right way.
        """
        others, rates = self.others, self.rates * sign
        dual, lower, upper, here = (
            solution.dual[others],
            lower[others],
            upper[others],
            solution.primal[others],
        )
        # A variable counts from the side that its dual names, or else from one that it is at.
        at_lower = np.where(dual == 0, here <= lower + TRACE, dual > 0)
        here = np.where(at_lower, lower, np.where((dual < 0) | (here >= upper - TRACE), upper, here))
        way = here.dot(rates) - sign * target - FORGIVEN * (np.abs(here).dot(np.abs(rates)) + np.abs(target))
        price = np.abs(dual) + 1e-100
        falling, rising = ((here > lower) / price)[:, None], ((here < upper) / -price)[:, None]
        fastest = np.maximum.reduce(np.maximum(rates * falling, rates * rising), initial=1e-100)
        rise = np.maximum(way, 0.0) * (1 - 1e-6) / fastest
        # Less is only what is left of the tiny price that stands for a dual of zero.
        return np.where(rise > 1e-50, rise, 0.0)


class Checker:
    """The checks for one matrix."""

    def __init__(self, matrix: Matrix, accuracy: Accuracy) -> None:
        self._accuracy, (m, self._n) = accuracy, matrix.shape
        entries = m * self._n
        if entries <= _TINY_ENTRIES or entries <= min(matrix.nnz / _DENSE_SHARE, _MOST_DENSE_ENTRIES):
            self._rows = matrix.toarray()
            self._row_sizes = np.abs(self._rows)
        else:
            self._rows, self._row_sizes = matrix, with_data(matrix, np.abs(matrix.data))
        self._row_accuracy: Floats | float = accuracy.primal
        if accuracy.finer_rows:
            self._row_accuracy = np.where(np.arange(m) < accuracy.finer_rows, accuracy.finer, accuracy.primal)
        self._columns, self._column_sizes = self._rows.T, self._row_sizes.T

    def point(self, z: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """The columns and rows of `z`, cleaned of traces, if it is feasible."""
        n = self._n
        z = np.minimum(np.maximum(z * (np.abs(z) > TRACE), lower[:n]), upper[:n])
        rows, sizes = self._rows.dot(z), self._row_sizes.dot(np.abs(z))
        inside = np.minimum(np.maximum(rows, lower[n:]), upper[n:])
        allowed = np.minimum(FORGIVEN * sizes, self._row_accuracy - ROUNDING * sizes)
        held = np.abs(rows - inside) <= allowed
        if np.count_nonzero(held) < len(held):
            # Where the terms are huge, only a row with more slack than its rounding is sure to hold.
            held |= np.minimum(rows - lower[n:], upper[n:] - rows) >= ROUNDING * sizes
            if not held.all():
                return None
        return np.concatenate([z, inside])

    def point_or_nearly(self, z: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """The same, or else with its traces if no row is missed by more than is forgiven.

        This is for points that no exact arithmetic can refine, some of whose values may truly be tiny.
        """
        if (clean := self.point(z, lower, upper)) is not None:
            return clean
        n = self._n
        z = np.clip(z, lower[:n], upper[:n])
        rows, sizes = self._rows.dot(z), self._row_sizes.dot(np.abs(z))
        inside = np.clip(rows, lower[n:], upper[n:])
        allowed = forgiven(sizes, float(np.min(self._row_accuracy)))
        return np.concatenate([z, inside]) if (np.abs(rows - inside) <= allowed).all() else None

    def bound(self, cost: Floats, row_duals: Floats, lower: Floats, upper: Floats) -> tuple[float, Floats]:
        """The lower bound that any weights on the rows prove, and the duals of the columns and rows.

        This is the safe bound of Neumaier and Shcherbina (2004), with reduced costs that are mere rounding
        taken as zero, so that it is finite even where columns have no bounds.
        """
        accuracy, magnitude = self._accuracy.dual, np.abs(row_duals)
        magnitude[magnitude <= TRACE] = 0.0
        row_duals = np.copysign(magnitude, row_duals)
        reduced, sizes = cost - self._columns.dot(row_duals), np.abs(cost) + self._column_sizes.dot(magnitude)
        amount, allowed = np.abs(reduced), FORGIVEN * sizes
        hidden = False
        if allowed.dot(allowed) > accuracy**2:  # huge terms, whose rounding may hide a reduced cost's sign
            allowed = np.minimum(allowed, accuracy)
            hidden = bool((ROUNDING * sizes > np.maximum(amount, accuracy)).any())
        reduced[amount <= allowed] = 0.0
        dual = np.concatenate((reduced, row_duals))
        sides = np.zeros(len(dual))
        np.copyto(sides, lower, where=dual > 0)
        np.copyto(sides, upper, where=dual < 0)
        terms = np.concatenate((sizes, magnitude)).dot(np.abs(sides))
        if hidden or terms == math.inf:
            return -math.inf, dual
        return float(dual.dot(sides) - ROUNDING * terms), dual

    def is_empty(self, ray: Floats, lower: Floats, upper: Floats) -> bool:
        """Whether a Farkas ray proves that no point satisfies the rows, by more than is forgiven."""
        ray = ray / (np.abs(ray).max(initial=0.0) or 1.0)
        bound, dual = self.bound(np.zeros(self._n), ray, lower, upper)
        if not bound > 0:
            return False
        terms = np.abs(dual) @ np.abs(np.where(dual > 0, lower, np.where(dual < 0, upper, 0.0)))
        return not is_rounding(bound, float(terms), self._accuracy.of_sum(ray))

    def is_improving_ray(self, ray: Floats, cost: Floats, lower: Floats, upper: Floats) -> bool:
        """Whether no side stops a move along `ray`, and the cost falls by more than is forgiven."""
        ray = ray / (np.abs(ray).max(initial=0.0) or 1.0)
        cleaned = self.point(ray, *recession_limits(self._n, lower, upper))
        if cleaned is None:
            return False
        terms = cost * cleaned[: self._n]
        return not is_rounding(-terms.sum(), np.abs(terms).sum(), self._accuracy.dual)

    def tableau(self, variables: Indices, weights: Floats) -> Tableau:
        """The identities that `weights` on the rows give. A nonbasic variable is left equal to itself."""
        sizes = np.abs(weights)
        sizes[sizes <= TRACE] = 0.0
        weights = np.copysign(sizes, weights)
        # Most variables of a sparse LP appear in no identity, so the others are picked out early.
        column_sizes = self._column_sizes.dot(sizes)
        present = np.concatenate((column_sizes.any(axis=1), sizes.any(axis=1)))
        present[variables] = True
        others = present.nonzero()[0]
        split, places = (
            others.searchsorted(self._n),
            (others.searchsorted(variables), np.arange(len(variables))),
        )
        columns = self._columns.dot(weights)[others[:split]]
        columns[np.abs(columns) <= FORGIVEN * column_sizes[others[:split]]] = 0.0
        rates = np.concatenate((columns, -weights[others[split:] - self._n]))
        absent = rates[places] == 0
        rates *= ~absent / (absent - rates[places])
        rates[places] = absent
        return Tableau(others, rates)
