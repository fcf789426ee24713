"""Seeded tiny problems with prices, duals and switches, and their truth. It shares no code with the package.

Every bilevel-feasible point lies on a face that holds each follower row and variable at a side, or its
multiplier at zero. Products that linearise are affine there, so their tangent at any point is exact. The
oracle asserts that it is.
"""

import itertools
import math
import random
from functools import cache

import numpy as np
from scipy.optimize import linprog

from tests.oracle import status_of

TOLERANCE = 1e-6


def random_priced_case(seed, integers=False):
    """Small whole numbers make ties among duals common."""
    rng = random.Random(seed)

    def var(level, ranges, integer=False):
        lb, ub = rng.choice(ranges)
        return {"level": level, "lb": lb, "ub": ub, "integer": integer}

    def terms(names, values=(-2, -1, 0, 1, 1, 2)):
        return {name: value for name in names if (value := rng.choice(values))}

    boxes = [(0, 1), (0, 3), (-1, 2)]
    leaders = {}
    for name in ("p", "q"):
        integer = integers and rng.random() < 0.7
        leaders[name] = var("leader", boxes if integer else [*boxes, (0, 4), (0, None)], integer)
    ranges = [(0, 2), (0, 3), (-1, 1)] + ([] if integers else [(0, None)])
    own = {f"y{j}": var("follower", ranges) for j in range(rng.randint(1, 3))}
    priced = rng.choice([["p"], ["p"], ["p", "q"], []])
    moving = rng.choice([[], ["q"], ["q"], ["p", "q"]])
    prices = [[value, x, y] for x in priced for y, value in terms(own, (0, 1, 1, -1, 2)).items()]
    rows = []
    for i in range(rng.randint(1, 2)):
        side = rng.randint(0, 2)
        lb, ub = rng.choice([(side, None), (None, side), (side, side), (side - 1, side + 1)])
        coef = (terms(own) or {"y0": 1}) | terms(moving, (-1, 0, 1))
        rows.append({"coef": coef, "lb": lb, "ub": ub, "dual": f"d{i}"})
    follower = {"sense": rng.choice(["min", "max"]), "obj": terms(own, range(-3, 4)), "const": 1}
    follower |= {"rows": rows, "products": prices}
    switches = [x for x, spec in leaders.items() if spec["integer"]]
    is_switched = bool(switches) and rng.random() < 0.4
    if is_switched:
        rng.choice(rows)["products"] = [[rng.choice([-1, 1]), rng.choice(switches), rng.choice(list(own))]]
    duals = [] if is_switched and rng.random() < 0.5 else [row["dual"] for row in rows]

    def revenue():
        """What the follower pays for prices and sides, what one variable is paid, or an integer's product."""
        share, y, kind = rng.choice([-2, -1, 1, 3]), rng.choice(list(own)), rng.randrange(4)
        if kind == 0 and switches:
            return [[share, rng.choice(switches), y]]
        if is_switched or kind == 0:
            return []
        if kind == 1 and all(price[2] != y for price in prices):
            return [[share * row["coef"].get(y, 0), row["dual"], y] for row in rows]
        sides = [[row["coef"][x], row["dual"], x] for row in rows for x in leaders if x in row["coef"]]
        return [[share * value, one, other] for value, one, other in prices + sides]

    leader = {"sense": rng.choice(["min", "max"]), "const": 2, "products": revenue(), "rows": []}
    leader["obj"] = terms([*leaders, *own], (-1, 0, 0, 1)) | terms(duals, (-1, 0, 0, 0, 1))
    for dual in duals:
        if rng.random() < 0.5:
            leader["rows"].append({"coef": {dual: 1}, "lb": rng.choice([-4, -1]), "ub": rng.choice([1, 5])})
    if rng.random() < 0.3:
        row = {"coef": terms([*leaders, *own, *duals], (-1, 0, 0, 1)), "lb": None, "ub": rng.randint(0, 3)}
        leader["rows"].append(row | {"products": revenue() if rng.random() < 0.5 else []})
    return {"vars": leaders | own, "leader": leader, "follower": follower}


