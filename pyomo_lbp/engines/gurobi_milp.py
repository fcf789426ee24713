"""Gurobi as the MILP solver."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyomo_lbp.engines.gurobi_model import Environment, as_backend_error
from pyomo_lbp.engines.milp import ABSOLUTE_GAP, Emphasis, Ending, Listener, MilpOptions, MixedIntegerSolution
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import rows_of
from pyomo_lbp.program.milp import MixedIntegerProgram

# By Gurobi's status codes. Status 6 says that no point beats the cutoff.
_ENDINGS = {
    2: Ending.SOLVED,
    15: Ending.ON_TARGET,
    **dict.fromkeys((3, 6), Ending.INFEASIBLE),
    **dict.fromkeys((4, 5), Ending.UNBOUNDED_OR_INFEASIBLE),
    **dict.fromkeys((8, 9, 10, 11), Ending.STOPPED),
}
# Gurobi takes no finer tolerance, and writes its infinity as the second number.
_FINEST, _INFINITY = 1e-9, 1e100


def solve_in_gurobi(
    milp: MixedIntegerProgram, options: MilpOptions, listener: Listener
) -> MixedIntegerSolution:
    """A `MilpSolver`."""
    from gurobipy import GRB

    def on_event(model: Any, where: int) -> None:
        if where == GRB.Callback.MIPNODE:
            nodes, bound = model.cbGet(GRB.Callback.MIPNODE_NODCNT), model.cbGet(GRB.Callback.MIPNODE_OBJBND)
            listener.on_step(int(nodes), _as_float(bound))
        elif where == GRB.Callback.MIPSOL:
            is_best = model.cbGet(GRB.Callback.MIPSOL_OBJ) <= model.cbGet(GRB.Callback.MIPSOL_OBJBST)
            if is_best:
                listener.on_point(np.array(model.cbGetSolution(columns)))
        if listener.is_stopped:
            model.terminate()

    environment, n = Environment({}), len(milp.cost)
    with (
        as_backend_error(),
        environment.model(milp.cost, milp.lower[:n], milp.upper[:n], milp.integer) as model,
    ):
        columns = model.getVars()
        _add_rows(model, milp)
        for name, value in _parameters(options).items():
            model.setParam(name, value)
        if options.start is not None:
            model.setAttr("Start", columns, options.start.tolist())
        model.optimize(on_event)
        if model.Status == GRB.INF_OR_UNBD:  # without these reductions it tells which
            model.setParam("DualReductions", 0)
            model.optimize(on_event)

        if model.Status not in _ENDINGS:
            raise NumericalError(f"Gurobi ended the MILP with the status {model.Status}.")
        ending = _ENDINGS[model.Status]
        point = np.array(model.getAttr("X", columns)) if model.SolCount else None
        if not model.IsMIP:
            return MixedIntegerSolution(ending, point, model.ObjVal if ending is Ending.SOLVED else -math.inf)
        bound = _as_float(getattr(model, "ObjBound", -math.inf))
        return MixedIntegerSolution(ending, point, bound, int(model.NodeCount))


def _add_rows(model: Any, milp: MixedIntegerProgram) -> None:
    """Gurobi's rows have one side each."""
    n = len(milp.cost)
    lower, upper = milp.lower[n:], milp.upper[n:]
    is_equality = lower == upper
    for sense, side, is_wanted in (
        ("=", lower, is_equality),
        (">", lower, np.isfinite(lower) & ~is_equality),
        ("<", upper, np.isfinite(upper) & ~is_equality),
    ):
        rows = np.flatnonzero(is_wanted)
        model.addMConstr(rows_of(milp.matrix, rows), None, sense, side[rows])


def _parameters(options: MilpOptions) -> dict[str, float]:
    own = {
        "Cutoff": options.cutoff,
        "BestObjStop": options.target,
        "MIPGap": options.gap,
        "MIPGapAbs": ABSOLUTE_GAP,
        "NodeLimit": options.nodes,
        "TimeLimit": options.seconds,
        "Threads": 1 if options.emphasis is Emphasis.SMALL else options.threads or 0,
        "FeasibilityTol": max(options.tolerance, _FINEST),
        "IntFeasTol": max(options.tolerance, _FINEST),
        "Seed": options.seed,
    }
    if options.points < math.inf:
        own["SolutionLimit"] = int(options.points)
    if not options.has_presolve:
        own["Presolve"] = 0
    if not options.has_heuristics:
        own["Heuristics"] = 0.0
    return own


def _as_float(bound: float) -> float:
    return bound if abs(bound) < _INFINITY else math.copysign(math.inf, bound)
