"""Seeded interdiction and design problems, written in many ways, and their optima by brute force."""

import itertools
import math
import random

import numpy as np
from scipy.optimize import linprog

from tests.problems import disguised


def _var(level, lb=0, ub=None, integer=False):
    return {"level": level, "lb": lb, "ub": ub, "integer": integer}


def _row(coef, lb=None, ub=None):
    return {"coef": coef, "lb": lb, "ub": ub}


def _case(rng, attacks, columns, costs, rows, opposed=True):
    prices = {name: rng.choice([1, 1, 2, 3]) for name in attacks}
    gains = {name: -cost if opposed else rng.randint(-5, 5) for name, cost in costs.items()}
    budget = _row(prices, ub=rng.choice([1, 2, 3, 4, 2.5, 3.7]))
    return {
        "vars": {name: _var("leader", 0, 1, True) for name in attacks} | columns,
        "leader": {"sense": "min", "obj": gains, "const": rng.randint(0, 3), "rows": [budget]},
        "follower": {"sense": "min", "obj": costs, "const": 0, "rows": rows},
    }


def _arcs(rng):
    """Arcs on four nodes, with at least two ways from node 0 to node 3."""
    return [(0, 1), (0, 2), (1, 3), (2, 3), *rng.sample([(1, 2), (2, 1), (0, 3)], 2)]


def _balances(ends, supply):
    rows = [{} for _ in supply]
    for name, (tail, head) in ends.items():
        rows[tail][name], rows[head][name] = 1, -1
    return [_row(coef, amount, amount) for coef, amount in zip(rows, supply, strict=True)]


def path(rng, opposed=True):
    """The leader delays arcs of a shortest path, or closes those that have no slower twin."""
    ends, costs, rows, twinned = {}, {}, [], rng.choice([1, 1, 0.7])
    for k, arc in enumerate(_arcs(rng)):
        ends[f"y{k}"], costs[f"y{k}"] = arc, rng.choice([rng.randint(1, 6), rng.randint(1, 20) / 4])
        rows.append(_row({f"x{k}": 1, f"y{k}": 1}, ub=1))
        if rng.random() < twinned:
            ends[f"slow{k}"], costs[f"slow{k}"] = arc, costs[f"y{k}"] + rng.randint(1, 7)
    columns = {name: _var("follower") for name in ends}
    return _case(
        rng, [f"x{k}" for k in range(6)], columns, costs, rows + _balances(ends, [1, 0, 0, -1]), opposed
    )


def grid_attack(size, budget, seed, twins=True):
    """Delays on a square grid, too large for brute force. Without twins, the arcs are closed instead."""
    rng, ends, costs, rows = random.Random(seed), {}, {}, []
    arcs = [(k, k + 1) for k in range(size**2) if (k + 1) % size] + [
        (k, k + size) for k in range(size**2 - size)
    ]
    for k, arc in enumerate(arcs):
        ends[f"y{k}"], costs[f"y{k}"] = arc, rng.randint(1, 9)
        rows.append(_row({f"x{k}": 1, f"y{k}": 1}, ub=1))
        if twins:
            ends[f"slow{k}"], costs[f"slow{k}"] = arc, costs[f"y{k}"] + rng.randint(1, 9)
    rows += _balances(ends, [1, *[0] * (size**2 - 2), -1])
    case = _case(
        rng, [f"x{k}" for k in range(len(arcs))], {name: _var("follower") for name in ends}, costs, rows
    )
    case["leader"]["rows"][0]["ub"] = budget
    return case


def flow(rng):
    """The leader cuts the capacity of arcs, against a maximum flow."""
    ends, rows = {"back": (3, 0)}, []
    for k, arc in enumerate(_arcs(rng)):
        ends[f"y{k}"], capacity = arc, rng.randint(1, 9)
        rows.append(_row({f"x{k}": capacity * rng.choice([1, 1, 0.5]), f"y{k}": 1}, ub=capacity))
    columns = {name: _var("follower") for name in ends}
    return _case(rng, [f"x{k}" for k in range(6)], columns, {"back": -1}, rows + _balances(ends, [0] * 4))


