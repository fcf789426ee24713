"""Models with three levels as plain data.

A case has `vars`, each with its `level` from 1 to 3, `rows` by level, and the `objective` that level 1
minimises. It may have `products` in the objective and in rows, a `const`, and the `sense` "max". The
follower's objective is `scale` times its terms in that, and has the other sense if the scale is negative.
"""

from __future__ import annotations

import gzip
import json
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from pyomo_lbp import TrilevelBlock
from testbed.cases import Case


def names_of(case: Case, level: int) -> list[str]:
    """The variables of one level."""
    return [name for name, spec in case["vars"].items() if spec["level"] == level]


def build(case: Case) -> Any:
    """The model of a case; its variables are `m.v[name]`."""
    m, specs = pyo.ConcreteModel(), case["vars"]
    m.v = pyo.Var(
        list(specs),
        bounds={name: (spec["lb"], spec["ub"]) for name, spec in specs.items()},
        domain={name: pyo.Integers if spec["integer"] else pyo.Reals for name, spec in specs.items()},
    )
    m.game = TrilevelBlock(
        adversary_vars=[m.v[name] for name in names_of(case, 2)],
        follower_vars=[m.v[name] for name in names_of(case, 3)],
    )

    def expression(terms: dict[str, float], products: list[Any]) -> Any:
        linear = sum((value * m.v[name] for name, value in terms.items()), 0 * m.v[next(iter(specs))])
        return linear + sum(value * m.v[one] * m.v[other] for value, one, other in products)

    for level, block in enumerate((m.game.leader, m.game.adversary, m.game.follower), start=1):
        block.rows = pyo.ConstraintList()
        for row in case["rows"][str(level)]:
            body = expression(row["coef"], row.get("products", []))
            block.rows.add(body == row["lb"] if row["lb"] == row["ub"] else (row["lb"], body, row["ub"]))
    terms, products, scale = case["objective"], case.get("products", []), case.get("scale", 1)
    sense = pyo.maximize if case.get("sense") == "max" else pyo.minimize
    m.objective = pyo.Objective(expr=expression(terms, products) + case.get("const", 0), sense=sense)
    own = expression(
        {name: value for name, value in terms.items() if specs[name]["level"] == 3},
        [term for term in products if 3 in (specs[term[1]]["level"], specs[term[2]]["level"])],
    )
    m.game.follower.objective = pyo.Objective(expr=scale * own, sense=sense if scale > 0 else -sense)
    return m


def read(path: Path) -> Case:
    """The case in a gzipped JSON file."""
    return json.loads(gzip.decompress(path.read_bytes()))
