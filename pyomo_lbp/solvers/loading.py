"""A verified point as a Pyomo solution, and onto the model."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import SymbolMap
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.opt import Solution, SolverResults

from pyomo_lbp.algorithms.verification.point import Verification
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.restated import source_of
from pyomo_lbp.modeling.terms import limits
from pyomo_lbp.program.arrays import Floats


def dual_suffixes(compiled: CompiledModel) -> list[str]:
    """The names of the Suffixes on the model itself that ask for the followers' multipliers."""
    levels = compiled.levels
    return [suffix.local_name for suffix in levels.suffixes if suffix.parent_block() is levels.leader.block]


def multipliers_of(compiled: CompiledModel, verification: Verification) -> ComponentMap:
    """Each follower's rows and variables, with their multipliers under Pyomo's signs."""
    problem, found = compiled.problem, ComponentMap()
    # A runner-up was verified with further leader rows, which come last.
    duals = verification.duals[: len(problem.owner)] * compiled.senses[problem.owner + 1] + 0.0
    for number in np.flatnonzero(problem.followed).tolist():
        source = source_of(compiled.component(number))
        found[source] = found.get(source, 0.0) + float(duals[number])
    return found


def values_at(compiled: CompiledModel, z: Floats, verification: Verification) -> list[tuple[Any, float]]:
    """Each variable that loading sets, with its value."""
    values = compiled.users_values(z)
    for var in compiled.unused:
        if var.value is None and not compiled.levels.is_auxiliary(var):
            lower, upper = limits(var)
            values.append((var, min(max(0.0, lower), upper)))
    if compiled.reported:
        multipliers = multipliers_of(compiled, verification)
        values += [(var, multipliers[row]) for var, row in compiled.reported]
    return values


def insert_solution(
    results: SolverResults, compiled: CompiledModel, z: Floats, verification: Verification
) -> Solution:
    """Put a point into the results, with the duals that the model's Suffixes ask for."""
    variables = {id(var): (var, {"Value": value}) for var, value in values_at(compiled, z, verification)}
    rows = []
    if dual_suffixes(compiled):
        for component, multiplier in multipliers_of(compiled, verification).items():
            if id(component) in variables:
                variables[id(component)][1]["Rc"] = multiplier
            else:
                rows.append((component, {"Dual": multiplier}))
    objective = [
        (source_of(compiled.levels.leader.objective), {"Value": float(compiled.objective_values(z)[0])})
    ]

    solution, symbols = Solution(), SymbolMap()
    for section, entries in (
        ("variable", list(variables.values())),
        ("constraint", rows),
        ("objective", objective),
    ):
        labels = [f"{section[0]}{k}" for k in range(len(entries))]
        symbols.addSymbols(zip((entry[0] for entry in entries), labels, strict=True))
        getattr(solution, section).update(zip(labels, (entry[1] for entry in entries), strict=True))
    results.solution.insert(solution)
    results._smap = symbols
    return solution


def load_solution(results: SolverResults, compiled: CompiledModel, verification: Verification) -> None:
    """Move the solution of the results onto the model."""
    model = compiled.levels.leader.block
    solutions = getattr(model, "solutions", None)
    (ModelSolutions(model) if solutions is None else solutions).load_from(results)
    results.solution.clear()
    _fill_inner_suffixes(compiled, verification)


def _fill_inner_suffixes(compiled: CompiledModel, verification: Verification) -> None:
    """Pyomo fills only those of the model itself. Each other gets the components under its block."""
    model, inner = compiled.levels.leader.block, dict[tuple[int, str], Any]()
    for suffix in (suffix for suffix in compiled.levels.suffixes if suffix.parent_block() is not model):
        inner[id(suffix.parent_block()), suffix.local_name] = suffix
        suffix.clear_all_values()
    if not inner or len(compiled.problem.follower_integers):
        return
    for component, multiplier in multipliers_of(compiled, verification).items():
        name, block = "rc" if component.is_variable_type() else "dual", component.parent_block()
        while block is not None:
            if (id(block), name) in inner:
                inner[id(block), name][component] = multiplier
            block = block.parent_block()
