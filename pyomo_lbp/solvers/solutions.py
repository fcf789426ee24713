"""The table of the best few points, and the way from one of its rows back to a model."""

from __future__ import annotations

from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.core import Block, BooleanVar, Var
from pyomo.gdp import Disjunct
from pyomo.opt import SolverResults

from pyomo_lbp.algorithms.running.run import Ranked
from pyomo_lbp.errors import ModelError, OptionError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.solvers.loading import insert_solution, load_solution, values_at

if TYPE_CHECKING:
    import pandas as pd

FIRST_COLUMNS = ("leader_objective", "follower_objective", "proved")


def solutions_table(compiled: CompiledModel, ranked: list[Ranked]) -> pd.DataFrame:
    """A row for each point: its objectives, whether its rank is proved, and its variables."""
    import pandas as pd  # slow to import, and most solves never ask

    problem = compiled.problem
    order = np.lexsort((~problem.integer, ~problem.decided))
    levels, columns = compiled.levels, [compiled.variables[column] for column in order]
    in_use = set(map(id, columns))
    variables = [
        var for var, binary in levels.booleans if levels.is_auxiliary(binary) and id(binary) in in_use
    ]
    variables += [var for var in columns if not levels.is_auxiliary(var)]
    variables += [var for var, _ in compiled.reported]
    values = np.zeros((len(ranked), len(variables)))
    objectives = np.zeros((len(ranked), 2))
    for rank, one in enumerate(ranked):
        by_id = {id(var): value for var, value in values_at(compiled, one.point, one.verification)}
        values[rank] = [by_id[id(var)] for var in variables]
        leader, *followers = compiled.objective_values(one.point)
        objectives[rank] = leader, sum(followers)
    proved = np.array([one.is_proved for one in ranked], dtype=bool)
    first = pd.DataFrame(dict(zip(FIRST_COLUMNS, (*(objectives.T + 0.0), proved), strict=True)))
    own = pd.DataFrame(values + 0.0, columns=[_column_of(var) for var in variables])
    return pd.concat([first, own], axis=1).rename_axis("rank")


def rank_of(row: Any, table: pd.DataFrame | None) -> int:
    """The number of a row that is given by its number or as a Series. Raises OptionError if there is none."""
    if table is None:
        raise OptionError("This result has no table of solutions. Solve with lbp_global and solutions=.")
    rank = getattr(row, "name", row)
    if not isinstance(rank, Integral) or not -len(table) <= int(rank) < len(table):
        raise OptionError(
            f"The table of solutions has no row {rank!r}. It has {len(table)}, numbered from 0."
        )
    return int(rank)


def load_ranked(compiled: CompiledModel, ranked: Ranked) -> None:
    """Load a point onto the model that was solved."""
    results = SolverResults()
    results.solver.add()
    insert_solution(results, compiled, ranked.point, ranked.verification)
    load_solution(results, compiled, ranked.verification)


def load_by_names(table: pd.DataFrame, rank: int, model: Any) -> None:
    """Set the variables of another model."""
    if model is None:
        raise OptionError("This result is a copy, which has left its model behind. Give load() the model.")
    variables = {
        _column_of(var): var
        for var in model.component_data_objects((Var, BooleanVar), descend_into=(Block, Disjunct))
    }
    values = table.drop(columns=list(FIRST_COLUMNS)).iloc[rank]
    for name in values.index:
        if name not in variables:
            raise ModelError(
                f"The model has no variable '{name}'. Give the model that was solved, or a clone."
            )
    for name, value in values.items():
        is_boolean = variables[name].ctype is BooleanVar
        variables[name].set_value(bool(value) if is_boolean else float(value), skip_validation=True)


def _column_of(var: Any) -> str:
    return f"{var.name} (variable)" if var.name in FIRST_COLUMNS else str(var.name)
