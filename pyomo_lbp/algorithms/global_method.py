"""lbp_global: the pair search from the root, part by part where the program falls apart."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pyomo_lbp.algorithms.follower_bound import bound_with_follower_cost
from pyomo_lbp.algorithms.incumbent import Incumbent
from pyomo_lbp.algorithms.opening import exhausted, opened_search, presolved, root_search
from pyomo_lbp.algorithms.polyhedra import Face, Polyhedra
from pyomo_lbp.algorithms.run import Workspace
from pyomo_lbp.algorithms.starts import relaxation
from pyomo_lbp.algorithms.verdict import SEARCH_EXHAUSTED, Proved, Status, Verdict
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import ROUNDING
from pyomo_lbp.program.parts import Partition

# A search that needs more nodes than this is worth a better first bound, and cutting into parts.
_NODES_BEFORE_PARTS = 10
_LOG_SECONDS = 1.0


def relative_gap(best: float, bound: float) -> float:
    """|best - bound| / |best|, the usual gap of MILP solvers."""
    if not math.isfinite(best - bound):
        return math.inf
    return abs(best - bound) / max(abs(best), 1e-10)


@dataclass(frozen=True)
class GlobalMethod:
    """Stops early at a relative `gap`."""

    gap: float = 0.0

    def __call__(self, workspace: Workspace) -> Verdict:
        polyhedra, incumbent = presolved(workspace), workspace.incumbent
        relaxed = relaxation(polyhedra, incumbent)
        progress = _Progress(workspace, self)
        search, steps, cut = opened_search(polyhedra, incumbent, relaxed), 0, False
        try:
            while not search.finished:
                progress.update(search.bound, incumbent.value)
                if not cut and steps >= _NODES_BEFORE_PARTS and incumbent.faces:
                    with suppress(NumericalError):
                        incumbent.raise_bound(bound_with_follower_cost(polyhedra))
                    cut, partition = True, _partition(polyhedra, incumbent)
                    if len(partition.columns) > 1:
                        return _by_parts(polyhedra, incumbent, partition, progress)
                search.step()
                steps += 1
        finally:
            incumbent.raise_bound(search.bound)
        return exhausted(search)


class _Progress:
    """Publishes the bound, logs it at ever longer intervals up to a second, and stops at the gap."""

    def __init__(self, workspace: Workspace, method: GlobalMethod) -> None:
        self._workspace, self._method = workspace, method
        self._started = self._next_log = time.monotonic()

    def update(self, bound: float, best: float) -> None:
        incumbent, scaled, method = self._workspace.incumbent, self._workspace.scaled, self._method
        incumbent.raise_bound(bound)
        if (now := time.monotonic()) >= self._next_log:
            self._next_log = now + min(0.02 + (now - self._started) / 2, _LOG_SECONDS)
            if now - self._started > 0.01:
                incumbent.report("bound")
        gap = relative_gap(
            *((cost + scaled.program.constant) * scaled.cost_unit for cost in (best, incumbent.bound))
        )
        if 0 < gap <= method.gap and not incumbent.is_optimal:
            message = f"A verified point that is proved to lie within {gap:.3%} of the global optimum."
            raise Proved(Verdict(Status.FEASIBLE, message))


def _partition(polyhedra: Polyhedra, incumbent: Incumbent) -> Partition:
    program, n = polyhedra.program, polyhedra.program.n
    moving = program.lower[:n] < program.upper[:n]
    linking = np.isfinite(program.lower[n:]) | np.isfinite(program.upper[n:])
    return Partition(program, polyhedra.pairs, linking, moving, incumbent.face.solution.primal[:n])


def _by_parts(whole: Polyhedra, incumbent: Incumbent, partition: Partition, progress: _Progress) -> Verdict:
    """Improve the incumbent in each independent part in turn, the smallest first."""
    program, point = whole.program, incumbent.face.solution.primal
    z, tight = point[: program.n].copy(), incumbent.face.tight.copy()
    relaxed = whole.face(whole.none).solution
    gaps = np.full(len(partition.columns), math.inf)
    if relaxed.optimal:
        gaps = partition.totals(relaxed.excess(point, program.lower, program.upper))
    order = np.argsort([len(columns) for columns in partition.columns], kind="stable")
    later_gaps = np.append(np.cumsum(gaps[order][::-1])[::-1], 0.0)[1:]
    # The parts' costs may cancel, so each is held to the margin of an objective that comes to zero.
    least_margin = program.margin(-program.constant)
    total = incumbent.value
    try:
        for number, later_gap in zip(order.tolist(), later_gaps.tolist(), strict=True):
            if gaps[number] <= least_margin:
                continue
            part = partition.part(number)
            best = Incumbent(part.program.margin, to_beat=float(part.program.cost @ z[part.columns]))
            others = total - best.value
            search = root_search(Polyhedra(part.program, part.pairs, whole.backend, whole.clock), best)
            try:
                while not search.finished:
                    progress.update(_safe_sum(others, -later_gap, search.bound), others + best.value)
                    search.step()
            finally:
                if best.faces:
                    z[part.columns] = best.face.solution.primal[: part.program.n]
                    tight[part.pair_positions] = best.face.tight
                total = float(program.cost @ z) if best.faces else total
            search.require_proof()
    finally:
        incumbent.offer(Face(tight, Solution(total, program.quantities(z))), "parts")
    return SEARCH_EXHAUSTED


def _safe_sum(*terms: float) -> float:
    """A sum that rounding has not raised."""
    return sum(terms) - ROUNDING * sum(map(abs, terms))
