"""Any Pyomo solver as a backend."""

from __future__ import annotations

import logging
import math
import threading
import time
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.opt import TerminationCondition as Condition

from pyomo_lbp.errors import NumericalError, OptionError
from pyomo_lbp.lp.clock import Clock, Stopped
from pyomo_lbp.lp.interface import Ending, LinearProgram, MixedIntegerSolution, Solution, recession_limits
from pyomo_lbp.program.arrays import Floats, Mask, Matrix
from pyomo_lbp.program.milp import MixedIntegerProgram

_SOLVED = (Condition.optimal, Condition.globallyOptimal, Condition.locallyOptimal)
# GLPK says `feasible` and CBC `intermediateNonInteger` when time runs out.
_STOPS = (Condition.maxTimeLimit, Condition.userInterrupt, Condition.feasible, Condition.intermediateNonInteger)
_UNDECIDED = (Condition.other, Condition.unbounded, Condition.infeasibleOrUnbounded)
# The option for the relative MILP gap, where the default is not zero.
_GAP_OPTIONS = {"highs": "mip_rel_gap", "gurobi": "MIPGap", "cplex": "mip_tolerances_mipgap", "xpress": "miprelstop"}
# Pyomo's solver interfaces share temporary files and output streams.
_ONE_AT_A_TIME = threading.RLock()


class PyomoBackend:
    """A solver name or object. Eight digits is all that some solvers print."""

    precision = 1e-7

    def __init__(self, solver: Any) -> None:
        self._given = solver
        label = solver if isinstance(solver, str) else getattr(solver, "name", type(solver).__name__)
        self.name = str(label)
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            try:
                usable = bool(self.solver().available(exception_flag=False))
            except TypeError:  # the newer interfaces take no flag, nor the keywords used here
                usable = False
            except (AttributeError, RuntimeError, ValueError):
                usable = False
        if not usable or self.name.startswith("lbp_"):
            raise OptionError(
                f"The backend '{self.name}' is not an available LP solver of pyomo.environ.SolverFactory. "
                "Install it, or leave backend= out to use HiGHS."
            )

    def solver(self) -> Any:
        """A new solver if a name was given, so that each LP can keep its own persistent state."""
        return pyo.SolverFactory(self._given) if isinstance(self._given, str) else self._given

    def linear_program(self, matrix: Matrix, clock: Clock) -> LinearProgram:
        """A persistent LP over `matrix`."""
        return _PyomoProgram(matrix, clock, self)

    def solve_milp(self, milp: MixedIntegerProgram, clock: Clock) -> MixedIntegerSolution:
        """Solve a MILP to a zero gap, or until the clock stops it."""
        model = _Model(milp.matrix, clock, self, milp.integer)
        gap = {option: 1e-7 for family, option in _GAP_OPTIONS.items() if family in self.name.lower()}
        results = model.solve(milp.cost, milp.lower, milp.upper, options=gap if isinstance(self._given, str) else {})
        condition = results.solver.termination_condition
        if condition in _SOLVED or condition in _STOPS:
            point = model.load(results, milp.lower, milp.upper) if len(results.solution) else None
            bound = results.problem.lower_bound
            bound = float(bound) if isinstance(bound, (int, float)) else -math.inf
            if condition in _SOLVED and point is not None and self.name in ("glpk", "cbc") and isinstance(self._given, str):
                bound = float(milp.cost @ point[: len(milp.cost)])  # both stop at a zero gap, but print the bound short
            ending = Ending.SOLVED if condition in _SOLVED else Ending.STOPPED
            return MixedIntegerSolution(ending, None if point is None else point[: len(milp.cost)], bound)
        clock.remaining()
        if condition == Condition.infeasible:
            return MixedIntegerSolution(Ending.INFEASIBLE)
        if condition in _UNDECIDED and milp.cost.any():
            return MixedIntegerSolution(Ending.UNBOUNDED_OR_INFEASIBLE)
        relaxed = self.linear_program(milp.matrix, clock).solve(milp.cost, milp.lower, milp.upper)
        if condition == Condition.infeasibleOrUnbounded or relaxed.value == math.inf:
            return MixedIntegerSolution(Ending.INFEASIBLE)
        raise NumericalError(f"The backend '{self.name}' ended the MILP with '{condition}'.")


