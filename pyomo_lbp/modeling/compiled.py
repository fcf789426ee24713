"""A Pyomo model as a sparse program, with the way back to its components."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr.visitor import identify_variables

from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.levels import Levels, split_levels
from pyomo_lbp.modeling.terms import Terms, limits
from pyomo_lbp.program.arrays import Floats, Indices, Matrix, csr, entry_rows, shifted
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram

logger = logging.getLogger("pyomo.lbp")


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """The program of a model at its current Param values.

    `variables` and `constraints` are the program's columns and rows. `objectives`, `offsets` and `senses`
    (1 min, -1 max) give the leader's and then each follower's objective as the user wrote it. `unused` are
    the free variables that appear nowhere. `warnings` are sentences on what is probably a mistake.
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

    def component(self, quantity: int) -> Any:
        """The variable or constraint of a quantity."""
        n = self.program.n
        return self.variables[quantity] if quantity < n else self.constraints[quantity - n]

    def objective_values(self, z: Floats) -> Floats:
        """The leader's and each follower's objective at `z`."""
        return self.objectives @ z + self.offsets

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
    rows, constants, variables, unused = _assemble(terms, levels, sources)

    column_owner = np.array(levels.owners(variables), dtype=int)
    _refuse_shared(rows, np.concatenate([row_owner, numbers]), column_owner, sources, variables)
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
    deciding = set(owning[own].tolist())
    warnings = _idle_followers(levels, sorted(set(owning[owning > 0].tolist()) - deciding))
    return CompiledModel(
        program, levels, variables, constraints, unused, objectives, constants[m:], senses, warnings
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


def _assemble(
    terms: Terms, levels: Levels, sources: list[Any]
) -> tuple[Matrix, Floats, list[Any], list[Any]]:
    """The terms' matrix and constants, its columns in order of declaration, and the unused variables."""
    known = levels.variables
    try:
        columns = _columns(terms, known)
    except KeyError:  # declared in a deactivated block, or outside the block being solved
        known = list({id(var): var for var in known + terms.variables}.values())
        columns = _columns(terms, known)
    entries = (np.array(terms.coefficients, dtype=float), columns, np.array(terms.starts, dtype=np.int32))
    rows = csr(*entries, len(known))
    constants = np.array(terms.constants)
    if not (np.isfinite(rows.data).all() and np.isfinite(constants).all()):
        _refuse_not_finite(rows, constants, sources)
    rows.sum_duplicates()
    if not rows.data.all():
        rows.eliminate_zeros()

    used = np.bincount(rows.indices, minlength=len(known)) > 0
    fixed = np.array([var.fixed for var in known], dtype=bool)
    if (used & fixed).any():
        values = np.zeros(len(known))
        values[used & fixed] = [_fixed_value(known[column]) for column in np.flatnonzero(used & fixed)]
        constants += rows @ values
    for column in np.flatnonzero(~used & ~fixed):
        lower, upper = limits(known[column])
        used[column] = lower > upper  # it still makes the model infeasible
    kept = np.flatnonzero(used & ~fixed)
    unused = [known[column] for column in np.flatnonzero(~used & ~fixed)]
    return rows if len(kept) == len(known) else rows[:, kept], constants, [known[j] for j in kept], unused


def _columns(terms: Terms, known: list[Any]) -> Indices:
    column_of = {id(var): column for column, var in enumerate(known)}
    return np.fromiter(map(column_of.__getitem__, map(id, terms.variables)), np.int32, len(terms.variables))


def _split_rows(rows: Matrix, m: int) -> tuple[Matrix, Matrix]:
    cut, n = rows.indptr[m], rows.shape[1]
    return (
        csr(rows.data[:cut], rows.indices[:cut], rows.indptr[: m + 1], n),
        csr(rows.data[cut:], rows.indices[cut:], rows.indptr[m:] - cut, n),
    )


def _fixed_value(var: Any) -> float:
    if var.value is None or not math.isfinite(var.value):
        raise ModelError(f"Variable '{var.name}' is fixed at {var.value}. Fix it at a finite value.")
    return var.value


def _refuse_not_finite(rows: Matrix, constants: Floats, sources: list[Any]) -> None:
    bad = [*entry_rows(rows)[~np.isfinite(rows.data)], *np.flatnonzero(~np.isfinite(constants))]
    raise ModelError(
        f"'{sources[bad[0]].name}' has a NaN or infinite coefficient or constant. Make its data finite."
    )


def _refuse_shared(
    rows: Matrix, row_owner: Indices, column_owner: Indices, sources: list[Any], variables: list[Any]
) -> None:
    if row_owner[-1] == 0:  # a single follower
        return
    row = entry_rows(rows)
    user, holder = row_owner[row], column_owner[rows.indices]
    for entry in np.flatnonzero((user != LEADER) & (holder != LEADER) & (user != holder)):
        raise ModelError(
            f"'{sources[row[entry]].name}' uses '{variables[rows.indices[entry]].name}', a variable of "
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
