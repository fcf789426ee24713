"""Seeded robust planning and fortification models, some of them written in several ways."""

from __future__ import annotations

import math
import random
from collections.abc import Callable
from functools import partial

from testbed.cases import Case
from testbed.trilevel.families import add_row, add_variable, empty_case


def depots(rng: random.Random, count: int = 15, budget: float = 4, way: str = "rises") -> Case:
    """Open and size depots against demands that deviate, in one of the ways that this is written."""
    case = empty_case()
    supplies = []
    for i in range(count):
        size, is_open = (
            add_variable(case, f"size{i}", 1, 0, None),
            add_variable(case, f"open{i}", 1, 0, 1, True),
        )
        case["objective"] |= {size: rng.randint(10, 100), is_open: rng.randint(500, 5000)}
        add_row(case, 1, {size: 1, is_open: -rng.randint(400, 900)}, None, 0)
        supplies.append(add_row(case, 3, {size: -1}, None, 0))
    spent = add_row(case, 2, {}, None, budget)["coef"]
    regions = [add_row(case, 2, {}, None, 0.6 * budget)["coef"] for _ in range(2 * (way == "regions"))]
    for j in range(count):
        usual = rng.randint(50, 400)
        spread, demand = round(usual * rng.uniform(0.1, 0.5)), add_row(case, 3, {}, usual, None)
        rise = add_variable(case, f"rise{j}", 2, -1 if way == "sizes" else 0, 1, way == "binary")
        demand["coef"][rise] = -spread
        if way == "sizes":
            spent[size := add_variable(case, f"deviation{j}", 2, 0, None)] = 1
            add_row(case, 2, {size: 1, rise: 1}, 0, None)
            add_row(case, 2, {size: 1, rise: -1}, 0, None)
        else:
            for terms in (spent, *regions[j % 2 :][:1]):
                terms[rise] = 1
        if way == "falls":
            spent[fall := add_variable(case, f"fall{j}", 2, 0, 1)], demand["coef"][fall] = 1, spread
            add_row(case, 2, {rise: 1, fall: 1}, None, 1)
            demand["ub"] = usual
        if way == "demands":
            add_row(
                case, 2, {add_variable(case, f"demand{j}", 2, None, None): 1, rise: -spread}, usual, usual
            )
            demand.update(coef={f"demand{j}": -1}, lb=0)
        for i, supply in enumerate(supplies):
            ship = add_variable(case, f"ship{i}_{j}", 3, 0, None)
            case["objective"][ship], supply["coef"][ship], demand["coef"][ship] = rng.randint(1, 1000), 1, 1
    return case


def _guarded(case: Case, count: int, guards: int, hits: int) -> list[tuple[str, str]]:
    pairs = [
        (add_variable(case, f"guard{k}", 1, 0, 1, True), add_variable(case, f"hit{k}", 2, 0, 1, True))
        for k in range(count)
    ]
    for level, (names, budget) in enumerate(
        zip(zip(*pairs, strict=True), (guards, hits), strict=True), start=1
    ):
        add_row(case, level, dict.fromkeys(names, 1), None, budget)
    return pairs


