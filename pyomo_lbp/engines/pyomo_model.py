"""A matrix as a Pyomo model, for a solver that is handed the whole of it each time."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.opt import check_optimal_termination
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.pyomo_stops import cancel, mark_interrupted, time_keywords, was_interrupted
from pyomo_lbp.errors import BackendError
from pyomo_lbp.program.arrays import Floats, Mask, Matrix

# Pyomo's solver interfaces share temporary files and output streams.
ONE_AT_A_TIME = threading.RLock()


def row_body(
    matrix: Matrix, row: int, variables: list[Any], further: Sequence[tuple[float, Any]] = ()
) -> Any:
    """A row less its own variable, which comes after the columns', plus `further` terms."""
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    entries = zip(matrix.data[span].tolist(), matrix.indices[span].tolist(), strict=True)
    terms = [
        *((value, variables[j]) for value, j in entries),
        (-1, variables[matrix.shape[1] + row]),
        *further,
    ]
    return LinearExpression([MonomialTermExpression(term) for term in terms])


class PyomoModel:
    """The matrix as a Pyomo model in which each row equals a variable, so that every change is of a bound."""

    def __init__(self, matrix: Matrix, context: Context, name: str, solver: Any, integer: Mask) -> None:
        self._context, self._name, self._solver = context, name, solver
        self._seconds, (m, n) = 0.0, matrix.shape
        model = self._model = pyo.ConcreteModel()
        model.variable = pyo.Var(range(n + m))
        model.violation = pyo.Var(range(2 * m), bounds=(0, 0))
        model.cost = pyo.Param(range(n), mutable=True, initialize=0.0)
        # Some interfaces refuse a model without rows, or without variables in its objective.
        model.anchor = pyo.Var(bounds=(0, 1))
        model.anchored = pyo.Constraint(expr=model.anchor >= 0)
        self._variables = list(model.variable.values())
        for column in np.flatnonzero(integer):
            self._variables[column].domain = pyo.Integers

        def row(_: Any, i: int) -> Any:
            slacks = [(1, model.violation[i]), (-1, model.violation[m + i])]
            return row_body(matrix, i, self._variables, slacks) == 0

        model.row = pyo.Constraint(range(m), rule=row)
        costs = sum(model.cost[j] * self._variables[j] for j in range(n))
        model.objective = pyo.Objective(expr=costs + sum(model.violation.values()) + model.anchor)
        if not integer.any():
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    def solve(
        self, cost: Floats, lower: Floats, upper: Floats, *, elastic: bool = False, options: Any = None
    ) -> Any:
        """Pyomo's results. With `elastic`, the rows may be violated at a cost of 1 a unit."""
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
            self._context.remaining()
            if model.component("dual") is None:
                raise BackendError(f"The backend '{self._name}' failed ({error}).") from error
        model.del_component("dual")  # some solvers raise when asked for duals
        return self.solve(cost, lower, upper, elastic=elastic, options=options)

    def _call(self, options: Any) -> Any:
        solver, context, name = self._solver, self._context, self._name.lower()
        with ONE_AT_A_TIME, LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            # A reused HiGHS counts its earlier runs.
            keywords = time_keywords(solver, name, context.remaining() + self._seconds * ("highs" in name))
            if options:
                keywords["options"] = options | keywords.get("options", {})
            config, started = getattr(solver, "config", None), time.perf_counter()
            own_limit = getattr(config, "time_limit", None)
            try:
                if isinstance(solver, PersistentSolver):
                    solver.set_instance(self._model)
                with context.passing_on_a_stop(lambda: cancel(solver)):
                    results = solver.solve(self._model, load_solutions=False, **keywords)
            finally:
                if hasattr(config, "time_limit"):
                    solver.config.time_limit = own_limit
                self._seconds += time.perf_counter() - started
                context.backend_seconds += time.perf_counter() - started
            if not context.interrupted and was_interrupted(solver, results):
                context.stop()
            if context.interrupted and not check_optimal_termination(results):
                mark_interrupted(results)
            return results

    def load(self, results: Any, lower: Floats, upper: Floats) -> Floats:
        """The columns and rows of a solution. One that the solver never saw is 0 or its nearest bound."""
        with ONE_AT_A_TIME, LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            self._model.solutions.load_from(results)
        return np.clip([var.value or 0.0 for var in self._variables], lower, upper)

    def violation(self) -> float:
        """The total violation in the loaded solution."""
        return sum(var.value or 0.0 for var in self._model.violation.values())

    def row_duals(self) -> Floats | None:
        """The duals of the loaded solution, if the solver gave any."""
        suffix = self._model.component("dual")
        if suffix is None or any(row not in suffix for row in self._model.row.values()):
            return None
        return np.array([suffix[row] for row in self._model.row.values()], dtype=float)
