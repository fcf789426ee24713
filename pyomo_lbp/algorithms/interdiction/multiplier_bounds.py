"""Proved bounds on the multipliers: on what it costs the followers to give way to an attack.

If a response misses a side by v, the followers can meet that side for at most M v more, provided that
they have a response at all. Equivalently, some optimal multiplier of the side is at most M.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Protocol

import numpy as np

from pyomo_lbp.algorithms.interdiction.attacks import Attacks
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.context import Context
from pyomo_lbp.lp.highs import HighsBackend
from pyomo_lbp.lp.interface import recession_limits
from pyomo_lbp.program.arrays import (
    FORGIVEN,
    ROUNDING,
    Floats,
    Indices,
    Mask,
    connected_parts,
    entry_rows,
    sums,
)
from pyomo_lbp.program.networks import flow_per_unit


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
        reduction = attacks.reduction
        assert attacks.opposition is not None
        self._sides, self._harm = reduction.moving, attacks.opposition.harm
        self._matrix, self._context = reduction.matrix, context
        strongest = self._sides.rhs(attacks.decision(attacks.most))
        self._cone = recession_limits(len(self._harm), *reduction.follower_limits(strongest), reach=math.inf)
        self._widest = np.array(reduction.follower_limits(self._sides.rhs(attacks.base)))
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
        """In a network, flow is rerouted around simple cycles, none of which costs more than all arcs do."""
        rows = self._limiting_rows()
        return np.minimum(
            self._by_cycles(rows, self._harm), self._by_cycles(*self._without_definitions(rows))
        )

    def _by_cycles(self, rows: Mask, harm: Floats) -> Floats:
        multipliers, n = np.full(len(self._sides), math.inf), len(harm)
        flow = flow_per_unit(matrix := self._matrix[np.flatnonzero(rows)])
        if flow is not None:
            part = connected_parts(matrix, rows[rows], np.ones(n, dtype=bool))[:n]
            all_arcs = sums(part, np.abs(harm) / flow, sum(matrix.shape))[part] * flow * (1 + FORGIVEN)
            on_arc = self._sides.constraint < n
            multipliers[on_arc] = all_arcs[self._sides.constraint[on_arc]] / np.abs(
                self._sides.weight[on_arc]
            )
        return multipliers

    def _limiting_rows(self) -> Mask:
        """The rows on which the followers have a side. Every moving side is finite at the base too."""
        return np.isfinite(self._widest).any(axis=0)[len(self._harm) :]

    def _without_definitions(self, rows: Mask) -> tuple[Mask, Floats]:
        """The rows without those that only define a column, and the harm with those columns substituted.

        An equality only defines a column, such as a total, if that is in no other row and its bounds are
        implied.
        """
        matrix, harm, n = self._matrix, self._harm.copy(), len(self._harm)
        (lower, upper), rows = self._widest, rows.copy()
        is_attacked = np.isin(np.arange(len(lower)), self._sides.constraint)
        counted = rows[entry_rows(matrix)]
        alone = (np.bincount(matrix.indices[counted], minlength=n) == 1) & ~is_attacked[:n]
        for entry in np.flatnonzero(counted & alone[matrix.indices]).tolist():
            row, column = int(matrix.indptr.searchsorted(entry, side="right")) - 1, matrix.indices[entry]
            if not rows[row] or lower[n + row] < upper[n + row] or is_attacked[n + row]:
                continue
            span = slice(matrix.indptr[row], matrix.indptr[row + 1])
            columns, shares = matrix.indices[span], matrix.data[span] / matrix.data[entry]
            ends = np.sort(-shares * np.array([lower[columns], upper[columns]]), axis=0)
            least, greatest = lower[n + row] / matrix.data[entry] + ends[:, columns != column].sum(axis=1)
            if lower[column] <= least and greatest <= upper[column]:
                rows[row] = False
                harm[columns] -= harm[column] * shares
        return rows, harm

    @cached_property
    def _lp(self) -> LinearProgram:
        return LinearProgram(self._matrix, HighsBackend(), self._context)
