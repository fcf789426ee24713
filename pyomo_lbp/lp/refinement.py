"""The careful solve: iterative refinement, after Gleixner, Steffy and Wolter (2016).

The point and the duals are kept in exact arithmetic. Each round magnifies what is still wrong with them, has
HiGHS solve the LP for a correction, and adds that on. HiGHS only ever proposes: the rounds end when the exact
residuals say so, whatever it claims.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import CorrectionEngine
from pyomo_lbp.engines.interface import Answer, recession_limits
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.certificates import Accuracy, Solution, is_rounding
from pyomo_lbp.lp.exact import Exact, ExactMatrix, exact_dot, to_exact, to_floats
from pyomo_lbp.program.arrays import Floats, Mask, Matrix, transposed

# A residual below this is zero: even times the largest finite bound, it is below a float's last digit.
_FINE = 1e-38
_SMALLEST_ZOOM, _LARGEST_ZOOM = 1e-40, 1e32
# The most that a round magnifies by, which is about the accuracy of HiGHS, and the most that it reduces by.
_ZOOM_IN, _ZOOM_OUT = 1e13, 1e-6
# Magnified bounds and costs are cut off here, so that HiGHS never meets a huge number.
_REACH, _FURTHER, _FARTHEST_REACH = 1e7, 1e5, 1e16
# A magnified dual up to this size does not hold its variable at a side.
_FREE = 1e-7
_MOST_ROUNDS = 60


@dataclass
class _Problem:
    """An LP's cost and sides in exact arithmetic. An infinite side is zero there, and marked as absent."""

    cost: Exact
    lower: Exact
    upper: Exact
    has_lower: Mask
    has_upper: Mask

    @classmethod
    def of(cls, cost: Floats, lower: Floats, upper: Floats) -> _Problem:
        return cls(to_exact(cost), to_exact(lower), to_exact(upper), np.isfinite(lower), np.isfinite(upper))


@dataclass
class _Iterate:
    """A point and its duals, and for each variable its dual and the way to either side, as floats."""

    z: Exact
    y: Exact
    activities: Exact
    duals: Exact
    dual: Floats
    to_lower: Floats
    to_upper: Floats

    @cached_property
    def violation(self) -> Floats:
        """How far each variable lies outside its sides."""
        return np.maximum(np.maximum(self.to_lower, -self.to_upper), 0.0)

    @cached_property
    def distance(self) -> Floats:
        """How far each variable is from the side at which its dual would hold it."""
        return np.abs(np.where(self.dual > 0, self.to_lower, self.to_upper))

    @property
    def is_optimal(self) -> bool:
        """Whether the point is feasible and complementary to the duals."""
        unmatched = np.minimum(self.distance, np.abs(self.dual))
        return bool(self.violation.max() <= _FINE and unmatched.max() <= _FINE)


