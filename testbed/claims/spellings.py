"""Other ways to write a case in Pyomo: with Params that are decided, and with disjunctions."""

from __future__ import annotations

import copy
import math
import random
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables, replace_expressions
from pyomo.core.expr.numeric_expr import NPV_MaxExpression, NPV_MinExpression
from pyomo.gdp import Disjunction

from pyomo_lbp import DecisionOf
from testbed.cases import Case, build, followers_of

# A random choice is between rows with coefficients and sides up to this size, on variables up to the next.
_SIZE, _WIDEST = 3, 100


def with_params(case: Case, ties: str) -> Any:
    """Each of the leader's variables is a DecisionOf. A row with one variable of a follower is a bound."""
    m = build(case, ties)
    names = [name for name, spec in case["vars"].items() if spec["level"] == "leader"]
    m.data = pyo.Param(names, mutable=True, initialize=1)
    bounds, domains = {name: m.v[name].bounds for name in names}, {name: m.v[name].domain for name in names}
    m.decision = DecisionOf(m.data, bounds=bounds, within=domains)
    params = {id(m.v[name]): m.data[name] for name in names}
    decisions = {id(m.v[name]): m.decision[name] for name in names}
    games = list(m.component_objects(pyo.Block, descend_into=False))
    for game, level in zip(games, followers_of(case), strict=True):
        game.follower.objective.expr = replace_expressions(game.follower.objective.expr, params)
        for row, spec in zip(game.follower.rows.values(), level["rows"], strict=True):
            # Pyomo may turn round a row of Params alone, and with it the sign of its dual.
            has_response = any(id(var) not in params for var in identify_variables(row.body))
            if not _becomes_a_bound(m, case, row, spec):
                row.set_value(replace_expressions(row.expr, params if has_response else decisions))
    leader = games[0].leader
    leader.objective.expr = replace_expressions(leader.objective.expr, params)
    for row in leader.rows.values():
        row.set_value(replace_expressions(row.expr, decisions))
    return m


def _becomes_a_bound(m: Any, case: Case, row: Any, spec: Case) -> bool:
    rates = {name: rate for name, rate in spec["coef"].items() if rate}
    own = [name for name in rates if case["vars"][name]["level"] == "follower"]
    if len(own) != 1 or len(rates) == 1 or "dual" in spec or spec.get("products") or "followers" in case:
        return False
    var, rate = m.v[own[0]], rates.pop(own[0])
    # Dividing by any other coefficient would round.
    if abs(math.frexp(rate)[0]) != 0.5 or (spec["lb"] is None) == (spec["ub"] is None):
        return False
    side = spec["ub"] if spec["lb"] is None else spec["lb"]
    bound = (side - sum(other * m.data[name] for name, other in rates.items())) / rate
    if (spec["lb"] is None) == (rate > 0):
        var.upper = bound if var.upper is None else NPV_MinExpression((bound, var.upper))
    else:
        var.lower = bound if var.lower is None else NPV_MaxExpression((bound, var.lower))
    row.deactivate()
    return True


def values_with_params(m: Any, values: dict[str, float]) -> dict[str, float]:
    """The leader's values are read from the Params."""
    return values | {name: param.value for name, param in m.data.items()}


def with_choice(case: Case, ties: str, rng: random.Random) -> tuple[Any, list[Case]] | None:
    """A model whose leader has a Disjunction or an SOS set, and a case for each way to satisfy that."""
    sides = {name: (spec["lb"], spec["ub"]) for name, spec in case["vars"].items()}
    names = [name for name, both in sides.items() if None not in both and max(map(abs, both)) < _WIDEST]
    if len(names) < 2:
        return None
    m, chosen = build(case, ties), rng.sample(names, min(len(names), 3))
    ways: list[list[Case]]
    if rng.random() < 0.4:
        width = rng.randint(1, len(chosen) - 1)
        m.sos = pyo.SOSConstraint(rule=lambda _: [m.v[name] for name in chosen], sos=width)
        zeros = [chosen[:first] + chosen[first + width :] for first in range(len(chosen) - width + 1)]
        ways = [[{"coef": {name: 1}, "lb": 0, "ub": 0} for name in own] for own in zeros]
    else:
        ways = [
            [
                {
                    "coef": {name: rng.choice([-2, -1, 1, _SIZE]) for name in chosen[: k + 1]},
                    "lb": None,
                    "ub": rng.randint(-_SIZE, _SIZE),
                }
            ]
            for k in range(len(chosen))
        ]
        rows = [[sum(rate * m.v[name] for name, rate in row["coef"].items()) <= row["ub"]] for (row,) in ways]
        m.either = Disjunction(expr=rows)
        if len(ways) > 2:
            m.logic = pyo.LogicalConstraint(
                expr=pyo.lor(*(one.indicator_var for one in m.either.disjuncts[1:]))
            )
            ways = ways[1:]
    cases = [copy.deepcopy(case) for _ in ways]
    for one, added in zip(cases, ways, strict=True):
        one["leader"]["rows"] += added
    return m, cases
