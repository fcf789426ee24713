"""HiGHS's MILP solver, kept to the context."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from typing import Any

import highspy
import numpy as np

from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.context import Context
from pyomo_lbp.lp.highs_model import load, set_options, status_of, watch
from pyomo_lbp.lp.interface import Ending, MixedIntegerSolution
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.milp import MixedIntegerProgram

_Status = highspy.HighsModelStatus
_ENDINGS = {
    _Status.kOptimal: Ending.SOLVED,
    _Status.kInfeasible: Ending.INFEASIBLE,
    **dict.fromkeys((_Status.kUnbounded, _Status.kUnboundedOrInfeasible), Ending.UNBOUNDED_OR_INFEASIBLE),
    **dict.fromkeys((_Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit), Ending.STOPPED),
}
# Below an integrality tolerance of 1e-7, HiGHS has been seen to cut off the optimum.
_MILP_OPTIONS = {"mip_rel_gap": 1e-7, "mip_abs_gap": 1e-9, "mip_feasibility_tolerance": 1e-7}
# The options that turn off the heuristics which cost a fixed time, or a MILP of their own.
NO_COSTLY_HEURISTICS: dict[str, Any] = {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
_POLL_SECONDS = 0.1


def solve_milp(
    milp: MixedIntegerProgram, context: Context, options: dict[str, Any] | None = None
) -> MixedIntegerSolution:
    """Solve a MILP to a zero gap, or until the context or a limit among the further `options` stops it."""
    highs = load(milp.matrix, milp.cost, milp.lower, milp.upper, milp.integer)
    set_options(highs, _MILP_OPTIONS | (options or {}))
    watch(highs.cbMipInterrupt, context)
    points: deque[Floats] = deque(maxlen=1)
    highs.cbMipImprovingSolution.subscribe(lambda call: points.append(np.array(call.data_out.mip_solution)))
    if not _run_aside(highs, context):
        return MixedIntegerSolution(Ending.STOPPED, points[-1] if points else None)
    status = _Status(status_of(highs))
    if status not in _ENDINGS:
        raise NumericalError(f"HiGHS ended the MILP with {status.name}.")
    info = highs.getInfo()
    context.nodes += max(info.mip_node_count, 0)
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    if milp.integer.any():
        bound = info.mip_dual_bound
    else:
        bound = info.objective_function_value if status == _Status.kOptimal else -math.inf
    point = np.array(highs.getSolution().col_value) if found else None
    return MixedIntegerSolution(_ENDINGS[status], point, bound)


def _run_aside(highs: Any, context: Context) -> bool:
    """Run in a thread, and say whether it ended in time.

    Some phases of a MILP solve ignore the time limit and interrupts for seconds. Such a run is left to stop
    by itself.
    """
    highs.setOptionValue("time_limit", context.remaining())  # unlike an LP, a MILP is timed from zero

    def run() -> None:
        highs.run()
        highs.resetGlobalScheduler(False)  # this thread's workers

    worker, started = threading.Thread(target=run), time.perf_counter()
    worker.start()
    try:
        while worker.is_alive() and not context.is_up:
            worker.join(_POLL_SECONDS)
    except KeyboardInterrupt:
        context.interrupted = True
    worker.join(2 * _POLL_SECONDS)
    context.backend_seconds += time.perf_counter() - started
    return not worker.is_alive()
