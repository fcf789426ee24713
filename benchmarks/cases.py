"""Small problems as plain data, and the Pyomo model of each.

A case has `vars` (level, lb, ub, integer), then `leader` and `follower` (sense, obj, const, rows). A row has
`coef`, `lb` and `ub`, and None is an infinite side.
"""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

from pyomo_lbp import BilevelBlock

Case = dict[str, Any]


def build(case: Case) -> Any:
    """The model of a case; its variables are `m.v[name]`."""
    m = pyo.ConcreteModel()
    specs = case["vars"]
    m.v = pyo.Var(
        list(specs),
        bounds={name: (spec["lb"], spec["ub"]) for name, spec in specs.items()},
        domain={name: pyo.Integers if spec["integer"] else pyo.Reals for name, spec in specs.items()},
    )
    m.game = BilevelBlock(follower_vars=[m.v[name] for name in specs if specs[name]["level"] == "follower"])
    anchor = next(iter(m.v.values()))

    def linear(coefficients: dict[str, float]) -> Any:
        return sum((value * m.v[name] for name, value in coefficients.items()), 0 * anchor)

    for block, level in ((m.game.leader, case["leader"]), (m.game.follower, case["follower"])):
        sense = pyo.maximize if level["sense"] == "max" else pyo.minimize
        block.objective = pyo.Objective(expr=linear(level["obj"]) + level["const"], sense=sense)
        block.rows = pyo.ConstraintList()
        for row in level["rows"]:
            body = linear(row["coef"])
            block.rows.add(body == row["lb"] if row["lb"] == row["ub"] else (row["lb"], body, row["ub"]))
    return m


def point(model: Any) -> dict[str, float]:
    """The values on a model that `build` made."""
    return {name: var.value for name, var in model.v.items()}
