"""Read a Pyomo model into a sparse problem."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.columns import assemble, fixed_value
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.disjunctive import add_disjunctive_rows
from pyomo_lbp.modeling.levels import Levels, split_levels
from pyomo_lbp.modeling.products import read_duals, read_products
from pyomo_lbp.modeling.refusals import ELSEWHERE
from pyomo_lbp.modeling.smooth import with_smooth_route
from pyomo_lbp.modeling.substitution import substitute, substitute_bounds
from pyomo_lbp.modeling.terms import Terms, column_limits, limits, nonlinear, read_rows
from pyomo_lbp.modeling.three_levels import check_three_levels
from pyomo_lbp.modeling.warnings import (
    idle_decisions,
    idle_followers,
    params_beside_decisions,
    turned_prices,
    unseen_leader,
)
from pyomo_lbp.program.arrays import Matrix, csr, entry_rows, shifted
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.reformulations.products.bounds import implied_box

logger = logging.getLogger("pyomo.lbp")


def compile_model(model: Any, skips_nonlinear: bool = False, takes_adversary: bool = False) -> CompiledModel:
    """Read `model` without changing it. Raises ModelError if it is no bilevel program of a kind that we take.

    With `skips_nonlinear`, the leader may have terms that are no products. They are left out of its
    objective, and a row with one is left without sides and products.
    """
    with PauseGC():
        levels = split_levels(model)
        if levels.adversary is not None and not takes_adversary:
            raise ModelError(
                f"'{levels.adversary.block.parent_block().name}' is a TrilevelBlock, and only the solver "
                "lbp_global takes three levels. To study one plan, fix the leader's variables and solve "
                "with that."
            )
        compiled = _restated_and_compiled(levels, skips_nonlinear)
    _refuse_mixtures(compiled)
    for warning in compiled.warnings:
        logger.warning("%s", warning)
    return compiled


def compile_smooth(model: Any, reader: type[Terms]) -> CompiledModel:
    """The same for smooth followers. The `reader` puts a linear expression in place of each other one."""
    with PauseGC():
        levels = split_levels(model)
        if not levels.may_be_smooth:
            raise ModelError(
                "A smooth follower has KKT conditions only if its variables are continuous, its ties are "
                "optimistic, and there is no adversary. Relax or fix its integers, and use a BilevelBlock "
                "with ties='optimistic'."
            )
        return _restated_and_compiled(levels, True, reader)


def _restated_and_compiled(
    levels: Levels, skips_nonlinear: bool, reader: type[Terms] = Terms
) -> CompiledModel:
    """With each DecisionOf in the place of its Param, and with linear rows for the leader's disjunctions."""
    substitution = substitute(levels)
    if levels.disjunctive:
        add_disjunctive_rows(levels, substitution, partial(_proved_bounds, levels, reader is Terms))
    compiled = _compile(levels, skips_nonlinear, reader)
    # Only now are the variables known that are declared in a deactivated block, or outside the model.
    if substitute_bounds(levels, substitution, compiled.variables):
        compiled = _compile(levels, skips_nonlinear, reader)
    substitution.require_active(compiled.variables)
    warnings = idle_decisions(substitution) or unseen_leader(levels, compiled.problem)
    return replace(compiled, warnings=compiled.warnings + warnings + params_beside_decisions(substitution))


def _proved_bounds(levels: Levels, has_rows: bool, variables: list[Any]) -> list[tuple[float, float]]:
    """Their own bounds. Where one has none, what the rows so far imply, if it `has_rows` exactly."""
    found = np.array(
        [(fixed_value(var),) * 2 if var.fixed else limits(levels.bounded(var)) for var in variables]
    )
    if has_rows and np.isinf(found).any():
        compiled = _compile(levels, skips_nonlinear=True)
        column_of = {id(var): column for column, var in enumerate(compiled.variables)}
        columns = np.array([column_of.get(id(var), -1) for var in variables])
        places, is_upper = np.nonzero(np.isinf(found) & (columns >= 0)[:, None])
        found[places, is_upper] = implied_box(compiled.problem)[is_upper, columns[places]]
    return [(lower, max(lower, upper)) for lower, upper in found.tolist()]


