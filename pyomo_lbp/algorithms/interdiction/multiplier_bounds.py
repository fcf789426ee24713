"""Proved bounds on the multipliers: on what it costs the followers to give way to an attack.

If a response misses a side by v, the followers can meet that side for at most M v more, provided that
they have a response at all. Equivalently, some optimal multiplier of the side is at most M.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Protocol

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.interdiction.pool import shortfall
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.interface import recession_limits
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import (
    FORGIVEN,
    ROUNDING,
    Floats,
    Indices,
    connected_parts,
    sums,
)
from pyomo_lbp.program.networks import arcs_of


def is_pure_interdiction(attacks: Attacks) -> bool:
    """Whether binary attacks only shrink the sets of opposed followers, with one attack on each side."""
    simple = (attacks.most <= 1).all() and (np.diff(attacks.adverse.indptr) == 1).all()
    return bool(attacks.is_whole and attacks.opposition is not None and attacks.only_shrink and simple)


class MultiplierBounds(Protocol):
    """Proved bounds on the multipliers of the moving sides."""

    def of(self, sides: Indices) -> Floats:
        """Those of some sides."""


class LpMultiplierBounds:
    """Those of a pure interdiction with LP followers, in units of the leader's cost."""

    def __init__(self, attacks: Attacks, context: Context) -> None:
        parametric = attacks.parametric
        assert attacks.opposition is not None
        self._sides, self._harm = parametric.moving, attacks.opposition.harm
        self._matrix, self._context = parametric.matrix, context
        strongest = self._sides.rhs(attacks.decision(attacks.most))
        self._cone = recession_limits(len(self._harm), *parametric.follower_limits(strongest), reach=math.inf)
        self._widest = np.array(parametric.follower_limits(self._sides.rhs(attacks.base)))
        self._detours = np.full(len(self._sides), math.nan)

    def of(self, sides: Indices) -> Floats:
        """The lower of the two bounds below for each of `sides`, infinite where neither exists."""
        return np.minimum(self.by_detour(sides), self.in_network[sides])

    def by_detour(self, sides: Indices) -> Floats:
        """The cost of a direction that eases the side and that nothing stops, like a slower twin arc."""
        for side in sides[np.isnan(self._detours[sides])].tolist():
            (lower, upper), constraint = (limit.copy() for limit in self._cone), self._sides.constraint[side]
            lower[constraint] = upper[constraint] = 1 / self._sides.weight[side]
            found = self._lp.find_point(self._harm, lower, upper)
            rounding = (
                ROUNDING * np.abs(self._harm) @ np.abs(found.primal[: len(self._harm)])
                if found.optimal
                else 0.0
            )
            self._detours[side] = max(found.value + rounding, 0.0)
        return self._detours[sides]

    @cached_property
    def in_network(self) -> Floats:
        """In a network, flow is rerouted around simple cycles.

        Of the arcs that leave a node, such a cycle takes at most one forwards and one backwards. The same
        goes for the arcs that enter it.
        """
        n, constraint = len(self._harm), self._sides.constraint
        multipliers = np.full(len(self._sides), math.inf)
        # The rows on which the followers have a side. Every moving side is finite at the base too.
        matrix = self._matrix[np.flatnonzero(np.isfinite(self._widest).any(axis=0)[n:])]
        if (arcs := arcs_of(matrix)) is None:
            return multipliers
        m, costs = matrix.shape[0], self._harm / arcs.flow
        part, dearest = connected_parts(matrix, np.ones(m, dtype=bool), np.ones(n, dtype=bool)), []
        for end in (arcs.tail, arcs.head):
            # Each connected part has an outside of its own.
            node, extremes = np.where(end < m, end, m + part[:n]), np.zeros((2, m + len(part)))
            np.maximum.at(extremes[0], node, costs)
            np.maximum.at(extremes[1], node, -costs)
            dearest.append(sums(np.append(part[n:], np.arange(len(part))), extremes.sum(axis=0), len(part)))
        by_arc, on_arc = np.minimum(*dearest)[part[:n]] * arcs.flow * (1 + FORGIVEN), constraint < n
        multipliers[on_arc] = by_arc[constraint[on_arc]] / np.abs(self._sides.weight[on_arc])
        return multipliers

    @cached_property
    def _lp(self) -> LinearProgram:
        return LinearProgram(self._matrix, HighsBackend(), self._context)


def with_detours(attacks: Attacks, oracle: Oracle) -> LpMultiplierBounds | None:
    """The bounds, for a pure interdiction with a budget, if a first response has a detour for each attack."""
    if not (is_pure_interdiction(attacks) and len(attacks.budget_rows)):
        return None
    multipliers, moving = LpMultiplierBounds(attacks, oracle.context), attacks.parametric.moving
    rhs = moving.rhs(attacks.base)
    feasible = oracle.some_response(rhs)
    if not feasible.optimal:
        return None
    in_the_way = shortfall(attacks, moving.lhs(feasible.primal), rhs, attacks.most).nonzero()[0]
    return (
        multipliers if all(np.isfinite(multipliers.by_detour(side)) for side in in_the_way[:, None]) else None
    )
