"""One solver on one model, with its point verified."""

from __future__ import annotations

import gc
import gzip
import json
import math
import resource
import runpy
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pyomo.environ as pyo

from pyomo_lbp import BilevelError, read_mibs
from pyomo_lbp.algorithms.verification.point import verify
from pyomo_lbp.engines.context import Context
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.reformulations.scaling import scale
from testbed.cases import build
from testbed.models.generators import interdiction
from testbed.models.pricing import read_pricing
from testbed.peers.solvers import PEERS
from testbed.trilevel import cases as three_levels

SOLVERS = ("lbp_local", "lbp_global", "lbp_bigm", *PEERS)
# Peers keep their default tolerances, so their points are held to less than ours.
_PEER_TOLERANCE = 1e-5


def measure(model: Any, solver: str, timelimit: float, expert_m: float | None = None) -> dict[str, Any]:
    """A row of the results. `cost` is the leader's objective as a minimum, and only of a verified point."""
    gc.collect()  # so that no solver pays for the garbage of the one before
    if solver == "duality_highs" and expert_m is None:
        return {"status": "notRun", "seconds": math.nan}
    try:
        given = {"duality_highs": expert_m, "bigm_highs": getattr(model, "big_m", None)}.get(solver)
        own = () if given is None else (given,)
        return _peer(model, solver, timelimit, *own) if solver in PEERS else _ours(model, solver, timelimit)
    except BilevelError as error:
        return {"status": "error", "seconds": math.nan, "message": str(error)}


def measure_instance(
    solvers: list[str], timelimit: float, name: str, load: Callable[[], Any], expert_m: float | None
) -> list[dict[str, Any]]:
    """A row for each solver, one after another. There are none if the instance cannot be read."""
    _warm_up(tuple(solvers))
    try:
        model = load()
    except BilevelError as error:
        print(f"skipped: {error}", file=sys.stderr)
        return []
    rows = []
    for solver in solvers:
        rows.append({"instance": name, "solver": solver, **measure(model, solver, timelimit, expert_m)})
        if rows[-1]["status"] == "userInterrupt":
            raise KeyboardInterrupt
    return rows


def read_model(path: Path, relax: bool = False) -> Any:
    """The model of a gzipped case, of a JSON file of tolls or bidding, or of an MPS file."""
    if path.name.endswith(".json.gz"):
        case = json.loads(gzip.decompress(path.read_bytes()))
        return (build if "leader" in case else three_levels.build)(case)
    return read_pricing(path) if path.suffix == ".json" else read_mibs(path, relax_integrality=relax)


def studies_in(folder: Path) -> dict[str, Callable[[], Any]]:
    """The models that a folder's Python code builds. That code is run, and may import its neighbours."""
    with patch.object(sys, "path", [*sys.path, str(folder)]):
        return runpy.run_path(str(folder / "studies.py"))["STUDIES"]


def build_study(folder: Path, name: str) -> Any:
    """One of those, in whichever process runs it."""
    return studies_in(folder)[name]()


def peak_megabytes() -> float:
    """The most memory that this process has held so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


@cache
def _warm_up(solvers: tuple[str, ...]) -> None:
    """Imports and first calls belong to no instance."""
    for solver in solvers:
        measure(interdiction(3, 0), solver, 10)


def _ours(model: Any, solver: str, timelimit: float) -> dict[str, Any]:
    started = time.perf_counter()
    results = pyo.SolverFactory(solver).solve(model, timelimit=timelimit)
    seconds, report = time.perf_counter() - started, results.bilevel
    sense = int(results.problem.sense)
    # With three levels, a plan is worth what it is proved to achieve.
    value = report.leader_objective if report.worst_case_bound is None else report.worst_case_bound
    return {
        "status": results.solver.termination_condition.value,
        "seconds": seconds,
        "cost": math.nan if value is None else sense * value,
        "bound": sense * report.bound,
        "follower_gap": report.residuals.get("follower_gap", math.nan),
        "backend_share": report.backend_seconds / seconds,
        "lps": report.lps,
        "nodes": report.nodes,
        "proof": report.proof,
        "certified": report.certified,
        "method": report.method,
    }


def _peer(model: Any, solver: str, timelimit: float, *own: Any) -> dict[str, Any]:
    compiled = compile_model(model)
    program = LinearModel(compiled, Context()).program
    if len(program.follower_integers):  # it has no KKT conditions
        return {"status": "notRun", "seconds": math.nan}
    if solver != "sos1_scip" and len(getattr(program, "square_rows", ())):  # HiGHS solves no MIQP
        return {"status": "notRun", "seconds": math.nan}
    answer = PEERS[solver](program, timelimit, *own)
    row: dict[str, Any] = {"status": answer.status, "seconds": answer.seconds}
    if answer.point is not None:
        point = answer.point[: compiled.problem.n]
        check = verify(compiled.problem, scale(compiled.problem), point, Context(), _PEER_TOLERANCE)
        row["follower_gap"] = check.residuals()["follower_gap"]
        if check.passed:
            row["cost"] = compiled.senses[0] * compiled.objective_values(point)[0]
        elif answer.status == "optimal":
            row["status"] = "wrong"
    return row
