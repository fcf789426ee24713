"""The solver and the loop on one model."""

from __future__ import annotations

import random
from typing import Any

import pyomo.environ as pyo

from pyomo_lbp.formats.solution import as_text_cell
from testbed.cases import Case
from testbed.peers.loop import loop_over_duality
from testbed.trilevel.cases import build
from testbed.trilevel.generators import depots


def measure(timelimit: float, expert_m: list[str], name: str, case: Case) -> list[dict[str, Any]]:
    """A row for lbp_global, and one for the loop if an M is given for the name."""
    solver = pyo.SolverFactory("lbp_global")
    solver.solve(build(depots(random.Random(0), 3, 1)))  # first calls belong to no instance
    report = solver.solve(build(case), timelimit=timelimit).bilevel
    ours = {
        "status": report.status,
        "seconds": report.seconds,
        "cost": report.worst_case_bound,
        "bound": report.bound,
    }
    rows = [
        {"solver": "lbp_global", **ours, "scenarios": len(report.scenarios), "certified": report.certified}
    ]
    for prefix, _, number in (given.rpartition("=") for given in expert_m):
        if name.startswith(prefix):
            rows.append({"solver": "duality_loop", **loop_over_duality(case, float(number), timelimit)})
    return [{"instance": as_text_cell(name), **row} for row in rows]
