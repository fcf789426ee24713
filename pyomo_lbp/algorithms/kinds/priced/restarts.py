"""The weighted path of P(M), and the ways to start it again.

Every equilibrium is a local optimum here, so the path decides how good a point is.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import ZERO, Polyhedra
from pyomo_lbp.algorithms.kinds.linear.heuristics.primal import PrimalHeuristics
from pyomo_lbp.algorithms.kinds.priced.penalty_path import random_path, weighted_path
from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.kinds.priced.rins import Rins
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.scheduling.forecast import Forecast
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Limits
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Floats, Indices

# The first path's M and its growth. Lower and slower stays nearer the leader's wishes, for more LPs.
FIRST_PATH = (0.3, 1.35)
# log10 of the first M of a path from the best point. It has to be low for the path to leave that point.
_REHEAT_DECADES = (-0.7, 0.2)
# A move from the best point takes a path that is steep enough to stay near it.
_STEEP_PATH = (2.0, 3.0)
# A kick moves a share of the prices, drawn from the first range, by about this share of their own.
_KICKED_SHARE, _KICK = (0.3, 1.0), 0.3
# A release weighs its pair this much more than usual.
_INSISTENCE = 30.0
# Releases are drawn by gain per unit of the partner, which counts as at least this share of the mean.
_SMALL_PARTNER = 0.01
# A face is descended from if it trails the best by at most this share. More leaves fewer LPs for restarts.
_PROMISING = 0.02
# In a search that has lasted this many LPs, searches near the best point get this share of the heuristics'.
_LPS_BEFORE_NEARBY, _NEARBY_SHARE = 1000, 0.6
# A long search is far from its end if it looks like taking so many times as long. The heuristics then get
# this share of it.
_HOPELESS, _HOPELESS_SHARE = 100, 0.5
# How far to go along a ray, as a multiple of the size of the point that it starts from.
_FAR = 1e3

Restart = Callable[[PricedPolyhedra, Floats, Face, np.random.Generator], Face]


def first_path(polyhedra: PricedPolyhedra, point: Floats) -> Face:
    """The end of the path from a point of the relaxation; failing that, the face at its prices."""
    face = weighted_path(polyhedra, polyhedra.slack(point), *FIRST_PATH)
    return face if face.value < math.inf else polyhedra.face_at(point[: polyhedra.program.n])


def restart_while_gaining(restart: Callable[[], bool], patience: int, goes_on: Callable[[], bool]) -> None:
    """Restart until so many in a row have gained nothing. `restart` says whether it has gained."""
    idle = 0
    while idle < patience and goes_on():
        idle = 0 if restart() else idle + 1


def far_point(lp: LinearProgram, cost: Floats, point: Floats, limits: Limits) -> Floats:
    """The activities far from `point` along a ray on which the leader gains, if one is found."""
    ray = lp.find_ray(cost, *limits)
    return point + _FAR * (1 + np.abs(point).max(initial=0.0)) * ray.primal if ray.optimal else point


def _from_relaxation(
    polyhedra: PricedPolyhedra, relaxed: Floats, _: Face, random: np.random.Generator
) -> Face:
    return random_path(polyhedra, relaxed, random)


def _from_best(polyhedra: PricedPolyhedra, _: Floats, best: Face, random: np.random.Generator) -> Face:
    return random_path(polyhedra, best.solution.primal, random, _REHEAT_DECADES)


def _kick(polyhedra: PricedPolyhedra, _: Floats, best: Face, random: np.random.Generator) -> Face:
    """Shift many of the leader's values together, as a bidder does who raises its whole curve."""
    z, moving, widths = _decision(polyhedra, best)
    is_shifted = random.random(len(moving)) < random.uniform(*_KICKED_SHARE)
    z[moving] += is_shifted * widths * random.normal(0.0, _KICK)
    return _path_from_decision(polyhedra, z)


def _jump(polyhedra: PricedPolyhedra, _: Floats, best: Face, random: np.random.Generator) -> Face:
    """Put one or two of the leader's values at an end of their range, or anywhere in it."""
    z, moving, widths = _decision(polyhedra, best)
    chosen = random.permutation(len(moving))[: random.integers(1, 3)]
    lowest = np.maximum(polyhedra.program.lower[moving], z[moving] - widths)
    z[moving[chosen]] = (lowest + widths * random.choice([0.0, 1.0, random.random()], len(moving)))[chosen]
    return _path_from_decision(polyhedra, z)


def _decision(polyhedra: PricedPolyhedra, best: Face) -> tuple[Floats, Indices, Floats]:
    """A face's columns, those that the leader decides, and their ranges or else the size of the largest."""
    program = polyhedra.program
    z, moving = best.solution.primal[: program.n].copy(), np.flatnonzero(program.decided)
    widths = (program.upper - program.lower)[moving]
    return z, moving, np.where(np.isfinite(widths), widths, np.abs(z[moving]).max(initial=1.0))


