"""Share out a search's open nodes among the workers of an executor.

A worker gets some nodes and a slice of time, and returns what it found and the nodes that are still open. The
nodes are not given up until that has arrived, so a worker that dies or hangs costs only its slice.
"""

from __future__ import annotations

import copy
import math
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import NoOptimum, Verdict
from pyomo_lbp.algorithms.tree.search import Search
from pyomo_lbp.engines.context import Context, Stopped, Work
from pyomo_lbp.engines.workers import Deadline, Delivery, Workers
from pyomo_lbp.program.arrays import Floats

# Longer slices waste less on messages. Shorter ones spread a better point sooner, and end sooner on Ctrl-C.
# A slice lasts this share of the time for which the search has been shared, within these seconds.
_SLICE_SHARE, _LEAST_SECONDS, _SLICE_SECONDS = 0.1, 0.01, 0.12
# The most nodes in a slice. It should not run dry, but what it does not reach waits for its return.
_MOST_NODES = 32
# Nodes go back to a worker up to so many times, and up to so many at once. Then all are ranked again.
_MOST_TRIPS, _MOST_NODES_AWAY = 12, 200
# A worker keeps the nodes of so many slices.
_TICKETS_KEPT = 3
# A search is shared out only after this many ticks, since many end sooner than a worker could set them up.
_TICKS_BEFORE_SHARING = 60_000

# Builds the same search again in a worker. It has to pickle.
Recipe = Callable[[Incumbent, Context], Search[Any]]
_this_worker = threading.local()


@dataclass(frozen=True, eq=False)
class _Slice:
    """A worker's job. Its `ticket` names subtrees that go back and forth, and `age` counts their trips."""

    key: str
    recipe: Recipe
    margin: Callable[[float], float]
    nodes: list[Any]
    best: Face | None
    to_beat: float
    deadline: Deadline
    seconds: float
    ticket: str
    age: int


@dataclass(frozen=True, eq=False)
class _Return:
    nodes: list[Any]
    best: Face | None
    abandoned: float
    proved: Verdict | None
    work: Work
    infeasible_decision: Floats | None = None
    approached: float = math.inf


