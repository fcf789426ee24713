"""The one way to give something a share of the effort."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol


class Clock(Protocol):
    """Whatever counts work, as the `Context` does."""

    ticks: float


class Share:
    """An account that earns `rate` times the ticks of a clock, beginning after a `delay`.

    Its owner works whenever the account is not overdrawn, and pays for that work. So a long turn is
    followed by a long wait. Ticks are the same in every run, and so are the turns.
    """

    def __init__(self, clock: Clock, rate: float, delay: float = 0.0) -> None:
        self._clock, self.rate = clock, rate
        self.restart(delay)

    def restart(self, delay: float = 0.0) -> None:
        """Forget what was earned and spent."""
        self._start, self.spent = self._clock.ticks + delay, 0.0

    @property
    def credit(self) -> float:
        """The ticks that are left to spend. They are negative while the owner has to wait."""
        return self.rate * (self._clock.ticks - self._start) - self.spent

    @contextmanager
    def paying(self, price: float = 1.0) -> Iterator[None]:
        """Pay for the ticks of a block, `price` times over."""
        before = self._clock.ticks
        try:
            yield
        finally:
            self.spent += price * (self._clock.ticks - before)
