"""The one protocol for searches, heuristics and MILP runs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeVar

from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.algorithms.scheduling.forecast import Forecast
from pyomo_lbp.engines.context import BlockLimits, Context

Result = TypeVar("Result")
# Work that can be paused. After each step it yields a bound that only steers effort, or None.
Steps = Generator[float | None, None, Result]


@dataclass(frozen=True)
class Unsuitable:
    """Returned by a method that cannot work on a program, or would not pay. The `reason` is a clause."""

    reason: str = "it would not pay"


class Report(NamedTuple):
    """What a step returns. `bound` is proved, and `claimed` only steers effort.

    A task that `is_done` has an `outcome`, which is None if it has given up or only looked for points.
    """

    bound: float = -math.inf
    claimed: float = -math.inf
    is_done: bool = False
    outcome: Verdict | Unsuitable | None = None


class Task(ABC):
    """Works in steps, counts that work in the context, and offers its points to the shared incumbent.

    A task with a `share` of the effort is a heuristic. One without is a rival for the proof. Its `name` is
    that for the option `method`, and is empty if it only runs other solves, which then have the name.
    """

    # Whether a step may be cut short at any LP, to be taken again later.
    CAN_RESTART: ClassVar[bool]

    def __init__(self, name: str, share: Share | None = None) -> None:
        self.name, self.share, self.forecast = name, share, Forecast()
        # The share of its tree that is left, from a search whose bound does not tell.
        self.unsearched: float | None = None
        # Whether it may take steps while another leads, whether it can still end in a proof, and whether a
        # solver does its work in another thread.
        self.may_follow, self.may_prove, self.runs_aside = True, True, False
        # Whether its first bound is slow to come but worth the wait, so that it keeps the lead until then.
        self.starts_slowly = False

    @property
    def is_starting(self) -> bool:
        """Whether that wait is still going on."""
        return self.starts_slowly and self.forecast.bound == -math.inf

    @abstractmethod
    def step(self) -> Report:
        """Do a little work. Raises at a limit, and NumericalError if the task has failed."""

    def lead(self) -> list[Task]:
        """Do what pays only for the task that leads, and return the heuristics that help it meanwhile."""
        return []

    def follow(self) -> None:  # noqa: B027 (optional)
        """Give back what it held while it led."""

    def close(self) -> None:
        """Stop for good."""
        self.follow()


class Routine(Task):
    """A generator as a task. The limits of its `with` blocks hold only while it runs.

    A rival of this sort is a MILP or a solve within the solve. It is not begun unless it leads.
    """

    CAN_RESTART = False

    def __init__(
        self,
        name: str,
        steps: Steps[Verdict | Unsuitable | None],
        context: Context,
        share: Share | None = None,
    ) -> None:
        super().__init__(name, share)
        self._steps, self._context, self.may_follow = steps, context, False
        self._limits: BlockLimits = None

    def step(self) -> Report:
        outer, self.may_follow = self._context.swap_block_limits(self._limits), True
        try:
            claimed = next(self._steps)
        except StopIteration as end:
            return Report(is_done=True, outcome=end.value)
        finally:
            self._limits = self._context.swap_block_limits(outer)
        return Report(claimed=-math.inf if claimed is None else claimed)

    def close(self) -> None:
        outer = self._context.swap_block_limits(None)
        try:
            self._steps.close()
        finally:
            self._context.swap_block_limits(outer)


def completed(steps: Steps[Result]) -> Result:
    """Take all the steps, and return their result."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value
