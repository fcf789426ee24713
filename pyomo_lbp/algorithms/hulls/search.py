"""The bound from the hulls' LP, points from MILPs over its most promising pieces, and the proof."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.hulls.binaries import with_binaries
from pyomo_lbp.algorithms.hulls.master import Master
from pyomo_lbp.algorithms.hulls.pieces import heights
from pyomo_lbp.algorithms.outcome.progress import relative_gap
from pyomo_lbp.algorithms.outcome.verdict import ONLY_A_POINT, Status, Verdict, no_feasible_face
from pyomo_lbp.algorithms.scheduling.formulation import Formulation, find_point, followed, started
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Steps
from pyomo_lbp.algorithms.scheduling.two_solves import MILP_TOLERANCE, proved_bound
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.milp import Emphasis, MilpOptions
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.sifting import sifted
from pyomo_lbp.program.arrays import Floats, Mask, sums

# Offers the best point that is found from a point's decision. It also gets, for each constraint of a moved
# LP, the sign of a dual that is optimal there.
Offer = Callable[[Solver, Floats, Floats], object]

_BY_MILP = Verdict(
    Status.OPTIMAL,
    "Global optimum: the MILP over the pieces of each follower's value function holds nothing better.",
    "MILP over the followers' hulls, solved twice",
)
_BY_LP = Verdict(
    Status.OPTIMAL,
    "Global optimum: the best point meets the bound from the convex hull of each follower's pieces.",
    "LP over the followers' hulls",
    resolution=MILP_TOLERANCE,
)
_EMPTY = replace(no_feasible_face(has_integers=False), proof=_BY_LP.proof)
# The LP counts as empty only if it is so with each side moved out by this share.
_PLAY = 1e-6
# A MILP for points has this many nodes. Each takes so many times the pieces of the last, until those that may
# hold a better point are within that factor.
_NODES, _GROWTH = 500, 2.5
# The proof starts again if a better point leaves less than this share of its pieces, after so many steps.
_LEFT, _PATIENCE = 0.6, 30
# Past this relative gap, the MILP seldom ends soon.
_WIDE_GAP = 0.1
# A weight counts from this size.
_USED = 1e-9


def search_hulls(solver: Solver, master: Master, offer: Offer, must_be_close: bool) -> Steps[Verdict | None]:
    """None if the master has no least cost, or if its optimum is no point of the program.

    If it `must_be_close`, it also gives up where its LP leaves a wide gap.
    """
    relaxed, incumbent = _relaxed(solver, master), solver.incumbent
    if relaxed.value == math.inf and not incumbent.faces and _is_clearly_empty(solver, master):
        solver.context.believed += 1
        return _EMPTY
    if not relaxed.optimal or relaxed.bound == -math.inf:
        return None
    constant = solver.program.constant
    if must_be_close and relative_gap(incumbent.value + constant, relaxed.bound + constant) > _WIDE_GAP:
        return None
    return (yield from _Search(solver, master, offer, relaxed).steps())


def _is_clearly_empty(solver: Solver, master: Master) -> bool:
    """Whether the LP has no point even with some play, which covers the rounding in the pieces."""
    relaxed = master.relaxed
    lower, upper = (
        side + way * _PLAY * (1 + np.abs(side)) for side, way in ((relaxed.lower, -1), (relaxed.upper, 1))
    )
    lp = LinearProgram(relaxed.matrix, HighsBackend(), solver.context)
    return not lp.find_point(0 * relaxed.cost, lower, upper).optimal


def _relaxed(solver: Solver, master: Master) -> Solution:
    """It starts with the pieces that hold the best point, or else that of the high-point relaxation."""
    n, incumbent = len(master.relaxed.cost), solver.incumbent
    z = incumbent.face.solution.primal if incumbent.faces else solver.relaxed
    first, group = np.ones(n, dtype=bool), np.zeros(n, dtype=int)
    for number, hull in enumerate(master.hulls):
        t = hull.follower.directions @ z[hull.follower.seen]
        first[hull.weights], group[hull.weights] = (
            hull.plane == heights(hull.pieces.planes, t).argmax(),
            number,
        )
    return sifted(master.relaxed, first, group, solver.context)


class _Search:
    """A follower that keeps to one piece raises the LP's bound by the least reduced cost of its weights."""

    def __init__(self, solver: Solver, master: Master, offer: Offer, relaxed: Solution) -> None:
        self._solver, self._master, self._offer, self._bound = solver, master, offer, relaxed.bound
        rises, core = [], []
        for hull in master.hulls:
            pieces, weights = hull.pieces, relaxed.primal[hull.weights]
            plane, vertex = pieces.incidence.nonzero()
            rises.append(np.full(len(pieces.planes), np.inf))
            np.minimum.at(rises[-1], plane, np.maximum(relaxed.dual[hull.weights], 0.0))
            at_mean = heights(pieces.planes, weights @ pieces.vertices[vertex, :-1])
            holds_mean = at_mean >= at_mean.max() - _USED * np.ptp(at_mean)
            core.append(holds_mean | (sums(plane, weights, len(at_mean)) > _USED))
        counts = [len(own) for own in rises]
        self._rises, self._core, self._starts = np.concatenate(rises), np.concatenate(core), np.cumsum(counts)
        self._may_mix = np.repeat([not hull.is_one_plane for hull in master.hulls], counts)

    def steps(self) -> Steps[Verdict | None]:
        solver, incumbent = self._solver, self._solver.incumbent
        if self._bound > incumbent.bound:
            solver.context.believed += 1  # Qhull gives no certificate for its vertices
            incumbent.resolution = max(incumbent.resolution, MILP_TOLERANCE)
        solver.progress.update(self._bound, incumbent.value)
        incumbent.report("MILP")
        # With more integers than pieces, the difficulty lies with the leader, and fewer pieces do not help.
        is_searched = len(self._core) > np.count_nonzero(solver.program.integer)
        best = incumbent.value
        if is_searched:
            yield from self._search_cores()
        elif not solver.seeks_proof:
            find_point(self._for_proof(), incumbent, solver.context)
        solver.progress.update(self._bound, incumbent.value)
        if incumbent.is_optimal:
            return _BY_LP
        if not solver.seeks_proof:
            return ONLY_A_POINT if incumbent.faces else None
        while True:
            formulation = self._for_proof()._replace(is_close=incumbent.value < best)
            gap = solver.settings.gap
            bound = yield from proved_bound(
                formulation, incumbent, solver.program, solver.context, gap, _PATIENCE
            )
            solver.progress.update(bound, incumbent.value)
            if incumbent.is_optimal:
                return _BY_MILP
            if not (formulation.has_grown and formulation.has_grown()):
                return None

    def _search_cores(self) -> Steps[None]:
        """First the pieces that the LP uses, and then ever more of those that raise its bound least."""
        solver, allowed, order = self._solver, self._core.copy(), self._rises.argsort(kind="stable")
        while not solver.incumbent.is_optimal:
            count = math.ceil(_GROWTH * np.count_nonzero(allowed))
            if solver.seeks_proof and count >= np.count_nonzero(self._promising()):
                return
            yield from self._look_for_points(allowed)
            if not solver.seeks_proof:
                return
            allowed[order[:count]] = True

    def _promising(self) -> Mask:
        """The pieces that may hold a point as good as the best."""
        best, program = self._solver.incumbent.value, self._solver.program
        doubt = 2 * MILP_TOLERANCE * (abs(best + program.constant) + program.least_size)
        return (self._rises <= best - self._bound + doubt) | self._may_mix | self._core

    def _look_for_points(self, allowed: Mask) -> Steps[None]:
        formulation, context = self._formulation(allowed), self._solver.context
        options = MilpOptions(
            cutoff=self._solver.incumbent.cutoff, nodes=_NODES, emphasis=Emphasis.CONFIRMATION
        )
        with suppress(NumericalError):
            for _ in followed(started(formulation.milp, context, options), formulation, context):
                yield self._bound

    def _for_proof(self) -> Formulation:
        allowed = self._promising()

        def has_shrunk() -> bool:
            return bool(np.count_nonzero(self._promising()) < _LEFT * np.count_nonzero(allowed))

        return self._formulation(allowed)._replace(has_grown=has_shrunk)

    def _formulation(self, allowed: Mask) -> Formulation:
        solver, master = self._solver, self._master
        milp, kept = with_binaries(master, np.split(allowed, self._starts[:-1]))
        lp, n = LinearProgram(milp.matrix, HighsBackend(), solver.context), len(milp.cost)

        def offer(point: Floats) -> None:
            lower, upper = milp.lower.copy(), milp.upper.copy()
            lower[:n][milp.integer] = upper[:n][milp.integer] = np.rint(point[milp.integer])
            found = lp.guess(milp.cost, lower, upper)
            if found.value < solver.incumbent.cutoff or not found.optimal:
                whole = np.zeros(len(master.relaxed.cost))
                whole[kept] = (found.primal if found.optimal else point)[: len(kept)]
                self._offer_point(whole)

        return Formulation(milp, 0.0, offer)

    def _offer_point(self, point: Floats) -> None:
        program, master = self._solver.program, self._master
        z, signs = np.zeros(program.n), np.zeros(len(program.lower))
        z[master.columns] = point[: len(master.columns)]
        for hull in master.hulls:
            used = np.unique(hull.plane[point[hull.weights] > _USED])
            signs[hull.follower.moved] = hull.pieces.signs[used].sum(axis=0)
        self._offer(self._solver, z, signs)
