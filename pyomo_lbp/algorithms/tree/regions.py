"""Nodes that have rows of their own, some of which are strict."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.tree.cuts import Cuts
from pyomo_lbp.algorithms.tree.nodes import Node, State
from pyomo_lbp.algorithms.tree.relaxation import Relaxation
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.interface import Limits
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import (
    ROUNDING,
    Floats,
    Indices,
    csr,
    entries_of,
    from_entries,
    joined,
)

# A strict side that holds by no more than this share of its size is taken to fail by rounding.
_THIN = 1e-9


class Side(NamedTuple):
    """`values · z[columns] >= floor`. If it has a `size`, it is strict, and margins are shares of that."""

    columns: Indices
    values: Floats
    floor: float
    size: float = 0.0

    def slack(self, z: Floats) -> float:
        """By how much a point passes the floor."""
        return float(self.values @ z[self.columns]) - self.floor


@dataclass(slots=True)
class RegionNode(Node):
    """`tags` are a handler's notes on the branches that led here."""

    sides: tuple[Side, ...] = field(compare=False, default=())
    tags: frozenset[bytes] = field(compare=False, default=frozenset())

    def is_clear(self, z: Floats, margin: float) -> bool:
        """Whether a point meets each strict side with this margin."""
        return all(side.slack(z) >= margin * side.size for side in self.sides if side.size)


class RegionRelaxation(Relaxation):
    """A node's sides are the last rows of its LP. Strict ones count as weak, which bounds an infimum."""

    _sides: tuple[Side, ...] = ()
    _own: LinearProgram | None = None

    @property
    def lp(self) -> LinearProgram:
        """That of the last node that was solved."""
        if self._sides and self._own is None:
            sides, plain = self._sides, self._pool.lp
            values, columns = (
                np.concatenate(part) for part in zip(*((s.values, s.columns) for s in sides), strict=True)
            )
            starts = np.cumsum([0, *(len(side.columns) for side in sides)])
            self._own = plain.with_rows(csr(values, columns, starts, plain.matrix.shape[1]))
        return self._own or self._pool.lp

    def root(self, bound: float, state: State, basis: object = None) -> Node:
        root = super().root(bound, state, basis)
        return RegionNode(root.bound, root.state, root.box, root.basis)

    def limits(self, node: Node, margin: float = 0.0) -> Limits:
        """The LP's bounds at a node, with a margin on its strict sides."""
        assert isinstance(node, RegionNode)
        lower, upper = super().limits(node)
        floors = [side.floor + margin * side.size for side in node.sides]
        return np.append(lower, floors), np.append(upper, np.full(len(floors), np.inf))

    def without_cuts(self, limits: Limits) -> Limits:
        """The last node's limits, with no floor on any cut."""
        lower, end = limits[0].copy(), sum(self._pool.lp.matrix.shape)
        lower[end - len(self._pool) : end] = -np.inf
        return lower, limits[1]

    def add_cuts(self, cuts: Cuts, last: Solution) -> None:
        super().add_cuts(cuts, replace(last, dual=last.dual[: sum(self._pool.lp.matrix.shape)]))
        self._own = None

    def solve(self, node: Node, cutoff: float, limits: Limits | None = None) -> Solution:
        assert isinstance(node, RegionNode)
        if node.sides is not self._sides:
            self._sides, self._own, self.last_basis = node.sides, None, None
        return super().solve(node, cutoff, limits)

    def least(self, node: RegionNode, side: Side) -> float:
        """A bound on a side's slack within the last node."""
        cost, self.last_basis = np.zeros(len(self.cost)), None
        cost[side.columns] = side.values
        return self.lp.least_cost(cost, *self.limits(node)) - side.floor

    def widest_margin(self, node: RegionNode) -> float:
        """A bound, up to 1, on the margin of the last node's points. Zero if its strict sides leave none."""
        (m, n), (lower, upper) = self.lp.matrix.shape, self.limits(node)
        sizes, floors = np.array([(side.size, side.floor) for side in node.sides]).T
        rows = np.arange(m - len(sizes), m)
        lower[n + rows] += np.maximum(_THIN * sizes, ROUNDING * np.abs(floors)) * (sizes > 0)
        matrix = from_entries(joined(entries_of(self.lp.matrix), (rows, 0 * rows + n, -sizes)), (m, n + 1))
        lp = LinearProgram(matrix, HighsBackend(), self.lp.context)
        limits = np.insert(lower, n, -1.0), np.insert(upper, n, 1.0)
        return max(-lp.find_bound(np.append(np.zeros(n), -1.0), *limits).bound, 0.0)