def _refuse_mixtures(compiled: CompiledModel) -> None:
    problem = compiled.problem
    for var in [
        *(compiled.variables[j] for j in problem.duals.column[:1]),
        *(var for var, _ in compiled.reported[:1]),
    ]:
        compiled.require_duals(f"The DualOf '{var.name}'")
    if not problem.has_separate_lps:
        for column in problem.follower_integers:
            raise ModelError(
                f"The follower's '{compiled.variables[column].name}' is integer, which does not go with "
                f"{compiled.beyond_lps()}. Make it continuous, or give it to the leader. Or keep the "
                "followers apart and linear, with a variable for each piece of a piecewise linear cost."
            )
    if problem.pessimistic:
        has_worst_case = problem.is_linear_at_decision
        who = "ties='pessimistic'"
        remedy = f"Use ties='optimistic'{'; check_point then gives the worst case' * bool(has_worst_case)}."
        compiled.refuse_products(who, remedy)


def _compile(levels: Levels, skips_nonlinear: bool, reader: type[Terms] = Terms) -> CompiledModel:
    everyone = [levels.leader, *levels.followers]
    constraints = [row for level in everyone for row in level.constraints]
    sources = constraints + [level.objective for level in everyone]
    numbers = np.arange(LEADER, len(levels.followers))
    row_owner = np.repeat(numbers, [len(level.constraints) for level in everyone])
    m = len(constraints)

    (bodies, row_limits), terms = read_rows(constraints), reader()
    for body, row in zip(bodies, constraints, strict=True):
        terms.add(body, row)
    for level in everyone:
        terms.add(level.objective.expr, level.objective)
    source_owner = np.concatenate([row_owner, numbers])
    for number, term in terms.nonlinear.items():
        if source_owner[number] != LEADER:
            raise with_smooth_route(nonlinear(sources[number], term), levels.may_be_smooth)
    for number, term in terms.nonlinear.items() if not skips_nonlinear else ():
        raise nonlinear(sources[number], term, ELSEWHERE * _has_kkt_form(levels))
    rows, constants, products, variables, unused = assemble(terms, levels, sources)
    if skipped := [number for number in terms.nonlinear if number < m]:
        row_limits[skipped], products = (-np.inf, np.inf), products[~np.isin(products.place, skipped)]

    column_owner = np.array(levels.owners(variables), dtype=int)
    domains = [id(var.domain) for var in variables]
    is_discrete = {
        domain: not var.is_continuous() for domain, var in dict(zip(domains, variables, strict=True)).items()
    }
    integer = np.array([is_discrete[domain] for domain in domains], dtype=bool)
    for column in np.flatnonzero(integer):
        _check_discrete(variables[column])
    bounded = list(map(levels.bounded, variables)) if levels.kept_bounds else variables
    lower, upper = np.concatenate(
        [column_limits(bounded, integer), shifted(row_limits, constants[:m, None])]
    ).T.copy()

    matrix, objectives = _split_rows(rows, m)
    senses = np.array([float(level.objective.sense) for level in everyone])
    owning, column = entry_rows(objectives), objectives.indices
    signed = objectives.data * senses[owning]
    cost, follower_cost = np.zeros(len(variables)), np.zeros(len(variables))
    cost[column[owning == 0]] = signed[owning == 0]
    # A term of the leader or of a rival in a follower's objective is a constant to that follower.
    own = (owning > 0) & (column_owner[column] == owning - 1)
    follower_cost[column[own]] = signed[own]
    owner = np.concatenate([column_owner, row_owner])
    constant = float(senses[0] * constants[m])
    pessimistic = tuple(
        k for k, level in enumerate(levels.followers) if level.block.parent_block()._is_pessimistic()
    )
    problem = Problem(
        matrix, lower, upper, owner, cost, follower_cost, integer, constant, pessimistic=pessimistic
    )
    if levels.adversary is not None:
        check_three_levels(problem, products, levels, variables, sources)
    problem, reported = read_duals(problem, levels, variables, constraints)
    if products or problem.duals:
        problem, products = read_products(
            problem, products, rows, source_owner, senses, sources, variables, levels
        )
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


def _has_kkt_form(levels: Levels) -> bool:
    """Whether the transformations take the followers. Raises ModelError where nothing does."""
    if levels.adversary is not None:
        return False
    problem = _compile(levels, skips_nonlinear=True).problem
    return not (len(problem.follower_integers) or problem.pessimistic)


def _split_rows(rows: Matrix, m: int) -> tuple[Matrix, Matrix]:
    cut, n = rows.indptr[m], rows.shape[1]
    return (
        csr(rows.data[:cut], rows.indices[:cut], rows.indptr[: m + 1], n),
        csr(rows.data[cut:], rows.indices[cut:], rows.indptr[m:] - cut, n),
    )


def _check_discrete(var: Any) -> None:
    if not var.is_integer():
        raise ModelError(
            f"Variable '{var.name}' has the domain {var.domain}, which is neither an interval nor a range of "
            "integers. Use Reals or Integers with bounds."
        )
