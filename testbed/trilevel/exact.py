"""The optimum of a tiny case, by enumerating its whole plans and all the vertices of the adversary's set."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy.optimize import linprog

from testbed.cases import Case
from testbed.exact.oracle import RationalOracle
from testbed.trilevel.cases import names_of

Values = dict[str, float]
# The status by which linprog says so.
_INFEASIBLE = 2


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
    if has_integer_recourse(case) and not all(specs[name]["integer"] for name in names_of(case, 2)):
        return (
            _against_jumps(case, plan, sign)
            if _least_worst([*sides, ({("worst",): -1}, 0)], specs) == 0
            else math.inf
        )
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
    return _least_worst(sides, specs) if has_scenario else math.inf


def _least_worst(sides: list[tuple[dict[Any, float], float]], specs: Case) -> float:
    keys = list(dict.fromkeys([("worst",), *(key for terms, _ in sides for key in terms)]))
    matrix, limits = (
        [[terms.get(key, 0.0) for key in keys] for terms, _ in sides],
        [limit for _, limit in sides],
    )
    whole = np.array([specs.get(name, {}).get("integer", False) for name, *_ in keys])

    def solve(
        cost: float, bounds: Any = (None, None), integrality: Any = None, presolve: bool = False
    ) -> Any:
        options = {
            "presolve": presolve,
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-9,
            "mip_rel_gap": 0,
        }
        costs = cost * np.eye(1, len(keys))[0]
        return linprog(costs, matrix, limits, bounds=bounds, integrality=integrality, options=options)

    bounds: Any = (None, None)
    if whole.any():  # an LP with the integers of the MILP's point has the more exact value
        is_bounded = solve(1.0).status == 0
        if not is_bounded and solve(0.0).status == _INFEASIBLE:  # SciPy's HiGHS can crash on such a MILP
            return math.inf
        # HiGHS gives up on a few of these without its presolve, and on others with it.
        tries = (solve(1.0 * is_bounded, integrality=whole, presolve=presolve) for presolve in (False, True))
        if (found := next((one for one in tries if one.status == 0), None)) is None or not is_bounded:
            return math.inf if found is None else -math.inf
        bounds = [
            (round(at),) * 2 if is_whole else bounds for at, is_whole in zip(found.x, whole, strict=True)
        ]
    if (found := solve(1.0, bounds)).status == 0:
        return float(found.fun)
    return -math.inf if solve(0.0, bounds).status == 0 else math.inf


def has_integer_recourse(case: Case) -> bool:
    """Whether level 3 has integers."""
    return any(case["vars"][name]["integer"] for name in names_of(case, 3))


def _against_jumps(case: Case, plan: Values, sign: int) -> float:
    """No vertex need be worst, so a plan's worst case is a supremum over two levels. The plan is whole."""
    specs = {name: spec for name, spec in case["vars"].items() if name not in plan}
    specs = {
        name: spec | {"level": "leader" if spec["level"] == 2 else "follower"} for name, spec in specs.items()
    }

    def at_plan(terms: Values, products: list[Any]) -> tuple[Values, list[Any], float]:
        left = [term for term in products if plan.keys().isdisjoint(term[1:])]
        free, constant = _linear(terms, [term for term in products if term not in left], plan)
        return free, left, constant

    def rows_of(level: str) -> Iterator[Case]:
        for row in case["rows"][level]:
            coef, products, constant = at_plan(row["coef"], row.get("products", []))
            sides = {key: None if row[key] is None else row[key] - constant for key in ("lb", "ub")}
            yield {"coef": coef, "products": products, **sides}

    def supremum(variables: Case, rows: list[Case], cost: Case) -> RationalOracle:
        leader = cost | {"sense": "max", "rows": list(rows_of("2"))}
        return RationalOracle(
            {"vars": variables, "leader": leader, "follower": cost | {"sense": "min", "rows": rows}}
        )

    # The least amount by which the follower has to miss its rows shows a scenario without recourse.
    elastic = [
        row | {"coef": row["coef"] | {"miss": way}, other: None}
        for row in rows_of("3")
        for way, other in ((1, "ub"), (-1, "lb"))
    ]
    miss = {"miss": {"level": "follower", "lb": 0, "ub": None, "integer": False}}
    violation = supremum(specs | miss, elastic, {"obj": {"miss": 1}, "const": 0})
    if violation.status != "optimal" or violation.optimum > 1e-9:
        return math.inf
    terms, products, constant = at_plan(case["objective"], case.get("products", []))
    cost = {
        "obj": {name: sign * value for name, value in terms.items()},
        "products": [[sign * value, *factors] for value, *factors in products],
        "const": sign * constant,
    }
    return supremum(specs, list(rows_of("3")), cost).optimum  # without a response, the follower is unbounded
