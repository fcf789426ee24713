"""How much more work a method is likely to need, judged by what it has gained so far."""

from __future__ import annotations

import bisect
import math
from enum import Enum, auto

# The bound is noted each time that the work has grown by this factor.
_GROWTH = 1.1
# More doublings of the work than this are all the same.
_MOST_DOUBLINGS = 60
# The end is soon within so many times the work so far. After some ticks, it is out of reach beyond the
# second.
_SOON, _HOPELESS, _LONG_TICKS = 3, 1000, 1e6


class Forecast:
    """The `ticks` that a method has spent, and its own `bound`. This steers effort, and proves nothing."""

    def __init__(self) -> None:
        self.ticks, self.bound = 0.0, -math.inf
        self._ticks: list[float] = []
        self._bounds: list[float] = []
        # The ticks by which it should have ended, going by the first time that this was expected soon.
        self._due = math.inf

    def note(self, ticks: float, bound: float) -> None:
        """Add the work of one more step, which ended at this bound."""
        self.ticks, self.bound = self.ticks + ticks, float(bound)  # NumPy would warn at inf - inf
        if not self._ticks or self.ticks >= _GROWTH * self._ticks[-1]:
            self._ticks.append(self.ticks)
            self._bounds.append(self.bound)

    def by_bound(self, best: float) -> float:
        """The ticks to go, if each doubling of the work gains as much as the last did."""
        if self.bound >= best:  # only a second solve is left
            return self.ticks
        earlier = bisect.bisect_right(self._ticks, self.ticks / 2) - 1
        gain = self.bound - self._bounds[earlier] if earlier >= 0 else math.nan
        if not 0 < gain < math.inf or best == math.inf:
            return math.inf
        return self.ticks * (2 ** min((best - self.bound) / gain, _MOST_DOUBLINGS) - 1)

    def outlook(self, to_go: float) -> Outlook:
        """A method that has missed the end which was expected of it is not believed again."""
        outlook = Outlook.of(self.ticks, to_go)
        if outlook is Outlook.ENDS_SOON:
            self._due = min(self._due, _SOON * max(self.ticks, _LONG_TICKS / 2))
        return Outlook.OPEN if outlook is Outlook.ENDS_SOON and self.ticks > self._due else outlook

    def by_share(self, unsearched: float) -> float:
        """The ticks to go, if that share of the tree takes as long as the rest did."""
        return self.ticks * unsearched / (1 - unsearched) if unsearched < 1 else math.inf


class Outlook(Enum):
    """Whether the method that leads is likely to end in a proof."""

    ENDS_SOON = auto()
    OPEN = auto()
    HOPELESS = auto()

    @classmethod
    def of(cls, so_far: float, to_go: float) -> Outlook:
        """Given its ticks."""
        if to_go < _SOON * so_far:
            return cls.ENDS_SOON
        return cls.HOPELESS if so_far > _LONG_TICKS and to_go > _HOPELESS * so_far else cls.OPEN
