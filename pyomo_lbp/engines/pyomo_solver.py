"""Any Pyomo solver as a backend."""

from __future__ import annotations

import inspect
import logging
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import SolverStatus
from pyomo.opt import TerminationCondition as Condition

from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.interface import Answer, Engine, Watcher, recession_limits
from pyomo_lbp.engines.milp import Ending, MixedIntegerSolution
from pyomo_lbp.engines.pyomo_model import PyomoModel
from pyomo_lbp.engines.pyomo_persistent import PersistentEngine, is_persistent
from pyomo_lbp.errors import BackendError, NumericalError, OptionError
from pyomo_lbp.program.arrays import Floats, Mask, Matrix
from pyomo_lbp.program.milp import MixedIntegerProgram

_SOLVED = (Condition.optimal, Condition.globallyOptimal, Condition.locallyOptimal)
# GLPK says `feasible` and CBC `intermediateNonInteger` when time runs out.
_STOPS = (
    Condition.maxTimeLimit,
    Condition.userInterrupt,
    Condition.feasible,
    Condition.intermediateNonInteger,
)
# The option for the relative MILP gap, where the default is not zero.
_GAP_OPTIONS = {
    "highs": "mip_rel_gap",
    "gurobi": "MIPGap",
    "cplex": "mip_tolerances_mipgap",
    "xpress": "miprelstop",
}
# The option for the number of threads, where a solver has one that can change from solve to solve.
_THREAD_OPTIONS = {"gurobi": "Threads", "cplex": "threads", "xpress": "threads", "cbc": "threads"}
# These stop at a zero gap, but print their bound with too few digits.
_EXACT = ("glpk", "cbc")
# Eight digits is all that some solvers print.
_PRECISION = 1e-7
_OR_HIGHS = "or leave backend= out to use HiGHS."


class PyomoBackend:
    """A solver name or object."""

    def __init__(self, solver: Any) -> None:
        self._given = solver
        label = solver if isinstance(solver, str) else getattr(solver, "name", type(solver).__name__)
        self.name = str(label)
        if self.name.startswith("lbp_"):
            raise OptionError(
                f"The backend '{self.name}' is not an available LP solver. Give one, {_OR_HIGHS}"
            )
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            if not (isinstance(solver, str) or _has_classic_interface(solver)):
                raise OptionError(
                    f"The backend '{self.name}' is a {type(solver).__module__} object, whose interface is "
                    "not supported. Give the solver's name or an object of pyomo.environ.SolverFactory, "
                    + _OR_HIGHS
                )
            try:
                solver = self.solver()
                usable, self._is_persistent = (
                    bool(solver.available(exception_flag=False)),
                    is_persistent(solver),
                )
            except (AttributeError, RuntimeError, TypeError, ValueError):
                usable = False
        if not usable:
            raise OptionError(
                f"The backend '{self.name}' is not an available LP solver of pyomo.environ.SolverFactory. "
                f"Install it, {_OR_HIGHS}"
            )

    def solver(self) -> Any:
        """A new solver if a name was given, so that each LP can keep its own persistent state."""
        return pyo.SolverFactory(self._given) if isinstance(self._given, str) else self._given

    @property
    def own_options(self) -> dict[str, Any]:
        """Those that the owner of a solver object has set."""
        return {} if isinstance(self._given, str) else dict(getattr(self._given, "options", None) or {})

    def option(self, names: dict[str, str], value: float | None) -> dict[str, float]:
        """An option under its name in this solver's family. A solver object keeps those of its owner."""
        if value is None or not isinstance(self._given, str):
            return {}
        return {name: value for family, name in names.items() if family in self.name}

    def engine(self, matrix: Matrix, context: Context) -> Engine:
        """A persistent LP over `matrix`."""
        if not (self._is_persistent and matrix.nnz):
            return _PyomoEngine(matrix, context, self)
        # A solver holds one model, so each LP gets one like the user's.
        solver = self.solver() if isinstance(self._given, str) else type(self._given)()
        for name, value in (self.own_options | self.option(_THREAD_OPTIONS, context.threads)).items():
            solver.options[name] = value
        return PersistentEngine(matrix, context, self.name, solver)

    def solve_milp(
        self, milp: MixedIntegerProgram, context: Context, watcher: Watcher | None = None
    ) -> MixedIntegerSolution:
        """Solve a MILP to a zero gap, or until a limit stops it. Nothing can be watched meanwhile."""
        if (milp.lower > milp.upper).any():
            return MixedIntegerSolution(Ending.INFEASIBLE)
        relaxed = _PyomoEngine(milp.matrix, context, self).solve(milp.cost, milp.lower, milp.upper, math.inf)
        if not math.isfinite(relaxed.value):
            return MixedIntegerSolution(
                Ending.INFEASIBLE if relaxed.value > 0 else Ending.UNBOUNDED_OR_INFEASIBLE
            )
        model = PyomoModel(milp.matrix, context, self.name, self.solver(), milp.integer)
        options = self.option(_GAP_OPTIONS, 1e-7) | self.option(_THREAD_OPTIONS, context.threads)
        results = model.solve(milp.cost, milp.lower, milp.upper, options=options)
        condition = results.solver.termination_condition
        if context.is_up:  # each interface has its own word for that
            context.renew_grace()
        elif condition not in (*_SOLVED, *_STOPS):
            if condition in (Condition.infeasible, Condition.infeasibleOrUnbounded):
                return MixedIntegerSolution(Ending.INFEASIBLE)
            raise BackendError(f"The backend '{self.name}' ended the MILP with '{condition}'.")
        point, bound = None, results.problem.lower_bound
        is_loadable = len(results.solution) and results.solver.status != SolverStatus.error
        if is_loadable and condition != Condition.intermediateNonInteger:
            point = model.load(results, milp.lower, milp.upper)[: len(milp.cost)]
        if (
            condition in _SOLVED
            and point is not None
            and isinstance(self._given, str)
            and self.name in _EXACT
        ):
            bound = float(milp.cost @ point)
        ending = Ending.SOLVED if condition in _SOLVED else Ending.STOPPED
        return MixedIntegerSolution(
            ending, point, float(bound) if isinstance(bound, (int, float)) else -math.inf
        )


