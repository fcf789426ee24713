"""Seeded tiny problems for integer followers and pessimistic ties, and their truth at each decision.

Decisions and integer answers are enumerated, and SciPy solves what is continuous. No code is the package's.
"""

import itertools
import math
import random

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog

from pyomo_lbp import BilevelBlock
from testbed.cases import build


def random_decision_case(seed, integer_follower, integer_leader=True):
    """Followers `a` and `b` share no row. `t`, if it is there, is the leader's and in no follower's row."""
    rng = random.Random(seed)

    def var(level, integer):
        ranges = [(0, 1), (0, 3), (-1, 2)] + ([] if integer or level == "leader" else [(0, None), (None, 2)])
        lb, ub = rng.choice(ranges)
        return {"level": level, "lb": lb, "ub": ub, "integer": integer}

    def terms(names, values=(-3, -2, -1, 0, 0, 1, 1, 2, 0.5)):
        return {name: value for name in names if (value := rng.choice(values))}

    def row(names, own):
        side = rng.choice([-1, 0, 1, 2, 3, 2.5])
        lb, ub = rng.choices([(-side, None), (None, side), (side - 3, side), (side, side)], [6, 6, 2, 1])[0]
        return {"coef": terms(names) | {rng.choice(own): rng.choice([-2, -1, 1, 2])}, "lb": lb, "ub": ub}

    leaders = {
        f"x{j}": var("leader", integer_leader) for j in range(rng.randint(1, 2) if integer_leader else 1)
    }
    specs, rows = dict(leaders), []
    for follower, most in rng.choice(
        [{"a": 3}, {"a": 3}, {"a": 2, "b": 1 if integer_follower else 2}]
    ).items():
        own = [f"{follower}{j}" for j in range(rng.randint(1, most))]
        specs |= {name: var("follower", integer_follower and rng.random() < 0.7) for name in own}
        rows += [row([*leaders, *own], own) for _ in range(rng.randint(1, 2))]
    if rng.random() < 0.2:  # the leader's terms have no common unit
        rows[0]["coef"]["x0"] = math.sqrt(2)
    answers = [name for name in specs if name not in leaders]
    if integer_follower and rng.random() < 0.2:
        specs["t"] = var("leader", False)
    tied = (-1, 0, 0, 1) if not integer_follower or rng.random() < 0.3 else range(-3, 4)
    follower = {"sense": rng.choice(["min", "max"]), "obj": terms(answers, tied), "const": 1, "rows": rows}
    leader = {"sense": rng.choice(["min", "max"]), "obj": terms(specs), "const": -2}
    leader["rows"] = [row(specs, answers) for _ in range(rng.choice([0, 0, 1, 2]))]
    return {"vars": specs, "leader": leader, "follower": follower}


def build_apart(case, ties="optimistic"):
    """The model with a BilevelBlock for each of its followers."""
    m = build(case, ties)
    second = [m.v[name] for name in case["vars"] if name.startswith("b")]
    if not second:
        return m
    whole, spec = m.game, case["follower"]
    whole.follower.deactivate()
    whole.guard.deactivate()
    for name in "ab":
        block = BilevelBlock(follower_vars=[var for key, var in m.v.items() if key[0] == name], ties=ties)
        m.add_component(name, block)
        cost = sum(value * m.v[key] for key, value in spec["obj"].items() if key[0] == name)
        block.follower.cost = pyo.Objective(expr=cost, sense=whole.follower.objective.sense)
        block.follower.rows = pyo.ConstraintList()
        for row, written in zip(spec["rows"], whole.follower.rows.values(), strict=True):
            if any(key[0] == name for key in row["coef"]):
                block.follower.rows.add(written.expr)
    return m


class Truth:
    def __init__(self, case):
        self.case, self.names = case, list(case["vars"])
        self.sign = 1 if case["leader"]["sense"] == "min" else -1
        self.cost = self.sign * self._vector(case["leader"]["obj"])
        self.follower_cost = (1 if case["follower"]["sense"] == "min" else -1) * self._vector(
            case["follower"]["obj"]
        )
        self.deciding = [name for name in self.names if name.startswith("x")]

    def _vector(self, coefficients):
        return np.array([coefficients.get(name, 0) for name in self.names], dtype=float)

    def _sides(self, level):
        return [
            (sign * self._vector(row["coef"]), sign * row[side])
            for row in self.case[level]["rows"]
            for sign, side in ((-1, "lb"), (1, "ub"))
            if row[side] is not None
        ]

    def _least(self, cost, sides, x):
        a, b = np.array([side[0] for side in sides]), np.array([side[1] for side in sides])
        choices = [
            [(x[name],) * 2]
            if name in x
            else [(k, k) for k in range(spec["lb"], spec["ub"] + 1)]
            if spec["integer"]
            else [(spec["lb"], spec["ub"])]
            for name, spec in self.case["vars"].items()
        ]
        best = math.inf
        for box in itertools.product(*choices):
            if all(lb == ub is not None for lb, ub in box):
                z = np.array(box)[:, 0]
                best = min(best, cost @ z) if (a @ z <= b + 1e-9).all() else best
            elif (result := linprog(cost, a, b, bounds=box)).status == 0:
                best = min(best, result.fun)
            elif linprog(0 * cost, a, b, bounds=box).status == 0:
                return -math.inf
        return best

    def _optima(self, x):
        optimum = self._least(self.follower_cost, self._sides("follower"), x)
        return (
            [*self._sides("follower"), (self.follower_cost, optimum + 1e-10)]
            if math.isfinite(optimum)
            else None
        )

    def best_case(self, x):
        optima = self._optima(x)
        return self._least(self.cost, optima + self._sides("leader"), x) if optima else math.inf

    def ties(self, x):
        """The worst cost of an optimal answer, and whether one breaks a leader row. None without any."""
        optima = self._optima(x)
        if optima is None:
            return None
        breaks = any(-self._least(-a, optima, x) > b + 1e-6 for a, b in self._sides("leader"))
        return -self._least(-self.cost, optima, x), breaks

    def worst_case(self, x):
        ties = self.ties(x)
        return math.inf if ties is None or ties[1] else ties[0]

    def decisions(self, steps=1):
        specs = [self.case["vars"][name] for name in self.deciding]
        grids = (np.linspace(s["lb"], s["ub"], steps * (s["ub"] - s["lb"]) + 1) for s in specs)
        return [dict(zip(self.deciding, values, strict=True)) for values in itertools.product(*grids)]

    def objective(self, cost):
        return self.sign * cost + self.case["leader"]["const"]
