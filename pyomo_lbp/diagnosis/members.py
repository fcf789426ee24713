"""The user's rows and bounds, of which a conflict is made."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.restated import is_restated, source_of
from pyomo_lbp.program.arrays import Indices, rows_of

# In place of a member, for a side that always holds.
HELD = -1


class Members:
    """`of_sides` has a row for the lower and one for the upper sides of all columns and rows.

    Its entries are numbers of members. Side s of column k is the member 2k + s, and both sides of row k are
    2k, counting on from the columns. Rows that restate one of the user's rows or bounds share its number.
    """

    def __init__(self, compiled: CompiledModel) -> None:
        self._compiled, problem, levels = compiled, compiled.problem, compiled.levels
        n, numbers = problem.n, 2 * np.arange(len(problem.lower))
        self.of_sides: Indices = np.array([numbers, numbers + (numbers < 2 * n)])
        first = {id(var): 2 * column for column, var in enumerate(compiled.variables)}
        for number, row in enumerate(compiled.constraints, start=n):
            if is_restated(row):
                is_upper_bound = row.source.is_variable_type() and row.has_ub()
                self.of_sides[:, number] = first.setdefault(id(row.source), 2 * number) + is_upper_bound
        if levels.auxiliary is not None:
            self.of_sides[:, :n][:, list(map(levels.is_auxiliary, compiled.variables))] = HELD
        self.of_sides[np.isinf([problem.lower, problem.upper])] = HELD

    def __getitem__(self, member: int) -> Any:
        """A row, or a variable with "lb" or "ub"."""
        component = source_of(self._compiled.component(member // 2))
        return (component, ("lb", "ub")[member % 2]) if member < 2 * self._compiled.problem.n else component

    def behind_big_ms(self, conflict: Sequence[int]) -> list[int]:
        """The further bounds on which the M of a conflict's disjunctions and SOS sets rest."""
        compiled, n = self._compiled, self._compiled.problem.n
        switched = set(map(id, compiled.levels.disjunctive + compiled.levels.conditional))
        rows = np.flatnonzero(np.isin(self.of_sides[:, n:], conflict).any(axis=0))
        rows = rows[[id(source_of(compiled.constraints[row])) in switched for row in rows.tolist()]]
        bounds = self.of_sides[:, rows_of(compiled.problem.matrix, rows).indices]
        return np.setdiff1d(bounds, [HELD, *conflict]).tolist()
