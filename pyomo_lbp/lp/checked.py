"""The one way to solve an LP: a backend answers, and only what its certificate proves is passed on."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Answer, Backend, recession_limits
from pyomo_lbp.lp.certificates import Accuracy, Checker, Solution, Tableau
from pyomo_lbp.lp.refinement import Refiner
from pyomo_lbp.program.arrays import ROUNDING, Floats, Indices, Mask, Matrix, csr, stacked

# The most tableau entries that cost less than the LPs they can save.
TABLEAU_SIZE = 100_000
# A bound that prunes nothing yet may trail the backend's value by this share, without a careful solve.
LOOSE_BOUND = 1e-7
# A side of this size in the scaled program most likely stands for "no limit".
_HUGE = 1e8
# The work of an LP apart from its pivots, as fitted to the times of the benchmarks.
_TICKS, _TICKS_PER_ENTRY = 400, 0.2
# Refinement takes about as long as so many LPs.
_REFINEMENT_LPS = 20

# What an answer proves, given the cost, the lower and upper bounds and the cutoff. None if it fails.
_Check = Callable[[Answer, Floats, Floats, Floats, float], Solution | None]


def relative_margin(value: float) -> float:
    """The least difference that matters, where nothing more is known of the objective."""
    return 1e-9 * (1 + abs(value))


class LinearProgram:
    """min cost·z over lower <= (z, matrix z) <= upper, for one matrix and changing costs and bounds.

    The ways to solve differ in what they prove, since checking costs time. All but `guess` prove that
    an LP is empty or unbounded before they say so. Where a check fails, the LP is solved again by
    refinement, and where that fails too they raise NumericalError. They raise Stopped at a limit.

    The arrays are kept for comparison with the next call's, so they must not be changed afterwards.
    `margin` gives the least difference that matters near a value of the objective.
    """

    def __init__(
        self,
        matrix: Matrix,
        backend: Backend,
        context: Context,
        accuracy: Accuracy | None = None,
        margin: Callable[[float], float] = relative_margin,
    ) -> None:
        self.matrix, self.context, self._margin = matrix, context, margin
        self._accuracy, self._engine = accuracy or Accuracy(), backend.engine(matrix, context)
        self._backend, self._refined = backend, False

    def solve(self, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        """A feasible point, and a proved bound that is within the margin of its value."""
        return self._solve(cost, lower, upper, math.inf, self._optimum)

    def solve_for_output(self, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        """As `solve`, but the point rests on no huge side without need, where floats would lose digits."""
        best = self.solve(cost, lower, upper)
        if not best.optimal or best.primal.dot(best.primal) < _HUGE**2:
            return best
        idle = (best.dual == 0) & (lower < upper)
        far_below, far_above = (idle & np.isfinite(side) & (side >= _HUGE) for side in (-lower, upper))
        if not (far_below.any() or far_above.any()):
            return best
        other = self.solve(cost, np.where(far_below, -np.inf, lower), np.where(far_above, np.inf, upper))
        return other if other.optimal and ((lower <= other.primal) & (other.primal <= upper)).all() else best

    def solve_for_move(self, cost: Floats, lower: Floats, upper: Floats, negligible: float) -> Solution:
        """As `solve`, for an LP in the moves from a point. It may stay put if no move gains `negligible`.

        The best move from an optimum is all rounding, which fails the checks and is slow to refine.
        """

        def check(answer: Answer, *lp: Any) -> Solution | None:
            if (solution := self._optimum(answer, *lp)) or answer.row_duals is None:
                return solution
            bound, dual = self._checker.bound(cost, answer.row_duals, lower, upper)
            may_stay = bound >= -negligible and (lower <= 0).all() and (upper >= 0).all()
            return Solution(0.0, np.zeros(len(lower)), dual, bound) if may_stay else None

        return self._solve(cost, lower, upper, math.inf, check)

    def solve_for_duals(self, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        """As `solve`, but every variable with a dual is at its side, so the duals describe all the optima."""
        return self._solve(cost, lower, upper, math.inf, self._complementary)

    def find_point(self, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        """A feasible point that the backend takes for the best, without duals."""
        return self._solve(cost, lower, upper, math.inf, self._point)

    def find_bound(self, cost: Floats, lower: Floats, upper: Floats, cutoff: float = math.inf) -> Solution:
        """A proved bound with its duals. The point is only a hint, and is absent past `cutoff`."""
        return self._solve(cost, lower, upper, cutoff, self._bound)

    def least_cost(self, cost: Floats, lower: Floats, upper: Floats) -> float:
        """A proved bound alone. Minus infinity claims nothing, so an unbounded LP is spared its proof."""
        answer = self._ask(cost, lower, upper, math.inf)
        if answer.value == -math.inf:
            return -math.inf
        return self._checked(answer, cost, lower, upper, math.inf, self._bound).bound

    def guess(self, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        """The backend's word, for heuristics."""
        answer = self._ask(cost, lower, upper, math.inf)
        if isinstance(answer, Solution):
            return answer
        if answer.columns is None:
            return Solution(answer.value)
        return Solution(answer.value, self._hint(answer.columns, answer.rows))

    def find_ray(self, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        """The backend's word on the steepest ray, cut off at 1."""
        return self.guess(cost, *recession_limits(len(cost), lower, upper))

    def with_rows(self, rows: Matrix) -> LinearProgram:
        """A new LP like this one, with further rows."""
        return LinearProgram(
            stacked(self.matrix, rows), self._backend, self.context, self._accuracy, self._margin
        )

    def add_rows(self, rows: Matrix) -> None:
        """Append rows to the matrix."""
        self._take_matrix(stacked(self.matrix, rows), self._engine.extended(rows))

    def add_columns(self, count: int) -> None:
        """Append columns without entries."""
        matrix = self.matrix
        wider = csr(matrix.data, matrix.indices, matrix.indptr, matrix.shape[1] + count)
        self._take_matrix(wider, self._engine.widened(count))

    def change_matrix(self, matrix: Matrix) -> None:
        """Take another matrix of the same shape. The next solve starts from the same basis."""
        parts = ("data", "indices", "indptr")
        if not all(np.array_equal(getattr(matrix, part), getattr(self.matrix, part)) for part in parts):
            self._take_matrix(matrix, self._engine.changed(matrix))

    def _take_matrix(self, matrix: Matrix, has_engine_followed: bool) -> None:
        self.matrix = matrix
        if not has_engine_followed:
            self._engine = self._backend.engine(matrix, self.context)
        for stale in ("_checker", "_refiner"):
            vars(self).pop(stale, None)

    def tableau(self, variables: Indices) -> Tableau | None:
        """Rows of the last solve's simplex tableau, if the backend has one."""
        weights = None if self._refined else self._engine.inverse_rows(variables)
        return None if weights is None else self._checker.tableau(variables, weights)

    def is_basic(self) -> Mask | None:
        """Which columns and rows the last solve's basis has, if the backend has one."""
        basic = None if self._refined else self._engine.basic_variables()
        return None if basic is None else np.bincount(basic, minlength=sum(self.matrix.shape)) > 0

    @property
    def basis_bytes(self) -> int:
        """The memory that a `basis` takes."""
        return sum(self.matrix.shape)

    def basis(self) -> object:
        """The last basis, for `restart`."""
        return self._engine.basis()

    def restart(self, basis: object) -> None:
        """Start the next solve from an earlier basis."""
        self._engine.restart(basis)

    def forget_basis(self) -> None:
        """Start the next solve from nothing, which lets a large LP be presolved."""
        self._engine.forget_basis()

    def release(self) -> None:
        """Give up the backend's copy of the LP, and its memory. The next solve makes another."""
        self._engine = self._backend.engine(self.matrix, self.context)
        vars(self).pop("_refiner", None)

    def expect_one_solve(self) -> None:
        """Before the first solve: say that it is a large and degenerate one, and the last."""
        self._engine.expect_one_solve()

    def expect_restarts(self) -> None:
        """Before the first solve: say that most will take a few steps from a `restart`."""
        self._engine.expect_restarts()

    @cached_property
    def _checker(self) -> Checker:
        return Checker(self.matrix, self._accuracy)

    @cached_property
    def _refiner(self) -> Refiner:
        return Refiner(self.matrix, self.context, self._accuracy)

    def _ask(self, cost: Floats, lower: Floats, upper: Floats, cutoff: float) -> Answer | Solution:
        """The backend's answer, or the solution of an LP that needs no backend."""
        self.context.count_lp()
        self.context.ticks += _TICKS + _TICKS_PER_ENTRY * (self.matrix.nnz + 2 * len(lower))
        self._refined = False
        if np.count_nonzero(lower > upper):
            return Solution(math.inf, bound=math.inf)
        if len(cost):
            return self._engine.solve(cost, lower, upper, cutoff)
        if max(lower.max(initial=0.0), -upper.min(initial=0.0)) > self._accuracy.primal:
            return Solution(math.inf, bound=math.inf)
        return Solution(0.0, np.zeros(len(lower)), np.zeros(len(lower)), 0.0)

    def _solve(self, cost: Floats, lower: Floats, upper: Floats, cutoff: float, check: _Check) -> Solution:
        return self._checked(self._ask(cost, lower, upper, cutoff), cost, lower, upper, cutoff, check)

    def _checked(
        self,
        answer: Answer | Solution,
        cost: Floats,
        lower: Floats,
        upper: Floats,
        cutoff: float,
        check: _Check,
    ) -> Solution:
        if isinstance(answer, Solution):
            return answer
        if math.isfinite(answer.value):
            solution = check(answer, cost, lower, upper, cutoff)
            if solution is None and (polished := self._engine.polish(answer)):
                solution = check(polished, cost, lower, upper, cutoff)
            if solution is None and answer.columns is None:  # the stop at the cutoff came too soon
                return self._solve(cost, lower, upper, math.inf, check)
        else:
            solution = self._no_optimum(answer, cost, lower, upper)
        if solution is not None:
            return solution
        self._refined = True
        self.context.refined += 1
        self.context.ticks += _REFINEMENT_LPS * (_TICKS + _TICKS_PER_ENTRY * self.matrix.nnz)
        return self._refiner.solve(
            cost, lower, upper, self._engine.basis(), lambda better: check(better, cost, lower, upper, cutoff)
        )

    def _optimum(
        self, answer: Answer, cost: Floats, lower: Floats, upper: Floats, _: float
    ) -> Solution | None:
        solution = self._point(answer, cost, lower, upper, math.inf)
        if solution is None or answer.row_duals is None:
            return None
        solution.bound, solution.dual = self._checker.bound(cost, answer.row_duals, lower, upper)
        rounding = ROUNDING * (np.abs(cost) @ np.abs(solution.primal[: len(cost)]))
        agree = abs(solution.value - solution.bound) + rounding <= self._margin(solution.value) / 2
        return solution if agree else None

    def _complementary(
        self, answer: Answer, cost: Floats, lower: Floats, upper: Floats, cutoff: float
    ) -> Solution | None:
        solution = self._optimum(answer, cost, lower, upper, cutoff)
        if solution is None:
            return None
        used = solution.dual.nonzero()[0]
        distance = np.abs(solution.primal - np.where(solution.dual > 0, lower, upper))[used]
        return solution if distance.max(initial=0.0) <= self._accuracy.primal else None

    def _point(self, answer: Answer, cost: Floats, lower: Floats, upper: Floats, _: float) -> Solution | None:
        primal = None if answer.columns is None else self._checker.point(answer.columns, lower, upper)
        return None if primal is None else Solution(float(cost @ primal[: len(cost)]), primal)

    def _bound(
        self, answer: Answer, cost: Floats, lower: Floats, upper: Floats, cutoff: float
    ) -> Solution | None:
        if answer.row_duals is None:
            return None
        bound, dual = self._checker.bound(cost, answer.row_duals, lower, upper)
        if bound >= cutoff:
            return Solution(bound, dual=dual, bound=bound)
        shortfall = max(LOOSE_BOUND * abs(answer.value), self._margin(answer.value))
        if answer.columns is None or not bound >= answer.value - shortfall:
            return None
        return Solution(answer.value, self._hint(answer.columns, answer.rows), dual, bound)

    def _hint(self, columns: Floats, rows: Floats | None) -> Floats:
        return np.concatenate((columns, self.matrix @ columns if rows is None else rows))

    def _no_optimum(self, answer: Answer, cost: Floats, lower: Floats, upper: Floats) -> Solution | None:
        checker = self._checker
        if answer.value == math.inf:
            farkas = self._engine.farkas_ray()
            if farkas is not None and checker.is_empty(farkas, lower, upper):
                return Solution(math.inf, bound=math.inf)
        elif answer.value == -math.inf and (found := self._engine.unbounded_ray()):
            start, ray = found
            if checker.point(start, lower, upper) is not None and checker.is_improving_ray(
                ray, cost, lower, upper
            ):
                return Solution(-math.inf)
        return None
