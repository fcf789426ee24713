"""A Pyomo model as a sparse program, with the way back to its components."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_lbp.algorithms.integer.integral import is_integral
from pyomo_lbp.algorithms.integer.links import with_bounded_links
from pyomo_lbp.algorithms.linear.linearisation import Linearisation
from pyomo_lbp.algorithms.linear.obstacles import Obstacle
from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.levels import Levels
from pyomo_lbp.modeling.refusals import leader_refusal, link_refusal, term_text
from pyomo_lbp.program.arrays import Floats, Matrix, sums
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.products import FOLLOWER_COST, Products


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """The program of a model at its current Param values.

    `variables` and `constraints` are the program's columns and rows. `objectives`, `offsets` and `senses`
    (1 min, -1 max) give the leader's and then each follower's objective as the user wrote it, with
    `objective_products` placed by that order. `unused` are the free variables that appear nowhere, and
    `reported` pairs each DualOf member that nothing depends on with its row. `warnings` are sentences on what
    is probably a mistake.
    """

    program: BilevelProgram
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

    def component(self, quantity: int) -> Any:
        """The variable or constraint of a quantity."""
        n = self.program.n
        return self.variables[quantity] if quantity < n else self.constraints[quantity - n]

    def objective_values(self, z: Floats) -> Floats:
        """The leader's and each follower's objective at `z`."""
        products = self.objective_products
        return (
            self.objectives @ z + self.offsets + sums(products.place, products.values(z), len(self.offsets))
        )

    @cached_property
    def linearisation(self) -> Linearisation:
        """How the products become linear, as far as they do. Raises ModelError if a follower's do not."""
        try:
            return Linearisation(self._relaxed)
        except Obstacle as obstacle:
            raise self._refusal(obstacle) from None

    @cached_property
    def linear(self) -> BilevelProgram:
        """The program that the methods solve. Raises ModelError if a product stays."""
        program = self._relaxed
        if not program.is_linear:
            for obstacle in self.linearisation.obstacles:
                raise self._refusal(obstacle)
            program = self.linearisation.program
        return self._with_whole_links(program) if len(program.follower_integers) else program

    @cached_property
    def _relaxed(self) -> BilevelProgram:
        """The program, without the followers' integrality if that changes nothing."""
        program = self.program
        if len(program.follower_integers) and is_integral(program):
            return replace(program, integer=program.integer & ~program.followed[: program.n])
        return program

    def _with_whole_links(self, program: BilevelProgram) -> BilevelProgram:
        program, n = with_bounded_links(program), program.n
        moving = program.linking & (program.lower < program.upper)[:n]
        for column in np.flatnonzero(
            moving & (~program.integer | np.isinf(program.upper - program.lower)[:n])
        ):
            raise link_refusal(self.variables[column], self.variables[program.follower_integers[0]])
        return program

    def require_lp_followers(self, who: str) -> None:
        """Raise ModelError if a follower has an integer variable, which `who` cannot handle."""
        for column in self.program.follower_integers:
            raise ModelError(
                f"Follower variable '{self.variables[column].name}' is integer, but {who} needs a follower "
                "that is an LP. Use lbp_global. Or make it continuous, which changes the problem: for a "
                "file, relax_integrality='follower' or --relax-follower."
            )

    def require_optimistic(self, who: str, remedy: str = "Use lbp_global.") -> None:
        """Raise ModelError if a follower has ties="pessimistic", which `who` cannot honour."""
        for number in self.program.pessimistic:
            name = self.levels.followers[number].block.parent_block().name
            raise ModelError(f"'{name}' has ties='pessimistic', which {who} cannot honour. {remedy}")

    def require_duals(self, asking: str) -> None:
        """Raise ModelError if a follower has an integer variable, and so no duals for what is `asking`."""
        for column in self.program.follower_integers:
            raise ModelError(
                f"{asking} asks for duals, but they do not exist: the follower's "
                f"'{self.variables[column].name}' is integer. Do without them, or fix or relax the integers."
            )

    def linear_point(self, z: Floats) -> Floats:
        """A point of the model as one of the `linear` program, with zeros for its multipliers."""
        if self.program.is_linear:
            return z
        extended = self.linearisation.extend(z)
        return np.append(extended, np.zeros(self.linear.n - len(extended)))

    def refuse_products(self, who: str, remedy: str) -> None:
        """Raise ModelError if the program has a product or a dual, which `who` cannot handle."""
        products, duals = self.program.products, self.program.duals
        if products:
            first, second = (self.variables[column[0]] for column in (products.first, products.second))
            found = f"products, and the model has {term_text(first, second)}"
        elif duals:
            found = f"a DualOf, and the model uses '{self.variables[duals.column[0]].name}'"
        else:
            return
        raise ModelError(f"{who} cannot handle {found}. {remedy}")

    def _refusal(self, obstacle: Obstacle) -> ModelError:
        def row(number: int) -> str:
            is_written = number < len(self.constraints)
            return f"the row '{self.constraints[number].name}'" if is_written else "a product in a row"

        def column(number: int) -> Any:
            if number >= self.program.n:  # a digit, which stands for its integer
                digits = self.linearisation.extended.digits
                assert digits is not None
                number = int(digits.integer[digits.column == number][0])
            return self.variables[number]

        source = self.constraints[obstacle.place] if obstacle.place >= 0 else self.levels.leader.objective
        if obstacle.place == FOLLOWER_COST:
            source = self.levels.followers[self.program.owner[obstacle.term[1]]].objective
        return leader_refusal(obstacle, source, column, row)

    def leader_value(self, cost: float) -> float:
        """The leader's objective where the program's cost is `cost`."""
        return float(self.senses[0] * cost + self.offsets[0])

    def current_values(self) -> Floats:
        """The values now on the variables, NaN where there is none."""
        return np.array([math.nan if var.value is None else var.value for var in self.variables], dtype=float)
