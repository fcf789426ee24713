"""Share out a search's open nodes among the workers of an executor.

A worker gets some nodes and a slice of time, and returns what it found and the nodes that are still open. The
nodes are not given up until that has arrived, so a worker that dies costs only its slice.
"""

from __future__ import annotations

import logging
import math
import os
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass, replace
from typing import Any

from pyomo_lbp.algorithms.frame.face import Face
from pyomo_lbp.algorithms.frame.incumbent import Incumbent
from pyomo_lbp.algorithms.frame.search import Search
from pyomo_lbp.algorithms.frame.verdict import Proved, Verdict
from pyomo_lbp.lp.context import Context, Stopped

logger = logging.getLogger("pyomo.lbp")

# Longer slices waste less on messages. Shorter ones spread a better point sooner, and end sooner on Ctrl-C.
_SLICE_SECONDS = 0.2
_POLL_SECONDS = 0.05
# The most nodes in a slice. It should not run dry, but what it does not reach waits for its return.
_MOST_NODES = 32
# After this many failed slices the search goes on in this process alone.
_MOST_FAILURES = 8

# Builds the same search again in a worker. It has to pickle.
Recipe = Callable[[Incumbent, Context], Search[Any]]
_last_built = threading.local()


@dataclass(frozen=True, eq=False)
class _Slice:
    """A worker's task. The deadline is on the wall clock, which other machines share."""

    key: str
    recipe: Recipe
    margin: Callable[[float], float]
    nodes: list[Any]
    best: Face | None
    deadline: float
    switch: Context


@dataclass(frozen=True, eq=False)
class _Return:
    nodes: list[Any]
    best: Face | None
    abandoned: float
    proved: Verdict | None
    context: Context


def worker_count(executor: Executor) -> int:
    """How many tasks the executor runs at once, as far as it tells."""
    client = getattr(executor, "_client", None)  # of Dask
    threads = sum(client.nthreads().values()) if hasattr(client, "nthreads") else 0  # type: ignore[union-attr]
    return int(threads or getattr(executor, "_max_workers", 0) or os.cpu_count() or 1)


class Sharing:
    """Runs a search on an executor until it is finished, or the executor is of no more use."""

    def __init__(self, search: Search[Any], recipe: Recipe, executor: Executor) -> None:
        self._search, self._recipe, self._executor = search, recipe, executor
        self._key, self._switch = uuid.uuid4().hex, Context()
        self._running: dict[Future[_Return], list[Any]] = {}
        self._failures = 0

    def run(self, after_each: Callable[[float], None]) -> None:
        """`after_each` gets the bound from time to time. What is left open returns to the search."""
        search, workers = self._search, worker_count(self._executor)
        try:
            while self._failures < _MOST_FAILURES and (self._running or not search.finished):
                search.context.remaining()
                while (
                    len(self._running) < workers and not search.finished and self._failures < _MOST_FAILURES
                ):
                    self._submit(
                        min(search.open_nodes // (workers - len(self._running) + 1) + 1, _MOST_NODES)
                    )
                for future in wait(self._running, _POLL_SECONDS, FIRST_COMPLETED).done:
                    self._collect(future)
                away = (node.bound for nodes in self._running.values() for node in nodes)
                after_each(min(search.bound, min(away, default=math.inf)))
        finally:
            self._switch.interrupted = True
            wait([future for future in self._running if not future.cancel()], 2 * _SLICE_SECONDS)
            for nodes in self._running.values():
                search.push(nodes)
            for future in self._running:
                if future.done() and not future.cancelled() and not future.exception():
                    self._take_point(future.result())

    def _submit(self, count: int) -> None:
        search, incumbent = self._search, self._search.incumbent
        deadline = time.time() + search.context.remaining()
        nodes, best = search.take(count), incumbent.face if incumbent.faces else None
        task = _Slice(self._key, self._recipe, incumbent.margin, nodes, best, deadline, self._switch)
        try:
            self._running[self._executor.submit(_work, task)] = nodes
        except Exception as error:  # whatever an executor raises, the search can go on without it
            self._fail(nodes, error)

    def _collect(self, future: Future[_Return]) -> None:
        nodes = self._running.pop(future)
        try:
            returned = future.result()
        except Exception as error:
            self._fail(nodes, error)
            return
        if returned.nodes:
            self._search.push(returned.nodes)
        self._search.abandon(returned.abandoned)
        self._take_point(returned)
        if returned.proved:
            raise Proved(returned.proved)

    def _take_point(self, returned: _Return) -> None:
        self._search.context.add(returned.context)
        if returned.best is not None:
            self._search.incumbent.offer(returned.best, "worker")

    def _fail(self, nodes: list[Any], error: Exception) -> None:
        self._search.push(nodes)
        self._failures += 1
        if self._failures == _MOST_FAILURES:
            logger.warning("The executor failed (%r), so the search goes on in this process alone.", error)


def _work(task: _Slice) -> _Return:
    # A worker keeps its search between slices, with its hot starts and what it has learnt.
    kept, _last_built.search = getattr(_last_built, "search", None), None
    if kept is None or kept[0] != task.key:
        kept = task.key, task.recipe(Incumbent(task.margin), Context())
        kept[1].take(kept[1].open_nodes)
    search: Search[Any] = kept[1]
    context, incumbent, proved = search.context, search.incumbent, None
    context.deadline, context.parent = time.monotonic() + task.deadline - time.time(), task.switch
    before = replace(context)
    if task.best is not None:
        incumbent.offer(task.best, "shared")
    end = time.monotonic() + _SLICE_SECONDS
    search.push(task.nodes)
    try:
        while not search.finished and time.monotonic() < end:
            search.advance()
    except Proved as error:
        proved = error.verdict
    except Stopped:
        pass
    except KeyboardInterrupt:  # a terminal sends Ctrl-C to worker processes too, and anywhere in their work
        return _Return(task.nodes, None, math.inf, None, Context())
    nodes = [node for node in search.take(search.open_nodes) if node.bound < incumbent.cutoff]
    _last_built.search = kept
    # Nodes were pruned against this point, and the slice that found it may have been lost.
    best = incumbent.face if incumbent.value < (math.inf if task.best is None else task.best.value) else None
    return _Return(nodes, best, search.abandoned, proved, context.since(before))
