"""The time limit and Ctrl-C, and the tally of work done under them."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass


class Stopped(Exception):
    """Unwinds an algorithm at the time limit or on Ctrl-C."""


class OutOfNodes(Exception):
    """Unwinds a search at the node limit."""


class _AllowanceUsed(Exception):
    pass


@dataclass
class Context:
    """Decides when to stop, and counts LPs, those that needed refinement, nodes and the backend's seconds."""

    deadline: float = math.inf
    node_limit: float = math.inf
    interrupted: bool = False
    # Work under this context also stops once that one is interrupted.
    parent: Context | None = None
    lps: int = 0
    refined: int = 0
    nodes: int = 0
    backend_seconds: float = 0.0
    _last_lp: float = math.inf

    @property
    def is_up(self) -> bool:
        """Whether work has to stop."""
        stopped = self.interrupted or (self.parent is not None and self.parent.interrupted)
        return stopped or time.monotonic() >= self.deadline

    def remaining(self) -> float:
        """The seconds left. Raises Stopped if there are none."""
        if self.is_up:
            raise Stopped
        return max(self.deadline - time.monotonic(), 0.0)

    def count_node(self) -> None:
        """Count a node of a search. Raises OutOfNodes if it is one too many."""
        if self.nodes >= self.node_limit:
            raise OutOfNodes
        self.nodes += 1

    def count_lp(self) -> None:
        """Count an LP that is about to be solved. Raises Stopped if time is up."""
        if self.is_up:
            raise Stopped
        if self.lps >= self._last_lp:
            raise _AllowanceUsed
        self.lps += 1

    @contextmanager
    def allowing(self, lps: float) -> Iterator[None]:
        """Leave the block early, without an error, once it has used this many LPs."""
        outer = self._last_lp
        self._last_lp = min(self.lps + lps, outer)
        try:
            yield
        except _AllowanceUsed:
            if self.lps >= outer:
                raise
        finally:
            self._last_lp = outer

    @contextmanager
    def overtime(self) -> Iterator[None]:
        """Let a short block run to its end, whatever the limits."""
        deadline, interrupted, last_lp = self.deadline, self.interrupted, self._last_lp
        self.deadline, self.interrupted, self._last_lp = math.inf, False, math.inf
        try:
            yield
        finally:
            self.deadline, self._last_lp = deadline, last_lp
            self.interrupted |= interrupted

    def since(self, earlier: Context) -> Context:
        """The work that was counted since a copy of this context was made."""
        counts = ("lps", "refined", "nodes", "backend_seconds")
        return Context(**{name: getattr(self, name) - getattr(earlier, name) for name in counts})

    def add(self, other: Context) -> None:
        """Count the work that was done under another context."""
        self.lps += other.lps
        self.refined += other.refined
        self.nodes += other.nodes
        self.backend_seconds += other.backend_seconds

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """Turn the first Ctrl-C into a flag, so that it stops between or inside LPs. A second one raises."""
        on_main_thread = threading.current_thread() is threading.main_thread()
        if not on_main_thread or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def handle(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
