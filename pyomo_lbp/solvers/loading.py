"""A verified point as a Pyomo solution, and onto the model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core import SymbolMap
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.opt import Solution, SolverResults

from pyomo_lbp.algorithms.verification.point import Verification
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.terms import limits
from pyomo_lbp.program.arrays import Floats


def dual_suffixes(compiled: CompiledModel) -> list[str]:
    """The names of the model's Suffixes that ask for the followers' multipliers."""
    importing = active_import_suffix_generator(compiled.levels.leader.block)
    return [name for name, _ in importing if name in ("dual", "rc")]


def multipliers_of(compiled: CompiledModel, verification: Verification) -> Iterator[tuple[Any, float]]:
    """Each follower's rows and variables, with their multipliers under Pyomo's signs."""
    problem = compiled.problem
    # A runner-up was verified with further leader rows, which come last.
    duals = verification.duals[: len(problem.owner)] * compiled.senses[problem.owner + 1] + 0.0
    for number in np.flatnonzero(problem.followed).tolist():
        yield compiled.component(number), float(duals[number])


def values_at(compiled: CompiledModel, z: Floats, verification: Verification) -> list[tuple[Any, float]]:
    """Each variable that loading sets, with its value."""
    values = list(zip(compiled.variables, z.tolist(), strict=True))
    for var in compiled.unused:
        if var.value is None:
            lower, upper = limits(var)
            values.append((var, min(max(0.0, lower), upper)))
    if compiled.reported:
        multipliers = ComponentMap(multipliers_of(compiled, verification))
        values += [(var, multipliers[row]) for var, row in compiled.reported]
    return values


def insert_solution(
    results: SolverResults, compiled: CompiledModel, z: Floats, verification: Verification
) -> Solution:
    """Put a point into the results, with the duals that the model's Suffixes ask for."""
    variables = {id(var): (var, {"Value": value}) for var, value in values_at(compiled, z, verification)}
    rows = []
    if dual_suffixes(compiled):
        for component, multiplier in multipliers_of(compiled, verification):
            if id(component) in variables:
                variables[id(component)][1]["Rc"] = multiplier
            else:
                rows.append((component, {"Dual": multiplier}))
    objective = [(compiled.levels.leader.objective, {"Value": float(compiled.objective_values(z)[0])})]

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


def load_solution(results: SolverResults, compiled: CompiledModel) -> None:
    """Move the solution of the results onto the model."""
    model = compiled.levels.leader.block
    (model.solutions if hasattr(model, "solutions") else ModelSolutions(model)).load_from(results)
    results.solution.clear()
