"""The optimum of a tiny case, by enumerating its whole plans and all the vertices of the adversary's set."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import linprog

from testbed.cases import Case
from testbed.trilevel.cases import names_of

Values = dict[str, float]


def optimum(case: Case, plan: Mapping[str, float] | None = None) -> float:
    """The best worst case, or that of one plan. It is infinitely bad if there is none."""
    sign = -1 if case.get("sense") == "max" else 1
    plans = _whole_values(case, 1) if plan is None else [dict(plan)]
    least = min((_against_all(case, fixed, sign) for fixed in plans), default=math.inf)
    return sign * least + case.get("const", 0)


def _whole_values(case: Case, level: int) -> list[Values]:
    specs = {name: case["vars"][name] for name in names_of(case, level) if case["vars"][name]["integer"]}
    ranges = (range(spec["lb"], spec["ub"] + 1) for spec in specs.values())
    return [dict(zip(specs, values, strict=True)) for values in itertools.product(*ranges)]


def _linear(terms: Values, products: list[Any], fixed: Values) -> tuple[Values, float]:
    """The coefficients of the variables that are not fixed, and the constant."""
    free, constant = dict[str, float](), 0.0
    monomials: list[Any] = [[value, name] for name, value in terms.items()]
    for value, *names in monomials + products:
        value *= math.prod(fixed[name] for name in names if name in fixed)
        if left := [name for name in names if name not in fixed]:
            (name,) = left
            free[name] = free.get(name, 0.0) + value
        else:
            constant += value
    return free, constant


def _sides(case: Case, level: int, fixed: Values) -> Iterator[tuple[Values, float]]:
    """A level's rows and bounds, each as terms that are at most a number."""
    bounds = [{"coef": {name: 1}, **case["vars"][name]} for name in names_of(case, level)]
    for row in case["rows"][str(level)] + bounds:
        terms, constant = _linear(row["coef"], row.get("products", []), fixed)
        for sign, side in ((-1, row["lb"]), (1, row["ub"])):
            if side is not None:
                yield {name: sign * value for name, value in terms.items()}, sign * (side - constant)


def _vertices(case: Case, fixed: Values) -> list[Values]:
    """Those of the adversary's set, once the plan and its own integers are fixed."""
    names, sides = [name for name in names_of(case, 2) if name not in fixed], list(_sides(case, 2, fixed))
    matrix = np.array([[terms.get(name, 0.0) for name in names] for terms, _ in sides]).reshape(
        len(sides), len(names)
    )
    limits, found = np.array([limit for _, limit in sides]), {}
    for tight in map(list, itertools.combinations(np.flatnonzero(matrix.any(axis=1)), len(names))):
        if abs(np.linalg.det(matrix[tight])) > 1e-9:
            point = np.linalg.solve(matrix[tight], limits[tight])
            if (matrix @ point <= limits + 1e-9).all():
                found[tuple(point.round(9))] = fixed | dict(zip(names, point.tolist(), strict=True))
    return list(found.values())


def _against_all(case: Case, plan: Values, sign: int) -> float:
    """One LP, with a response for each vertex.

    Continuous prices are worst between the vertices. By the minimax theorem those vertices share a response.
    """
    specs, products = case["vars"], case.get("products", [])
    shares = any(not (specs[one]["integer"] or specs[other]["integer"]) for _, one, other in products)
    sides: list[tuple[dict[Any, float], float]] = [
        ({(name,): c for name, c in terms.items()}, limit) for terms, limit in _sides(case, 1, plan)
    ]
    has_scenario = False
    for number, whole in enumerate(_whole_values(case, 2)):
        for vertex, fixed in enumerate(_vertices(case, plan | whole)):
            has_scenario, copy = True, (number, 0 if shares else vertex)
            cost, constant = _linear(case["objective"], products, fixed)
            own = [*_sides(case, 3, fixed), ({name: sign * c for name, c in cost.items()}, -sign * constant)]
            for terms, limit in own:
                keyed = {(name, *copy * (specs[name]["level"] == 3)): c for name, c in terms.items()}
                sides.append((keyed, limit))
            sides[-1][0]["worst",] = -1.0
    return _least_worst(sides) if has_scenario else math.inf


def _least_worst(sides: list[tuple[dict[Any, float], float]]) -> float:
    keys = list(dict.fromkeys([("worst",), *(key for terms, _ in sides for key in terms)]))
    matrix, limits = (
        [[terms.get(key, 0.0) for key in keys] for terms, _ in sides],
        [limit for _, limit in sides],
    )

    def solve(cost: float) -> Any:
        options = {
            "presolve": False,
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-9,
        }
        return linprog(cost * np.eye(1, len(keys))[0], matrix, limits, bounds=(None, None), options=options)

    if (found := solve(1.0)).status == 0:
        return float(found.fun)
    return -math.inf if solve(0.0).status == 0 else math.inf
