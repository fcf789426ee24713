"""Small problems as plain data, and the Pyomo model of each.

A case has `vars` (level, lb, ub, integer), then `leader` and `follower` (sense, obj, const, rows). A row has
`coef`, `lb` and `ub`, and None is an infinite side. An objective or row may have `products`, a list of
[coefficient, name, name], and a follower's row may give its `dual` a name.
"""

from __future__ import annotations

import gzip
import json
import math
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from pyomo_lbp import BilevelBlock, DualOf
from pyomo_lbp.modeling.compiler import compile_model

Case = dict[str, Any]


def build(case: Case, ties: str = "optimistic") -> Any:
    """The model of a case; its variables are `m.v[name]`."""
    m = pyo.ConcreteModel()
    specs = case["vars"]
    m.v = pyo.Var(
        list(specs),
        bounds={name: (spec["lb"], spec["ub"]) for name, spec in specs.items()},
        domain={name: pyo.Integers if spec["integer"] else pyo.Reals for name, spec in specs.items()},
    )
    m.game = BilevelBlock(
        follower_vars=[m.v[name] for name in specs if specs[name]["level"] == "follower"], ties=ties
    )
    anchor = next(iter(m.v.values()))

    named = dict(m.v.items())

    def expression(coefficients: dict[str, float], owner: Case) -> Any:
        linear = sum((value * named[name] for name, value in coefficients.items()), 0 * anchor)
        return linear + sum(
            value * named[one] * named[other] for value, one, other in owner.get("products", ())
        )

    for block, level in ((m.game.follower, case["follower"]), (m.game.leader, case["leader"])):
        sense = pyo.maximize if level["sense"] == "max" else pyo.minimize
        block.objective = pyo.Objective(expr=expression(level["obj"], level) + level["const"], sense=sense)
        block.rows = pyo.ConstraintList()
        for row in level["rows"]:
            body = expression(row["coef"], row)
            added = block.rows.add(
                body == row["lb"] if row["lb"] == row["ub"] else (row["lb"], body, row["ub"])
            )
            if "dual" in row:
                named[row["dual"]] = DualOf(added)
                m.add_component(row["dual"], named[row["dual"]])
    return m


def read_case(path: Path) -> Any:
    """The model of a case in a gzipped JSON file."""
    return build(json.loads(gzip.decompress(path.read_bytes())))


def case_of(model: Any) -> Case:
    """The case of a linear model, with all its followers as one."""
    problem = compile_model(model).problem
    n, matrix, names = problem.n, problem.matrix, [f"v{j}" for j in range(problem.n)]
    sides = [
        [None if math.isinf(side) else side for side in both.tolist()]
        for both in (problem.lower, problem.upper)
    ]
    case: Case = {"vars": {}}
    for level, cost, constant in (
        ("leader", problem.cost, problem.constant),
        ("follower", problem.follower_cost, 0),
    ):
        terms = {name: value for name, value in zip(names, cost.tolist(), strict=True) if value}
        case[level] = {"sense": "min", "obj": terms, "const": constant, "rows": []}
    for k, (lb, ub) in enumerate(zip(*sides, strict=True)):
        level = "follower" if problem.followed[k] else "leader"
        if k < n:
            case["vars"][names[k]] = {"level": level, "lb": lb, "ub": ub, "integer": bool(problem.integer[k])}
            continue
        span = slice(matrix.indptr[k - n], matrix.indptr[k - n + 1])
        coef = {
            names[j]: value for j, value in zip(matrix.indices[span], matrix.data[span].tolist(), strict=True)
        }
        case[level]["rows"].append({"coef": coef, "lb": lb, "ub": ub})
    return case


def point(model: Any) -> dict[str, float]:
    """The values on a model that `build` made."""
    duals = (var for var in model.component_objects(pyo.Var) if isinstance(var, DualOf))
    return {name: var.value for name, var in model.v.items()} | {var.name: var.value for var in duals}
