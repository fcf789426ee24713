"""Small problems as plain data, and the Pyomo model of each.

A case has `vars` (level, lb, ub, integer), then `leader` and `follower` (sense, obj, const, rows). A row has
`coef`, `lb` and `ub`, and None is an infinite side. An objective or row may have `products`, a list of
[coefficient, name, name], and a follower's row may give its `dual` a name. In a game, a list `followers`
takes the place of `follower`, and a variable's `player` is its owner's number.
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


def followers_of(case: Case) -> list[Case]:
    """The objective and the rows of each follower."""
    return case["followers"] if "followers" in case else [case["follower"]]


def has_squares(case: Case) -> bool:
    """Whether an objective has the square of a variable."""
    levels = (case["leader"], *followers_of(case))
    return any(one == other for level in levels for _, one, other in level.get("products", ()))


def variables_of(case: Case, player: int) -> list[str]:
    """The variables of one follower."""
    specs = case["vars"].items()
    return [name for name, spec in specs if spec["level"] == "follower" and spec.get("player", 0) == player]


def build(case: Case, ties: str = "optimistic") -> Any:
    """The model of a case; its variables are `m.v[name]`."""
    m = pyo.ConcreteModel()
    specs = case["vars"]
    m.v = pyo.Var(
        list(specs),
        bounds={name: (spec["lb"], spec["ub"]) for name, spec in specs.items()},
        domain={name: pyo.Integers if spec["integer"] else pyo.Reals for name, spec in specs.items()},
    )
    players = followers_of(case)
    owned = [[m.v[name] for name in variables_of(case, number)] for number in range(len(players))]
    if "followers" in case:
        for number, variables in enumerate(owned):
            m.add_component(f"player{number}", BilevelBlock(follower_vars=variables, ties=ties))
        games = [m.component(f"player{number}") for number in range(len(players))]
    else:
        m.game = BilevelBlock(follower_vars=owned[0], ties=ties)
        games = [m.game]
    anchor = next(iter(m.v.values()))

    named = dict(m.v.items())

    def expression(coefficients: dict[str, float], owner: Case) -> Any:
        linear = sum((value * named[name] for name, value in coefficients.items()), 0 * anchor)
        return linear + sum(
            value * named[one] * named[other] for value, one, other in owner.get("products", ())
        )

    blocks = [*(game.follower for game in games), games[0].leader]
    for block, level in zip(blocks, [*players, case["leader"]], strict=True):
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
