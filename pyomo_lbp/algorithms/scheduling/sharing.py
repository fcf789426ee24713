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
from dataclasses import dataclass
from typing import Any

from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import NoOptimum, Verdict
from pyomo_lbp.algorithms.scheduling.workers import Deadline, Delivery, Workers
from pyomo_lbp.algorithms.tree.search import Search
from pyomo_lbp.engines.context import Context, Stopped, Work
from pyomo_lbp.program.arrays import Floats

# Longer slices waste less on messages. Shorter ones spread a better point sooner, and end sooner on Ctrl-C.
_SLICE_SECONDS = 0.2
# The most nodes in a slice. It should not run dry, but what it does not reach waits for its return.
_MOST_NODES = 32
# A search is shared out only after this many LPs, since many end sooner than a worker could set them up.
_LPS_BEFORE_SHARING = 200

# Builds the same search again in a worker. It has to pickle.
Recipe = Callable[[Incumbent, Context], Search[Any]]
_last_built = threading.local()


@dataclass(frozen=True, eq=False)
class _Slice:
    """A worker's job."""

    key: str
    recipe: Recipe
    margin: Callable[[float], float]
    nodes: list[Any]
    best: Face | None
    to_beat: float
    deadline: Deadline


@dataclass(frozen=True, eq=False)
class _Return:
    nodes: list[Any]
    best: Face | None
    abandoned: float
    proved: Verdict | None
    work: Work
    infeasible_decision: Floats | None = None


class Sharing:
    """A search that this process and the workers of an executor take on together, once it has grown long."""

    def __init__(self, search: Search[Any], recipe: Recipe, executor: Executor) -> None:
        self._search, self._recipe, self._key = search, recipe, uuid.uuid4().hex
        self._workers = Workers(executor, _work, search.context)
        self._first_lp = search.context.lps + _LPS_BEFORE_SHARING

    @property
    def finished(self) -> bool:
        """Whether no node is left, here or away."""
        return self._search.finished and not self._workers.awaited

    @property
    def bound(self) -> float:
        """That of the search, with the nodes that are away."""
        away = (node.bound for job in self._workers.awaited for node in job.nodes)
        return min(self._search.bound, min(away, default=math.inf))

    def advance(self) -> None:
        """Keep the workers busy, and then expand a node here, or else wait a little."""
        search, workers = self._search, self._workers
        search.context.remaining()
        while workers.free and search.context.lps >= self._first_lp and search.open_nodes > 1:
            self._send(min(search.open_nodes // (workers.free + 1) or 1, _MOST_NODES))
        is_idle = search.finished
        if not is_idle:
            search.advance()
        self._take(workers.collect(waiting=is_idle))

    def close(self) -> None:
        """Stop the workers. What they leave open returns to the search."""
        self._take(self._workers.close())

    def _send(self, count: int) -> None:
        incumbent, deadline = self._search.incumbent, self._workers.deadline
        nodes, best = self._search.take(count), incumbent.face if incumbent.faces else None
        self._workers.send(
            _Slice(self._key, self._recipe, incumbent.margin, nodes, best, incumbent.value, deadline)
        )

    def _take(self, deliveries: list[Delivery[_Slice, _Return]]) -> None:
        """The nodes go first, since a point may end the run, and the bound has to count them then."""
        search = self._search
        for delivery in (delivery for delivery in deliveries if not delivery.is_late):
            if nodes := (delivery.result or delivery.job).nodes:
                search.push(nodes)
            if delivery.result:
                search.abandon(delivery.result.abandoned)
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


def _searched(job: _Slice) -> _Return:
    # A worker keeps its search between slices, with its hot starts and what it has learnt.
    kept, _last_built.search = getattr(_last_built, "search", None), None
    if kept is None or kept[0] != job.key:
        kept = job.key, job.recipe(Incumbent(job.margin), job.deadline.imposed_on())
        kept[1].take(kept[1].open_nodes)
    search: Search[Any] = kept[1]
    context, incumbent, proved = job.deadline.imposed_on(search.context), search.incumbent, None
    before = context.work
    if job.best is not None:
        incumbent.offer(job.best, "shared")
    incumbent.value = min(incumbent.value, job.to_beat)
    end = time.monotonic() + _SLICE_SECONDS
    # In a thread, these nodes are the sender's own, which it takes back if this slice is overdue.
    search.push(copy.deepcopy(job.nodes))
    try:
        while not search.finished and time.monotonic() < end:
            search.advance()
    except NoOptimum as error:
        proved = error.verdict
    except Stopped:
        pass
    nodes = [node for node in search.take(search.open_nodes) if node.bound < incumbent.cutoff]
    _last_built.search = kept
    # Nodes were pruned against this point, and the slice that found it may have been lost.
    best = incumbent.face if incumbent.value < job.to_beat else None
    return _Return(
        nodes, best, search.abandoned, proved, context.work_since(before), incumbent.infeasible_decision
    )