def _path_from_decision(polyhedra: PricedPolyhedra, z: Floats) -> Face:
    response = polyhedra.some_response(polyhedra.program.rounded(z))
    if not response.solution.optimal:
        return response
    return weighted_path(polyhedra, polyhedra.slack(response.solution.primal), *_STEEP_PATH)


def _release(polyhedra: PricedPolyhedra, _: Floats, best: Face, random: np.random.Generator) -> Face:
    """Free a slack or a multiplier that the leader wants positive, and insist that its partner be zero."""
    point, dual, pairs = best.solution.primal, best.solution.dual, polyhedra.pairs
    slack, s = polyhedra.slack(point), polyhedra.positive(point)
    wish = np.where(best.tight, -dual[pairs.constraint] * pairs.sign, -dual[polyhedra.columns])
    partner = np.where(best.tight, s, slack)
    gain = np.where(
        (wish > 0) & (partner > 0), wish / (partner + _SMALL_PARTNER * partner.mean() + ZERO), 0.0
    )
    if not gain.any():
        return Face.empty()
    pair, noise = random.choice(len(gain), p=gain / gain.sum()), np.ones(len(gain))
    slack[pair], noise[pair] = slack.max(initial=1.0) * best.tight[pair], _INSISTENCE
    return weighted_path(polyhedra, slack, *_STEEP_PATH, noise)


# No one kind is best: tolls gain most from reheating, and bids from starting afresh and from kicks.
_RESTARTS: tuple[tuple[str, Restart], ...] = (
    ("reheat", _from_best),
    ("restart", _from_relaxation),
    ("kick", _kick),
    ("jump", _jump),
    ("exchange", _release),
)


class PricedHeuristics(PrimalHeuristics):
    """Takes the kinds of restart in turn. In a search it first tries the prices of the node."""

    # A search counts as long from this many LPs.
    LONG_LPS = 6000

    def __init__(self, incumbent: Incumbent, context: Context) -> None:
        super().__init__(incumbent, context)
        self._rins, self._ticks_nearby = Rins(incumbent), 0.0
        self._forecast = Forecast()
        self._root: Floats = np.zeros(0)

    def _rate(self, lps: int) -> float:
        """A search that is far from its end will be judged by its point, and so gives up more of its work."""
        best = self._incumbent
        self._forecast.note(lps - self._forecast.ticks, best.bound)
        is_hopeless = lps > self.LONG_LPS and self._forecast.by_bound(best.value) > _HOPELESS * lps
        return max(super()._rate(lps), _HOPELESS_SHARE * is_hopeless)

    def search_nearby(self, polyhedra: PricedPolyhedra, point: Floats) -> bool:
        """The next search near the incumbent, and a descent from what it finds. True if that is a proof."""
        best, before, ticks = self._incumbent, self._incumbent.value, self._context.ticks
        is_proof = self._rins.search(polyhedra, point)
        if best.value < before and not is_proof:
            self.polish(polyhedra, best.face, "search")
        self._ticks_nearby += self._context.ticks - ticks
        return is_proof

    def restart(self, polyhedra: PricedPolyhedra, point: Floats) -> bool:
        """The next restart, from `point` or from the incumbent. True if it has gained."""
        best, before, self._runs = self._incumbent, self._incumbent.value, self._runs + 1
        random = np.random.default_rng(self._runs)
        with suppress(NumericalError):
            if best.faces and len(best.face.tight) and len(best.face.solution.dual):
                event, way = _RESTARTS[(self._runs - 1) % len(_RESTARTS)]
                self._follow_up(polyhedra, way(polyhedra, point, best.face, random), event)
            else:
                self._follow_up(polyhedra, random_path(polyhedra, point, random), "restart")
        return best.value < before

    def _look(self, polyhedra: Polyhedra, point: Floats) -> None:
        assert isinstance(polyhedra, PricedPolyhedra)
        self._root = self._root if len(self._root) else point
        self._follow_up(polyhedra, polyhedra.face_at(point[: polyhedra.program.n]), "heuristic")
        if not (self._incumbent.faces and self.is_due()):
            return
        spent = self._context.lps - self._started_at
        if spent > _LPS_BEFORE_NEARBY and self._ticks_nearby < _NEARBY_SHARE * self._share.spent:
            self.search_nearby(polyhedra, self._root)
        else:
            self.restart(polyhedra, point)

    def _follow_up(self, polyhedra: PricedPolyhedra, face: Face, event: str) -> None:
        best = self._incumbent.value
        if face.value <= best + _PROMISING * abs(best + polyhedra.program.constant):
            self.polish(polyhedra, face, event)
