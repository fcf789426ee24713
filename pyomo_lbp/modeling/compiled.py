"""A Pyomo model as a sparse problem, with the way back to its components."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_lbp.errors import ModelError
from pyomo_lbp.lp.completion import with_best_binaries
from pyomo_lbp.modeling.levels import Levels
from pyomo_lbp.modeling.refusals import term_text
from pyomo_lbp.program.arrays import Floats, Mask, Matrix, sums
from pyomo_lbp.program.problem import Problem, Products


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """The problem of a model at its current Param values.

    `variables` and `constraints` are the problem's columns and rows. `objectives`, `offsets` and `senses`
    (1 min, -1 max) give the leader's and then each follower's objective as the user wrote it, with
    `objective_products` placed by that order. `unused` are the free variables that appear nowhere, and
    `reported` pairs each DualOf member that nothing depends on with its row. `warnings` are sentences on what
    is probably a mistake.
    """

    problem: Problem
    levels: Levels
    variables: list[Any]
    constraints: list[Any]
    unused: list[Any]
    objectives: Matrix
    offsets: Floats
    senses: Floats
    warnings: list[str]
    objective_products: Products
    reported: list[tuple[Any, Any]]

    def component(self, number: int) -> Any:
        """The variable or constraint of a column or row."""
        n = self.problem.n
        return self.variables[number] if number < n else self.constraints[number - n]

    def objective_values(self, z: Floats) -> Floats:
        """The leader's and each follower's objective at `z`."""
        products = self.objective_products
        return (
            self.objectives @ z + self.offsets + sums(products.place, products.values(z), len(self.offsets))
        )

    @property
    def in_followers_objectives(self) -> Mask:
        """Which columns have a linear term there, be it only a constant to the follower."""
        return np.bincount(self.objectives.indices[self.objectives.indptr[1] :], minlength=self.problem.n) > 0

    def require_optimistic(self, who: str, remedy: str = "Use lbp_global.") -> None:
        """Raise ModelError if a follower has ties="pessimistic", which `who` cannot honour."""
        for number in self.problem.pessimistic:
            name = self.levels.followers[number].block.parent_block().name
            raise ModelError(f"'{name}' has ties='pessimistic', which {who} cannot honour. {remedy}")

    def require_duals(self, asking: str) -> None:
        """Raise ModelError if a follower has an integer variable, and so no duals for what is `asking`."""
        for column in self.problem.follower_integers:
            raise ModelError(
                f"{asking} asks for duals, but they do not exist: the follower's "
                f"'{self.variables[column].name}' is integer. Do without them, or fix or relax the integers."
            )

    def refuse_products(self, who: str, remedy: str) -> None:
        """Raise ModelError if the problem has a product, a dual or a game, which `who` cannot handle."""
        products, duals = self.problem.products, self.problem.duals
        if not self.problem.has_separate_lps:
            found = self.beyond_lps()
        elif products:
            first, second = (self.variables[column[0]] for column in (products.first, products.second))
            found = f"products, and the model has {term_text(first, second)}"
        elif duals:
            found = f"a DualOf, and the model uses '{self.variables[duals.column[0]].name}'"
        else:
            return
        raise ModelError(f"{who} cannot handle {found}. {remedy}")

    def beyond_lps(self) -> str:
        """A phrase that names a term by which the followers are quadratic, or play a game."""
        problem, names = self.problem, self.variables
        for entry in np.flatnonzero(problem.rival_entries):
            row, var = self.constraints[problem.entry_rows[entry]], names[problem.matrix.indices[entry]]
            return f"a game among the followers, as where '{row.name}' uses '{var.name}'"
        first, second = problem.response_prices.first[0], problem.response_prices.second[0]
        objective = self.levels.followers[problem.owner[second]].objective
        kind = (
            "a quadratic follower"
            if problem.owner[first] == problem.owner[second]
            else "a game among the followers"
        )
        return f"{kind}, as where '{objective.name}' has {term_text(names[first], names[second])}"

    def leader_value(self, cost: float) -> float:
        """The leader's objective where the problem's cost is `cost`."""
        return float(self.senses[0] * cost + self.offsets[0])

    def users_values(self, z: Floats) -> list[tuple[Any, Any]]:
        """Each of the user's variables that is a column with its value, and then each BooleanVar with its."""
        values, levels = list(zip(self.variables, z.tolist(), strict=True)), self.levels
        if levels.auxiliary is None:
            return values
        by_id = {id(var): value for var, value in values}
        truths = [(var, by_id[id(binary)] > 0.5) for var, binary in levels.booleans if id(binary) in by_id]
        return [(var, value) for var, value in values if not levels.is_auxiliary(var)] + truths

    def current_values(self) -> Floats:
        """The values now on the variables, NaN where there is none.

        The binaries of the leader's disjunctions follow from the rest, where they have no value.
        """
        z = np.array([math.nan if var.value is None else var.value for var in self.variables], dtype=float)
        if self.levels.auxiliary is None:
            return z
        truths = {id(binary): var.value for var, binary in self.levels.booleans}
        is_switch = np.array([id(var) in truths or self.levels.is_auxiliary(var) for var in self.variables])
        for column, var in enumerate(self.variables):
            if math.isnan(z[column]) and truths.get(id(var)) is not None:
                z[column] = truths[id(var)]
        return with_best_binaries(self.problem, z, is_switch & np.isnan(z))
