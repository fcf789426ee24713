"""What the algorithms ask of a backend."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np

from pyomo_lbp.lp.clock import Clock
from pyomo_lbp.program.arrays import Floats, Indices, Matrix
from pyomo_lbp.program.milp import MixedIntegerProgram

# The most tableau entries that cost less than the LPs they can save.
TABLEAU_SIZE = 100_000


@dataclass(slots=True)
class Solution:
    """The answer to a minimisation.

    `value` is +inf if the LP is infeasible, and -inf if it is unbounded.
    `primal` and `dual` list the columns and then the rows. A dual is the derivative of the value by the
    quantity's binding bound; `dual` is None if the backend gives none.
    """

    value: float
    primal: Floats = field(default_factory=lambda: np.empty(0))
    dual: Floats | None = None

    @property
    def optimal(self) -> bool:
        """Whether there is a finite optimum."""
        return math.isfinite(self.value)


class Tableau(NamedTuple):
    """`rates[k, i]` is how fast the i-th quantity asked for changes with the nonbasic `moving[k]`."""

    moving: Indices
    rates: Floats

    def steepest(self, values: Floats, lower: Floats, upper: Floats, price: Floats | float = 1.0) -> Floats:
        """For each quantity, the fastest rise per unit of `price` that the nonbasic ones can bring about."""
        here = values[self.moving]
        rising = self.rates * ((here < upper[self.moving]) / price)[:, None]
        falling = self.rates * ((here > lower[self.moving]) / price)[:, None]
        return np.maximum(rising.max(axis=0, initial=0.0), -falling.min(axis=0, initial=0.0))


class LinearProgram(ABC):
    """A fixed matrix, solved again and again under other costs and bounds."""

    def __init__(self, matrix: Matrix, clock: Clock) -> None:
        self.matrix, self.clock = matrix, clock

    def solve(self, cost: Floats, lower: Floats, upper: Floats, cutoff: float = math.inf) -> Solution:
        """Minimise cost·z over lower <= (z, matrix z) <= upper.

        The arrays are kept for comparison with the next call's, so they must not be changed afterwards.
        A backend may stop as soon as it has shown that the value is at least `cutoff`. The solution then
        has that lower bound as its value, and no `primal`.

        Raises Stopped when the clock says so, and NumericalError if the backend cannot decide.
        """
        self.clock.count_lp()
        if np.count_nonzero(lower > upper):
            return Solution(math.inf)
        if not len(cost):
            feasible = bool((lower <= 1e-9).all() and (upper >= -1e-9).all())
            return Solution(0.0 if feasible else math.inf, np.zeros(len(lower)), np.zeros(len(lower)))
        return self._solve(cost, lower, upper, cutoff)

    @abstractmethod
    def _solve(self, cost: Floats, lower: Floats, upper: Floats, cutoff: float) -> Solution: ...

    def tableau(self, quantities: Indices) -> Tableau | None:
        """Rows of the last solve's simplex tableau, if the backend has one."""
        return None

    def basis(self) -> object:
        """The last basis, for `restart`."""
        return None

    def restart(self, basis: object) -> None:  # noqa: B027 (optional for a backend)
        """Start the next solve from an earlier basis."""


def recession_limits(n: int, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Bounds under which the same matrix of `n` columns describes the LP's rays, cut off at length 1."""
    lower, upper = (np.where(np.isfinite(side), 0.0, side) for side in (lower, upper))
    lower[:n], upper[:n] = np.maximum(lower[:n], -1.0), np.minimum(upper[:n], 1.0)
    return lower, upper


class Ending(Enum):
    """How a MILP solve ended."""

    SOLVED = auto()
    INFEASIBLE = auto()
    UNBOUNDED_OR_INFEASIBLE = auto()
    STOPPED = auto()


@dataclass(frozen=True)
class MixedIntegerSolution:
    """The best point of a MILP solve, if there is one, and the solver's lower bound."""

    ending: Ending
    point: Floats | None = None
    bound: float = -math.inf


class Backend(Protocol):
    """A solver. `precision` is the relative accuracy of the numbers that it returns."""

    precision: float

    def linear_program(self, matrix: Matrix, clock: Clock) -> LinearProgram:
        """A persistent LP over `matrix`."""

    def solve_milp(self, milp: MixedIntegerProgram, clock: Clock) -> MixedIntegerSolution:
        """Solve a MILP to a zero gap, or until the clock stops it."""
