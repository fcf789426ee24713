"""What the rows and products of a model with a TrilevelBlock may hold."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.levels import Levels
from pyomo_lbp.modeling.refusals import term_text
from pyomo_lbp.program.problem import Problem, Products

_LEADER, _ADVERSARY, _FOLLOWER = range(3)
_NAMES = ("leader", "adversary", "follower")


def check_three_levels(
    problem: Problem, written: Products, levels: Levels, variables: list[Any], sources: list[Any]
) -> None:
    """Raise ModelError at a term that cannot be solved exactly. `sources` are the rows and the objectives."""
    (m, n), matrix = problem.matrix.shape, problem.matrix
    for var in levels.duals:
        raise ModelError(
            f"'{var.name}' is a DualOf, which a model with a TrilevelBlock cannot hold. Delete it. A Suffix "
            "named 'dual' gets the follower's duals in the worst scenario."
        )
    is_hostile = [levels.is_adversarial(one) for one in (*variables, *sources[:m])]
    level = np.where(problem.followed, _FOLLOWER, np.where(is_hostile, _ADVERSARY, _LEADER))
    for k in np.flatnonzero(level[written.first] == level[written.second]):
        raise ModelError(
            f"'{sources[written.place[k]].name}' has the term "
            f"{term_text(variables[written.first[k]], variables[written.second[k]])}, whose factors are both "
            f"the {_NAMES[level[written.first[k]]]}'s. With a TrilevelBlock they have to be of two levels. "
            "Write it with linear rows, or fix a factor."
        )
    in_rows = written[written.place < m]
    rows = np.concatenate([problem.entry_rows, in_rows.place, in_rows.place])
    columns = np.concatenate([matrix.indices, in_rows.first, in_rows.second])
    for k in np.flatnonzero(level[columns] > level[n + rows]):
        owner, later = _NAMES[level[n + rows[k]]], _NAMES[level[columns[k]]]
        raise ModelError(
            f"The {owner}'s row '{sources[rows[k]].name}' holds the {later}'s "
            f"'{variables[columns[k]].name}', which is decided later. Move the row to the follower if it has "
            "to hold in every scenario, or to the adversary if it limits the scenarios. If it only names a "
            "cost, make that cost an Expression."
        )
    is_binary = problem.integer & (problem.lower[:n] >= 0) & (problem.upper[:n] <= 1)
    for k in np.flatnonzero(
        (level[n + rows] == _ADVERSARY) & (level[columns] == _LEADER) & ~is_binary[columns]
    ):
        raise ModelError(
            f"The adversary's row '{sources[rows[k]].name}' holds the leader's "
            f"'{variables[columns[k]].name}', which is not binary. Only binaries may limit the scenarios. "
            "Spell it in binaries, or fix it, or let it act in the follower's rows."
        )