class Sharing:
    """A search that this process and the workers of an executor take on together, once it has grown long."""

    def __init__(self, search: Search[Any], recipe: Recipe, executor: Executor) -> None:
        self._search, self._recipe, self._key = search, recipe, uuid.uuid4().hex
        # A second slice waits at each worker, so that none is idle while this process is in a long node.
        self._workers = Workers(executor, _work, search.context, depth=2)
        self._started: float | None = None
        self._first_tick = search.context.ticks + _TICKS_BEFORE_SHARING

    @property
    def finished(self) -> bool:
        """Whether no node is left, here or away."""
        return self._search.finished and not any(job.nodes for job in self._workers.awaited)

    @property
    def bound(self) -> float:
        """That of the search, with the nodes that are away."""
        away = (node.bound for job in self._workers.awaited for node in job.nodes)
        return min(self._search.bound, min(away, default=math.inf))

    def advance(self) -> None:
        """Keep the workers busy, and then expand a node here, or else wait a little."""
        search, workers = self._search, self._workers
        search.context.remaining()
        if self._started is None and search.context.ticks >= self._first_tick:
            # The first slices are empty, so that no node waits while a worker starts and sets up.
            self._started = time.monotonic()
            for _ in range(workers.free):
                self._send([])
        while workers.has_returned and workers.free and search.open_nodes > 1:
            self._send(search.take(min(max(search.open_nodes // (workers.free + 2), 1), _MOST_NODES)))
        is_idle = search.finished
        if not is_idle:
            search.advance()
        self._take(workers.collect(waiting=is_idle), may_resend=search.open_nodes > 1)

    def close(self) -> None:
        """Stop the workers. What they leave open returns to the search."""
        self._take(self._workers.close())

    def _send(self, nodes: list[Any], earlier: _Slice | None = None) -> None:
        incumbent, deadline = self._search.incumbent, self._workers.deadline
        best, nodes = incumbent.face if incumbent.faces else None, list(map(self._search.portable, nodes))
        ticket, age = (earlier.ticket, earlier.age + 1) if earlier else (uuid.uuid4().hex, 0)
        shared_for = time.monotonic() - (self._started or 0.0)
        seconds = min(max(_SLICE_SHARE * shared_for, _LEAST_SECONDS), _SLICE_SECONDS)
        self._workers.send(
            _Slice(
                self._key,
                self._recipe,
                incumbent.margin,
                nodes,
                best,
                incumbent.value,
                deadline,
                seconds,
                ticket,
                age,
            )
        )

    def _stays_away(self, job: _Slice, nodes: list[Any]) -> bool:
        """Whether the nodes go straight back, to the worker that is likely to have kept their hot starts."""
        is_young = job.age < _MOST_TRIPS and 0 < len(nodes) <= _MOST_NODES_AWAY
        return (
            is_young
            and self._search.HAS_HOT_STARTS
            and self._workers.free > 0
            and not self._search.context.is_up
        )

    def _take(self, deliveries: list[Delivery[_Slice, _Return]], may_resend: bool = False) -> None:
        """The nodes go first, since a point may end the run, and the bound has to count them then."""
        search = self._search
        for delivery in (delivery for delivery in deliveries if not delivery.is_late):
            nodes = (delivery.result or delivery.job).nodes
            if may_resend and delivery.result and self._stays_away(delivery.job, nodes):
                self._send(nodes, delivery.job)
            elif nodes:
                search.push(nodes)
            if delivery.result:
                search.abandon(delivery.result.abandoned)
                search.approach(delivery.result.approached)
        for returned in (delivery.result for delivery in deliveries if delivery.result):
            search.context.add(returned.work)
            if search.incumbent.infeasible_decision is None:
                search.incumbent.infeasible_decision = returned.infeasible_decision
            if returned.best is not None:
                search.incumbent.offer(returned.best, "worker")
            if returned.proved:
                raise NoOptimum(returned.proved)


def _work(job: _Slice) -> _Return:
    try:
        return _searched(job)
    except (Stopped, KeyboardInterrupt):  # a terminal sends Ctrl-C to worker processes too
        return _Return(job.nodes, None, math.inf, None, Work())


@dataclass
class _Kept:
    """What a worker keeps between slices: its search, and the nodes that it returned, with their bases."""

    key: str
    search: Search[Any]
    nodes: dict[tuple[str, int], list[Any]] = field(default_factory=dict)


def _searched(job: _Slice) -> _Return:
    kept: _Kept | None = vars(_this_worker).pop("kept", None)
    if kept is None or kept.key != job.key:
        kept = _Kept(job.key, job.recipe(Incumbent(job.margin), job.deadline.imposed_on()))
        kept.search.take(kept.search.open_nodes)
        kept.search.drop_heuristics()  # the sender gives them their share of all the work
    search, incumbent, proved = kept.search, kept.search.incumbent, None
    context = job.deadline.imposed_on(search.context)
    before, end = context.work, time.monotonic() + job.seconds
    if job.best is not None:
        incumbent.offer(job.best, "shared")
    incumbent.value = min(incumbent.value, job.to_beat)
    if job.nodes:
        # In a thread, these nodes are the sender's own, which it takes back if this slice is overdue.
        search.push(kept.nodes.pop((job.ticket, job.age), []) or copy.deepcopy(job.nodes))
    try:
        while not search.finished and time.monotonic() < end:
            search.advance()
    except NoOptimum as error:
        proved = error.verdict
    except Stopped:
        pass
    nodes = [node for node in search.take(search.open_nodes) if node.bound < incumbent.cutoff]
    kept.nodes = dict([*kept.nodes.items(), ((job.ticket, job.age + 1), nodes)][-_TICKETS_KEPT:])
    _this_worker.kept = kept
    # Nodes were pruned against this point, and the slice that found it may have been lost.
    best = incumbent.face if incumbent.value < job.to_beat else None
    portable = list(map(search.portable, nodes))
    work = context.work_since(before)
    return _Return(
        portable, best, search.abandoned, proved, work, incumbent.infeasible_decision, search.approached
    )