def outage(rng):
    """The leader trips lines of a DC grid, which frees their angles too."""
    lines = [*_arcs(rng), (0, 3)]
    columns = {f"angle{bus}": _var("follower", -2 * (bus > 0), 2 * (bus > 0)) for bus in range(4)}
    costs, rows, loads = {}, [], [rng.randint(0, 6) for _ in range(4)]
    for k, (tail, head) in enumerate(lines):
        columns[f"y{k}"], limit, b = _var("follower", None), rng.randint(1, 6), rng.randint(2, 9)
        for sign in (1, -1):
            rows.append(_row({f"y{k}": sign, f"x{k}": limit}, ub=limit))
            law = {f"y{k}": sign, f"angle{tail}": -sign * b, f"angle{head}": sign * b}
            rows.append(_row(law | {f"x{k}": -4 * b}, ub=0))
    balances = _balances({f"y{k}": line for k, line in enumerate(lines)}, [-load for load in loads])
    for bus, row in enumerate(balances):
        for name, most, cost in (
            (f"shed{bus}", loads[bus], 50),
            (f"unit{bus}", rng.choice([0, 12]), 1 + bus),
        ):
            columns[name], costs[name], row["coef"][name] = _var("follower", 0, most), cost, -1
    case = _case(rng, [f"x{k}" for k in range(len(lines))], columns, costs, rows + balances)
    case["leader"]["rows"] = [_row({f"x{k}": 1 for k in range(len(lines))}, ub=rng.randint(1, 2))]
    return case


def packing(rng, opposed=True, size=4):
    """The leader takes items from one or two followers, each of which packs a knapsack."""
    costs, rows = {}, []
    for follower in "y" if size < 4 else rng.choice(["y", "yz"]):
        names = [f"{follower}{k}" for k in range(size)]
        costs |= {name: -rng.randint(1, 9) for name in names}
        rows += [_row({name: 1, f"x{k}": rng.choice([1, 1, 2])}, ub=2) for k, name in enumerate(names)]
        rows.append(_row({name: rng.randint(1, 5) for name in names}, ub=rng.randint(4, 14)))
    columns = {name: _var("follower") for name in costs}
    case = _case(rng, [f"x{k}" for k in range(size)], columns, costs, rows, opposed)
    case["leader"]["obj"] = {
        name: gain * (3 if name[0] == "z" else 1) for name, gain in case["leader"]["obj"].items()
    }
    case["vars"]["x0"]["ub"] = rng.choice([1, 2])
    return case


def derating(rng):
    """Packing, with a continuous leader."""
    case = packing(rng, size=3)
    for name in ("x0", "x1", "x2"):
        case["vars"][name].update(ub=1, integer=False)
    return case


FAMILIES = {
    "path": path,
    "flow": flow,
    "outage": outage,
    "packing": packing,
    "derating": derating,
    "closure": lambda rng: path(rng, opposed=False),
    "knockout": lambda rng: packing(rng, opposed=False),
}


def _names(case, level):
    return [name for name, spec in case["vars"].items() if spec["level"] == level and name != "total"]


def _x_means_open(case, rng):
    for name in _names(case, "leader"):
        if rng.random() < 0.7:
            most, objective = case["vars"][name]["ub"], case["leader"]["obj"]
            for row in case["leader"]["rows"] + case["follower"]["rows"]:
                if name in row["coef"]:
                    for side in ("lb", "ub"):
                        row[side] = None if row[side] is None else row[side] - row["coef"][name] * most
                    row["coef"][name] *= -1
            case["leader"]["const"] += objective.get(name, 0) * most
            objective[name] = -objective.get(name, 0)


def _bounds_as_rows(case, rng):
    for name in _names(case, "follower"):
        spec = case["vars"][name]
        if spec["lb"] is not None and rng.random() < 0.5:
            case["follower"]["rows"].append(_row({name: 1}, lb=spec["lb"]))
            spec["lb"] = None


def _leader_costs(case, rng):
    case["leader"]["obj"] |= {name: rng.choice([0.5, 1, 2, 0, -0.5]) for name in _names(case, "leader")}


def _defining_equality(case, rng):
    level = rng.choice(["leader", "follower"])
    case["vars"]["total"] = _var(level, None)
    case[level]["rows"].append(_row(case[level]["obj"] | {"total": -1}, 0, 0))
    case[level]["obj"] = {"total": 1}


def _spend_all(case, rng):
    case["leader"]["rows"][0] = _row(dict.fromkeys(_names(case, "leader"), 1), 2, 2)


def _almost_opposed(case, rng):
    name = rng.choice(_names(case, "follower"))
    case["leader"]["obj"][name] = case["leader"]["obj"].get(name, 0) + rng.choice([-0.5, 0.5, 0.01, -4])


def _a_residual(case, rng):
    """Some are too small to do more than break ties, and some are not."""
    costs, size = (
        case[rng.choice(["leader", "follower", "follower"])]["obj"],
        rng.choice([2**-13, 2**-5, 0.125]),
    )
    for name in _names(case, "follower"):
        costs[name] = costs.get(name, 0) + size * rng.choice([0, 1, 1, 2, -1])


