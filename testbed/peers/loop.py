"""The loop that users write today: a MILP master, and the duality MILP under an expert's M, both in HiGHS."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.program.arrays import from_entries
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram
from testbed.cases import Case, build
from testbed.peers.solvers import duality_in_highs, in_highs
from testbed.trilevel.cases import names_of

# The loop stops at this relative gap.
_GAP = 1e-6


def loop_over_duality(case: Case, big_m: float, timelimit: float) -> dict[str, Any]:
    """A row of the results, timed on HiGHS's runs alone. The adversary's variables are taken as binaries.

    A scenario that guards can block gets the cut `cost >= harm * (1 - guards on its attacks)`.
    """
    scenarios: list[tuple[dict[str, float], float]] = []
    seconds, lower, upper = 0.0, -math.inf, math.inf
    while seconds < timelimit:
        milp, keys = _master(case, scenarios)
        master = in_highs(milp, len(keys), timelimit - seconds)
        seconds += master.seconds
        if master.status != "optimal" or master.point is None:
            break
        lower = float(milp.cost @ master.point)
        if upper - lower <= _GAP * abs(upper) < math.inf:
            return {"status": "optimal", "seconds": seconds, "cost": upper, "bound": lower}
        values = np.where(milp.integer, np.rint(master.point), master.point)
        plan = {name: float(values[keys.index(name)]) for name in names_of(case, 1)}
        program, names = _subproblem(case, plan)
        worst = duality_in_highs(program, max(timelimit - seconds, 0.0), big_m, keeps_decision=True)
        seconds += worst.seconds
        if worst.status != "optimal" or worst.point is None:
            break
        has_recourse = not np.isnan(worst.point).any()
        harm = float(-program.cost @ worst.point) if has_recourse else math.inf
        upper = min(upper, harm + sum(case["objective"].get(name, 0) * value for name, value in plan.items()))
        scenarios.append(
            (dict.fromkeys(names_of(case, 2), 0.0) | dict(zip(names, worst.point, strict=True)), harm)
        )
    return {"status": "maxTimeLimit", "seconds": seconds, "bound": lower}


def _subproblem(case: Case, plan: dict[str, float]) -> tuple[BilevelProgram, list[str]]:
    specs = {
        name: spec | {"level": "follower" if spec["level"] == 3 else "leader", "integer": spec["level"] == 2}
        for name, spec in case["vars"].items()
    }
    levels = {
        name: {"sense": sense, "obj": case["objective"], "const": 0, "rows": case["rows"][level]}
        for name, sense, level in (("leader", "max", "2"), ("follower", "min", "3"))
    }
    model = build({"vars": specs} | levels)
    for name, value in plan.items():
        model.v[name].fix(value, skip_validation=True)
    compiled = compile_model(model)
    return BilevelProgram.of(compiled.problem), [var.index() for var in compiled.variables]


def _master(
    case: Case, scenarios: list[tuple[dict[str, float], float]]
) -> tuple[MixedIntegerProgram, list[Any]]:
    specs, plan, response = case["vars"], names_of(case, 1), names_of(case, 3)
    columns: dict[Any, Case] = {name: specs[name] for name in plan}
    columns["worst"] = {"lb": 0, "ub": None, "integer": False}
    rows = [(row["coef"], row, 0.0) for row in case["rows"]["1"]]
    blocking = [row["coef"] for row in case["rows"]["2"] if set(row["coef"]) & set(plan)]
    for number, (values, harm) in enumerate(scenarios):
        if blocking:
            made = (terms for terms in blocking if any(values.get(name, 0) > 0.5 for name in terms))
            guards = {name: harm for terms in made for name in terms if name in plan}
            rows.append((guards | {"worst": 1}, {"lb": harm, "ub": None}, 0.0))
            continue
        columns |= {(name, number): specs[name] for name in response}
        cost = {name: -c for name, c in case["objective"].items() if name not in plan} | {"worst": 1}
        counting: Case = {"coef": cost, "lb": 0, "ub": None}
        for row in [*case["rows"]["3"], counting]:
            levels = {name: specs.get(name, {"level": 1})["level"] for name in row["coef"]}
            terms = {
                name if levels[name] == 1 else (name, number): c
                for name, c in row["coef"].items()
                if levels[name] != 2
            }
            rows.append(
                (terms, row, sum(c * values[name] for name, c in row["coef"].items() if levels[name] == 2))
            )
    place = {key: j for j, key in enumerate(columns)}
    row_of, column_of, value = np.array(
        [(i, place[key], c) for i, row in enumerate(rows) for key, c in row[0].items()]
    ).T
    limits = [(spec, 0.0) for spec in columns.values()] + [row[1:] for row in rows]
    lower, upper = (
        np.array([none if spec[side] is None else spec[side] - moved for spec, moved in limits])
        for side, none in (("lb", -np.inf), ("ub", np.inf))
    )
    costs = np.array([1.0 if key == "worst" else case["objective"].get(key, 0.0) for key in columns])
    matrix = from_entries((row_of.astype(int), column_of.astype(int), value), (len(rows), len(columns)))
    return MixedIntegerProgram(
        matrix, costs, lower, upper, np.array([spec["integer"] for spec in columns.values()])
    ), list(columns)
