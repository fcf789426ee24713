"""SCIP as the MILP solver."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyomo_lbp.engines.milp import ABSOLUTE_GAP, Emphasis, Ending, Listener, MilpOptions, MixedIntegerSolution
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.milp import MixedIntegerProgram

_ENDINGS = {
    **dict.fromkeys(("optimal", "gaplimit"), Ending.SOLVED),
    "primallimit": Ending.ON_TARGET,
    "infeasible": Ending.INFEASIBLE,
    **dict.fromkeys(("unbounded", "inforunbd"), Ending.UNBOUNDED_OR_INFEASIBLE),
    **dict.fromkeys(("timelimit", "userinterrupt", "totalnodelimit", "bestsollimit"), Ending.STOPPED),
}
# SCIP's LP solver takes no finer tolerance, and SCIP writes its infinity as the second number.
_FINEST, _INFINITY = 1e-9, 1e20


def solve_in_scip(
    milp: MixedIntegerProgram, options: MilpOptions, listener: Listener
) -> MixedIntegerSolution:
    """A `MilpSolver`."""
    from pyscipopt import SCIP_EVENTTYPE as Event

    def best_point() -> Floats:
        best = model.getBestSol()
        return np.array([model.getSolVal(best, column) for column in columns])

    def on_event(_: Any, event: Any) -> None:
        if event.getType() == Event.BESTSOLFOUND:
            listener.on_point(best_point())
        elif event.getType() != Event.PRESOLVEROUND:
            listener.on_step(max(model.getNTotalNodes() - 1, 0), _as_float(model.getDualbound()))
        if listener.is_stopped:
            model.interruptSolve()

    model, columns = _load(milp)
    try:
        _configure(model, columns, options)
        model.attachEventHandlerCallback(on_event, [Event.BESTSOLFOUND, Event.PRESOLVEROUND, Event.LPEVENT])
        try:
            model.optimizeNogil()
        except Exception as error:  # PySCIPOpt has no class of its own for SCIP's errors
            raise NumericalError(f"SCIP failed on the MILP ({error}).") from error
        if (status := model.getStatus()) not in _ENDINGS:
            raise NumericalError(f"SCIP ended the MILP with the status '{status}'.")
        ending, point = _ENDINGS[status], best_point() if model.getNSols() else None
        return MixedIntegerSolution(ending, point, _as_float(model.getDualbound()), model.getNTotalNodes())
    finally:
        model.freeProb()  # the model and its handler hold each other, and would wait for the collector


def _load(milp: MixedIntegerProgram) -> tuple[Any, list[Any]]:
    """The model and its columns."""
    from pyscipopt import ExprCons, Model, quicksum

    model, matrix, n = Model(), milp.matrix, len(milp.cost)
    model.hideOutput()
    lower, upper = (np.clip(side, -_INFINITY, _INFINITY).tolist() for side in (milp.lower, milp.upper))
    columns = [
        model.addVar(vtype="I" if milp.integer[j] else "C", lb=lower[j], ub=upper[j], obj=cost)
        for j, cost in enumerate(milp.cost.tolist())
    ]
    for row in range(matrix.shape[0]):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = zip(matrix.data[span].tolist(), matrix.indices[span].tolist(), strict=True)
        body = quicksum(value * columns[j] for value, j in terms)
        model.addCons(ExprCons(body, lhs=lower[n + row], rhs=upper[n + row]))
    return model, columns


def _configure(model: Any, columns: list[Any], options: MilpOptions) -> None:
    from pyscipopt import SCIP_PARAMSETTING as Setting

    if not options.has_heuristics:
        model.setHeuristics(Setting.OFF)
    elif options.emphasis is not Emphasis.POINTS:
        model.setHeuristics(Setting.FAST)
    if not options.has_presolve:
        model.setPresolve(Setting.OFF)
    model.setParams(
        {
            "misc/catchctrlc": False,
            "limits/gap": options.gap,
            "limits/absgap": ABSOLUTE_GAP,
            "limits/totalnodes": int(options.nodes) if options.nodes < math.inf else -1,
            "limits/bestsol": int(options.points) if options.points < math.inf else -1,
            "limits/time": min(options.seconds, _INFINITY),
            "numerics/feastol": max(options.tolerance, _FINEST),
            "randomization/randomseedshift": options.seed,
        }
    )
    if options.cutoff < math.inf:
        model.setObjlimit(options.cutoff)
    if options.target > -math.inf:
        model.setParam("limits/primal", min(options.target, _INFINITY))
    if options.start is not None:
        start = model.createSol()
        for column, value in zip(columns, options.start.tolist(), strict=True):
            model.setSolVal(start, column, value)
        model.addSol(start)


def _as_float(bound: float) -> float:
    return bound if abs(bound) < _INFINITY else math.copysign(math.inf, bound)
