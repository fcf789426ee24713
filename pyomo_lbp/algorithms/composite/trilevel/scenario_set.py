"""The scenarios that a plan leaves the adversary."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend, Limits
from pyomo_lbp.lp.certificates import Accuracy, forgiven
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.checked_milp import CheckedMilp
from pyomo_lbp.program.arrays import Floats, Mask, columns_of, rows_of, shifted
from pyomo_lbp.program.trilevel import TrilevelProgram


class ScenarioSet:
    """Each side of the adversary's rows reads `usage·scenario + blocking·binaries <= budget`.

    The binaries are the program's `blocking` columns. Points have all the program's columns.
    """

    def __init__(self, program: TrilevelProgram, backend: Backend, context: Context) -> None:
        self._program, self._context, n = program, context, program.n
        rows = np.flatnonzero(program.adversarial[n:])
        limits = np.array([-program.lower[n + rows], program.upper[n + rows]])
        is_upper, row = np.nonzero(np.isfinite(limits))
        sides = rows_of(program.matrix, rows[row])
        sides.data *= (2.0 * is_upper - 1).repeat(np.diff(sides.indptr))
        self.usage, self.budget = columns_of(sides, program.scenario), limits[is_upper, row]
        self.blocking = columns_of(sides, program.blocking).toarray()
        self._sizes = abs(self.usage)
        self._lp = LinearProgram(self.usage, backend, context, Accuracy(program.least_miss))

    def budget_at(self, z: Floats) -> Floats:
        """What a plan leaves of each budget."""
        return shifted(self.budget, self.blocking @ z[self._program.blocking])

    def allows(self, z: Floats, scenarios: Floats) -> Mask:
        """Whether a plan allows each of the scenarios, which are rows of the adversary's values."""
        return self._overdraft(self.budget_at(z), scenarios).max(axis=1, initial=0.0) <= 0

    def blockers(self, z: Floats) -> Mask:
        """The blocking binaries that could rule out the scenario of `z`, by leaving their values."""
        program = self._program
        at_risk = self._overdraft(self._tightest, z[None, program.scenario])[0] > 0
        return (self.blocking[at_risk] * (1 - 2 * z[program.blocking]) > 0).any(axis=0)

    def has_common_scenario(self) -> bool:
        """Whether one is found that no plan blocks."""
        return self._best(np.zeros(len(self._program.scenario)), self._tightest) is not None

    def best(self, z: Floats, gain: Floats) -> Floats | None:
        """The point with a scenario of great gain·z, if one is found."""
        columns = self._program.scenario
        if (found := self._best(gain[columns], self.budget_at(z))) is None:
            return None
        z = z.copy()
        z[columns] = found
        return z

    def most_gain(self, z: Floats, gain: Floats) -> float:
        """A proved bound on the adversary's terms of gain·z."""
        own = gain[self._program.scenario]
        unit = float(np.abs(own).max(initial=0.0))
        return unit and -unit * self._lp.find_bound(-own / unit, *self._limits(self.budget_at(z))).bound

    def idle(self, z: Floats) -> tuple[Floats, Floats]:
        """The point at the corner of the adversary's box that uses least, and the way into the box."""
        program, way = self._program, np.zeros(len(z))
        columns = program.scenario[(program.moves & program.linking)[program.scenario]]
        spending = np.bincount(self.usage.indices, np.sign(self.usage.data), len(program.scenario))
        way[columns] = np.where(spending[program.scenario.searchsorted(columns)] >= 0, 1.0, -1.0)
        return np.where(way > 0, program.lower[: len(z)], np.where(way < 0, program.upper[: len(z)], z)), way

    @property
    def _tightest(self) -> Floats:
        return shifted(self.budget, np.maximum(self.blocking, 0.0).sum(axis=1))

    def _overdraft(self, budget: Floats, scenarios: Floats) -> Floats:
        terms = np.abs(budget) + (self._sizes @ np.abs(scenarios).T).T
        return (self.usage @ scenarios.T).T - budget - forgiven(terms, self._program.least_miss)

    def _limits(self, budget: Floats) -> Limits:
        program = self._program
        return (
            np.append(program.lower[program.scenario], np.full(len(budget), -np.inf)),
            np.append(program.upper[program.scenario], budget),
        )

    def _best(self, gain: Floats, budget: Floats) -> Floats | None:
        program, believed = self._program, self._context.believed
        cost, limits = -gain / (np.abs(gain).max(initial=0.0) or 1.0), np.array(self._limits(budget))
        found = CheckedMilp(self._lp, program.integer[program.scenario], cost, limits)
        self._context.believed = believed  # the point was checked, and nothing rests on its being the best
        return found.y if math.isfinite(found.value) else None
