"""Gurobi as the backend: a hot LP in gurobipy, whichever of Pyomo's names for it was given."""

from __future__ import annotations

import math
import os
import threading
import time
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.gurobi_model import Environment, as_backend_error
from pyomo_lbp.engines.interface import Answer, Engine
from pyomo_lbp.engines.pyomo_solver import PyomoBackend
from pyomo_lbp.errors import BackendError
from pyomo_lbp.program.arrays import (
    Floats,
    Indices,
    Matrix,
    entries_of,
    from_entries,
    joined,
    stacked,
    weighted_rows,
)

# Gurobi's status codes, and the codes of a basis.
_OPTIMAL, _TIME_LIMIT, _INTERRUPTED = 2, 9, 11
_VALUE_OF = {3: math.inf, 5: -math.inf}
_BASIC, _AT_LOWER = 0, -1
_PARAMETERS = {
    "Presolve": 0,
    "ScaleFlag": 0,  # programs arrive scaled
    "InfUnbdInfo": 1,
    "FeasibilityTol": 1e-9,
    "OptimalityTol": 1e-9,
    "Threads": 1,
}
_PRIMAL_SIMPLEX, _DUAL_SIMPLEX = 0, 1
_this_thread = threading.local()


class GurobiBackend(PyomoBackend):
    """The options of a solver object hold for its LPs. The MILP of `lbp_bigm` still goes through Pyomo."""

    def engine(self, matrix: Matrix, context: Context) -> Engine:
        """A persistent LP over `matrix`."""
        parameters = _PARAMETERS | self.own_options
        if getattr(_this_thread, "key", None) != (key := (os.getpid(), parameters)):
            _this_thread.environment, _this_thread.key = Environment(parameters), key
        return _GurobiEngine(matrix, context, _this_thread.environment)


class _Basis(NamedTuple):
    """Gurobi's codes for its columns and for its rows."""

    columns: list[int]
    rows: list[int]


