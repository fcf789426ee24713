"""Which of the paper's kinds of optimum a bilevel-feasible point is."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.equilibrium.edges import EdgeTest
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import NoOptimum
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import ROUNDING, Floats, Mask

# Points count as one within this many times their error, since an error grows on its way through a basis.
_SAME_POINT = 100


class Classifier:
    """Questions about one point, which may be off by `tolerance` as points from other solvers are.

    Uniqueness is tested by optimising a fixed generic direction both ways: a polyhedron of more than one
    point could hide from that only by being orthogonal to it.
    """

    def __init__(self, polyhedra: Polyhedra, z: Floats, tolerance: float) -> None:
        self._polyhedra, self._tolerance = polyhedra, tolerance
        program = polyhedra.program
        self._point, self._value = program.activities(z), float(program.cost @ z)
        self._slack = np.maximum(polyhedra.pairs.slack(self._point), 0.0)
        inexact = program.inexact_part(z)
        # How far each activity, and the cost, may be from its true value.
        self._error = tolerance * (1 + program.magnitudes(inexact)) + ROUNDING * program.magnitudes(z)
        self._cost_error = tolerance * float(program.least_size + np.abs(program.cost) @ inexact)
        self.loose = self._slack > self._error[polyhedra.pairs.constraint]
        nearest = self._nearest_multipliers()
        if not nearest.optimal:
            raise NumericalError("The follower's multipliers at the point could not be found.")
        # Verification accepted the point, so whatever these multipliers rest on counts as tight.
        self.loose &= ~polyhedra.support(nearest)
        self._vertex = nearest

    def _nearest_multipliers(self) -> Solution:
        polyhedra = self._polyhedra
        nearest = polyhedra.multipliers(self._slack * ~self.loose, self.loose)
        if nearest.optimal:
            return nearest
        return polyhedra.dual.solve(*polyhedra.over_multipliers(self._slack, polyhedra.none))

    def smallest_face(self) -> Mask:
        """The support of an s inside S(z). If z is best on the face of any s in S(z), it is on this one."""
        polyhedra = self._polyhedra
        support = polyhedra.support(self._vertex)
        while (rest := ~support & ~self.loose).any():
            # Capping the rest keeps the LP bounded, and the vertex shows that it stays feasible.
            cost = np.append(-rest.astype(float), np.zeros(len(polyhedra.pairs.equalities)))
            most = np.where(self.loose, 0.0, np.where(rest, 1.0, np.inf))
            found = polyhedra.dual.solve(cost, *polyhedra.dual_limits(most))
            if not found.optimal or not (polyhedra.support(found) & rest).any():
                break
            support |= polyhedra.support(found)
        if polyhedra.face(support).value < math.inf:
            return support
        # Some of these pairs are only nearly tight.
        support = polyhedra.support(self._vertex)
        if polyhedra.face(support).value == math.inf:
            raise NumericalError("The point lies on its face only within the tolerance.")
        return support

    def is_equilibrium(self, tight: Mask) -> bool:
        """Theorem 4.1: the point is the best on the face."""
        return self._polyhedra.face(tight).solution.bound >= self._incumbent().cutoff

    def is_primal_strict(self, tight: Mask) -> bool:
        """Definition 3.1, condition (2): no other point of the face is as good."""
        best = self._polyhedra.face(tight).solution
        if not best.optimal:
            return False
        return all(self._is_here(tilted.face(tight).solution) for tilted in self._tilted(best.value))

    def is_dual_strict(self) -> bool:
        """Corollary 3.3: S(z) is a single point."""
        polyhedra = self._polyhedra
        limits = polyhedra.dual_limits(np.where(self.loose, 0.0, np.inf))
        direction = _generic(len(polyhedra.pairs) + len(polyhedra.pairs.equalities))
        low, high = (polyhedra.dual.solve(sign * direction, *limits) for sign in (1, -1))
        return low.optimal and high.optimal and self._close(low.primal, high.primal)

    def better_neighbour(self) -> Floats | None:
        """Theorem 3.4: a better point on a bilevel-feasible face through this one, if there is any."""
        incumbent, polyhedra = self._incumbent(), self._polyhedra
        own = polyhedra.face(polyhedra.support(self._vertex))
        try:
            if not incumbent.offer(own, "face"):
                # Within the tolerance the point is best on its face; judge the faces around it exactly.
                exact = self._snapped()
                n = polyhedra.program.n
                incumbent = Incumbent(
                    polyhedra.program.margin, min(own.value, float(polyhedra.program.cost @ exact[:n]))
                )
                polyhedra.move_to_better_face(incumbent, exact, EdgeTest(polyhedra, self.loose))
        except NoOptimum:  # a face through the point is unbounded, so look no further than a box around it
            return self._boxed().better_neighbour()
        return incumbent.face.solution.primal[: polyhedra.program.n] if incumbent.faces else None

    def is_isolated(self) -> bool:
        """Whether a local optimum is strict: no feasible face through it has another point as good."""
        exact, n = self._snapped(), self._polyhedra.program.n
        for tilted in self._tilted(float(self._polyhedra.program.cost @ exact[:n])):
            point = tilted.program.activities(exact[:n])
            incumbent = Incumbent(
                lambda _: self._error[:n].max(initial=0.0), float(tilted.program.cost @ exact[:n])
            )
            try:
                if tilted.move_to_better_face(incumbent, point, EdgeTest(tilted, self.loose)):
                    return False
            except NoOptimum:
                return False
        return True

    def _snapped(self) -> Floats:
        """A point close by at which every nearly active side is exactly active, if there is one."""
        program, n = self._polyhedra.program, self._polyhedra.program.n
        near = self._error
        lower, upper = self._polyhedra.limits(~self.loose)
        lower, upper = (
            np.where(upper - self._point <= near, upper, lower),
            np.where(self._point - lower <= near, lower, upper),
        )
        reach = _SAME_POINT * near[:n]
        lower[:n] = np.maximum(lower[:n], self._point[:n] - reach)
        upper[:n] = np.minimum(upper[:n], self._point[:n] + reach)
        found = self._polyhedra.primal.solve(program.cost, lower, upper)
        return found.primal if found.optimal else self._point

    def _boxed(self) -> Classifier:
        program, z = self._polyhedra.program, self._point[: self._polyhedra.program.n]
        reach = np.append(1 + np.abs(z), np.full(len(self._point) - len(z), np.inf))
        box = replace(
            program,
            lower=np.maximum(program.lower, self._point - reach),
            upper=np.minimum(program.upper, self._point + reach),
        )
        return Classifier(self._polyhedra.restricted(box), z, self._tolerance)

    def _tilted(self, level: float) -> Iterator[Polyhedra]:
        """The points that are as good as `level`, under a generic objective and under its opposite."""
        old = self._polyhedra
        program = old.program.with_leader_row(old.program.cost, level)
        for sign in (1, -1):
            yield old.for_program(replace(program, cost=sign * _generic(program.n)), old.pairs)

    def _incumbent(self) -> Incumbent:
        return Incumbent(self.margin, self._value)

    def margin(self, cost: float) -> float:
        """The least gain that the error in the point cannot explain."""
        return self._cost_error + self._polyhedra.program.margin(cost)

    def _is_here(self, solution: Solution) -> bool:
        n = self._polyhedra.program.n
        return solution.optimal and bool(
            (np.abs(solution.primal[:n] - self._point[:n]) <= _SAME_POINT * self._error[:n]).all()
        )

    def _close(self, first: Floats, second: Floats) -> bool:
        return bool(
            np.allclose(first, second, rtol=_SAME_POINT * self._tolerance, atol=_SAME_POINT * self._tolerance)
        )


def _generic(size: int) -> Floats:
    return np.random.default_rng(0).uniform(0.5, 1.5, size)
