"""Sentences on models that are valid, but probably not what was meant."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core.expr.visitor import identify_variables

from pyomo_lbp.algorithms.diagnostics.signs import looks_turned_round, usual_signs
from pyomo_lbp.modeling.levels import Levels
from pyomo_lbp.modeling.substitution import Substitution
from pyomo_lbp.program.arrays import Floats, Indices
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.wording import first_few


def idle_followers(levels: Levels, objectives: list[int]) -> list[str]:
    """A warning if any of these followers' objectives holds no variable of its own, not even a fixed one."""
    idle = []
    for objective in objectives:
        follower = levels.followers[objective - 1]
        variables = list(identify_variables(follower.objective.expr))
        if all(levels.owner(var) == LEADER for var in variables):
            idle.append((follower, next(var for var in variables if not var.fixed)))
    if not idle:
        return []
    (follower, var), others = idle[0], f" (and {len(idle) - 1} more like it)" if len(idle) > 1 else ""
    return [
        f"The objective of '{follower.block.name}'{others} holds only leader variables, such as "
        f"'{var.name}', so that follower is indifferent and the leader decides for it. If they are the "
        "follower's, list them in follower_vars= or declare them in its block."
    ]


def unseen_leader(levels: Levels, problem: Problem) -> list[str]:
    """A warning if the followers hold no variable of the leader, not even a fixed one."""
    if problem.seen.any():
        return []
    for follower in levels.followers:
        for expr in (follower.objective.expr, *(row.body for row in follower.constraints)):
            if any(levels.owner(var) == LEADER for var in identify_variables(expr)):
                return []
    return [
        "The followers see no variable of the leader, so no decision can move them. A Var that is assigned "
        "to a Param leaves only its number there. To decide a Param, declare DecisionOf(param)."
    ]


def idle_decisions(substitution: Substitution) -> list[str]:
    """A warning if the model uses no Param of some DecisionOf."""
    in_use = {id(substitution.decisions[key].parent_component()) for key in substitution.used}
    for component in (var.parent_component() for var in substitution.decisions.values()):
        if id(component) not in in_use:
            return [
                f"The DecisionOf '{component.name}' stands for a Param that no row, objective or bound uses. "
                "If the model was written with value() of that Param, write it with the Param itself."
            ]
    return []


def params_beside_decisions(substitution: Substitution) -> list[str]:
    """A warning if a row takes a decided Param for its usual value, as a budget on deratings might."""
    return [
        f"'{component.name}' holds both '{var.name}' and the Param that it stands for, which are the same "
        "there. If the Param's present number is meant, write value() around it."
        for component, var in substitution.mixed[:1]
    ]


def turned_prices(
    problem: Problem, leader_sense: float, variables: list[Any], constraints: list[Any]
) -> list[str]:
    """A warning if the leader uses duals as if they had the other sign."""
    if not problem.duals:
        return []
    duals = [variables[column] for column in problem.duals.column]
    # Scalar duals are judged together, as they are mostly the hours or buses of one price.
    components = [id(var.parent_component()) * var.parent_component().is_indexed() for var in duals]
    turned = np.flatnonzero(
        looks_turned_round(problem, leader_sense, np.unique(components, return_inverse=True)[1])
    )
    if not len(turned):
        return []
    first, others = turned[0], f" (and of {len(turned) - 1} more like it)" if len(turned) > 1 else ""
    usual = {1: "usually positive", -1: "usually negative", 0: "the opposite of what the leader counts"}
    return [
        f"The sign of '{duals[first].name}'{others} looks turned round. It is the derivative of the "
        f"follower's objective by the right-hand side of '{constraints[problem.duals.row[first]].name}', "
        f"which is {usual[int(usual_signs(problem)[first])]} as those are written. Negate it wherever the "
        "leader uses it, or turn the row round: a price is positive for supply - demand == 0 if the follower "
        "minimises, and for demand - supply == 0 if it maximises."
    ]


def described(columns: Indices, variables: list[Any], z: Floats) -> str:
    """Some columns' values, without those that most have, such as the zeros of all that is spared."""
    if not len(columns):
        return "the only one"
    values, counts = np.unique(z[columns], return_counts=True)
    common = values[counts.argmax()]
    named = columns[z[columns] != common] if counts.max() > 2 else columns
    listed = first_few(named.tolist(), lambda column: f"{variables[column].name} = {z[column] + 0.0:.6g}")
    if len(named) == len(columns):
        return listed
    return f"{listed}, with the others at {common + 0.0:.6g}" if len(named) else f"all at {common + 0.0:.6g}"


def worst_case_left_out(problem: Problem, variables: list[Any], z: Floats) -> str:
    """The warning that the leader's values in `z` leave a follower infeasible."""
    seen = problem.linking.copy()
    seen[problem.products.first[problem.products.place >= 0]] = True
    decision = described(np.flatnonzero(seen & problem.decided), variables, z)
    return (
        f"The leader works against the follower, and has a decision that leaves it infeasible: {decision}. "
        "Such decisions are not allowed, so the true worst case was left out. To count them, give the "
        "follower a costly slack, such as unserved demand, so that it always has an answer."
    )
