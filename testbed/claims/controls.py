"""What `solutions=`, `start="current"` and `heuristics=` lead to, against exact arithmetic."""

from __future__ import annotations

import copy
import math
import random
from typing import Any

import pyomo.environ as pyo

from pyomo_lbp.solvers.heuristics import HeuristicState
from testbed.exact.oracle import RationalOracle

IGNORED = "The start is not feasible"


def is_near_infimum(value: float, infimum: float) -> bool:
    """To the stated share of the objective, which is absolute near zero."""
    return abs(value - infimum) <= 1e-4 * (abs(infimum) + 1)


def is_ranking_true(oracle: RationalOracle, model: Any, report: Any, count: int) -> bool:
    """Whether the rows differ and are feasible, and whether those that are marked as proved are the best."""
    table, specs = report.solutions, oracle.case["vars"]
    # An integer that appears nowhere is no decision, and has no column.
    names = [
        name
        for name, spec in specs.items()
        if spec["integer"] and spec["level"] == "leader" and model.v[name].name in table
    ]
    best = oracle.best_by_integers(names)
    expected = sorted(best.values(), key=lambda value: oracle.sign * value)[:count]
    decisions = [tuple(round(row[model.v[name].name]) for name in names) for _, row in table.iterrows()]
    if len(set(decisions)) < len(table) or not set(decisions) <= set(best):
        return False
    if report.status == "optimal" and not (len(table) == len(expected) and table["proved"].all()):
        return False
    rows = zip(table["leader_objective"], table["proved"], decisions, expected, strict=False)
    return all(
        is_near_infimum(value, truth)
        if oracle.has_jumps
        else math.isclose(value, truth, rel_tol=1e-6, abs_tol=1e-6)
        for value, is_proved, decision, ranked in rows
        for truth in (ranked, best[decision])
        if is_proved
    )


def random_decision(oracle: RationalOracle, rng: random.Random) -> dict[str, float]:
    """Small values for the leader's variables, within their bounds or at one."""
    decision = {}
    for name, spec in oracle.case["vars"].items():
        if spec["level"] == "leader":
            lower, upper = spec["lb"], spec["ub"]
            value = rng.randint(0, 2) + (lower if lower is not None and abs(lower) < 1e7 else 0)
            decision[name] = value if upper is None else min(value, upper)
    return decision


def is_feasible_decision(oracle: RationalOracle, decision: dict[str, float]) -> bool:
    """Whether some bilevel-feasible point has these values."""
    case = copy.deepcopy(oracle.case)
    for name, value in decision.items():
        case["vars"][name].update(lb=value, ub=value)
    return RationalOracle(case, oracle.ties).status != "infeasible"


def random_values(model: Any, rng: random.Random, state: HeuristicState) -> Any:
    """A user's heuristic: small numbers for some variables, whoever owns them and whatever they break."""
    return pyo.ComponentMap((var, rng.randint(-1, 3)) for var in model.v.values() if rng.random() < 0.7)
