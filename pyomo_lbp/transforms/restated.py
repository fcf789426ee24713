"""Put on a transformation's block what the compiler has restated."""

from __future__ import annotations

from typing import Any

import pyomo.core as pyo
from pyomo.gdp import Disjunct

from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.restated import is_restated, source_of
from pyomo_lbp.transforms.reformulation import ReformulationBlock


def add_restated(block: ReformulationBlock, compiled: CompiledModel, replaced: list[Any]) -> list[Any]:
    """Add those rows, and the leader's objective, unless they are `replaced` already. Return them."""
    levels, done = compiled.levels, set(map(id, replaced))
    added = [row for row in compiled.constraints if is_restated(row) and id(row) not in done]
    if added:
        block.restated_row = pyo.Constraint(
            range(len(added)), rule=dict(enumerate(row.expr for row in added))
        )
    if is_restated(objective := levels.leader.objective) and id(objective) not in done:
        block.restated_objective = pyo.Objective(expr=objective.expr, sense=objective.sense)
        added.append(objective)
    disjuncts = [one for one in levels.disjunctive if one.ctype is Disjunct]
    # Several solvers look for variables only in active Blocks.
    if inside := [var for one in disjuncts for var in one.component_data_objects(pyo.Var)]:
        block.of_disjuncts = pyo.Reference(inside)
    return added


def retire_sources(block: ReformulationBlock, compiled: CompiledModel, replaced: list[Any]) -> None:
    """Deactivate the user's components that the block has `replaced`, and drop the bounds that it has."""
    levels = compiled.levels
    # A row in a Disjunct goes with that.
    conditional = set(map(id, levels.conditional))
    sources = [one for one in map(source_of, replaced) if id(one) not in conditional]
    block._replace([one for one in sources if one.ctype in (pyo.Constraint, pyo.Objective)])
    block._replace_disjunctive(levels.disjunctive)
    rebounded = [var for var in compiled.variables if id(var) in levels.kept_bounds]
    block._rebound([(var, levels.kept_bounds[id(var)]) for var in rebounded])
    for var, binary in levels.booleans:
        if var.get_associated_binary() is None:
            var.associate_binary_var(binary)
