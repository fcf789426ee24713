"""A global method's bound on its way up."""

from __future__ import annotations

import math
import time

from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict

# The bound is logged after this long, and then at ever longer intervals up to the second.
_QUIET_SECONDS, _LOG_SECONDS = 0.01, 1.0


def relative_gap(best: float, bound: float) -> float:
    """|best - bound| / |best|, the usual gap of MILP solvers."""
    if not math.isfinite(best - bound):
        return math.inf
    return abs(best - bound) / max(abs(best), 1e-10)


class GapReached(Exception):
    """Unwinds a method at the user's limit on the gap."""

    def __init__(self, verdict: Verdict) -> None:
        super().__init__(verdict)
        self.verdict = verdict


class Progress:
    """Publishes the bound, logs it, and ends the run once the relative gap is at most `gap`."""

    def __init__(self, incumbent: Incumbent, constant: float, gap: float) -> None:
        self._incumbent, self._constant, self._gap = incumbent, constant, gap
        self._started = self._next_log = time.monotonic()

    def update(self, bound: float, best: float) -> None:
        """Take a proved bound, and the cost of the best point. Raises GapReached at the gap."""
        incumbent = self._incumbent
        incumbent.raise_bound(bound)
        if (now := time.monotonic()) >= self._next_log:
            self._next_log = now + min(2 * _QUIET_SECONDS + (now - self._started) / 2, _LOG_SECONDS)
            if now - self._started > _QUIET_SECONDS:
                incumbent.report("bound")
        gap = relative_gap(best + self._constant, incumbent.bound + self._constant)
        if 0 < gap <= self._gap and not incumbent.is_optimal:
            message = (
                f"A verified point that is proved to lie within {gap:.3%} of the global optimum. "
                "Leave gap= out for a full proof."
            )
            raise GapReached(Verdict(Status.FEASIBLE, message))