class Refiner:
    """Careful solves over one matrix."""

    def __init__(self, matrix: Matrix, context: Context, accuracy: Accuracy) -> None:
        self._matrix, self._context, self._accuracy = matrix, context, accuracy
        self._rows, self._columns = ExactMatrix(matrix), ExactMatrix(transposed(matrix))
        self._engine = CorrectionEngine(matrix, context)

    def solve(
        self,
        cost: Floats,
        lower: Floats,
        upper: Floats,
        basis: object,
        accept: Callable[[Answer], Solution | None],
    ) -> Solution:
        """The first round's answer that `accept` takes, or else the exact one. `basis` is a hot start.

        An LP that is empty or unbounded by no more than rounding in its data is taken as its author meant it.
        Raises NumericalError if no answer is found.
        """
        problem = _Problem.of(cost, lower, upper)

        def conclude(here: _Iterate) -> Solution | None:
            if here.is_optimal:
                return _exact_solution(problem, here, lower, upper)
            return accept(Answer(exact_dot(problem.cost, here.z), to_floats(here.z), to_floats(here.y)))

        self._engine.restart_from_rows(basis)
        for here in self._rounds(problem, patient=False):
            if solution := conclude(here):
                return solution
        feasible = self._make_feasible(problem, lower, upper)
        if feasible is None:
            return Solution(math.inf, bound=math.inf)
        if not self._make_bounded(problem, cost, lower, upper):
            return Solution(-math.inf)
        return next(filter(None, map(conclude, self._all_rounds(problem, feasible))))

    def _make_feasible(self, problem: _Problem, lower: Floats, upper: Floats) -> Exact | None:
        """A point, after widening the rows that it misses by rounding alone. None if the LP is empty."""
        m, n = self._matrix.shape
        cost = np.append(np.zeros(n), np.ones(2 * m))
        sides = (np.insert(lower, n, np.zeros(2 * m)), np.insert(upper, n, np.full(2 * m, np.inf)))
        least = self._elastic._optimum(_Problem.of(cost, *sides))
        z, misses = least.z[:n], least.z[n:]
        total = to_floats(misses).sum()
        if total > _FINE * len(misses):
            # The duals of the least violation are a Farkas ray.
            terms = np.abs(to_floats(least.y)) @ (abs(self._matrix) @ np.abs(to_floats(z)))
            if not is_rounding(total, terms, self._accuracy.of_sum(to_floats(least.y))):
                return None
            problem.lower[n:] -= 2 * abs(misses[:m])
            problem.upper[n:] += 2 * abs(misses[m:])
        return z

    def _make_bounded(self, problem: _Problem, cost: Floats, lower: Floats, upper: Floats) -> bool:
        """False if a ray improves. One that does so by rounding alone is levelled in the costs."""
        n = len(cost)
        steepest = self._optimum(_Problem.of(cost, *recession_limits(n, lower, upper)))
        ray, slope = to_floats(steepest.z), exact_dot(problem.cost, steepest.z)
        if slope < -_FINE * n:
            if not is_rounding(-slope, float(np.abs(cost) @ np.abs(ray)), self._accuracy.dual):
                return False
            at_cut = np.abs(ray) > 0.5
            problem.cost[at_cut] -= 2 * steepest.duals[:n][at_cut]
        return True

    @cached_property
    def _elastic(self) -> Refiner:
        """The same rows with a column that raises each, and one that lowers it."""
        identity = sparse.identity(self._matrix.shape[0])
        matrix = sparse.csr_array(sparse.hstack([self._matrix, identity, -identity], format="csr"))
        return Refiner(matrix, self._context, self._accuracy)

    def _optimum(self, problem: _Problem) -> _Iterate:
        """The exact optimum of an LP that is known to have one."""
        return next(here for here in self._all_rounds(problem) if here.is_optimal)

    def _all_rounds(self, problem: _Problem, start: Exact | None = None) -> Iterator[_Iterate]:
        """The rounds under one setting of HiGHS after another. Raises NumericalError after the last."""
        for options in CorrectionEngine.SETTINGS:
            self._engine.start_over(options)
            yield from self._rounds(problem, patient=True, start=start)
        raise NumericalError("An LP could not be solved accurately enough.")

    def _rounds(self, problem: _Problem, patient: bool, start: Exact | None = None) -> Iterator[_Iterate]:
        """The outcome of each correction. Unless `patient`, they end at a sign that there is no optimum."""
        m, n = self._matrix.shape
        z = np.zeros(n, dtype=object) if start is None else start
        here = self._at(problem, z, np.zeros(m, dtype=object))
        primal_zoom = 1 / max(here.violation.max() / (_REACH * _ZOOM_OUT), 1.0) if start is None else 1.0
        dual_zoom, reach = 1.0, _REACH
        for _ in range(_MOST_ROUNDS):
            if min(primal_zoom, dual_zoom) < _SMALLEST_ZOOM:
                break
            primal_zoom, dual_zoom = _power_of_two(primal_zoom), _power_of_two(dual_zoom)
            cost = np.clip(here.dual * dual_zoom, -_REACH, _REACH)
            lower = _cut(here.to_lower * primal_zoom, reach, cost > 0)
            upper = -_cut(-here.to_upper * primal_zoom, reach, cost < 0)
            step = self._engine.correct(cost, lower, upper)
            if step is None:
                # The cut may be what empties the LP, so reach further; failing that, look less closely.
                if reach < _FARTHEST_REACH:
                    reach *= _FURTHER
                elif patient:
                    primal_zoom, dual_zoom, reach = primal_zoom * 1e-3, min(dual_zoom, 1.0), _REACH
                else:
                    break
                continue
            move, row_duals, duals = step
            z, y = here.z + to_exact(move[:n] / primal_zoom), here.y + to_exact(row_duals / dual_zoom)
            here, reach = self._at(problem, z, y), _REACH
            yield here
            # A variable that its dual holds must reach its side, and any other must lose its dual.
            held = (np.abs(duals) > _FREE) & (duals * here.dual > 0)
            primal_error = max(here.violation.max(), here.distance[held].max(initial=0.0))
            dual_error = np.abs(here.dual[~held & (here.distance > _FINE)]).max(initial=0.0)
            if primal_error == math.inf and not patient and primal_zoom < _ZOOM_OUT:
                break
            # Cutting off distorts a round that moves far, so such a round is followed by a coarser one.
            if dual_error * dual_zoom > 1:
                dual_zoom = 1 / dual_error
            elif primal_error * primal_zoom > 1:
                primal_zoom = max(1 / primal_error, primal_zoom * _ZOOM_OUT)
            else:
                primal_zoom, dual_zoom = _closer(primal_zoom, primal_error), _closer(dual_zoom, dual_error)

    def _at(self, problem: _Problem, z: Exact, y: Exact) -> _Iterate:
        activities = np.concatenate([z, self._rows @ z])
        duals = np.concatenate([problem.cost - self._columns @ y, y])
        to_lower = np.where(problem.has_lower, to_floats(problem.lower - activities), -np.inf)
        to_upper = np.where(problem.has_upper, to_floats(problem.upper - activities), np.inf)
        return _Iterate(z, y, activities, duals, to_floats(duals), to_lower, to_upper)


def _exact_solution(problem: _Problem, found: _Iterate, lower: Floats, upper: Floats) -> Solution:
    trace = 1e6 * _FINE  # what the rounds leave of a zero, through a well-conditioned basis
    primal = to_floats(found.activities)
    primal[np.abs(primal) <= trace] = 0.0
    primal = np.where(found.to_lower >= -trace, lower, np.where(found.to_upper <= trace, upper, primal))
    primal = np.clip(primal, lower, upper)
    used = (found.distance <= _FINE) & (np.abs(found.dual) > trace)
    sides = np.where(found.dual > 0, problem.lower, problem.upper)
    bound = math.nextafter(exact_dot(found.duals[used], sides[used]), -math.inf)
    return Solution(exact_dot(problem.cost, found.z), primal, found.dual * used, bound)


def _cut(lower: Floats, reach: float, pushed: Mask) -> Floats:
    """Lower sides within reach. A far one is dropped, unless a cost pushes towards it."""
    return np.where((lower < -reach) & ~pushed, -np.inf, np.clip(lower, -reach, reach))


def _closer(zoom: float, error: float) -> float:
    """The magnification that brings a small error to about 1, as far as one round can."""
    return min(1 / max(error, _FINE), zoom * _ZOOM_IN, _LARGEST_ZOOM)


def _power_of_two(zoom: float) -> float:
    """A factor by which floats are multiplied without rounding."""
    return 2.0 ** round(math.log2(zoom))
