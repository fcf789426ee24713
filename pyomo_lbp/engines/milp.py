"""What is asked of a MILP solver. `lp/trust.py` decides when its word counts."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.milp import MixedIntegerProgram


class Ending(Enum):
    """How a MILP solve ended."""

    SOLVED = auto()
    INFEASIBLE = auto()
    UNBOUNDED_OR_INFEASIBLE = auto()
    STOPPED = auto()
    ON_TARGET = auto()


@dataclass(frozen=True)
class MixedIntegerSolution:
    """The best point of a MILP solve if there is one, the solver's lower bound, and its nodes."""

    ending: Ending
    point: Floats | None = None
    bound: float = -math.inf
    nodes: int = 0


class Emphasis(Enum):
    """Where a solver should put its effort. This changes its speed, and never what its answer means."""

    # The solver's defaults.
    POINTS = auto()
    # Points come easily, so the costlier heuristics only delay the end.
    PROOF = auto()
    # As PROOF, for one of very many small MILPs.
    SMALL = auto()
    # The cutoff is most likely the optimum, so heuristics, restarts and strong branching are not worth it.
    CONFIRMATION = auto()


@dataclass(frozen=True, eq=False)
class MilpOptions:
    """A solve begins from the feasible point `start`, and looks only for points below `cutoff`.

    It ends at the relative `gap`, at a point below `target`, or after so many `nodes`, `points` or `seconds`.
    `tolerance` is that of rows and integers. Below its default, HiGHS has been seen to cut off the optimum.
    """

    start: Floats | None = None
    cutoff: float = math.inf
    target: float = -math.inf
    gap: float = 1e-7
    nodes: float = math.inf
    points: float = math.inf
    seconds: float = math.inf
    threads: int | None = None
    tolerance: float = 1e-7
    emphasis: Emphasis = Emphasis.POINTS
    has_presolve: bool = True
    has_heuristics: bool = True
    seed: int = 0


# The absolute gap at which every solve ends.
ABSOLUTE_GAP = 1e-9


class Listener(Protocol):
    """Hears of a solve while it runs. The solver has to stop once `is_stopped` is true."""

    is_stopped: bool

    def on_step(self, nodes: int, bound: float) -> None:
        """Called after a node or a dive, and after each round of cuts at the root, but never by the clock."""

    def on_point(self, point: Floats) -> None:
        """Called with each point that is the best so far."""


# It is called in a thread of its own, and raises BackendError if it refuses the MILP.
MilpSolver = Callable[[MixedIntegerProgram, MilpOptions, Listener], MixedIntegerSolution]
