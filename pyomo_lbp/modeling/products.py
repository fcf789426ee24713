"""Put a model's duals and products into its problem, refusing those that a follower cannot hold."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Objective

from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.block import BilevelBlockData
from pyomo_lbp.modeling.columns import fixed_value
from pyomo_lbp.modeling.levels import Levels
from pyomo_lbp.modeling.refusals import follower_row_refusal, nonconvex_follower
from pyomo_lbp.modeling.restated import source_of
from pyomo_lbp.modeling.smooth import with_smooth_route
from pyomo_lbp.program.arrays import Floats, Indices, Matrix, entry_rows, from_entries
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.problem import FOLLOWER_COST, LEADER_COST, Duals, Problem, Products
from pyomo_lbp.program.squares import NotConvex, sum_of_squares, symmetric_form


def read_duals(
    problem: Problem, levels: Levels, variables: list[Any], constraints: list[Any]
) -> tuple[Problem, list[tuple[Any, Any]]]:
    """The problem with its duals, and each DualOf member that is no column, with its row."""
    if not levels.duals:
        return problem, []
    column_of = {id(var): column for column, var in enumerate(variables)}
    number_of = {id(source_of(row)): number for number, row in enumerate(constraints)}
    lower, upper = problem.lower.copy(), problem.upper.copy()
    found, reported = [], []
    for var in levels.duals:
        row, column = var.parent_component().row_of(var), column_of.get(id(var))
        number = number_of.get(id(row))
        if number is None and column is None:
            continue
        if number is None or not problem.followed[problem.n + number]:
            raise _without_row(var, row)
        _check_dual(var, row, levels.leader.block)
        if column is None:
            reported.append((var, row))
            continue
        if number > 0 and source_of(constraints[number - 1]) is row:
            raise ModelError(
                f"'{var.name}' is the dual of '{row.name}', which has two sides and a DecisionOf in one of "
                "them. Write a row for each side, and take the sum of their duals."
            )
        if var.fixed:
            lower[column] = upper[column] = fixed_value(var)
        found.append(
            (column, number, int(levels.followers[problem.owner[problem.n + number]].objective.sense))
        )
    columns, rows, signs = np.array(found, dtype=int).reshape(-1, 3).T
    return replace(problem, lower=lower, upper=upper, duals=Duals(columns, rows, 1.0 * signs)), reported


def _without_row(var: Any, row: Any) -> ModelError:
    what = (
        "an index that its Constraint skips"
        if row is None
        else f"'{row.name}', which is no active row of a follower"
    )
    return ModelError(f"'{var.name}' is the dual of {what}. Only a follower's rows have duals.")


def _check_dual(var: Any, row: Any, model: Any) -> None:
    if not var.is_continuous():
        raise ModelError(f"'{var.name}' is a dual, and cannot be integer. Give it a continuous domain.")
    factors = getattr(model, "component_scaling_factor_map", {})  # left by core.scale_model
    if factors and any(factors.get(part, 1) != 1 for part in (var, row, *_objectives(row))):
        raise ModelError(
            f"'{var.name}' is no longer the dual that was meant, since core.scale_model has scaled it, its "
            "row or the follower's objective. Solve the model as it was; the solvers scale it themselves."
        )


def _objectives(row: Any) -> list[Any]:
    """The objectives of the follower that holds a row."""
    block = row.parent_block()
    while not isinstance(block.parent_block(), BilevelBlockData):
        block = block.parent_block()
    return list(block.component_data_objects(Objective, active=True))


def read_products(
    problem: Problem,
    written: Products,
    rows: Matrix,
    row_owner: Indices,
    senses: Floats,
    sources: list[Any],
    variables: list[Any],
    levels: Levels,
) -> tuple[Problem, Products]:
    """The problem with its products, and those as `written` with their factors in order.

    `rows` are the linear terms of the `sources`: the problem's rows, and then the objectives.
    """
    m, n = problem.matrix.shape
    rank = np.where(problem.followed[:n], 2, 1)
    rank[problem.duals.column] = 0
    users = np.concatenate([entry_rows(rows), written.place, written.place])
    columns = np.concatenate([rows.indices, written.first, written.second])
    for k in np.flatnonzero((rank[columns] == 0) & (row_owner[users] != LEADER)):
        raise ModelError(
            f"'{sources[users[k]].name}' uses the dual '{variables[columns[k]].name}', which only the "
            "leader's objective and rows may. Use a leader variable there, and tie it to the dual in a "
            "leader row."
        )
    order = rank * n + np.arange(n)
    first = np.where(order[written.first] <= order[written.second], written.first, written.second)
    # Pyomo may list x*y and y*x apart.
    keys = np.column_stack([written.place, first, written.first + written.second - first])
    keys, number = np.unique(keys, axis=0, return_inverse=True)
    total = from_entries((number.ravel(), 0 * first, written.coefficient), (len(keys), 1))
    place, first, second = keys[entry_rows(total)].T
    written = Products(place, first, second, total.data)

    in_row, user = written.place < m, row_owner[written.place]
    is_own = (problem.owner[np.array([first, second])] == user) & (user != LEADER)
    # A decision times a follower's column may yet be presolved out of a row. Three levels have their own
    # check.
    is_taken = (is_own[1] & (rank[first] == 1)) | (levels.adversary is not None)
    for k in np.flatnonzero(in_row & (user != LEADER) & ~is_taken):
        has_kkt = not (len(problem.follower_integers) or problem.pessimistic)
        error = follower_row_refusal(
            sources[place[k]], variables[first[k]], variables[second[k]], rank[second[k]] == 2, has_kkt
        )
        raise with_smooth_route(error, rank[second[k]] == 2 and levels.may_be_smooth)
    signed = replace(written, coefficient=written.coefficient * np.append(np.ones(m), senses)[place])
    _require_convex(signed[is_own.all(axis=0)], n, sources, variables)
    # A follower pays for each factor of its own, and the other products are a constant to it.
    is_square = (first == second) & ~in_row & is_own[1]
    place = np.where(in_row, place, np.where(user == LEADER, LEADER_COST, FOLLOWER_COST))
    forwards = Products(place, first, second, signed.coefficient * (1 + is_square))
    backwards = replace(forwards, first=second, second=first)
    products = forwards[(user == LEADER) | is_own[1] | in_row].joined(backwards[is_own[0] & ~is_square])
    return replace(problem, products=products), written


def _require_convex(own: Products, n: int, sources: list[Any], variables: list[Any]) -> None:
    """Raise ModelError unless each follower's products of its own columns are convex, as a cost."""
    try:
        if own:
            sum_of_squares(symmetric_form((own.first, own.second, own.coefficient), n))
    except NotConvex as fault:
        terms = own[np.isin(own.first, fault.columns) & np.isin(own.second, fault.columns)]
        factors = [(variables[i], variables[j]) for i, j in zip(terms.first, terms.second, strict=True)]
        raise nonconvex_follower(sources[terms.place[0]], factors) from None
