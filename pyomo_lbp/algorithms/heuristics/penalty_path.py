"""Follow the penalised problem P(M) to a bilevel-feasible face as M grows."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import step_one
from pyomo_lbp.algorithms.equilibrium.polyhedra import ZERO, Polyhedra
from pyomo_lbp.algorithms.equilibrium.priced import PricedPolyhedra
from pyomo_lbp.algorithms.frame.face import Face
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.lp.halves import HalvedProgram
from pyomo_lbp.program.arrays import Floats

# The path starts low and grows slowly so as to stay near the leader's wishes, at one or two LPs a round.
_FIRST_PENALTY, _GROWTH = 0.1, 2.0
# Past these the path is given up: a leader row is then most likely in the way.
_MOST_ALTERNATIONS, _LARGEST_PENALTY = 60, 1e6


def penalty_face(polyhedra: Polyhedra, slack: Floats) -> Face:
    """The face at which P(M) settles as M grows from a small value."""
    return alternate(polyhedra, slack, _FIRST_PENALTY, _GROWTH)


def penalty_unit(cost: Floats, gradient: Floats) -> float:
    """The M that makes the two terms of P(M)'s objective equally steep."""
    return (math.sqrt(cost @ cost) + ZERO) / (math.sqrt(gradient @ gradient) + ZERO)


def alternate(
    polyhedra: Polyhedra, slack: Floats, penalty: float, growth: float, noise: Floats | float = 1.0
) -> Face:
    """Alternate the two LPs of P(M) until w·s = 0, raising M by `growth` each time. Else an empty face.

    `penalty` is the first M, as a multiple of `penalty_unit`. With prices it is a multiple of each pair's
    weight instead, times its `noise`.
    """
    lps = _WithPrices(polyhedra, noise) if isinstance(polyhedra, PricedPolyhedra) else _Penalised(polyhedra)
    moved = True
    for _ in range(_MOST_ALTERNATIONS):
        if moved or isinstance(lps, _WithPrices):
            multipliers = lps.over_s(slack, penalty)
            if not multipliers.optimal:
                break
            support = polyhedra.support(multipliers)
            if not slack[support].any():
                return polyhedra.face(support)
        if penalty > _LARGEST_PENALTY:
            break
        penalty *= growth if moved else growth * growth
        solution = lps.over_z(multipliers.primal[: len(slack)], penalty)
        if solution.value == math.inf:
            break
        before, slack = slack, polyhedra.slack(solution.primal) if solution.optimal else slack
        moved = bool(np.abs(slack - before).max() > ZERO) or not slack[support].any()
    return Face.empty()


class _Penalised:
    """The two LPs of P(M). The one over S is step 1, whatever M is."""

    def __init__(self, polyhedra: Polyhedra) -> None:
        self._polyhedra, self._unit = polyhedra, math.nan
        self._limits = polyhedra.limits(polyhedra.pairs.always_tight)

    def over_s(self, slack: Floats, penalty: float) -> Solution:
        return step_one(self._polyhedra, slack)

    def over_z(self, s: Floats, penalty: float) -> Solution:
        cost, gradient = self._polyhedra.program.cost, self._polyhedra.gradient(s)
        if math.isnan(self._unit):
            self._unit = penalty_unit(cost, gradient)
        cost = (cost + penalty * self._unit * gradient) / max(1.0, penalty)
        return self._polyhedra.primal.guess(cost, *self._limits)


class _WithPrices:
    """The same where both LPs have a cost. Where they are joined, each keeps the other's last penalty."""

    def __init__(self, polyhedra: PricedPolyhedra, noise: Floats | float) -> None:
        self._polyhedra, self._weight = polyhedra, polyhedra.weight * noise
        self._limits = polyhedra.limits(polyhedra.none)
        self._on_z: Floats = np.zeros(polyhedra.program.n)
        self._on_s = np.zeros(polyhedra.program.n)

    def over_s(self, slack: Floats, penalty: float) -> Solution:
        self._on_s[self._polyhedra.columns] = penalty * self._weight * slack
        found = self._guess(1)
        if not found.optimal:
            return step_one(self._polyhedra, slack)
        found.primal[self._polyhedra.columns] = self._polyhedra.positive(found.primal)
        return self._polyhedra.in_s(found)

    def over_z(self, s: Floats, penalty: float) -> Solution:
        self._on_z = self._polyhedra.gradient(penalty * self._weight * s)
        return self._guess(0)

    def _guess(self, half: int) -> Solution:
        lp, cost = self._polyhedra.primal, self._polyhedra.program.cost + self._on_z + self._on_s
        if isinstance(lp, HalvedProgram):
            return lp.guess_half(half, cost, *self._limits)
        return lp.guess(cost, *self._limits)
