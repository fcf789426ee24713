"""The best bilevel-feasible point so far, the best bound, and the trail of how they were reached."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.verdict import UNBOUNDED, NoOptimum, Verdict
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import RESOLUTION

# Called with the name of an event, the cost of its point and the point; NaN and None if it has none.
Observer = Callable[[str, float, "Floats | None"], None]
# The last few are kept, in case the best fails verification.
_FACES_KEPT = 3


class Lead(NamedTuple):
    """The global method that has the proof, or else had most of the effort.

    `work_to_go` is a forecast, as a multiple of the work so far. `decisions` is the number that a budget of
    `depth` attacks allows, and zero if there is no such budget.
    """

    method: str
    work_to_go: float = math.inf
    decisions: float = 0.0
    depth: int = 0


class Incumbent:
    """Keeps the best face offered. With `to_beat`, it takes only faces that are better than that.

    `margin` gives the least gain that counts, near a cost.
    """

    def __init__(self, margin: Callable[[float], float], to_beat: float = math.inf) -> None:
        self.margin, self.value, self.bound = margin, to_beat, -math.inf
        # The share of the objective to which the bound holds. A MILP solver's is coarser than that of LPs.
        self.resolution = RESOLUTION
        # What a MILP solver has claimed for a bound. It is shown to the user, and never prunes.
        self.milp_bound = -math.inf
        # A point whose decision was seen to leave a follower infeasible.
        self.infeasible_decision: Floats | None = None
        self.faces: deque[Face] = deque(maxlen=_FACES_KEPT)
        # What is proved of the best face, if anything. With integers, it holds only while they are held.
        self.verdict: Verdict | None = None
        self.lead: Lead | None = None
        self.observer: Observer | None = None

    @property
    def face(self) -> Face:
        """The best face."""
        return self.faces[-1]

    @property
    def cutoff(self) -> float:
        """What a cost must be below in order to count as better."""
        return self.value - self.margin(self.value) if self.value < math.inf else math.inf

    @property
    def is_optimal(self) -> bool:
        """Whether the bound has met the best point."""
        return self.value < math.inf and self.bound >= self.cutoff

    def offer(self, face: Face, event: str, verdict: Verdict | None = None) -> bool:
        """Take a bilevel-feasible face if it is better. Raises NoOptimum if it is unbounded."""
        if face.value == -math.inf:
            raise NoOptimum(UNBOUNDED)
        if face.value >= self.cutoff:
            return False
        self.adopt(face, verdict)
        self.report(event, face.value, face.solution.primal)
        return True

    def adopt(self, face: Face, verdict: Verdict | None = None) -> None:
        """Make a bilevel-feasible face the best, such as one that is as good and of which more is known."""
        self.faces.append(face)
        self.value, self.verdict = face.value, verdict

    def raise_bound(self, bound: float) -> None:
        """Record that no bilevel-feasible point costs less than `bound`."""
        self.bound = max(self.bound, min(bound, self.value))

    def report_milp_bound(self, bound: float) -> None:
        """Log the progress of a MILP solver."""
        self.milp_bound = bound
        self.report("MILP")

    def report(self, event: str, value: float = math.nan, point: Floats | None = None) -> None:
        """Tell the observer of an event."""
        if self.observer:
            self.observer(event, value, point)
