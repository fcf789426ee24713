"""HiGHS as the MILP solver."""

from __future__ import annotations

import math
from typing import Any

import highspy
import numpy as np

from pyomo_lbp.engines.highs_model import load, set_options, status_of
from pyomo_lbp.engines.milp import ABSOLUTE_GAP, Emphasis, Ending, Listener, MilpOptions, MixedIntegerSolution
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.milp import MixedIntegerProgram, is_narrow

_Status = highspy.HighsModelStatus
_ENDINGS = {
    _Status.kOptimal: Ending.SOLVED,
    _Status.kObjectiveTarget: Ending.ON_TARGET,
    _Status.kInfeasible: Ending.INFEASIBLE,
    **dict.fromkeys((_Status.kUnbounded, _Status.kUnboundedOrInfeasible), Ending.UNBOUNDED_OR_INFEASIBLE),
    **dict.fromkeys((_Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit), Ending.STOPPED),
}
# These turn off the heuristics that cost a fixed time, or a MILP of their own.
_CHEAP: dict[str, Any] = {
    f"mip_heuristic_run_{name}": False for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")
}
_EMPHASES: dict[Emphasis, dict[str, Any]] = {
    Emphasis.POINTS: {},
    Emphasis.PROOF: _CHEAP,
    # Each MILP starts a pool of threads. With a single one, HiGHS has been seen to need ten times the nodes.
    Emphasis.SMALL: _CHEAP | {"threads": 2},
    Emphasis.CONFIRMATION: _CHEAP | {"mip_allow_restart": False, "mip_pscost_minreliable": 0},
}
# HiGHS takes no LP with a matrix entry of this size.
_REFUSED_ENTRY = 1e15


def solve_in_highs(
    milp: MixedIntegerProgram, options: MilpOptions, listener: Listener
) -> MixedIntegerSolution:
    """A `MilpSolver`."""

    def on_poll(call: Any) -> None:
        listener.on_step(call.data_out.mip_node_count, call.data_out.mip_dual_bound)
        call.interrupt(listener.is_stopped)

    highs = load(milp.matrix, milp.cost, milp.lower, milp.upper, milp.integer)
    set_options(highs, _own_options(options))
    if options.start is not None:
        highs.setSolution(len(options.start), np.arange(len(options.start), dtype=np.int32), options.start)
    highs.cbMipInterrupt.subscribe(on_poll)
    highs.cbMipImprovingSolution.subscribe(
        lambda call: listener.on_point(np.array(call.data_out.mip_solution))
    )
    if options.has_presolve and not is_narrow(milp.matrix.data):
        _avoid_unsafe_presolve(highs)
    highs.run()
    highs.resetGlobalScheduler(False)  # this thread's workers

    status, info = _Status(status_of(highs)), highs.getInfo()
    if status not in _ENDINGS:
        raise NumericalError(f"HiGHS ended the MILP with {status.name}.")
    if milp.integer.any():
        bound = info.mip_dual_bound
    else:
        bound = info.objective_function_value if status == _Status.kOptimal else -math.inf
    has_point = info.primal_solution_status == highspy.kSolutionStatusFeasible
    point = np.array(highs.getSolution().col_value) if has_point else None
    return MixedIntegerSolution(_ENDINGS[status], point, bound, max(info.mip_node_count, 0))


def _own_options(options: MilpOptions) -> dict[str, Any]:
    own = _EMPHASES[options.emphasis] | {
        "objective_bound": options.cutoff,
        "objective_target": options.target,
        "mip_rel_gap": options.gap,
        "mip_abs_gap": ABSOLUTE_GAP,
        "mip_max_nodes": int(min(options.nodes, highspy.kHighsIInf)),
        "mip_max_improving_sols": int(min(options.points, highspy.kHighsIInf)),
        "time_limit": options.seconds,
        "mip_feasibility_tolerance": options.tolerance,
        "random_seed": options.seed,
    }
    if options.threads:
        own["threads"] = min(own.get("threads", options.threads), options.threads)
    if not options.has_presolve:
        own["presolve"] = "off"
    if not options.has_heuristics:
        own["mip_heuristic_effort"] = 0.0
    return own


def _avoid_unsafe_presolve(highs: Any) -> None:
    """Turn presolve off if it would multiply badly scaled entries into one that HiGHS's LP solver refuses.

    HiGHS 1.16 does not notice that refusal, and crashes the interpreter at the root node.
    """
    highs.presolve()
    if np.abs(highs.getPresolvedLp().a_matrix_.value_).max(initial=0.0) >= _REFUSED_ENTRY:
        highs.setOptionValue("presolve", "off")
