"""Search the independent parts of a program one after another, so that their work adds up."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.progress import Progress
from pyomo_lbp.algorithms.outcome.verdict import SEARCH_EXHAUSTED, Verdict
from pyomo_lbp.algorithms.pairs.search import root_search
from pyomo_lbp.program.arrays import ROUNDING, Floats
from pyomo_lbp.program.parts import Part, Partition


def independent_parts(polyhedra: Polyhedra, incumbent: Incumbent) -> Partition:
    """The parts that share no row, with the fixed columns at the incumbent's values."""
    program, n = polyhedra.program, polyhedra.program.n
    moving = program.lower[:n] < program.upper[:n]
    linking = np.isfinite(program.lower[n:]) | np.isfinite(program.upper[n:])
    return Partition(program, polyhedra.pairs, linking, moving, incumbent.face.solution.primal[:n])


def search_by_parts(
    whole: Polyhedra, incumbent: Incumbent, partition: Partition, progress: Progress
) -> Verdict:
    """Improve the incumbent in each part in turn, the smallest first."""
    gaps = _gaps(whole, incumbent, partition)
    order = np.argsort([len(columns) for columns in partition.columns], kind="stable")
    later_gaps = np.append(np.cumsum(gaps[order][::-1])[::-1], 0.0)[1:]
    # The parts' costs may cancel, so a part is skipped only within the margin of an objective of zero.
    least_margin = whole.program.margin(-whole.program.constant)
    patchwork = _Patchwork(whole, incumbent.face)
    try:
        for number, later_gap in zip(order.tolist(), later_gaps.tolist(), strict=True):
            if gaps[number] > least_margin:
                patchwork.improve(partition.part(number), later_gap, progress)
    finally:
        incumbent.offer(Face.of_point(whole.program, patchwork.z), "parts")
    return SEARCH_EXHAUSTED


def _gaps(whole: Polyhedra, incumbent: Incumbent, partition: Partition) -> Floats:
    """The most that each part can gain, by the leader's relaxation."""
    program, relaxed = whole.program, whole.face(whole.none).solution
    if not relaxed.optimal:
        return np.full(len(partition.columns), math.inf)
    return partition.totals(relaxed.excess(incumbent.face.solution.primal, program.lower, program.upper))


class _Patchwork:
    """A bilevel-feasible point whose parts are replaced by better ones."""

    def __init__(self, whole: Polyhedra, face: Face) -> None:
        self._whole, self._cost = whole, face.value
        self.z = face.solution.primal[: whole.program.n].copy()

    def improve(self, part: Part, later_gap: float, progress: Progress) -> None:
        """Search one part to the end. The parts still to come can gain at most `later_gap`."""
        whole = self._whole
        best = Incumbent(part.program.margin, to_beat=float(part.program.cost @ self.z[part.columns]))
        others = self._cost - best.value
        search = root_search(Polyhedra(part.program, part.pairs, whole.backend, whole.context), best)
        try:
            while not search.finished:
                terms = (others, -later_gap, search.bound)
                progress.update(sum(terms) - ROUNDING * sum(map(abs, terms)), others + best.value)
                search.advance()
        finally:
            if best.faces:
                self.z[part.columns] = best.face.solution.primal[: part.program.n]
                self._cost = float(whole.program.cost @ self.z)
        search.require_proof()
