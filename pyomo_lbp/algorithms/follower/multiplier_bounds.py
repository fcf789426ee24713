"""Proved bounds on the multipliers: on what it costs the followers to give way to an attack.

If a response misses a side by v, the followers can meet that side for at most M v more, provided that
they have a response at all. Equivalently, some optimal multiplier of the side is at most M.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Protocol

import numpy as np

from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.interface import recession_limits
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import (
    FORGIVEN,
    ROUNDING,
    Floats,
    Indices,
    Matrix,
    connected_parts,
    sums,
    transposed,
)
from pyomo_lbp.program.networks import arcs_of


class MultiplierBounds(Protocol):
    """Proved bounds on the multipliers of the moving sides."""

    def of(self, sides: Indices) -> Floats:
        """Those of some sides."""


class LpMultiplierBounds:
    """Those of followers that minimise `cost` over the free columns. They hold at every decision."""

    def __init__(self, parametric: ParametricLp, cost: Floats, context: Context) -> None:
        self._sides, self._cost = parametric.moving, cost
        self._matrix, self._context = parametric.matrix, context
        # Only which of these are finite matters, and no decision changes that.
        self._limits = np.array(parametric.follower_limits(np.zeros(len(self._sides))))
        self._cone = recession_limits(len(cost), self._limits[0], self._limits[1], reach=math.inf)
        self._detours = np.full(len(self._sides), math.nan)
        self._directions: dict[tuple[int, bool], tuple[Indices, Floats] | None] = {}

    def of(self, sides: Indices) -> Floats:
        """The lower of the two bounds below for each of `sides`, infinite where neither exists."""
        return np.minimum(self.by_detour(sides), self.in_network[sides])

    def by_detour(self, sides: Indices) -> Floats:
        """The cost of a direction that eases the side and that nothing stops, like a slower twin arc."""
        for side in sides[np.isnan(self._detours[sides])].tolist():
            self._detours[side] = math.inf
            if (found := self.detour(side)) is not None:
                terms = self._cost[found[0]] * found[1] / abs(self._sides.weight[side])
                self._detours[side] = max(terms.sum() + ROUNDING * np.abs(terms).sum(), 0.0)
        return self._detours[sides]

    def detour(self, side: int) -> tuple[Indices, Floats] | None:
        """The columns and steps of the cheapest such direction, which moves the side's constraint by 1."""
        key = int(self._sides.constraint[side]), bool(self._sides.weight[side] > 0)
        if key not in self._directions:
            self._directions[key] = self._direction(key[0], 1.0 if key[1] else -1.0)
        return self._directions[key]

    def _direction(self, constraint: int, sign: float) -> tuple[Indices, Floats] | None:
        n, (lower, upper) = len(self._cost), self._cone
        if self._are_boxed:  # only the side's own column can move
            if constraint >= n:
                return None
            entries = slice(*self._by_column.indptr[constraint : constraint + 2])
            rows, changes = n + self._by_column.indices[entries], sign * self._by_column.data[entries]
            is_open = ((lower[rows] <= changes) & (changes <= upper[rows])).all()
            return (np.array([constraint]), np.array([sign])) if is_open else None
        lower, upper = lower.copy(), upper.copy()
        lower[constraint] = upper[constraint] = sign
        found = self._lp.find_point(self._cost, lower, upper)
        steps, whole = found.primal[:n], np.rint(found.primal[:n])
        steps = np.where(np.abs(steps - whole) <= 4 * ROUNDING, whole, steps)
        return (np.flatnonzero(steps), steps[steps != 0]) if found.optimal else None

    @cached_property
    def _are_boxed(self) -> bool:
        return bool(np.isfinite(self._limits[:, : len(self._cost)]).all())

    @cached_property
    def _by_column(self) -> Matrix:
        return transposed(self._matrix)

    @cached_property
    def in_network(self) -> Floats:
        """In a network, flow is rerouted around simple cycles.

        Of the arcs that leave a node, such a cycle takes at most one forwards and one backwards. The same
        goes for the arcs that enter it. The slack of a node's row is an arc to the outside.
        """
        n, constraint = len(self._cost), self._sides.constraint
        rows = np.flatnonzero(np.isfinite(self._limits).any(axis=0)[n:])  # those with a follower's side
        matrix = self._matrix[rows]
        if (arcs := arcs_of(matrix)) is None:
            return np.full(len(self._sides), math.inf)
        m, costs = matrix.shape[0], self._cost / arcs.flow
        part, dearest = connected_parts(matrix, np.ones(m, dtype=bool), np.ones(n, dtype=bool)), []
        for end in (arcs.tail, arcs.head):
            # Each connected part has an outside of its own.
            node, extremes = np.where(end < m, end, m + part[:n]), np.zeros((2, m + len(part)))
            np.maximum.at(extremes[0], node, costs)
            np.maximum.at(extremes[1], node, -costs)
            dearest.append(sums(np.append(part[n:], np.arange(len(part))), extremes.sum(axis=0), len(part)))
        by_constraint = np.full(self._limits.shape[1], math.inf)
        by_constraint[np.append(np.arange(n), n + rows)] = np.minimum(*dearest)[part] * np.append(
            arcs.flow, np.abs(arcs.scales)
        )
        return by_constraint[constraint] * (1 + FORGIVEN) / np.abs(self._sides.weight)

    @cached_property
    def _lp(self) -> LinearProgram:
        return LinearProgram(self._matrix, HighsBackend(), self._context)
