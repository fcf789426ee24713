"""Toll setting and strategic bidding from plain data, written as a user would write them."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from pyomo_lbp import BilevelBlock, DualOf

Data = dict[str, Any]


def pricing_model(data: Data) -> Any:
    """The model of either kind, with the `big_m` on slacks and multipliers that an expert would choose."""
    if "arcs" in data:
        m = toll_model(data)
        m.big_m = (1.0, 30.0 * max(arc[2] for arc in data["arcs"]))
    else:
        m = bidding_model(data)
        m.big_m = (max(sum(data["load"]), *(2 * line[3] for line in data["lines"])), 2.0 * data["shed_cost"])
    return m


def read_pricing(path: Path) -> Any:
    """The model of a JSON file."""
    return pricing_model(json.loads(path.read_text(encoding="utf-8")))


def toll_model(data: Data) -> Any:
    """`arcs` are [tail, head, cost, tolled], and `commodities` [origin, destination, demand]."""
    arcs, commodities = data["arcs"], data["commodities"]
    leaving: list[list[int]] = [[] for _ in range(data["nodes"])]
    entering: list[list[int]] = [[] for _ in range(data["nodes"])]
    for a, (tail, head, _, _) in enumerate(arcs):
        leaving[tail].append(a)
        entering[head].append(a)
    m = pyo.ConcreteModel()
    m.tolled = pyo.Set(initialize=[a for a, arc in enumerate(arcs) if arc[3]])
    m.toll = pyo.Var(m.tolled, within=pyo.NonNegativeReals)

    def travel(block: Any, k: int) -> None:
        (origin, destination, _), f = commodities[k], block.follower
        f.flow = pyo.Var(range(len(arcs)), within=pyo.NonNegativeReals)
        f.paid = pyo.Expression(expr=sum(m.toll[a] * f.flow[a] for a in m.tolled))
        f.cost = pyo.Objective(expr=sum(arc[2] * f.flow[a] for a, arc in enumerate(arcs)) + f.paid)
        f.balance = pyo.Constraint(
            [i for i in range(data["nodes"]) if leaving[i] or entering[i]],
            rule=lambda _, i: (
                sum(f.flow[a] for a in leaving[i]) - sum(f.flow[a] for a in entering[i])
                == (i == origin) - (i == destination)
            ),
        )

    m.trip = BilevelBlock(range(len(commodities)), rule=travel)
    revenue = sum(demand * m.trip[k].follower.paid for k, (_, _, demand) in enumerate(commodities))
    m.revenue = pyo.Objective(expr=revenue, sense=pyo.maximize)
    return m


def bidding_model(data: Data) -> Any:
    """A firm offers its `owned` units' blocks into a DC market, and is paid the nodal price."""
    units, lines = data["units"], data["lines"]
    buses, periods = range(data["buses"]), range(len(data["profile"]))
    blocks = {(u, b): block for u, unit in enumerate(units) for b, block in enumerate(unit["blocks"])}
    owned = [key for key in blocks if units[key[0]]["owned"]]
    m = pyo.ConcreteModel()
    m.offer = pyo.Var(owned, [0] if data["same_offer"] else periods, bounds=(0, data["offer_cap"]))
    m.market = BilevelBlock()
    f = m.market.follower
    f.output = pyo.Var(list(blocks), periods, bounds=lambda _, u, b, t: (0, blocks[u, b][0]))
    f.flow = pyo.Var(range(len(lines)), periods, bounds=lambda _, k, t: (-lines[k][3], lines[k][3]))
    f.angle = pyo.Var(buses, periods)
    f.shed = pyo.Var(buses, periods, within=pyo.NonNegativeReals)
    f.angle[0, :].fix(0)

    def offered(u: int, b: int, t: int) -> Any:
        return m.offer[u, b, 0 if data["same_offer"] else t] if units[u]["owned"] else blocks[u, b][1]

    def total(u: int, t: int) -> Any:
        return sum(f.output[u, b, t] for b in range(len(units[u]["blocks"])))

    def balance(_: Any, i: int, t: int) -> Any:
        supply = sum(total(u, t) for u, unit in enumerate(units) if unit["bus"] == i)
        imports = sum(
            ((line[1] == i) - (line[0] == i)) * f.flow[k, t] for k, line in enumerate(lines) if i in line[:2]
        )
        return supply + imports + f.shed[i, t] == data["load"][i] * data["profile"][t]

    def kirchhoff(_: Any, k: int, t: int) -> Any:
        return f.flow[k, t] == lines[k][2] * (f.angle[lines[k][0], t] - f.angle[lines[k][1], t])

    offers = sum(offered(u, b, t) * f.output[u, b, t] for u, b in blocks for t in periods)
    f.cost = pyo.Objective(expr=offers + data["shed_cost"] * sum(f.shed.values()))
    f.balance = pyo.Constraint(buses, periods, rule=balance)
    f.kirchhoff = pyo.Constraint(range(len(lines)), periods, rule=kirchhoff)
    f.ramp = pyo.Constraint(
        [(u, t) for u, unit in enumerate(units) if unit["ramp"] is not None for t in periods[1:]],
        rule=lambda _, u, t: (-units[u]["ramp"], total(u, t) - total(u, t - 1), units[u]["ramp"]),
    )
    m.price = DualOf(f.balance)
    margins = (
        (m.price[units[u]["bus"], t] - blocks[u, b][1]) * f.output[u, b, t] for u, b in owned for t in periods
    )
    m.profit = pyo.Objective(expr=sum(margins), sense=pyo.maximize)
    return m
