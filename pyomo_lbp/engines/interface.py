"""What is asked of a backend. Nothing that it answers is believed until `checked.py` has checked it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.milp import MixedIntegerSolution
from pyomo_lbp.program.arrays import Floats, Indices, Matrix
from pyomo_lbp.program.milp import MixedIntegerProgram

# The lower and the upper bounds of the columns, and then of the rows.
Limits = tuple[Floats, Floats]
# The work of a pivot for each entry, as fitted to the times of the benchmarks.
_TICKS_PER_PIVOT = 0.002
_MANY_VARIABLES, _MANY_ENTRIES = 5000, 50_000


@dataclass(slots=True)
class Answer:
    """A backend's word on a minimisation, with what it offers as evidence.

    `value` is +inf for an empty LP and -inf for an unbounded one. `columns` is the optimum, and is None if
    the backend stopped at a cutoff. `row_duals` are the derivatives of the value by the rows' binding sides.
    `rows` are the rows' values, with those that bind exactly at their sides.
    """

    value: float
    columns: Floats | None = None
    row_duals: Floats | None = None
    rows: Floats | None = None


class Engine(ABC):
    """A backend's copy of a fixed matrix, solved again and again under other costs and bounds."""

    def __init__(self, matrix: Matrix, context: Context) -> None:
        self.matrix, self.context = matrix, context

    @abstractmethod
    def solve(self, cost: Floats, lower: Floats, upper: Floats, cutoff: float) -> Answer:
        """Minimise cost·z over lower <= (z, matrix z) <= upper, stopping if it likes at the value `cutoff`.

        Raises Stopped at a limit, and NumericalError if the backend cannot decide.
        """

    @property
    def is_long(self) -> bool:
        """Whether one solve can take long enough to need interrupting."""
        return sum(self.matrix.shape) >= _MANY_VARIABLES or self.matrix.nnz >= _MANY_ENTRIES

    def count_pivots(self, pivots: int) -> None:
        """Count the work of a solve."""
        self.context.pivots += pivots
        self.context.ticks += _TICKS_PER_PIVOT * pivots * (self.matrix.nnz + 2 * sum(self.matrix.shape))

    def extended(self, rows: Matrix) -> bool:
        """Append rows, keeping the hot start. False if the backend cannot."""
        return False

    def widened(self, count: int) -> bool:
        """Append empty columns, keeping the hot start. False if the backend cannot."""
        return False

    def changed(self, matrix: Matrix) -> bool:
        """Take another matrix of the same shape, keeping the basis. False if the backend cannot."""
        return False

    def polish(self, answer: Answer) -> Answer | None:
        """The last answer with the errors of the backend's factorisation taken out, if it can do that."""
        return None

    def farkas_ray(self) -> Floats | None:
        """After an empty LP: weights on the rows under which their sum cannot hold."""
        return None

    def unbounded_ray(self) -> tuple[Floats, Floats] | None:
        """After an unbounded LP: a feasible point, and a direction from it that improves without end."""
        return None

    def inverse_rows(self, variables: Indices) -> Floats | None:
        """Weights on the rows that leave each of `variables` as the only basic variable in their sum.

        There is a column of weights for each, of zeros if it is not basic.
        """
        return None

    def basic_variables(self) -> Indices | None:
        """The column or row at each position of the last basis."""
        return None

    def basis(self) -> object:
        """The last basis, for `restart`."""
        return None

    def restart(self, basis: object) -> None:  # noqa: B027 (optional for a backend)
        """Start the next solve from an earlier basis."""

    def forget_basis(self) -> None:  # noqa: B027 (optional for a backend)
        """Start the next solve from nothing."""

    def expect_one_solve(self) -> None:  # noqa: B027 (optional)
        """Prepare for one solve of a large and degenerate LP, which suits an interior point method."""

    def expect_restarts(self) -> None:  # noqa: B027 (optional for a backend)
        """Prepare for solves that take few steps after each `restart`."""


def recession_limits(n: int, lower: Floats, upper: Floats, reach: float = 1.0) -> tuple[Floats, Floats]:
    """Bounds under which the same matrix of `n` columns describes the LP's rays, cut off at `reach`."""
    lower, upper = (np.where(np.isfinite(side), 0.0, side) for side in (lower, upper))
    lower[:n], upper[:n] = np.maximum(lower[:n], -reach), np.minimum(upper[:n], reach)
    return lower, upper


# Is told a MILP solver's bound about once a second.
Watcher = Callable[[float], None]


class Backend(Protocol):
    """A solver of LPs and MILPs."""

    def engine(self, matrix: Matrix, context: Context) -> Engine:
        """A persistent LP over `matrix`."""

    def solve_milp(
        self, milp: MixedIntegerProgram, context: Context, watcher: Watcher | None = None
    ) -> MixedIntegerSolution:
        """Solve a MILP to a zero gap, or until a limit stops it."""
