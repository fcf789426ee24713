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
from pyomo_lbp.algorithms.outcome.verdict import Proved, Verdict
from pyomo_lbp.algorithms.scheduling.workers import Deadline, Delivery, Workers
from pyomo_lbp.algorithms.tree.search import Search
from pyomo_lbp.engines.context import Context, Stopped, Work
from pyomo_lbp.program.arrays import Floats

# Longer slices waste less on messages. Shorter ones spread a better point sooner, and end sooner on Ctrl-C.
_SLICE_SECONDS = 0.2
# The most nodes in a slice. It should not run dry, but what it does not reach waits for its return.
_MOST_NODES = 32

# Builds the same search again in a worker. It has to pickle.
Recipe = Callable[[Incumbent, Context], Search[Any]]
_last_built = threading.local()


@dataclass(frozen=True, eq=False)
class _Slice:
    """A worker's task."""

    key: str
    recipe: Recipe
    margin: Callable[[float], float]
    nodes: list[Any]
    best: Face | None
    to_beat: float
    limits: Deadline


@dataclass(frozen=True, eq=False)
class _Return:
    nodes: list[Any]
    best: Face | None
    abandoned: float
    proved: Verdict | None
    work: Work
    infeasible_decision: Floats | None = None


class Sharing:
    """Runs a search to its end on an executor, and in this process while no worker is seen to help."""

    def __init__(self, search: Search[Any], recipe: Recipe, executor: Executor) -> None:
        self._search, self._recipe, self._key = search, recipe, uuid.uuid4().hex
        self._workers = Workers(executor, _work, search.context)

    def run(self, after_each: Callable[[float], None]) -> None:
        """`after_each` gets the bound from time to time. What is left open returns to the search."""
        search, workers = self._search, self._workers
        try:
            while workers.awaited or not search.finished:
                search.context.remaining()
                while workers.free and not search.finished:
                    self._send(min(search.open_nodes // (workers.free + 1) + 1, _MOST_NODES))
                is_alone = not search.finished and not (workers.has_returned and workers.awaited)
                if is_alone:
                    search.advance()
                self._take(workers.collect(waiting=not is_alone))
                away = (node.bound for task in workers.awaited for node in task.nodes)
                after_each(min(search.bound, min(away, default=math.inf)))
        finally:
            self._take(workers.close())

    def _send(self, count: int) -> None:
        incumbent, limits = self._search.incumbent, self._workers.limits
        nodes, best = self._search.take(count), incumbent.face if incumbent.faces else None
        self._workers.send(
            _Slice(self._key, self._recipe, incumbent.margin, nodes, best, incumbent.value, limits)
        )

    def _take(self, deliveries: list[Delivery[_Slice, _Return]]) -> None:
        """The nodes go first, since a point may end the run, and the bound has to count them then."""
        search = self._search
        for delivery in (delivery for delivery in deliveries if not delivery.is_late):
            if nodes := (delivery.result or delivery.task).nodes:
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
                raise Proved(returned.proved)


def _work(task: _Slice) -> _Return:
    try:
        return _searched(task)
    except (Stopped, KeyboardInterrupt):  # a terminal sends Ctrl-C to worker processes too
        return _Return(task.nodes, None, math.inf, None, Work())


def _searched(task: _Slice) -> _Return:
    # A worker keeps its search between slices, with its hot starts and what it has learnt.
    kept, _last_built.search = getattr(_last_built, "search", None), None
    if kept is None or kept[0] != task.key:
        kept = task.key, task.recipe(Incumbent(task.margin), task.limits.imposed_on())
        kept[1].take(kept[1].open_nodes)
    search: Search[Any] = kept[1]
    context, incumbent, proved = task.limits.imposed_on(search.context), search.incumbent, None
    before = context.work
    if task.best is not None:
        incumbent.offer(task.best, "shared")
    incumbent.value = min(incumbent.value, task.to_beat)
    end = time.monotonic() + _SLICE_SECONDS
    # In a thread, these nodes are the sender's own, which it takes back if this slice is overdue.
    search.push(copy.deepcopy(task.nodes))
    try:
        while not search.finished and time.monotonic() < end:
            search.advance()
    except Proved as error:
        proved = error.verdict
    except Stopped:
        pass
    nodes = [node for node in search.take(search.open_nodes) if node.bound < incumbent.cutoff]
    _last_built.search = kept
    # Nodes were pruned against this point, and the slice that found it may have been lost.
    best = incumbent.face if incumbent.value < task.to_beat else None
    return _Return(
        nodes, best, search.abandoned, proved, context.work_since(before), incumbent.infeasible_decision
    )
