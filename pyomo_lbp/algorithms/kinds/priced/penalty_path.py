"""The path of P(M) with prices, on which each pair's penalty has the weight of its follower."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.kinds.linear.heuristics.penalty_path import PenalisedProblem, follow_path
from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.halves import HalvedProgram
from pyomo_lbp.program.arrays import Floats

# A random path: log10 of the first M, its growth, and the noise in the log of a follower's and a pair's
# weight.
_PRICED_DECADES, _PRICED_GROWTH, _FOLLOWER_NOISE, _PAIR_NOISE = (-0.7, 0.7), 2.0, 0.5, 0.3


def weighted_path(
    polyhedra: PricedPolyhedra, slack: Floats, penalty: float, growth: float, noise: Floats | float = 1.0
) -> Face:
    """`penalty` is the first M, as a multiple of each pair's weight times its `noise`."""
    return follow_path(_PricedProblem(polyhedra, noise), slack, penalty, growth)


def random_path(
    polyhedra: PricedPolyhedra,
    point: Floats,
    random: np.random.Generator,
    decades: tuple[float, float] = _PRICED_DECADES,
) -> Face:
    """The end of a path from `point` under random weights."""
    by_follower = random.lognormal(0.0, _FOLLOWER_NOISE, len(polyhedra.followers))
    noise = by_follower[polyhedra.followers[polyhedra.pairs.constraint]]
    noise *= random.lognormal(0.0, _PAIR_NOISE, len(noise))
    return weighted_path(
        polyhedra, polyhedra.slack(point), 10 ** random.uniform(*decades), _PRICED_GROWTH, noise
    )


class _PricedProblem(PenalisedProblem):
    """Both LPs have a cost. Where they are joined, each keeps the other's last penalty."""

    S_DEPENDS_ON_M = True
    polyhedra: PricedPolyhedra

    def __init__(self, polyhedra: PricedPolyhedra, noise: Floats | float) -> None:
        self.polyhedra, self._weight = polyhedra, polyhedra.weight * noise
        self._limits = polyhedra.limits(polyhedra.none)
        self._on_z: Floats = np.zeros(polyhedra.program.n)
        self._on_s = np.zeros(polyhedra.program.n)

    def over_s(self, slack: Floats, penalty: float) -> Solution:
        self._on_s[self.polyhedra.columns] = penalty * self._weight * slack
        found = self._guess(1)
        if not found.optimal:
            return self.polyhedra.step_one(slack)
        found.primal[self.polyhedra.columns] = self.polyhedra.positive(found.primal)
        return self.polyhedra.in_s(found)

    def over_z(self, s: Floats, penalty: float) -> Solution:
        self._on_z = self.polyhedra.gradient(penalty * self._weight * s)
        return self._guess(0)

    def _guess(self, half: int) -> Solution:
        lp, cost = self.polyhedra.primal, self.polyhedra.program.cost + self._on_z + self._on_s
        if isinstance(lp, HalvedProgram):
            return lp.guess_half(half, cost, *self._limits)
        return lp.guess(cost, *self._limits)
