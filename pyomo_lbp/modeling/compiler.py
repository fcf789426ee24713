"""Read a Pyomo model into a sparse problem."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.columns import assemble
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.levels import Levels, split_levels
from pyomo_lbp.modeling.products import read_duals, read_products
from pyomo_lbp.modeling.terms import Terms, limits
from pyomo_lbp.modeling.warnings import idle_followers, turned_prices
from pyomo_lbp.program.arrays import Indices, Matrix, csr, entry_rows, shifted
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.problem import Problem, Products

logger = logging.getLogger("pyomo.lbp")


def compile_model(model: Any) -> CompiledModel:
    """Read `model` without changing it. Raises ModelError if it is no linear bilevel program."""
    with PauseGC():
        compiled = _compile(split_levels(model))
    _refuse_mixtures(compiled)
    for warning in compiled.warnings:
        logger.warning("%s", warning)
    return compiled


def _refuse_mixtures(compiled: CompiledModel) -> None:
    problem = compiled.problem
    for var in [
        *(compiled.variables[j] for j in problem.duals.column[:1]),
        *(var for var, _ in compiled.reported[:1]),
    ]:
        compiled.require_duals(f"The DualOf '{var.name}'")
    if problem.pessimistic:
        has_worst_case = not problem.duals and problem.decided[problem.products.first].all()
        who = "ties='pessimistic'"
        remedy = f"Use ties='optimistic'{'; check_point then gives the worst case' * bool(has_worst_case)}."
        compiled.refuse_products(who, remedy)
        for column in problem.follower_integers:
            name = compiled.variables[column].name
            raise ModelError(f"{who} cannot handle integer followers, and '{name}' is integer. {remedy}")


def _compile(levels: Levels) -> CompiledModel:
    everyone = [levels.leader, *levels.followers]
    constraints = [row for level in everyone for row in level.constraints]
    sources = constraints + [level.objective for level in everyone]
    numbers = np.arange(LEADER, len(levels.followers))
    row_owner = np.repeat(numbers, [len(level.constraints) for level in everyone])
    m = len(constraints)

    row_limits = np.array([limits(row) for row in constraints], dtype=float).reshape(m, 2)
    terms = Terms()
    for row in constraints:
        terms.add(row.body, row)
    for level in everyone:
        terms.add(level.objective.expr, level.objective)
    rows, constants, products, variables, unused = assemble(terms, levels, sources)

    column_owner = np.array(levels.owners(variables), dtype=int)
    source_owner = np.concatenate([row_owner, numbers])
    _refuse_shared(rows, products, source_owner, column_owner, sources, variables)
    domains = [id(var.domain) for var in variables]
    is_discrete = {
        domain: not var.is_continuous() for domain, var in dict(zip(domains, variables, strict=True)).items()
    }
    integer = np.array([is_discrete[domain] for domain in domains], dtype=bool)
    for column in np.flatnonzero(integer):
        _check_discrete(variables[column])
    column_limits = np.array([limits(var) for var in variables], dtype=float).reshape(-1, 2)
    lower, upper = np.concatenate([column_limits, shifted(row_limits, constants[:m, None])]).T.copy()

    matrix, objectives = _split_rows(rows, m)
    senses = np.array([float(level.objective.sense) for level in everyone])
    owning, column = entry_rows(objectives), objectives.indices
    signed = objectives.data * senses[owning]
    cost, follower_cost = np.zeros(len(variables)), np.zeros(len(variables))
    cost[column[owning == 0]] = signed[owning == 0]
    # A leader term in a follower's objective is a constant to that follower.
    own = (owning > 0) & (column_owner[column] != LEADER)
    follower_cost[column[own]] = signed[own]
    owner = np.concatenate([column_owner, row_owner])
    constant = float(senses[0] * constants[m])
    pessimistic = tuple(
        k for k, level in enumerate(levels.followers) if level.block.parent_block()._is_pessimistic()
    )
    problem = Problem(
        matrix, lower, upper, owner, cost, follower_cost, integer, constant, pessimistic=pessimistic
    )
    problem, reported = read_duals(problem, levels, variables, constraints)
    if products or problem.duals:
        problem, products = read_products(problem, products, rows, source_owner, senses, sources, variables)
    in_objectives = products[products.place >= m]
    in_objectives = replace(in_objectives, place=in_objectives.place - m)
    deciding = {
        *owning[own].tolist(),
        *in_objectives.place[column_owner[in_objectives.second] != LEADER].tolist(),
    }
    warnings = idle_followers(
        levels, sorted({*owning.tolist(), *in_objectives.place.tolist()} - deciding - {0})
    )
    warnings += turned_prices(problem, senses[0], variables, constraints)
    return CompiledModel(
        problem,
        levels,
        variables,
        constraints,
        unused,
        objectives,
        constants[m:],
        senses,
        warnings,
        in_objectives,
        reported,
    )


def _split_rows(rows: Matrix, m: int) -> tuple[Matrix, Matrix]:
    cut, n = rows.indptr[m], rows.shape[1]
    return (
        csr(rows.data[:cut], rows.indices[:cut], rows.indptr[: m + 1], n),
        csr(rows.data[cut:], rows.indices[cut:], rows.indptr[m:] - cut, n),
    )


def _refuse_shared(
    rows: Matrix,
    products: Products,
    row_owner: Indices,
    column_owner: Indices,
    sources: list[Any],
    variables: list[Any],
) -> None:
    if row_owner[-1] == 0:  # a single follower
        return
    row = np.concatenate([entry_rows(rows), products.place, products.place])
    column = np.concatenate([rows.indices, products.first, products.second])
    user, holder = row_owner[row], column_owner[column]
    for entry in np.flatnonzero((user != LEADER) & (holder != LEADER) & (user != holder)):
        raise ModelError(
            f"'{sources[row[entry]].name}' uses '{variables[column[entry]].name}', a variable of "
            "another follower. Followers must be independent: merge the two, or link them in a leader row."
        )


def _check_discrete(var: Any) -> None:
    if not var.is_integer():
        raise ModelError(
            f"Variable '{var.name}' has the domain {var.domain}, which is neither an interval nor a range of "
            "integers. Use Reals or Integers with bounds."
        )
