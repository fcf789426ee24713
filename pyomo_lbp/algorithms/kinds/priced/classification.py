"""Whether a point of a program with prices or duals is an equilibrium, and a local optimum."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_lbp.algorithms.equilibrium.edges import EdgeTest
from pyomo_lbp.algorithms.kinds.linear.local.classification import Classifier
from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.verdict import NoOptimum
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import Floats, Mask


class PricedClassifier(Classifier):
    """`z` has no multipliers yet, so its `cost` is given. Strictness is not asked here."""

    _polyhedra: PricedPolyhedra

    def __init__(self, polyhedra: PricedPolyhedra, z: Floats, cost: float, tolerance: float) -> None:
        super().__init__(polyhedra, z, tolerance)
        self._value = cost

    def _nearest_multipliers(self) -> Solution:
        near = self._within(self._error, self._are_responses_prices)
        nearest = near.multipliers(self._slack * ~self.loose, self.loose)
        return nearest if nearest.optimal else near.multipliers(self._slack, near.none)

    @cached_property
    def better_on_own_faces(self) -> Floats | None:
        """A better point on a face that constrains z or s least. Without one, this is an equilibrium."""
        for tight in (self._polyhedra.support(self._vertex), ~self.loose):
            face = self._best_on(tight)
            if face.value < self._incumbent().cutoff:
                return face.solution.primal[: self._polyhedra.program.n]
        return None

    def better_neighbour(self) -> Floats | None:
        """A better point on any face through this one. Raises NumericalError if that stays undecided."""
        if self.better_on_own_faces is not None:
            return self.better_on_own_faces
        polyhedra, incumbent, point = self._polyhedra, self._incumbent(), self._point.copy()
        point[polyhedra.columns] = self._vertex.primal[: len(polyhedra.columns)]
        try:
            if not polyhedra.move_to_better_face(incumbent, point, EdgeTest(polyhedra, self.loose)):
                return None
            tight = incumbent.face.tight
            if self._within(self._error, self._are_responses_prices).multipliers(0.0 * tight, ~tight).optimal:
                return incumbent.face.solution.primal[: polyhedra.program.n]
        except NoOptimum:
            pass
        raise NumericalError("A better face was found, but none that is known to hold the point.")

    @property
    def _are_responses_prices(self) -> bool:
        return bool(self._polyhedra.program.followed[self._polyhedra.prices.indices].any())

    def _best_on(self, tight: Mask) -> Face:
        """The best point of a face, or of a box on it if it is unbounded."""
        face = self._polyhedra.face(tight)
        if face.value > -np.inf:
            return face
        return self._within(1 + np.abs(self._point), with_followers=True).face(tight)

    def _within(self, reach: Floats, with_followers: bool = False) -> PricedPolyhedra:
        """The polyhedra with the leader's own columns, its duals among them, within `reach` of the point."""
        program = self._polyhedra.program
        is_own = (~program.followed | with_followers) & (
            np.arange(len(reach)) < self._polyhedra.program.first_multiplier
        )
        reach = np.where(is_own, reach, np.inf)
        lower = np.maximum(program.lower, self._point - reach)
        upper = np.minimum(program.upper, self._point + reach)
        return self._polyhedra.restricted(replace(program, lower=lower, upper=upper))
