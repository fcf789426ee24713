"""The default backend: HiGHS through highspy, with hot starts."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ClassVar

import highspy
import numpy as np
from scipy import sparse

from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.highs_model import pass_model, require_ok, set_options, silent_highs, status_of, watch
from pyomo_lbp.engines.interface import Answer, Engine, Watcher
from pyomo_lbp.engines.milp import MilpOptions, MixedIntegerSolution
from pyomo_lbp.engines.milp_run import solve_milp
from pyomo_lbp.program.arrays import Floats, Indices, Matrix, csr, stacked, weighted_rows
from pyomo_lbp.program.milp import MixedIntegerProgram

_Status = highspy.HighsModelStatus
# Statuses are kept as plain numbers, which compare far faster.
_OPTIMAL, _CUT_OFF = int(_Status.kOptimal), int(_Status.kObjectiveBound)
_INFEASIBLE, _UNBOUNDED = int(_Status.kInfeasible), int(_Status.kUnbounded)
_VALUE_OF = {_INFEASIBLE: math.inf, _UNBOUNDED: -math.inf}
_STOPS = (int(_Status.kTimeLimit), int(_Status.kInterrupt))
_OK = highspy.HighsStatus.kOk
_CHOOSE, _DUAL, _PRIMAL = 0, 1, 4
_DEVEX = 1

_LP_OPTIONS = {
    "solver": "simplex",
    "presolve": "off",
    "small_matrix_value": 1e-9,  # also the noise that HiGHS forgives in a proof of infeasibility
    "simplex_strategy": _CHOOSE,
    "simplex_scale_strategy": 0,  # programs arrive scaled
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
# Tried in turn, from no basis, when a hot start ends undecided.
_RESCUES: tuple[dict[str, Any], ...] = (
    {"simplex_strategy": _DUAL},
    {"simplex_strategy": _PRIMAL, "simplex_scale_strategy": 2},
    {"presolve": "on", "primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
    {"solver": "ipm", "ipm_iteration_limit": 300},
)
# From this many columns and rows, presolve pays for itself.
_LARGE = 5000
_ITERATIONS_PER_VARIABLE = 100
# Making and freeing a Highs object costs as much as several small LPs, so those of small LPs are used again.
_IDLE: list[Any] = []
_MOST_IDLE = 8
# A time limit that was set this recently is not set again, which would cost a tenth of a small LP.
_LIMIT_AGE = 0.01
# HiGHS can loop without a pivot, where no iteration limit ends it. A small LP goes to the rescues after so
# many seconds, and so many more for each entry, which is hundreds of times what it should take.
_STALLED_SECONDS, _STALLED_PER_ENTRY = 0.5, 1e-3


class HighsBackend:
    """The default backend."""

    def engine(self, matrix: Matrix, context: Context) -> Engine:
        """A persistent LP over `matrix`."""
        return _HighsEngine(matrix, context)

    def solve_milp(
        self, milp: MixedIntegerProgram, context: Context, watcher: Watcher | None = None
    ) -> MixedIntegerSolution:
        """Solve a MILP to a zero gap, or until a limit stops it."""
        return solve_milp(milp, context, MilpOptions(), watcher)


class _HighsEngine(Engine):
    def __init__(self, matrix: Matrix, context: Context) -> None:
        super().__init__(matrix, context)
        self._highs: Any = None
        self._cost: Floats = np.empty(0)
        self._lower: Floats = np.empty(0)
        self._upper: Floats = np.empty(0)
        self._cutoff, self._limit_set_at = math.inf, -math.inf
        self._start: Any = None
        self._has_usual_options = True
        self._own_options: dict[str, Any] = {}

    def __del__(self) -> None:
        is_small = self.matrix.nnz + len(self._lower) < _LARGE
        if self._highs is not None and self._has_usual_options and is_small and len(_IDLE) < _MOST_IDLE:
            _IDLE.append(self._highs)

    def solve(self, cost: Floats, lower: Floats, upper: Floats, cutoff: float) -> Answer:
        started = time.perf_counter()
        if self._highs is None:
            self._load(cost, lower, upper)
        else:
            self._update(cost, lower, upper)
        highs = self._highs
        if self._start is not None:
            highs.setBasis(self._start)
        if cutoff != self._cutoff:
            highs.setOptionValue("objective_bound", cutoff)
        self.context.backend_seconds += time.perf_counter() - started
        self._cost, self._lower, self._upper, self._cutoff, self._start = cost, lower, upper, cutoff, None

        status = self._run()
        if self._own_options.pop("solver", None):
            status = self._back_to_simplex(status)
        if status == _CUT_OFF:
            return Answer(cutoff, None, _array(highs.getSolution().row_dual))
        if status != _OPTIMAL and (status := self._settle(status)) != _OPTIMAL:
            return Answer(_VALUE_OF.get(status, math.nan))
        started, found = time.perf_counter(), highs.getSolution()
        values = found.col_value + found.row_value + found.row_dual
        self.context.backend_seconds += time.perf_counter() - started
        numbers, n, end = _array(values), len(cost), len(lower)
        return Answer(highs.getObjectiveValue(), numbers[:n], numbers[end:], numbers[n:end])

    def _back_to_simplex(self, status: int) -> int:
        """An interior point method leaves no factors, and HiGHS 1.16 crashes if it is asked for them."""
        set_options(self._highs, {"solver": _LP_OPTIONS["solver"]})
        if status != _OPTIMAL:
            return status
        self._highs.setBasis(self._highs.getBasis())
        return self._run()

    def _load(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        # An idle object has the options already. It cannot take a callback, if it was saved from the
        # collector.
        with suppress(IndexError):
            self._highs = None if self.is_long else _IDLE.pop()
        if self._highs is None:
            self._highs = silent_highs()
            set_options(self._highs, _LP_OPTIONS)
        self._pass_model(cost, lower, upper)
        # A simplex method that cycles would never return without a limit.
        limits = {
            "objective_bound": math.inf,
            "simplex_iteration_limit": _ITERATIONS_PER_VARIABLE * len(lower),
        }
        set_options(self._highs, limits | self._own_options)
        if len(lower) >= _LARGE:
            set_options(self._highs, {"presolve": "on"})  # HiGHS skips it once there is a basis
        if self.is_long:
            watch(self._highs.cbSimplexInterrupt, self.context)
            watch(self._highs.cbIpmInterrupt, self.context)

    def _pass_model(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        pass_model(self._highs, self.matrix, cost, lower, upper, np.zeros(len(cost), dtype=bool))
        set_options(self._highs, {"small_matrix_value": _LP_OPTIONS["small_matrix_value"]})

    def _run(self) -> int:
        highs, started = self._highs, time.perf_counter()
        if started > self._limit_set_at + _LIMIT_AGE:
            stalled = _STALLED_SECONDS + _STALLED_PER_ENTRY * (self.matrix.nnz + len(self._lower))
            seconds = min(self.context.remaining(), math.inf if self.is_long else stalled)
            # The limit applies to the sum of all runs of one object.
            highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
            self._limit_set_at = started
        highs.run()
        status, pivots = highs.getInfoValue("simplex_iteration_count")
        if status == _OK and pivots > 0:  # after a run that failed, it is whatever was in memory
            self.count_pivots(pivots)
        self.context.backend_seconds += time.perf_counter() - started
        return status_of(highs)

    def _update(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        highs, n = self._highs, len(cost)
        if cost is not self._cost and len(changed := (cost != self._cost).nonzero()[0]):
            require_ok(highs.changeColsCost(len(changed), changed.astype(np.int32), cost[changed]))
        changed = ((lower != self._lower) | (upper != self._upper)).nonzero()[0]
        if len(changed):
            split, below, above = int(changed.searchsorted(n)), lower[changed], upper[changed]
            changed = changed.astype(np.int32)
            if split:
                require_ok(highs.changeColsBounds(split, changed[:split], below[:split], above[:split]))
            if rows := len(changed) - split:
                require_ok(highs.changeRowsBounds(rows, changed[split:] - n, below[split:], above[split:]))

    def _settle(self, status: int) -> int:
        """A status that decides the LP, if any setting gives one."""
        highs, rescues = self._highs, iter(_RESCUES)
        while status != _OPTIMAL and status not in _VALUE_OF:
            if status in _STOPS and (self.is_long or self.context.is_up):
                raise Stopped
            options = next(rescues, None)
            if options is None:
                break
            highs.clearSolver()
            self._cutoff, self._has_usual_options = math.inf, False
            set_options(highs, {**options, "objective_bound": math.inf})
            status = self._run()
            set_options(highs, _LP_OPTIONS)
        return status

    def extended(self, rows: Matrix) -> bool:
        if self._highs is None:
            return False
        count, free = rows.shape[0], np.full(rows.shape[0], np.inf)
        require_ok(
            self._highs.addRows(count, -free, free, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        )
        self.matrix = stacked(self.matrix, rows)
        self._lower, self._upper = np.append(self._lower, -free), np.append(self._upper, free)
        return True

    def widened(self, count: int) -> bool:
        if self._highs is None:
            return False
        matrix, n, zeros = self.matrix, self.matrix.shape[1], np.zeros(count)
        require_ok(self._highs.addVars(count, zeros, zeros))
        self.matrix, self._cost = (
            csr(matrix.data, matrix.indices, matrix.indptr, n + count),
            np.append(self._cost, zeros),
        )
        self._lower, self._upper = np.insert(self._lower, n, zeros), np.insert(self._upper, n, zeros)
        self._start = None
        set_options(self._highs, {"simplex_iteration_limit": _ITERATIONS_PER_VARIABLE * len(self._lower)})
        return True

    def changed(self, matrix: Matrix) -> bool:
        self.matrix = matrix
        if self._highs is not None:
            started = time.perf_counter()
            self.restart(self._start or self.basis())
            self._pass_model(self._cost, self._lower, self._upper)
            self.context.backend_seconds += time.perf_counter() - started
        return True

    def polish(self, answer: Answer) -> Answer | None:
        highs, n, basic = self._highs, len(self._cost), self.basic_variables()
        if basic is None or answer.row_duals is None:
            return None
        # One step of iterative refinement on each of the two linear systems of the basis.
        reduced = np.concatenate(
            [self._cost - weighted_rows(self.matrix, answer.row_duals), -answer.row_duals]
        )
        row_duals = answer.row_duals + _basis_solve(highs.getBasisTransposeSolve, reduced[basic])
        if answer.columns is None or answer.rows is None:
            return Answer(answer.value, None, row_duals)
        residual = answer.rows - self.matrix @ answer.columns
        step = np.zeros(len(reduced))
        step[basic] = _basis_solve(highs.getBasisSolve, residual)
        columns = answer.columns + step[:n]
        return Answer(float(self._cost @ columns), columns, row_duals, answer.rows)

    def basic_variables(self) -> Indices | None:
        if not self.matrix.nnz:
            return None
        status, basic = self._highs.getBasicVariables()
        return np.where(basic >= 0, basic, len(self._cost) - 1 - basic) if int(status) == 0 else None

    def farkas_ray(self) -> Floats | None:
        _, found, ray = self._highs.getDualRay()
        return ray if found else None

    def unbounded_ray(self) -> tuple[Floats, Floats] | None:
        start = _array(self._highs.getSolution().col_value)
        _, found, ray = self._highs.getPrimalRay()
        return (start, ray) if found and len(start) == len(ray) else None

    def inverse_rows(self, variables: Indices) -> Floats | None:
        highs, (m, n) = self._highs, self.matrix.shape
        started, basic = time.perf_counter(), self.basic_variables()
        if basic is None:
            return None
        position = np.full(n + m, -1)
        position[basic] = np.arange(m)
        rows, nothing = position[variables].tolist(), np.zeros(m)
        inverse = np.array([highs.getBasisInverseRow(row)[1] if row >= 0 else nothing for row in rows])
        self.context.backend_seconds += time.perf_counter() - started
        return np.ascontiguousarray(inverse.T)

    def basis(self) -> object:
        return self._highs.getBasis() if self._highs else None

    def restart(self, basis: Any) -> None:
        self._start = basis if basis is not None and basis.valid else None

    def forget_basis(self) -> None:
        if self._highs is not None:
            self._highs.clearSolver()

    def expect_one_solve(self) -> None:
        self._own_options, self._has_usual_options = {"solver": "ipm"}, False

    def expect_restarts(self) -> None:
        # The weights of steepest edge would be computed anew for each basis, at the cost of many steps.
        self._own_options, self._has_usual_options = {"simplex_dual_edge_weight_strategy": _DEVEX}, False


class CorrectionEngine(_HighsEngine):
    """The LP of a round of refinement. Each row equals a column of its own, so that it can have a cost."""

    # Tried in turn, when the rounds do not converge.
    SETTINGS: ClassVar[tuple[dict[str, Any], ...]] = (
        {},
        {"simplex_scale_strategy": 2},
        {"simplex_strategy": _PRIMAL},
        {"simplex_scale_strategy": 4, "simplex_strategy": _DUAL},
    )

    def __init__(self, matrix: Matrix, context: Context) -> None:
        (m, n), identity = matrix.shape, sparse.identity(matrix.shape[0])
        super().__init__(sparse.csr_array(sparse.hstack([matrix, -identity], format="csr")), context)
        self._cost, self._lower, self._upper = np.zeros(n + m), np.zeros(n + 2 * m), np.zeros(n + 2 * m)
        self._load(self._cost, self._lower, self._upper)
        self._has_usual_options = False

    def restart_from_rows(self, basis: Any) -> None:
        """Start from a basis of the LP whose rows are plain rows, if that is one of HiGHS's."""
        set_options(self._highs, _LP_OPTIONS)
        if isinstance(basis, highspy.HighsBasis) and basis.valid:
            start = highspy.HighsBasis()
            start.col_status = basis.col_status + basis.row_status
            start.row_status = [highspy.HighsBasisStatus.kLower] * self.matrix.shape[0]
            start.valid = True
            self.restart(start)

    def start_over(self, options: dict[str, Any]) -> None:
        """Go on from no basis, under one of the settings."""
        self._highs.clearSolver()
        set_options(self._highs, _LP_OPTIONS | options)

    def correct(self, cost: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats, Floats] | None:
        """The activities, the rows' duals and the reduced costs at the optimum. None if none is found."""
        rows = np.zeros(self.matrix.shape[0])
        answer = self.solve(cost, np.append(lower, rows), np.append(upper, rows), math.inf)
        if answer.columns is None or answer.row_duals is None:
            return None
        return answer.columns, answer.row_duals, _array(self._highs.getSolution().col_dual)


def _basis_solve(solve: Callable[[Floats], Any], residual: Floats) -> Floats:
    size = np.abs(residual).max() or 1.0  # HiGHS would drop entries as small as a residual's
    return solve(residual / size)[1] * size


def _array(values: list[float]) -> Floats:
    return np.fromiter(values, float, len(values))
