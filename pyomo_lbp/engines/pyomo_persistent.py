"""Pyomo's persistent interfaces as backends. Each LP keeps a solver, which is sent only what has changed."""

from __future__ import annotations

import inspect
import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common import base as contrib
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.interface import Answer, Engine
from pyomo_lbp.engines.pyomo_model import ONE_AT_A_TIME, row_body
from pyomo_lbp.engines.pyomo_stops import cancel, time_keywords, was_interrupted
from pyomo_lbp.errors import BackendError
from pyomo_lbp.program.arrays import Floats, Matrix

# The three families of interfaces have different classes for these names.
_SOLVED = ("optimal", "convergenceCriteriaSatisfied")
_VALUE_OF = {"infeasible": math.inf, "provenInfeasible": math.inf, "unbounded": -math.inf}
_STOPS = ("maxTimeLimit", "userInterrupt", "interrupted")
# SCIP can loop on an unbounded LP, so its columns stop this far out. An optimum there decides nothing.
_FAR = 1e6


class _Session(ABC):
    """A solver that holds a model, and never looks for changes by itself."""

    def __init__(self, solver: Any, model: Any) -> None:
        self._solver, self._model = solver, model

    @abstractmethod
    def send(self, variables: list[Any], has_new_costs: bool) -> None:
        """Pass on the bounds of some variables, and the costs."""

    @abstractmethod
    def solve(self, seconds: float) -> str:
        """The name of the termination condition."""

    @abstractmethod
    def optimum(self, columns: list[Any], rows: list[Any]) -> tuple[Floats, Floats | None]:
        """The columns' values, and the rows' duals if the solver has any."""


class _ClassicSession(_Session):
    """For `cplex_persistent`, `xpress_persistent` and their like."""

    def __init__(self, solver: Any, model: Any) -> None:
        super().__init__(solver, model)
        solver.set_instance(model)

    def send(self, variables: list[Any], has_new_costs: bool) -> None:
        for var in variables:
            self._solver.update_var(var)
        if has_new_costs:
            self._solver.set_objective(self._model.objective)

    def solve(self, seconds: float) -> str:
        keywords = time_keywords(self._solver, self._solver.name, seconds)
        results = self._solver.solve(load_solutions=False, save_results=False, **keywords)
        return (
            "interrupted"
            if was_interrupted(self._solver, results)
            else results.solver.termination_condition.name
        )

    def optimum(self, columns: list[Any], rows: list[Any]) -> tuple[Floats, Floats | None]:
        self._solver.load_vars(columns)
        self._solver.load_duals()  # into a Suffix, which it adds
        return np.array([var.value or 0.0 for var in columns]), np.array(
            [self._model.dual[row] for row in rows]
        )


class _AppsiSession(_Session):
    """For `appsi_highs` and its like."""

    def __init__(self, solver: Any, model: Any) -> None:
        super().__init__(solver, model)
        for name in solver.update_config:
            solver.update_config[name] = False
        solver.config.load_solution = False
        solver.set_instance(model)

    def send(self, variables: list[Any], has_new_costs: bool) -> None:
        self._solver.update_variables(variables)
        if has_new_costs:
            self._solver.update_params()

    def solve(self, seconds: float) -> str:
        self._solver.config.time_limit = seconds if seconds < math.inf else None
        self._results = _unwrapped(appsi.LegacySolverInterface, self._solver).solve(self._model)
        return self._results.termination_condition.name

    def optimum(self, columns: list[Any], rows: list[Any]) -> tuple[Floats, Floats | None]:
        loader = self._results.solution_loader
        return _in_order(loader.get_primals(columns), columns), _in_order(loader.get_duals(), rows)


class _ContribSession(_Session):
    """For those of `pyomo.contrib.solver`, such as `scip_persistent`."""

    def __init__(self, solver: Any, model: Any) -> None:
        super().__init__(solver, model)
        config = solver.config
        config.load_solutions = config.raise_exception_on_nonoptimal_result = False
        solver.set_instance(model)
        for name in config.auto_updates:
            config.auto_updates[name] = False

    def send(self, variables: list[Any], has_new_costs: bool) -> None:
        self._solver.update_variables(variables)
        if has_new_costs:
            takes_them = len(inspect.signature(self._solver.update_parameters).parameters) > 0
            self._solver.update_parameters(*([list(self._model.cost.values())] if takes_them else []))

    def solve(self, seconds: float) -> str:
        self._solver.config.time_limit = seconds if seconds < math.inf else None
        self._results = _unwrapped(contrib.LegacySolverWrapper, self._solver).solve(self._model)
        return self._results.termination_condition.name

    def optimum(self, columns: list[Any], rows: list[Any]) -> tuple[Floats, Floats | None]:
        loader, duals = self._results.solution_loader, None
        with suppress(NotImplementedError):
            duals = _in_order(loader.get_duals(), rows)
        loader.load_vars(columns)
        return np.array([var.value or 0.0 for var in columns]), duals