class _PyomoProgram(LinearProgram):
    def __init__(self, matrix: Matrix, clock: Clock, backend: PyomoBackend) -> None:
        super().__init__(matrix, clock)
        self._backend = backend
        self._model = _Model(matrix, clock, backend, np.zeros(matrix.shape[1], dtype=bool))

    def _solve(self, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        results = self._model.solve(cost, lower, upper)
        condition = results.solver.termination_condition
        if condition in _SOLVED:
            primal = self._model.load(results, lower, upper)
            return Solution(float(cost @ primal[: len(cost)]), primal, self._model.duals(cost))
        if condition == Condition.maxTimeLimit:
            raise Stopped
        if condition == Condition.infeasible:
            return Solution(math.inf)
        # Solvers report these cases loosely, so settle them with LPs that must have an optimum.
        if self._least(np.zeros(len(cost)), lower, upper, elastic=True) > self._backend.precision:
            return Solution(math.inf)
        if self._least(cost, *recession_limits(len(cost), lower, upper), elastic=False) < -self._backend.precision:
            return Solution(-math.inf)
        raise NumericalError(f"The backend '{self._backend.name}' ended an LP with '{condition}'.")

    def _least(self, cost: Floats, lower: Floats, upper: Floats, *, elastic: bool) -> float:
        self.clock.remaining()
        results = self._model.solve(cost, lower, upper, elastic=elastic)
        if results.solver.termination_condition not in _SOLVED:
            self.clock.remaining()
            raise NumericalError(f"The backend '{self._backend.name}' failed on an LP that has an optimum.")
        primal = self._model.load(results, lower, upper)
        return self._model.violation() if elastic else float(cost @ primal[: len(cost)])


class _Model:
    """The matrix as a Pyomo model in which each row equals a variable, so that every change is of a bound."""

    def __init__(self, matrix: Matrix, clock: Clock, backend: PyomoBackend, integer: Mask) -> None:
        self._matrix, self._clock, self._name, self._solver = matrix, clock, backend.name, backend.solver()
        self._seconds, (m, n) = 0.0, matrix.shape
        model = self._model = pyo.ConcreteModel()
        model.quantity = pyo.Var(range(n + m))
        model.violation = pyo.Var(range(2 * m), bounds=(0, 0))
        model.cost = pyo.Param(range(n), mutable=True, initialize=0.0)
        # Some interfaces refuse a model without rows, or without variables in its objective.
        model.anchor = pyo.Var(bounds=(0, 1))
        model.anchored = pyo.Constraint(expr=model.anchor >= 0)
        self._variables = list(model.quantity.values())
        for column in np.flatnonzero(integer):
            self._variables[column].domain = pyo.Integers

        def row(_: Any, i: int) -> Any:
            span = slice(matrix.indptr[i], matrix.indptr[i + 1])
            terms = [(a, self._variables[j]) for a, j in zip(matrix.data[span].tolist(), matrix.indices[span], strict=True)]
            terms += [(-1, self._variables[n + i]), (1, model.violation[i]), (-1, model.violation[m + i])]
            return LinearExpression([MonomialTermExpression(term) for term in terms]) == 0

        model.row = pyo.Constraint(range(m), rule=row)
        costs = sum(model.cost[j] * self._variables[j] for j in range(n))
        model.objective = pyo.Objective(expr=costs + sum(model.violation.values()) + model.anchor)
        if not integer.any():
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    def solve(self, cost: Floats, lower: Floats, upper: Floats, *, elastic: bool = False, options: Any = None) -> Any:
        model = self._model
        model.cost.store_values(dict(enumerate(cost.tolist())))
        model.violation.setub(None if elastic else 0)
        for var, low, high in zip(self._variables, lower.tolist(), upper.tolist(), strict=True):
            var.bounds = (low if low > -math.inf else None, high if high < math.inf else None)
            var.value = None
        try:
            return self._call(options)
        except Stopped:
            raise
        except Exception as error:
            self._clock.remaining()
            if model.component("dual") is None:
                raise NumericalError(f"The backend '{self._name}' failed ({error}).") from error
        model.del_component("dual")  # some solvers raise when asked for duals
        return self.solve(cost, lower, upper, elastic=elastic, options=options)

    def _call(self, options: Any) -> Any:
        solver, keywords = self._solver, {"options": options} if options else {}
        with _ONE_AT_A_TIME, LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            remaining = self._clock.remaining()
            if remaining < math.inf:
                # GLPK takes whole seconds only, and a reused HiGHS counts its earlier runs.
                limit = remaining + self._seconds * ("highs" in self._name.lower())
                keywords["timelimit"] = max(round(limit), 1) if "glpk" in self._name else limit
            config, started = getattr(solver, "config", None), time.perf_counter()
            own_limit = getattr(config, "time_limit", None)
            try:
                if self._name.endswith("_persistent"):
                    solver.set_instance(self._model)
                return solver.solve(self._model, load_solutions=False, **keywords)
            finally:
                if hasattr(config, "time_limit"):
                    solver.config.time_limit = own_limit
                self._seconds += time.perf_counter() - started
                self._clock.backend_seconds += time.perf_counter() - started

    def load(self, results: Any, lower: Floats, upper: Floats) -> Floats:
        """The columns and rows of a solution. A column that the solver never saw is 0 or its nearest bound."""
        with _ONE_AT_A_TIME, LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            self._model.solutions.load_from(results)
        return np.clip([var.value or 0.0 for var in self._variables], lower, upper)

    def violation(self) -> float:
        return sum(var.value or 0.0 for var in self._model.violation.values())

    def duals(self, cost: Floats) -> Floats | None:
        suffix = self._model.component("dual")
        if suffix is None or any(row not in suffix for row in self._model.row.values()):
            return None
        duals = np.array([suffix[row] for row in self._model.row.values()], dtype=float)
        return np.concatenate([cost - duals @ self._matrix, duals])
