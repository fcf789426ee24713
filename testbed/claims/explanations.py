"""What `explain` says of a tiny problem, against exact arithmetic."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from typing import Any

from pyomo_lbp import Explanation, explain
from testbed.cases import Case, build, followers_of
from testbed.claims.verdicts import FALSE, HANG, HANG_SECONDS, LOST, RIGHT
from testbed.exact.oracle import RationalOracle

# A direction is followed for so many steps.
_STEPS = (0, 3, 50)


def judge_explanation(oracle: RationalOracle) -> str:
    """The status has to be true, a conflict has to be one, and so has each point of a ray to be feasible."""
    model = build(oracle.case, oracle.ties)
    found = explain(model, timelimit=HANG_SECONDS)
    if found.cause == "not_attained":
        return FALSE if oracle.is_attained else RIGHT
    if found.status in ("unknown", "feasible"):
        return HANG if "time limit" in found.message else LOST
    if found.status != oracle.status:
        return FALSE
    if found.status == "unbounded" and found.cause:
        return RIGHT if _is_ray(oracle, found) else FALSE
    if found.conflict:
        return RIGHT if _is_conflict(oracle, model, found) else FALSE
    if found.cause in ("follower_unbounded", "no_equilibrium"):
        has_responses = not _is_infeasible(_without(oracle.case, _limits(oracle.case)), oracle.ties)
        return FALSE if has_responses else RIGHT
    if found.cause == "endless_ties":
        return FALSE if _is_infeasible(_without(oracle.case, set()), oracle.ties) else RIGHT
    return RIGHT if found.status == "optimal" else LOST


def _is_ray(oracle: RationalOracle, found: Explanation) -> bool:
    assert found.point is not None
    assert found.direction is not None
    case, named = copy.deepcopy(oracle.case), {var.name for var in found.point}
    for row in (row for level in followers_of(case) for row in level["rows"]):
        if "dual" in row and row["dual"] not in named:  # nothing depends on it
            unused = row.pop("dual")
            for owner in (case["leader"], *case["leader"]["rows"]):
                owner["products"] = [term for term in owner.get("products", ()) if unused not in term]
                owner.get("obj", owner.get("coef")).pop(unused, None)
    oracle, leader, costs = RationalOracle(case, oracle.ties), case["leader"], []
    for steps in _STEPS:
        values = {name: _nearest_to_zero(spec) for name, spec in oracle.case["vars"].items()}
        for var, value in found.point.items():
            values[var.index() or var.name] = value + steps * found.direction[var]
        if not oracle.is_near_feasible(values, is_best=False):
            return False
        terms = [rate * values[name] for name, rate in leader["obj"].items() if rate]
        terms += [rate * values[one] * values[other] for rate, one, other in leader.get("products", ())]
        costs.append(oracle.sign * math.fsum(terms))
    return costs == sorted(set(costs), reverse=True)


def _nearest_to_zero(spec: Case) -> float:
    lower, upper = (
        (-math.inf if spec["lb"] is None else spec["lb"]),
        (math.inf if spec["ub"] is None else spec["ub"]),
    )
    return min(max(0, lower), upper)


def _is_conflict(oracle: RationalOracle, model: Any, found: Explanation) -> bool:
    """Where it is of the responses, the leader's other limits on those are left out."""
    case, members = oracle.case, [_key(model, member) for member in found.conflict]

    def conflicts(kept: Iterable[Any]) -> bool:
        if found.cause == "responses":
            return _is_infeasible(_without(case, _limits(case) - set(kept)), oracle.ties)
        return _is_infeasible(_as_one_level(_without(case, _all_members(case) - set(kept))), "optimistic")

    levels = {_level_of(case, member) for member in members}
    if ("follower" in levels) != (found.cause == "follower_infeasible") or not conflicts(members):
        return False
    # More is held here than the conflict has, if the case has integers or names a sum of the responses.
    has_integers = any(spec["integer"] for spec in case["vars"].values())
    if found.cause == "responses":
        testable = _limits(case) & set(members) if _limits(case) >= set(members) else set()
    else:
        testable = set() if has_integers else set(members)
    return not found.irreducible or not any(conflicts(set(members) - {one}) for one in testable)


def _key(model: Any, member: Any) -> tuple[Any, ...]:
    """("bound", name, side), or ("row", the number of its level, its own number). The leader is level -1."""
    if isinstance(member, tuple):
        return "bound", member[0].index(), member[1]
    block = member.parent_block()
    game = block.parent_block().name
    level = -1 if block.local_name == "leader" else int(game.removeprefix("player")) if game != "game" else 0
    return "row", level, member.index() - 1


def _levels(case: Case) -> dict[int, Case]:
    return dict(enumerate([case["leader"], *followers_of(case)], start=-1))


def _level_of(case: Case, member: tuple[Any, ...]) -> str:
    if member[0] == "bound":
        return case["vars"][member[1]]["level"]
    return "leader" if member[1] < 0 else "follower"


def _all_members(case: Case) -> set[tuple[Any, ...]]:
    """But for the bounds of the integers, also as rows, which the oracle needs."""
    continuous = {name for name, spec in case["vars"].items() if not spec["integer"]}
    rows = {
        ("row", level, k)
        for level, own in _levels(case).items()
        for k, row in enumerate(own["rows"])
        if len(row["coef"]) != 1 or not row["coef"].keys() <= case["vars"].keys() - continuous
    }
    return rows | {("bound", name, side) for name in continuous for side in ("lb", "ub")}


def _limits(case: Case) -> set[tuple[Any, ...]]:
    """The leader's rows that hold more than its own variables."""

    def is_own(name: str) -> bool:
        return case["vars"].get(name, {}).get("level") == "leader"

    def names_in(row: Case) -> list[str]:
        factors = [name for _, *both in row.get("products", ()) for name in both]
        return factors + [name for name, rate in row["coef"].items() if rate]

    rows = enumerate(case["leader"]["rows"])
    return {("row", -1, k) for k, row in rows if not all(map(is_own, names_in(row)))}


def _without(case: Case, members: set[tuple[Any, ...]]) -> Case:
    case = copy.deepcopy(case)
    case["leader"].update(obj={}, products=[])
    for level, own in _levels(case).items():
        own["rows"] = [row for k, row in enumerate(own["rows"]) if ("row", level, k) not in members]
    for kind, name, side in members:
        if kind == "bound":
            case["vars"][name][side] = None
    return case


def _as_one_level(case: Case) -> Case:
    rows = [
        {key: row[key] for key in row if key != "dual"}
        for own in _levels(case).values()
        for row in own["rows"]
    ]
    specs = {name: spec | {"level": "leader"} for name, spec in case["vars"].items()}
    specs["idle"] = {"level": "follower", "lb": 0, "ub": 0, "integer": False}
    nothing = {"sense": "min", "obj": {}, "const": 0}
    return {"vars": specs, "leader": nothing | {"rows": rows}, "follower": nothing | {"rows": []}}


def _is_infeasible(case: Case, ties: str) -> bool:
    return RationalOracle(case, ties).status == "infeasible"