def grid(rng: random.Random, buses: int = 20, guards: int = 3, hits: int = 2, way: str = "blocking") -> Case:
    """Guard the lines of a ring with chords, or size its plants, against outages that shed load."""
    case = empty_case()
    lines = [(k, (k + 1) % buses) for k in range(buses)] + [
        tuple(rng.sample(range(buses), 2)) for _ in range(buses // 2)
    ]
    balances, loads = [], [rng.randint(20, 120) for _ in range(buses)]
    for k, load in enumerate(loads):
        add_variable(case, f"angle{k}", 3, -1.5, 1.5)
        case["objective"][add_variable(case, f"shed{k}", 3, 0, load)] = 1
        balances.append(add_row(case, 3, {f"shed{k}": 1}, load, load)["coef"])
        if k % 4 == 0:
            balances[k][add_variable(case, f"plant{k}", 3, 0, 6 * sum(loads) / buses)] = 1
            if way == "sized":
                case["objective"][add_variable(case, f"size{k}", 1, 0, 600)] = rng.uniform(0.1, 0.3)
                add_row(case, 3, {f"plant{k}": 1, f"size{k}": -1}, None, 0)
    for k, ((tail, head), (guard, hit)) in enumerate(
        zip(lines, _guarded(case, len(lines), guards, hits), strict=True)
    ):
        rating, susceptance = rng.choice([150, 250, 400]), rng.randint(500, 2000)
        flow, big_m = add_variable(case, f"flow{k}", 3, -rating, rating), 3 * susceptance + rating
        balances[tail][flow], balances[head][flow] = -1, 1
        if way in ("blocking", "sized", "switch"):
            add_row(case, 2, {guard: 1, hit: 1}, None, 1)
        if way == "switch":
            law = {flow: 1, f"angle{tail}": -susceptance, f"angle{head}": susceptance}
            add_row(case, 3, law, 0, 0)["products"] = [
                [susceptance, hit, f"angle{tail}"],
                [-susceptance, hit, f"angle{head}"],
            ]
        for sign in (1, -1) if way != "switch" else ():
            law = {
                flow: sign,
                f"angle{tail}": -sign * susceptance,
                f"angle{head}": sign * susceptance,
                hit: -big_m,
            }
            rows = add_row(case, 3, law, None, 0), add_row(case, 3, {flow: sign, hit: rating}, None, rating)
            for row in rows if way == "product" else ():
                row["products"] = [[-row["coef"][hit], guard, hit]]
    if way == "exactly":
        case["rows"]["2"][0]["lb"] = hits
        for k in range(len(lines)):
            add_row(case, 2, {f"guard{k}": 1, f"hit{k}": 1}, None, 1)
    return case


def roads(rng: random.Random, side: int = 6, guards: int = 3, hits: int = 3) -> Case:
    """Guard the arcs of a lattice against delays on the shortest path across it."""
    case, nodes = empty_case(), [(i, j) for i in range(side) for j in range(side)]
    supply = {nodes[0]: 1, nodes[-1]: -1}
    balances = {
        node: add_row(case, 3, {}, supply.get(node, 0), supply.get(node, 0))["coef"] for node in nodes
    }
    arcs = [(one, other) for one in nodes for other in nodes if math.dist(one, other) == 1]
    for k, ((tail, head), (guard, hit)) in enumerate(
        zip(arcs, _guarded(case, len(arcs), guards, hits), strict=True)
    ):
        flow = add_variable(case, f"flow{k}", 3, 0, None)
        case["objective"][flow], balances[tail][flow], balances[head][flow] = rng.randint(1, 20), 1, -1
        case["products"].append([rng.randint(10, 40), hit, flow])
        add_row(case, 2, {guard: 1, hit: 1}, None, 1)
    return case


def commitment(rng: random.Random, units: int = 8, hours: int = 12, budget: int = 3) -> Case:
    """Commit units with start-up costs and ramps, against a load that rises in a few hours."""
    case, sizes = empty_case(), [rng.randint(50, 300) for _ in range(units)]
    spent, balances = add_row(case, 2, {}, None, budget)["coef"], []
    for t in range(hours):
        load = round(sum(sizes) * (0.55 - 0.2 * math.cos(2 * math.pi * t / hours)))
        spent[rise := add_variable(case, f"rise{t}", 2, 0, 1)] = 1
        case["objective"][shed := add_variable(case, f"shed{t}", 3, 0, None)] = 300
        balances.append(add_row(case, 3, {shed: 1, rise: -round(0.2 * load)}, load, load)["coef"])
    for g, size in enumerate(sizes):
        fuel, idle, starting = rng.randint(15, 70), rng.randint(2, 8) * size, rng.randint(5, 30) * size
        for t in range(hours):
            on, start = (
                add_variable(case, f"on{g}_{t}", 1, 0, 1, True),
                add_variable(case, f"start{g}_{t}", 1, 0, 1),
            )
            made = add_variable(case, f"made{g}_{t}", 3, 0, size)
            case["objective"] |= {on: idle, start: starting, made: fuel}
            balances[t][made] = 1
            add_row(case, 3, {made: 1, on: -size}, None, 0)
            add_row(case, 3, {made: 1, on: -0.3 * size}, 0, None)
            if t:
                add_row(case, 1, {start: 1, on: -1, f"on{g}_{t - 1}": 1}, 0, None)
                add_row(case, 3, {made: 1, f"made{g}_{t - 1}": -1}, -0.4 * size, 0.4 * size)
    return case


GENERATORS: dict[str, Callable[[random.Random], Case]] = {
    **{
        f"depots_{way}": partial(depots, way=way)
        for way in ("rises", "binary", "falls", "sizes", "demands", "regions")
    },
    "depots_fraction": partial(depots, budget=3.5),
    **{
        f"grid_{way}": partial(grid, way=way) for way in ("blocking", "product", "switch", "exactly", "sized")
    },
    "roads": roads,
    "commitment": commitment,
    "commitment_day": partial(commitment, units=12, hours=24, budget=4),
}