class PricedOracle:
    def __init__(self, case):
        self.case, specs, follower = case, case["vars"], case["follower"]
        self.own = [name for name, spec in specs.items() if spec["level"] == "follower"]
        bounds = [{"coef": {name: 1}, **specs[name]} for name in self.own]
        self.rows = [{"dual": f"_{k}", **row} for k, row in enumerate(follower["rows"] + bounds)]
        self.names = [*specs, *(row["dual"] for row in self.rows)]
        self.sign = 1 if case["leader"]["sense"] == "min" else -1
        integers = [name for name, spec in specs.items() if spec["integer"]]
        choices = itertools.product(*(range(specs[name]["lb"], specs[name]["ub"] + 1) for name in integers))
        sides = [
            ["eq"]
            if row["lb"] == row["ub"] is not None
            else [None, *(s for s in ("lb", "ub") if row[s] is not None)]
            for row in self.rows
        ]
        faces = (
            self._face(dict(zip(integers, values, strict=True)), pattern)
            for values in choices
            for pattern in itertools.product(*sides)
        )
        self.faces = [face for face in faces if face]
        self.least = min((value for _, _, value in self.faces), default=math.inf)

    def _vector(self, coefficients):
        return np.array([coefficients.get(name, 0) for name in self.names], dtype=float)

    def _tangent(self, coefficients, products, z):
        """The gradient and the constant of the tangent at z."""
        gradient, constant = self._vector(coefficients), 0.0
        for value, one, other in products:
            i, j = self.names.index(one), self.names.index(other)
            gradient[i] += value * z[j]
            gradient[j] += value * z[i]
            constant -= value * z[i] * z[j]
        return gradient, constant

    def _face(self, fixed, pattern):
        specs, follower, leader = self.case["vars"], self.case["follower"], self.case["leader"]
        at, upward = self._vector(fixed), follower["sense"] == "min"
        box = [(fixed.get(name, spec["lb"]), fixed.get(name, spec["ub"])) for name, spec in specs.items()]
        rows, gradients = [], []
        for row, side in zip(self.rows, pattern, strict=True):
            gradients.append(self._tangent(row["coef"], row.get("products", ()), at)[0])
            rows.append(
                (gradients[-1], *((row[side],) * 2 if side in ("lb", "ub") else (row["lb"], row["ub"])))
            )
            signed = (0, None) if (side == "lb") == upward else (None, 0)
            box.append({None: (0, 0), "eq": (None, None)}.get(side, signed))
        for name in self.own:
            j, row = self.names.index(name), np.zeros(len(self.names))
            row[len(specs) :] = [gradient[j] for gradient in gradients]
            for value, x, y in follower.get("products", ()):
                row[self.names.index(x)] -= value * (y == name)
            rows.append((row, *(follower["obj"].get(name, 0),) * 2))
        _, inside = _least(0 * at, rows, box)
        if inside is None:
            return None
        for row in leader["rows"]:
            gradient, constant = self._tangent(row["coef"], row.get("products", ()), inside)
            rows.append((gradient, *(None if row[s] is None else row[s] - constant for s in ("lb", "ub"))))
        gradient, constant = self._tangent(leader["obj"], leader.get("products", ()), inside)
        value, best = _least(self.sign * gradient, rows, box)
        if best is not None:
            assert abs(self._cost(best) - value - self.sign * constant) < TOLERANCE, "not linear on a face"
        return None if value == math.inf else (rows, box, value + self.sign * constant)

    def _cost(self, z):
        gradient, constant = self._tangent(
            self.case["leader"]["obj"], self.case["leader"].get("products", ()), z
        )
        return self.sign * (gradient @ z + constant)

    @property
    def status(self):
        return status_of(self.least)

    @property
    def optimum(self):
        return self.sign * self.least + self.case["leader"]["const"]

    def values_through(self, values):
        """The least cost of each face that holds the point."""
        held = [
            (self._vector({name: 1}), value - 10 * TOLERANCE, value + 10 * TOLERANCE)
            for name, value in values.items()
        ]
        zero = np.zeros(len(self.names))
        return [value for rows, box, value in self.faces if _least(zero, rows + held, box)[1] is not None]

    def is_local_optimum(self, values):
        return min(self.values_through(values)) >= self._cost(self._vector(values)) - 10 * TOLERANCE

    def assert_true(self, results, values):
        """Fail unless everything that `results` claims, with the point `values`, is so."""
        claim, report = results.solver.termination_condition.value, results.bilevel
        if claim in ("infeasible", "unbounded"):
            assert claim == self.status
            return
        assert self.sign * report.bound <= self.sign * self.optimum + TOLERANCE
        if report.leader_objective is None:
            assert claim not in ("optimal", "locallyOptimal", "feasible")
            return
        assert self.values_through(values), "the point is not bilevel feasible"
        assert claim != "optimal" or abs(report.leader_objective - self.optimum) < TOLERANCE
        assert claim != "locallyOptimal" or self.is_local_optimum(values)


@cache
def priced_truth(seed, integers):
    return PricedOracle(random_priced_case(seed, integers))


def _least(cost, rows, box):
    sides = [
        (sign * a, sign * b)
        for a, *limits in rows
        for sign, b in zip((-1, 1), limits, strict=True)
        if b is not None
    ]
    a, b = np.array([side[0] for side in sides]), np.array([side[1] for side in sides])
    result = linprog(cost, a, b, bounds=box)
    if result.status == 0:
        return result.fun, result.x
    return (-math.inf if cost.any() and linprog(0 * cost, a, b, bounds=box).status == 0 else math.inf), None
