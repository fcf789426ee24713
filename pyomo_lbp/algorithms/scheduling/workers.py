"""Tasks on an executor, which may lose them, or never start or end them."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Generic, NamedTuple, TypeVar

from pyomo_lbp.engines.context import Context, Interrupt
from pyomo_lbp.engines.highs_model import releasing_highs

logger = logging.getLogger("pyomo.lbp")

_POLL_SECONDS = 0.05
# How long to wait for running tasks to stop. Those in other processes cannot be told to.
_WIND_DOWN_SECONDS = 0.1
# A task is overdue after this long, and this many times what the slowest one took. Less would have more
# work done twice, and more would wait longer for a worker that is gone.
_LEAST_PATIENCE, _PATIENCE = 1.0, 3.0
# After this many failed tasks no more are sent.
_MOST_FAILURES = 8

Task = TypeVar("Task")
Result = TypeVar("Result")


class Deadline(NamedTuple):
    """A solve's limits in a form that pickles. `at` is on the wall clock, which machines share.

    The interrupt reaches the tasks that run in threads of this process.
    """

    at: float
    interrupt: Interrupt
    threads: int | None
    milp_solver: str

    def imposed_on(self, context: Context | None = None) -> Context:
        """A worker's context, or a new one, under these limits."""
        context = context or Context()
        context.deadline, context.interrupt = time.monotonic() + self.at - time.time(), self.interrupt
        context.threads, context.milp_solver = self.threads, self.milp_solver
        return context


@dataclass(eq=False)
class Delivery(Generic[Task, Result]):
    """A task, with its result or with None if it failed or is overdue.

    An overdue task is delivered again if it does return, and then `is_late`.
    """

    task: Task
    sent_at: float
    result: Result | None = None
    is_late: bool = False


class Workers(Generic[Task, Result]):
    """Keeps up to `depth` tasks for each worker on an executor. The caller does what they leave undone."""

    def __init__(
        self, executor: Executor, function: Callable[[Task], Result], context: Context, depth: int = 1
    ) -> None:
        self._executor, self._function, self._context = executor, function, context
        self._slots, self._interrupt = depth * _worker_count(executor), Interrupt()
        self._sent: dict[Future[Result], Delivery[Task, Result]] = {}
        self._patience, self._failures, self._overdue = _LEAST_PATIENCE, 0, 0
        self.has_returned = False

    @property
    def limits(self) -> Deadline:
        """What a task has to keep to. Raises Stopped if there is no time left."""
        context = self._context
        return Deadline(
            time.time() + context.remaining(), self._interrupt, context.threads, context.milp_solver
        )

    @property
    def free(self) -> int:
        """How many more tasks can be sent."""
        return self._slots - len(self._sent) if self._failures < _MOST_FAILURES else 0

    @property
    def awaited(self) -> list[Task]:
        """The tasks that were sent, and have not been delivered."""
        return [delivery.task for delivery in self._sent.values() if not delivery.is_late]

    def send(self, task: Task) -> None:
        """Hand a task to the executor."""
        sent_at = time.monotonic()
        try:
            future = self._executor.submit(partial(_perform, self._function), task)
        except Exception as error:  # whatever an executor raises, the solve can go on without it
            future = Future()
            future.set_exception(error)
        self._sent[future] = Delivery(task, sent_at)

    def collect(self, waiting: bool) -> list[Delivery[Task, Result]]:
        """What has returned, failed or become overdue. With `waiting`, after a short wait for the first."""
        if waiting:
            wait(self._sent, _POLL_SECONDS, FIRST_COMPLETED)
        now, deliveries = time.monotonic(), []
        for future, delivery in list(self._sent.items()):
            if future.done():
                del self._sent[future]
                delivery.result = self._result(future, now - delivery.sent_at)
                deliveries.append(delivery)
            elif not delivery.is_late and now > delivery.sent_at + self._patience:
                self._sent[future] = Delivery(delivery.task, delivery.sent_at, is_late=True)
                deliveries.append(delivery)
                self._overdue += 1
                if self._overdue == 1:
                    self._context.log("A task of the executor is overdue, so its work is taken back.")
        return deliveries

    def close(self) -> list[Delivery[Task, Result]]:
        """Stop the tasks, and deliver them all."""
        self._interrupt.at = time.monotonic()
        wait([future for future in self._sent if not future.cancel()], _WIND_DOWN_SECONDS)
        for future, delivery in self._sent.items():
            if future.done() and not future.cancelled() and not future.exception():
                delivery.result, self.has_returned = future.result(), True
        if self._overdue and not self.has_returned:
            logger.warning("The executor returned none of its tasks, so this process did the work alone.")
        deliveries, self._sent, self._overdue = list(self._sent.values()), {}, 0
        return deliveries

    def _result(self, future: Future[Result], seconds: float) -> Result | None:
        error = "cancelled" if future.cancelled() else future.exception()
        if error is None:
            self._patience, self.has_returned = max(self._patience, _PATIENCE * seconds), True
            return future.result()
        self._failures += 1
        if self._failures == 1:
            logger.warning("The executor failed (%r), so this process alone does what is lost.", error)
        return None


@releasing_highs()
def _perform(function: Callable[[Task], Result], task: Task) -> Result:
    """The executor is the user's, whose own tasks may run HiGHS next."""
    return function(task)


def _worker_count(executor: Executor) -> int:
    """How many tasks the executor runs at once, as far as it tells."""
    threads = 0
    with suppress(Exception):  # only Dask has a client, and it may be closed
        threads = sum(executor._client.nthreads().values())  # type: ignore[attr-defined]
    return int(threads or getattr(executor, "_max_workers", 0) or os.cpu_count() or 1)