_SESSIONS: dict[type, Callable[[Any, Any], _Session]] = {
    PersistentSolver: _ClassicSession,
    appsi.PersistentBase: _AppsiSession,
    contrib.PersistentSolverBase: _ContribSession,
}


def is_persistent(solver: Any) -> bool:
    """Whether a solver object can keep a model."""
    return isinstance(solver, tuple(_SESSIONS))


class PersistentEngine(Engine):
    """Each row equals a variable of its own, so every change is of a bound or a cost. The `solver` is new."""

    def __init__(self, matrix: Matrix, context: Context, name: str, solver: Any) -> None:
        super().__init__(matrix, context)
        self._name, self._solver, self._seconds = name, solver, 0.0
        self._session: _Session | None = None
        self._cost: Floats = np.full(matrix.shape[1], np.nan)
        self._box: Floats = np.full((2, sum(matrix.shape)), np.nan)

    def solve(self, cost: Floats, lower: Floats, upper: Floats, cutoff: float) -> Answer:
        context, started = self.context, time.perf_counter()
        # A reused HiGHS counts its earlier runs.
        seconds = context.remaining() + self._seconds * ("highs" in self._name.lower())
        box = np.array([lower, upper])
        nearest = np.clip(0.0, lower, upper)[: len(cost)]
        is_cut_off = np.isinf(box[:, : len(cost)]) & ("scip" in self._name.lower())
        box[:, : len(cost)] = np.where(is_cut_off, nearest + np.array([[-_FAR], [_FAR]]), box[:, : len(cost)])
        try:
            with ONE_AT_A_TIME, LoggingIntercept(module="pyomo", level=logging.CRITICAL):
                session = self._updated(cost, box)
                with context.passing_on_a_stop(lambda: cancel(self._solver)):
                    condition = session.solve(seconds)
                found = (
                    session.optimum(self._variables[: len(cost)], self._rows)
                    if condition in _SOLVED
                    else None
                )
        except Exception as error:
            context.remaining()
            raise BackendError(f"The backend '{self._name}' failed ({error}).") from error
        finally:
            self._seconds += time.perf_counter() - started
            context.backend_seconds += time.perf_counter() - started

        if condition in _STOPS:
            if condition != "maxTimeLimit" and not context.interrupted:
                context.stop()
            raise Stopped
        if found is None:
            return Answer(_VALUE_OF.get(condition, math.nan))
        columns = np.clip(found[0], *box[:, : len(cost)])
        if (is_cut_off & (box[:, : len(cost)] == columns)).any():
            return Answer(math.nan)
        return Answer(float(cost @ columns), columns, found[1])

    def _updated(self, cost: Floats, box: Floats) -> _Session:
        if self._session is None:
            self._build()
        changed = np.flatnonzero((box != self._box).any(axis=0)).tolist()
        for j, (low, high) in zip(changed, box.T[changed].tolist(), strict=True):
            self._variables[j].bounds = (low if low > -math.inf else None, high if high < math.inf else None)
        repriced = np.flatnonzero(cost != self._cost).tolist()
        self._model.cost.store_values(dict(zip(repriced, cost[repriced].tolist(), strict=True)))
        self._cost, self._box = cost, box
        if self._session is None:
            make = next(make for kind, make in _SESSIONS.items() if isinstance(self._solver, kind))
            self._session = make(self._solver, self._model)
        else:
            self._session.send([self._variables[j] for j in changed], bool(repriced))
        return self._session

    def _build(self) -> None:
        matrix, (m, n) = self.matrix, self.matrix.shape
        model = self._model = pyo.ConcreteModel()
        model.variable, model.cost = pyo.Var(range(n + m)), pyo.Param(range(n), mutable=True, initialize=0.0)
        variables = self._variables = list(model.variable.values())
        model.row = pyo.Constraint(range(m), rule=lambda _, i: row_body(matrix, i, variables) == 0)
        model.objective = pyo.Objective(
            expr=LinearExpression([MonomialTermExpression((model.cost[j], variables[j])) for j in range(n)])
        )
        self._rows = list(model.row.values())


def _in_order(values: Mapping[Any, float], keys: list[Any]) -> Floats:
    return np.array([values[key] for key in keys], dtype=float)


def _unwrapped(wrapper: Any, solver: Any) -> Any:
    """The solver without its wrapper, which would copy each solution into old-style results."""
    return super(wrapper, solver)
