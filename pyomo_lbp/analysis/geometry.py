"""The vertices and faces of a program in two or three columns, for drawing."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import ModelError
from pyomo_lbp.program.arrays import Floats, Indices, Mask
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.pairs import all_pairs
from pyomo_lbp.reformulations.scaling import scale

_NEAR = 1e-7
_MOST_SIDES = 100


class Geometry:
    """Z as a polytope. An unbounded Z is cut off beyond its last vertex; `artificial` marks the cut.

    `vertices` are in the user's units, and a face is the array of the numbers of its vertices.
    """

    def __init__(self, original: BilevelProgram) -> None:
        scaled = scale(original)
        program, n = scaled.program, original.n
        self._polyhedra = Polyhedra(program, HighsBackend(), Context(), all_pairs(program))
        anywhere = self._polyhedra.primal.solve(np.zeros(n), program.lower, program.upper)
        if not anywhere.optimal:
            raise ModelError("No point satisfies the rows and bounds, so there is nothing to draw.")
        real, _ = _vertices(program)
        seen = np.vstack([real, anywhere.primal[:n]])
        margin = 0.5 * max(np.ptp(seen, axis=0).max(), 1.0)
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[:n] = np.maximum(lower[:n], seen.min(axis=0) - margin)
        upper[:n] = np.minimum(upper[:n], seen.max(axis=0) + margin)
        self._points, self._active = _vertices(replace(program, lower=lower, upper=upper))
        self.vertices = self._points * scaled.unit[:n] + 0.0
        self.artificial = np.array(
            [not np.isclose(real, z, atol=_NEAR).all(axis=1).any() for z in self._points]
        )
        self.costs = self._points @ program.cost

    def faces(self, dimension: int) -> list[Indices]:
        """The faces of one dimension. Those of a polygon list its vertices in order around it."""
        found: dict[bytes, Indices] = {}
        sides, n = self._active.shape[1], self._points.shape[1]
        for chosen in itertools.combinations(range(sides), n - dimension) if dimension <= n else ():
            members = np.flatnonzero(self._active[:, list(chosen)].all(axis=1))
            if len(members) > dimension and members.tobytes() not in found:
                offsets = self._points[members] - self._points[members].mean(axis=0)
                if np.linalg.matrix_rank(offsets, tol=_NEAR) == dimension:
                    plane = offsets @ np.linalg.svd(offsets)[2][:2].T
                    found[members.tobytes()] = members[np.argsort(np.arctan2(plane[:, 1], plane[:, 0]))]
        return list(found.values())

    def is_bilevel_feasible(self, face: Indices) -> bool:
        """Whether the follower would choose the centre of a face, and so all of it."""
        polyhedra = self._polyhedra
        slack = polyhedra.pairs.slack(polyhedra.program.activities(self._points[face].mean(axis=0)))
        return polyhedra.multipliers(np.zeros(len(slack)), slack > _NEAR).optimal

    def optima(self) -> tuple[list[int], list[int]]:
        """The vertices that are global optima, and those that are only local ones."""
        blocked, unbounded = set(), False
        for edge in filter(self.is_bilevel_feasible, self.faces(1)):
            better, worse = edge[np.argsort(self.costs[edge])]
            if self.costs[better] < self.costs[worse] - _NEAR:
                blocked.add(worse)
                unbounded |= self.artificial[better] and not self.artificial[worse]
        real = np.flatnonzero(~self.artificial)
        local = [int(v) for v in real if v not in blocked and self.is_bilevel_feasible(np.array([v]))]
        least = -np.inf if unbounded else min(self.costs[local], default=0.0) + _NEAR
        return [v for v in local if self.costs[v] <= least], [v for v in local if self.costs[v] > least]


def _vertices(program: BilevelProgram) -> tuple[Floats, Mask]:
    """Every vertex, found by trying each set of n sides, and which sides are active at each."""
    n = program.n
    normals = np.tile(np.vstack([np.eye(n), program.matrix.toarray()]), (2, 1))
    limits = np.concatenate([program.lower, program.upper])
    normals, limits = normals[np.isfinite(limits)], limits[np.isfinite(limits)]
    if len(limits) > _MOST_SIDES:
        raise ModelError(
            f"The model has more than {_MOST_SIDES} inequalities, too many to draw. Deactivate some."
        )
    sets = np.array(list(itertools.combinations(range(len(limits)), n)), dtype=int).reshape(-1, n)
    sets = sets[np.abs(np.linalg.det(normals[sets])) > 1e-10]
    points = np.linalg.solve(normals[sets], limits[sets][..., None])[..., 0]
    values = np.hstack([points, points @ program.matrix.toarray().T])
    points = points[((values >= program.lower - _NEAR) & (values <= program.upper + _NEAR)).all(axis=1)]
    points = points[np.unique(np.round(points, 7) + 0.0, axis=0, return_index=True)[1]]
    return points, np.abs(points @ normals.T - limits) <= _NEAR
