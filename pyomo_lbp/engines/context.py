"""What every part of a solve shares: its limits, Ctrl-C, its log, and the tally of its work."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import NamedTuple

# A stopped solve returns within the larger of these seconds and this share of its time.
_OVERSHOOT_SECONDS, _OVERSHOOT_SHARE = 0.5, 0.1
# The part of that overshoot which goes to saving the best point. The rest is for stopping and returning.
_GRACE_SHARE = 0.7
# A Ctrl-C that has had no effect for this long is stuck in code that is not ours.
_UNANSWERED_SECONDS = 1.0


# The last LP, the last moment and the last node of the running blocks. None stands for those in force.
BlockLimits = tuple[float, float, float] | None


class Stopped(Exception):
    """Unwinds an algorithm at the time limit or on Ctrl-C."""


class OutOfNodes(Exception):
    """Unwinds a search at the node limit."""


class _AllowanceUsed(Exception):
    pass


class Work(NamedTuple):
    """LPs, those that needed refinement, nodes, the backend's seconds, ticks, believed MILPs, pivots.

    A tick is about a microsecond of work. It is reckoned from sizes and steps, so every run has the same.
    A MILP is believed if its solver's word was taken without a certificate.
    """

    lps: int = 0
    refined: int = 0
    nodes: int = 0
    backend_seconds: float = 0.0
    ticks: float = 0.0
    believed: int = 0
    pivots: int = 0


@dataclass
class Interrupt:
    """When work was told to stop, and the seconds that it may still take. Threads may share one."""

    at: float = math.inf
    grace: float = 0.0


class Context:
    """Made once, where a user calls, and handed to every sub-solve. Times are monotonic.

    Work stops before the `deadline` by the time that was kept back, or at the `interrupt`. Only work in
    `overtime` goes on, for a grace period. `log` takes sentences for the user. `threads` is the most
    that the `milp_solver` may use, or None to leave that to it.
    """

    def __init__(
        self, seconds: float = math.inf, node_limit: float = math.inf, started: float | None = None
    ) -> None:
        self.started = time.monotonic() if started is None else started
        self.deadline, self.node_limit = self.started + seconds, node_limit
        self._kept_back: dict[str, float] = {}
        self._reserve = 0.0
        self.interrupt = Interrupt()
        self._on_stop: Callable[[], None] | None = None
        self.threads: int | None = None
        self.milp_solver = "highs"
        # The cores that the solve may keep busy, this one included.
        self.cores = 1
        self._logged: set[str] = set()
        self.log: Callable[[str], None] = lambda sentence: None
        self._set(Work())
        self._last_lp = self._block_ends = math.inf
        # The share of the grace period that the running block may use, if it is in overtime.
        self._overtime: float | None = None
        self._has_used_grace, self._may_raise = False, True

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C was pressed."""
        return self.interrupt.at < math.inf

    @property
    def grace(self) -> float:
        """The seconds by which overtime may pass the deadline."""
        return _grace(self.deadline - self.started)

    @property
    def is_up(self) -> bool:
        """Whether work has to stop."""
        return time.monotonic() >= self._stop_at()

    def remaining(self) -> float:
        """The seconds left. Raises Stopped if there are none."""
        seconds = self._stop_at() - time.monotonic()
        if seconds <= 0:
            raise Stopped
        return seconds

    def log_once(self, sentence: str) -> None:
        """Log a sentence, unless it has been logged."""
        if sentence not in self._logged:
            self._logged.add(sentence)
            self.log(sentence)

    def keep_back(self, purpose: str, seconds: float) -> None:
        """Have work stop so much earlier. This replaces what was kept back for the same purpose."""
        self._kept_back[purpose] = seconds
        # The grace period gives the first part of what is needed.
        self._reserve = max(sum(self._kept_back.values()) - self.grace / 2, 0.0)

    def stop(self) -> None:
        """Do what Ctrl-C does. A second time, it cuts a long grace period short."""
        now, interrupt = time.monotonic(), self.interrupt
        if self.interrupted:
            interrupt.grace = min(interrupt.grace, now - interrupt.at + _grace(0.0))
        else:
            interrupt.grace, interrupt.at = _grace(now - self.started), now
        if self._on_stop:
            self._on_stop()

    @contextmanager
    def passing_on_a_stop(self, cancel: Callable[[], None]) -> Iterator[None]:
        """Have `stop` call `cancel`, for a block that runs a solver which does not look at this context."""
        self._on_stop = cancel
        try:
            yield
        finally:
            self._on_stop = None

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

    @property
    def work(self) -> Work:
        """What has been counted."""
        return Work(
            self.lps, self.refined, self.nodes, self.backend_seconds, self.ticks, self.believed, self.pivots
        )

    def _set(self, work: Work) -> None:
        self.lps, self.refined, self.nodes, self.backend_seconds, self.ticks, self.believed, self.pivots = (
            work
        )

    def work_since(self, earlier: Work) -> Work:
        """What has been counted since `work` had that value."""
        return Work._make(now - then for now, then in zip(self.work, earlier, strict=True))

    def add(self, work: Work) -> None:
        """Count work that was done elsewhere."""
        self.lps += work.lps
        self.refined += work.refined
        self.nodes += work.nodes
        self.backend_seconds += work.backend_seconds
        self.ticks += work.ticks
        self.believed += work.believed
        self.pivots += work.pivots

    def swap_block_limits(self, limits: BlockLimits) -> BlockLimits:
        """Put in force the limits of other `with` blocks, and return those that were. For pausing a task."""
        former = self._last_lp, self._block_ends, self.node_limit
        self._last_lp, self._block_ends, self.node_limit = limits or former
        return former

    @contextmanager
    def counting_apart(self) -> Iterator[None]:
        """Count a block's work from zero, and forget it afterwards.

        The methods share out their effort by the counts, so work that depends on timing must stay out.
        """
        work, last_lp = self.work, self._last_lp
        self._set(Work())
        self._last_lp = math.inf
        try:
            yield
        finally:
            self._set(work)
            self._last_lp = last_lp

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
    def within(self, seconds: float) -> Iterator[None]:
        """Leave the block early, without an error, once it has taken this long."""
        outer = self._block_ends
        self._block_ends = min(outer, time.monotonic() + seconds)
        try:
            yield
        except Stopped:
            self._block_ends = outer
            self.remaining()
        finally:
            self._block_ends = outer

    @contextmanager
    def allowing_share(self, share: float) -> Iterator[None]:
        """Leave the block early, without an error, once it has used this share of the time or nodes left."""
        seconds = share * self.remaining() if share < 1 else math.inf
        with self.allowing_nodes(share * (self.node_limit - self.nodes)), self.within(seconds):
            yield

    @contextmanager
    def allowing_nodes(self, count: float) -> Iterator[None]:
        """Leave the block early, without an error, once it has used this many nodes."""
        limit = self.node_limit
        self.node_limit = min(self.nodes + count, limit)
        try:
            yield
        except OutOfNodes:
            if self.nodes >= limit:
                raise
        finally:
            self.node_limit = limit

    def renew_grace(self, share: float = 0.0) -> None:
        """Start the grace period afresh if something that was slow to stop has used this share of it."""
        now = time.monotonic()
        if now > self.deadline + share * self.grace:
            self.started, self.deadline = now - (self.deadline - self.started), now
        if now > self.interrupt.at + share * self.interrupt.grace:
            self.interrupt.at = now

    @contextmanager
    def overtime(self, share: float = 1.0) -> Iterator[None]:
        """Let a block that saves a point use the reserve, and this share of the grace period."""
        outer, last_lp = self._overtime, self._last_lp
        if not self._has_used_grace:
            self.renew_grace(share)
        self._overtime, self._last_lp = share, math.inf
        try:
            yield
        finally:
            self._overtime, self._last_lp = outer, last_lp
            self._has_used_grace |= time.monotonic() > min(self.deadline, self.interrupt.at)

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """Turn Ctrl-C into an interrupt, so that it stops between or inside LPs.

        A press is a KeyboardInterrupt from the handler in force, which may be the user's own. It is passed on
        only if an earlier press has gone unanswered, and never after `finishing`.
        """
        theirs = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(theirs):
            yield
            return

        def handle(number: int, frame: FrameType | None) -> None:
            try:
                theirs(number, frame)
            except KeyboardInterrupt:
                answer_by = self.interrupt.at + self.interrupt.grace + _UNANSWERED_SECONDS
                self.stop()
                if time.monotonic() > answer_by and self._may_raise:
                    raise

        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            if signal.getsignal(signal.SIGINT) is handle:  # a handler may have put another in its place
                signal.signal(signal.SIGINT, theirs)

    def finishing(self) -> None:
        """Say that only the handing over of the result is left, which Ctrl-C must not break off."""
        self._may_raise = False

    def _stop_at(self) -> float:
        share, interrupt = self._overtime, self.interrupt
        if share is None:
            return min(self.deadline - self._reserve, interrupt.at, self._block_ends)
        return min(self.deadline + share * self.grace, interrupt.at + share * interrupt.grace)


def _grace(seconds: float) -> float:
    return _GRACE_SHARE * max(_OVERSHOOT_SECONDS, _OVERSHOOT_SHARE * seconds)
