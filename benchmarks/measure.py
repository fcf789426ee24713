"""One solver on one model, with its point verified."""

from __future__ import annotations

import gc
import math
import time
from typing import Any

import pyomo.environ as pyo

from benchmarks.peers import PEERS
from pyomo_lbp import BilevelError
from pyomo_lbp.algorithms.frame.verification import verify
from pyomo_lbp.lp.clock import Clock
from pyomo_lbp.modeling.compiled import compile_model
from pyomo_lbp.program.scaling import scale

SOLVERS = ("lbp_local", "lbp_global", "lbp_bigm", *PEERS)
# Peers keep their default tolerances, so their points are held to less than ours.
_PEER_TOLERANCE = 1e-5


def measure(model: Any, solver: str, timelimit: float) -> dict[str, Any]:
    """A row of the results. `cost` is the leader's objective as a minimum, and only of a verified point."""
    gc.collect()  # so that no solver pays for the garbage of the one before
    try:
        return _peer(model, solver, timelimit) if solver in PEERS else _ours(model, solver, timelimit)
    except BilevelError as error:
        return {"status": "error", "seconds": math.nan, "message": str(error)}


def _ours(model: Any, solver: str, timelimit: float) -> dict[str, Any]:
    started = time.perf_counter()
    results = pyo.SolverFactory(solver).solve(model, timelimit=timelimit)
    seconds, report = time.perf_counter() - started, results.bilevel
    sense = int(results.problem.sense)
    return {
        "status": results.solver.termination_condition.value,
        "seconds": seconds,
        "cost": math.nan if report.leader_objective is None else sense * report.leader_objective,
        "bound": sense * report.bound,
        "follower_gap": report.residuals.get("follower_gap", math.nan),
        "backend_share": report.backend_seconds / seconds,
        "lps": report.lps,
        "nodes": report.nodes,
    }


def _peer(model: Any, solver: str, timelimit: float) -> dict[str, Any]:
    compiled = compile_model(model)
    answer = PEERS[solver](compiled.program, timelimit)
    row: dict[str, Any] = {"status": answer.status, "seconds": answer.seconds}
    if answer.point is not None:
        check = verify(compiled.program, scale(compiled.program), answer.point, Clock(), _PEER_TOLERANCE)
        row["follower_gap"] = check.residuals()["follower_gap"]
        if check.passed:
            row["cost"] = compiled.senses[0] * compiled.objective_values(answer.point)[0]
        elif answer.status == "optimal":
            row["status"] = "wrong"
    return row
