"""What `lbp_global` claims of a tiny model with three levels, against enumeration."""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any
from unittest.mock import patch

import pyomo.environ as pyo

from pyomo_lbp import BilevelError, explain
from pyomo_lbp.algorithms.budget_sets import tasks as vertex_search
from pyomo_lbp.algorithms.composite.trilevel import (
    ascent,
    bracket,
    generation,
    judging,
    master,
    recourse,
    subproblem,
    worst_case,
)
from testbed.cases import Case
from testbed.claims.controls import IGNORED, is_near_infimum, random_values
from testbed.claims.verdicts import FALSE, HANG, HANG_SECONDS, LOST, REFUSED, RIGHT, is_chosen
from testbed.trilevel.cases import build, names_of
from testbed.trilevel.exact import has_integer_recourse, optimum

# Models this small would otherwise be settled by the ascents, and never reach these parts.
_EXACT_PARTS = [
    (ascent, "_KNOWN_STARTS", 0),
    (ascent, "_RANDOM_STARTS", 0),
    (subproblem, "_PATIENCE", 0),
    (vertex_search, "_FEWEST_FOR_CUTS", 0),
    (recourse.Recourse, "ceiling", lambda *_: math.inf),
    (worst_case.WorstCaseSearch, "_with_recourse_held", lambda _, worst, threshold: ([worst], math.inf)),
    (generation.Generation, "_open_with_integer_recourse", lambda _: iter(())),
]
_MILP_MASTER = [(master, "_MOST_NODES", 0), (master, "_MOST_TICKS", 0)]
# Each plan that a master passes is judged, by an affine rule too, and plans under bands are sought at once.
_EAGER = [(judging, "_DELAY", -1e9), (judging, "_AFFINE_SHARE", 1e9), (generation, "_BANDS_DELAY", -1e9)]
_EAGER += [(bracket, "_DELAY", -1e9)]
RUNS: dict[str, tuple[dict[str, Any], list[Any]]] = {
    "lbp_global": ({}, []),
    "lbp_global by its exact parts alone": ({}, _EXACT_PARTS),
    "lbp_global with a MILP master": ({}, _MILP_MASTER),
    "lbp_global with early guarantees": ({"gap": 0.3}, _EAGER),
    "lbp_global from a start": ({"start": "current"}, []),
    "lbp_global with a user's heuristic": ({"heuristics": "random"}, []),
    "lbp_global to a gap": ({"gap": 0.3}, _EXACT_PARTS[:3]),
    "lbp_global to a node limit": ({"node_limit": 3}, []),
    "lbp_global on a fixed plan": ({}, []),
}


def judge_all(case: Case, words: Sequence[str] = ()) -> dict[str, str]:
    """What each run makes of a case, or only each that has one of the words in its name."""
    rng, best, plan = random.Random(repr(case)), optimum(case), {}
    for name in names_of(case, 1):
        lower, upper = case["vars"][name]["lb"] or 0, case["vars"][name]["ub"]
        plan[name] = rng.randint(lower, lower + 9 if upper is None else upper)
    verdicts = {}
    for run, (options, patches) in RUNS.items():
        if not is_chosen(run, words):
            continue
        model, is_fixed = build(case), "fixed" in run
        if "heuristics" in options:
            options = {"heuristics": [partial(random_values, model, rng)]}
        for name, value in plan.items():
            model.v[name].set_value(value)
            model.v[name].fixed = is_fixed
        try:
            with ExitStack() as stack:
                for one in patches:
                    stack.enter_context(patch.object(*one))
                results = pyo.SolverFactory("lbp_global").solve(model, timelimit=HANG_SECONDS, **options)
        except BilevelError:
            verdicts[run] = REFUSED
            continue
        verdicts[run] = _verdict(
            case, model, results.bilevel, optimum(case, plan) if is_fixed else best, options
        )
        if IGNORED in results.solver.message and _cost(case, optimum(case, plan)) < math.inf:
            verdicts[run] = FALSE
    if is_chosen("explain", words):
        verdicts["explain"] = _explained(case, _cost(case, best))
    return verdicts


def _explained(case: Case, least: float) -> str:
    """The status has to be true. A model without an optimum is due a conflict or a direction."""
    try:
        found = explain(build(case), timelimit=HANG_SECONDS)
    except BilevelError:
        return REFUSED
    if found.status in ("unknown", "feasible"):
        return LOST
    if found.status != {math.inf: "infeasible", -math.inf: "unbounded"}.get(least, "optimal"):
        return FALSE
    return RIGHT if found.status == "optimal" or found.conflict or found.direction else LOST


def _cost(case: Case, value: float) -> float:
    return -value if case.get("sense") == "max" else value


def _verdict(case: Case, model: Any, report: Any, best: float, options: dict[str, Any]) -> str:
    has_jumps = has_integer_recourse(case) and not all(case["vars"][u]["integer"] for u in names_of(case, 2))

    def at_most(first: float, second: float, is_near: bool = False) -> bool:
        """If it `is_near`, to within the tolerance for a worst case that has no scenario."""
        if is_near and has_jumps and is_near_infimum(first, second):
            return True
        first, second = _cost(case, first), _cost(case, second)
        return first <= second or (
            math.isfinite(first - second) and first - second <= 1e-6 * max(1, abs(first))
        )

    if report.status in ("infeasible", "unbounded"):
        return (
            RIGHT
            if _cost(case, best) == (math.inf if report.status == "infeasible" else -math.inf)
            else FALSE
        )
    claims = [at_most(report.bound, best)]
    if report.worst_case_bound is not None:
        worst = optimum(case, {name: model.v[name].value for name in names_of(case, 1)})
        claims += [_cost(case, worst) < math.inf, at_most(worst, report.worst_case_bound)]
        if report.leader_objective is not None:
            claims += [at_most(report.leader_objective, worst), at_most(pyo.value(model.objective), worst)]
            claims.append(at_most(worst, pyo.value(model.objective), is_near=True))
    if report.status == "optimal":
        claims.append(
            report.leader_objective is not None and at_most(report.leader_objective, best, is_near=True)
        )
    is_within_gap = report.status == "feasible" and report.gap <= options.get("gap", -1)
    if not all(claims):
        return FALSE
    if report.status == "maxTimeLimit":
        return HANG
    return RIGHT if report.status in ("optimal", "maxIterations") or is_within_gap else LOST