class _GurobiEngine(Engine):
    """Gurobi's rows have one side, so each equals a column of its own, and every change is of a bound."""

    def __init__(self, matrix: Matrix, context: Context, environment: Environment) -> None:
        super().__init__(matrix, context)
        self._environment = environment
        self._model: Any = None
        self._cost: Floats = np.empty(0)
        self._lower: Floats = np.empty(0)
        self._upper: Floats = np.empty(0)
        self._start: _Basis | None = None
        # The basis of the last solve and its factors, once they have been asked for.
        self._basis: _Basis | None = None
        self._factors: Any = None

    def solve(self, cost: Floats, lower: Floats, upper: Floats, cutoff: float) -> Answer:
        started = time.perf_counter()
        try:
            with as_backend_error():
                return self._solve(cost, lower, upper)
        finally:
            self.context.backend_seconds += time.perf_counter() - started

    def _solve(self, cost: Floats, lower: Floats, upper: Floats) -> Answer:
        if self._model is None:
            self._load(cost, lower, upper)
        model, n = self._model, len(cost)
        is_new_cost = self._update("Obj", self._cost, cost)
        is_new_box = self._update("LB", self._lower, lower) | self._update("UB", self._upper, upper)
        if self._start is not None and self._start is not self._basis:
            model.update()  # a change of bounds would otherwise come after the basis, and void it
            model.setAttr("VBasis", self._columns, self._start.columns)
            model.setAttr("CBasis", self._rows, self._start.rows)
        self._cost, self._lower, self._upper = cost, lower, upper
        self._start = self._basis = self._factors = None
        # The last basis is still feasible if only the costs have changed.
        model.setParam("Method", _PRIMAL_SIMPLEX if is_new_cost and not is_new_box else _DUAL_SIMPLEX)
        model.setParam("TimeLimit", self.context.remaining())
        model.optimize(self._stop_if_up if self.is_long else None)
        self.count_pivots(int(model.IterCount))
        if (status := model.Status) == _INTERRUPTED and not self.context.is_up:
            self.context.stop()  # a version of Gurobi that takes Ctrl-C for itself
        if status in (_TIME_LIMIT, _INTERRUPTED):
            raise Stopped
        if status != _OPTIMAL:
            return Answer(_VALUE_OF.get(status, math.nan))
        values = self._read("X", self._columns)
        return Answer(model.ObjVal, values[:n], self._read("Pi", self._rows), values[n:])

    def _stop_if_up(self, model: Any, _: int) -> None:
        if self.context.is_up:
            model.terminate()

    def _load(self, cost: Floats, lower: Floats, upper: Floats) -> None:
        zeros, self._system = np.zeros(self.matrix.shape[0]), _with_row_columns(self.matrix)
        model = self._environment.model(
            np.append(cost, zeros), lower, upper, np.zeros(len(lower), dtype=bool)
        )
        model.addMConstr(self._system.tocsr(), None, "=", zeros)
        model.update()
        self._model, self._columns, self._rows = model, model.getVars(), model.getConstrs()
        self._cost, self._lower, self._upper = cost, lower, upper

    def _update(self, attribute: str, old: Floats, new: Floats) -> bool:
        """Send the entries that have changed, and say whether there were any."""
        changed = (old != new).nonzero()[0]
        if len(changed):
            self._model.setAttr(
                attribute, [self._columns[j] for j in changed.tolist()], new[changed].tolist()
            )
        return len(changed) > 0

    def _read(self, attribute: str, members: list[Any]) -> Floats:
        return np.array(self._model.getAttr(attribute, members), dtype=float)

    def extended(self, rows: Matrix) -> bool:
        last, count = self._start or self.basis(), rows.shape[0]
        self.matrix, self._model = stacked(self.matrix, rows), None
        self._start = last and _Basis(last.columns + [_BASIC] * count, last.rows + [_AT_LOWER] * count)
        self._basis = None
        return True

    def changed(self, matrix: Matrix) -> bool:
        self._start = self._start or self.basis()
        self.matrix, self._model, self._basis = matrix, None, None
        return True

    def polish(self, answer: Answer) -> Answer | None:
        """One step of iterative refinement on each of the two linear systems of the basis."""
        if answer.columns is None or answer.rows is None or answer.row_duals is None or not self._factorise():
            return None
        n, basic = len(self._cost), self._basic
        reduced = np.concatenate(
            [self._cost - weighted_rows(self.matrix, answer.row_duals), answer.row_duals]
        )
        row_duals = answer.row_duals + self._factors.solve(reduced[basic], "T")
        step = np.zeros(len(reduced))
        step[basic] = self._factors.solve(answer.rows - self.matrix @ answer.columns)
        columns = answer.columns + step[:n]
        return Answer(float(self._cost @ columns), columns, row_duals, answer.rows)

    def inverse_rows(self, variables: Indices) -> Floats | None:
        if not self._factorise():
            return None
        return self._factors.solve(1.0 * (self._basic[:, None] == variables), "T")

    def basic_variables(self) -> Indices | None:
        """Gurobi's own slack of a row stands for the column that the row equals."""
        if (basis := self.basis()) is None:
            return None
        basic = (np.array(basis.columns + basis.rows) == _BASIC).nonzero()[0]
        return np.where(basic < len(basis.columns), basic, basic - len(basis.rows))

    def _factorise(self) -> bool:
        """Factorise the basis, since gurobipy gives no way to solve with its own factors."""
        if self._factors is None and (basic := self.basic_variables()) is not None and len(basic):
            with suppress(RuntimeError):  # it is singular
                self._factors, self._basic = splu(self._system[:, basic]), basic
        return self._factors is not None

    def farkas_ray(self) -> Floats | None:
        with suppress(BackendError), as_backend_error():
            return -self._read("FarkasDual", self._rows)
        return None

    def unbounded_ray(self) -> tuple[Floats, Floats] | None:
        columns = self._columns[: len(self._cost)]
        with suppress(BackendError), as_backend_error():
            return self._read("X", columns), self._read("UnbdRay", columns)
        return None

    def basis(self) -> _Basis | None:
        model = self._model
        if self._basis is None and model is not None:
            with suppress(BackendError), as_backend_error():  # it may have ended without one
                self._basis = _Basis(
                    model.getAttr("VBasis", self._columns), model.getAttr("CBasis", self._rows)
                )
        return self._basis

    def restart(self, basis: object) -> None:
        fits = isinstance(basis, _Basis) and len(basis.columns) == sum(self.matrix.shape)
        self._start = basis if isinstance(basis, _Basis) and fits else None

    def forget_basis(self) -> None:
        self._model = self._basis = None


def _with_row_columns(matrix: Matrix) -> sparse.csc_array:
    """[A, -I], by columns."""
    (m, n), (row, column, value) = matrix.shape, entries_of(matrix)
    own = np.arange(m)
    return from_entries(joined((row, column, value), (own, n + own, -np.ones(m))), (m, n + m)).tocsc()
