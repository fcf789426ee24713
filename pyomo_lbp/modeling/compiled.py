"""A Pyomo model as a sparse program, with the way back to its components."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr.visitor import identify_variables

from pyomo_lbp.algorithms.linear.linearisation import Linearisation
from pyomo_lbp.algorithms.linear.obstacles import Obstacle
from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.columns import assemble
from pyomo_lbp.modeling.levels import Levels, split_levels
from pyomo_lbp.modeling.products import read_duals, read_products
from pyomo_lbp.modeling.refusals import leader_refusal, term_text
from pyomo_lbp.modeling.terms import Terms, limits
from pyomo_lbp.program.arrays import Floats, Indices, Matrix, csr, entry_rows, shifted, sums
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram
from pyomo_lbp.program.products import Products

logger = logging.getLogger("pyomo.lbp")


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
            return Linearisation(self.program)
        except Obstacle as obstacle:
            raise self._refusal(obstacle) from None

    @property
    def linear(self) -> BilevelProgram:
        """The program that the methods solve. Raises ModelError if a product stays."""
        if self.program.is_linear:
            return self.program
        for obstacle in self.linearisation.obstacles:
            raise self._refusal(obstacle)
        return self.linearisation.program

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
        return leader_refusal(obstacle, source, column, row)

    def leader_value(self, cost: float) -> float:
        """The leader's objective where the program's cost is `cost`."""
        return float(self.senses[0] * cost + self.offsets[0])

    def current_values(self) -> Floats:
        """The values now on the variables, NaN where there is none."""
        return np.array([math.nan if var.value is None else var.value for var in self.variables], dtype=float)


def compile_model(model: Any, *, integer_followers: bool = False) -> CompiledModel:
    """Read `model` without changing it. Raises ModelError if it is no linear bilevel program."""
    with PauseGC():
        compiled = _compile(split_levels(model), integer_followers)
    for warning in compiled.warnings:
        logger.warning("%s", warning)
    return compiled


def _compile(levels: Levels, integer_followers: bool) -> CompiledModel:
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
        _check_discrete(variables[column], column_owner[column] == LEADER or integer_followers)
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
    program = BilevelProgram(matrix, lower, upper, owner, cost, follower_cost, integer, constant)
    program, reported = read_duals(program, levels, variables, constraints)
    if products or program.duals:
        program, products = read_products(program, products, rows, source_owner, senses, sources, variables)
    in_objectives = products[products.place >= m]
    in_objectives = replace(in_objectives, place=in_objectives.place - m)
    deciding = {
        *owning[own].tolist(),
        *in_objectives.place[column_owner[in_objectives.second] != LEADER].tolist(),
    }
    warnings = _idle_followers(
        levels, sorted({*owning.tolist(), *in_objectives.place.tolist()} - deciding - {0})
    )
    return CompiledModel(
        program,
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


def _idle_followers(levels: Levels, objectives: list[int]) -> list[str]:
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


def _check_discrete(var: Any, allowed: bool) -> None:
    if not var.is_integer():
        raise ModelError(
            f"Variable '{var.name}' has the domain {var.domain}, which is neither an interval nor a range of "
            "integers. Use Reals or Integers with bounds."
        )
    if not allowed:
        raise ModelError(
            f"Follower variable '{var.name}' is integer, but a follower must be an LP. Make it continuous "
            "(relax_integrality=True when reading a file), which changes the problem, or fix it."
        )