def _has_classic_interface(solver: Any) -> bool:
    """Those of `pyomo.contrib.solver` and APPSI have it only when SolverFactory has wrapped them."""
    try:
        inspect.signature(solver.available).bind(exception_flag=False)
    except (AttributeError, TypeError):
        return False
    return True


class _PyomoEngine(Engine):
    """Solvers misreport unbounded LPs, and SCIP can loop on one, so they are only given bounded LPs."""

    def __init__(self, matrix: Matrix, context: Context, backend: PyomoBackend) -> None:
        super().__init__(matrix, context)
        self._backend = backend
        self._model = PyomoModel(
            matrix, context, backend.name, backend.solver(), np.zeros(matrix.shape[1], dtype=bool)
        )
        self._options = backend.option(_THREAD_OPTIONS, context.threads)
        self._known_bounded: tuple[Floats, Mask] | None = None

    def solve(self, cost: Floats, lower: Floats, upper: Floats, cutoff: float) -> Answer:
        if self._has_ray(cost, lower, upper):
            return Answer(-math.inf if self._is_feasible(lower, upper) else math.inf)
        results = self._model.solve(cost, lower, upper, options=self._options)
        condition = results.solver.termination_condition
        if condition in _SOLVED:
            columns = self._model.load(results, lower, upper)[: len(cost)]
            return Answer(float(cost @ columns), columns, self._model.row_duals())
        if condition in (Condition.maxTimeLimit, Condition.userInterrupt):
            raise Stopped
        if condition in (Condition.infeasible, Condition.infeasibleOrUnbounded) or not self._is_feasible(
            lower, upper
        ):
            return Answer(math.inf)
        raise NumericalError(f"The backend '{self._backend.name}' ended an LP with '{condition}'.")

    def _has_ray(self, cost: Floats, lower: Floats, upper: Floats) -> bool:
        n, finite = len(cost), np.isfinite([lower, upper])
        if (finite[0, :n] | (cost <= 0)).all() and (finite[1, :n] | (cost >= 0)).all():
            return False
        known = self._known_bounded
        if known is not None and np.array_equal(known[0], cost) and (finite >= known[1]).all():
            return False
        if cost @ self._optimum(cost, *recession_limits(n, lower, upper))[:n] < -_PRECISION:
            return True
        self._known_bounded = (cost.copy(), finite)
        return False

    def _is_feasible(self, lower: Floats, upper: Floats) -> bool:
        self._optimum(np.zeros(self.matrix.shape[1]), lower, upper, elastic=True)
        return self._model.violation() <= _PRECISION

    def _optimum(self, cost: Floats, lower: Floats, upper: Floats, *, elastic: bool = False) -> Floats:
        results = self._model.solve(cost, lower, upper, elastic=elastic, options=self._options)
        if results.solver.termination_condition == Condition.maxTimeLimit:
            raise Stopped
        if results.solver.termination_condition not in _SOLVED:
            self.context.remaining()
            raise NumericalError(f"The backend '{self._backend.name}' failed on an LP that has an optimum.")
        return self._model.load(results, lower, upper)