def _spend_the_budget(case, rng):
    case["leader"]["rows"][0].update(dict.fromkeys(("lb", "ub"), rng.randint(2, 5)))


def _flow_bounds(case, rng):
    for name in _names(case, "follower"):
        case["vars"][name]["ub"] = case["vars"][name]["ub"] or rng.choice([1, 1, 1, 2, 0.5])


def _an_attack_helps(case, rng):
    row = rng.choice([row for row in case["follower"]["rows"] if row["lb"] is None])
    row["coef"][rng.choice(_names(case, "leader"))] = rng.choice([-2, -1, 1])


def _leader_minds_the_answer(case, rng):
    case["leader"]["rows"].append(_row({rng.choice(_names(case, "follower")): 1}, ub=rng.choice([0, 0.5, 1])))


def _second_budget(case, rng):
    case["leader"]["rows"].append(_row({name: rng.randint(-1, 2) for name in _names(case, "leader")}, ub=1))


def _flow_leaks(case, rng):
    row = case["follower"]["rows"][-1]
    row["coef"][rng.choice(sorted(row["coef"]))] *= rng.choice([0.1, 0.5, 3])


def _follower_may_starve(case, rng):
    case["vars"][rng.choice(_names(case, "follower"))]["lb"] = 0.5


# Other ways to write the same kind of model, and changes that narrowly miss the condition of some shortcut.
SPELLINGS = (_leader_costs, _bounds_as_rows, _x_means_open, _defining_equality)
NEAR_MISSES = (
    _spend_all,
    _almost_opposed,
    _an_attack_helps,
    _leader_minds_the_answer,
    _second_budget,
    _flow_leaks,
    _follower_may_starve,
    _a_residual,
    _spend_the_budget,
    _flow_bounds,
)


def attack_case(family, seed, near_miss=False):
    rng = random.Random(f"{family} {seed}")
    case = FAMILIES[family](rng)
    changes = [NEAR_MISSES[seed % len(NEAR_MISSES)]] if near_miss else []
    for change in changes + [change for change in SPELLINGS if rng.random() < 0.4]:
        change(case, rng)
    return case


def rescaled(case, seed):
    """The case with its rows and objectives scaled, and the factor on the leader's objective."""
    marked = disguised(case | {"leader": case["leader"] | {"const": 1}}, seed)
    return disguised(case, seed), marked["leader"]["const"]


class BruteForce:
    """The optimum of a case whose leader is integer, from two LPs for each decision. Both levels minimise."""

    def __init__(self, case):
        self.case, self.names = case, list(case["vars"])
        self.decisions = _names(case, "leader")
        ranges = (range(case["vars"][name]["ub"] + 1) for name in self.decisions)
        self.values = {x: self._value(x) for x in itertools.product(*ranges)}
        self.optimum = min(self.values.values())

    def is_local_optimum(self, values):
        x = tuple(round(values[name] or 0) for name in self.decisions)
        steps = [(*x[:j], x[j] + step, *x[j + 1 :]) for j in range(len(x)) for step in (-1, 1)]
        return all(self.values.get(other, math.inf) >= self.values[x] - 1e-6 for other in steps)

    def _vector(self, coefficients):
        return np.array([coefficients.get(name, 0) for name in self.names], dtype=float)

    def _value(self, x):
        fixed, leader, follower = (
            dict(zip(self.decisions, x, strict=True)),
            self.case["leader"],
            self.case["follower"],
        )
        for row in leader["rows"]:
            if row["coef"].keys() <= fixed.keys():
                total = sum(value * fixed[name] for name, value in row["coef"].items())
                if not (row["lb"] is None or total >= row["lb"]) or not (
                    row["ub"] is None or total <= row["ub"]
                ):
                    return math.inf
        bounds = [
            (fixed.get(name, v["lb"]), fixed.get(name, v["ub"])) for name, v in self.case["vars"].items()
        ]
        least = self._least(follower["obj"], follower["rows"], bounds)
        if not math.isfinite(least):
            return math.inf
        optimal = _row(follower["obj"], ub=least + 1e-11)
        return (
            self._least(leader["obj"], [*follower["rows"], *leader["rows"], optimal], bounds)
            + leader["const"]
        )

    def _least(self, cost, rows, bounds):
        sides = [
            (sign, row, row[key])
            for row in rows
            for sign, key in ((-1, "lb"), (1, "ub"))
            if row[key] is not None
        ]
        matrix = [sign * self._vector(row["coef"]) for sign, row, _ in sides]
        result = linprog(
            self._vector(cost), matrix, [sign * limit for sign, _, limit in sides], bounds=bounds
        )
        return {0: result.fun, 2: math.inf, 3: -math.inf}[result.status]
