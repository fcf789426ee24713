"""Jobs on an executor, which may lose them, or never start or end them."""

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
from pyomo_lbp.engines.pool import LocalPool

logger = logging.getLogger("pyomo.lbp")

_POLL_SECONDS = 0.05
# How long to wait for running jobs to stop. Those in other processes cannot be told to.
_WIND_DOWN_SECONDS = 0.03
# A job is overdue after this long, and this many times what the slowest one took. Less would have more
# work done twice, and more would wait longer for a worker that is gone.
_LEAST_PATIENCE, _PATIENCE = 1.0, 3.0
# After this many failed jobs no more are sent.
_MOST_FAILURES = 8

Job = TypeVar("Job")
Returned = TypeVar("Returned")


class Deadline(NamedTuple):
    """A solve's limits in a form that pickles. `at` is on the wall clock, which machines share.

    The interrupt reaches the jobs that run in threads of this process.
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
class Delivery(Generic[Job, Returned]):
    """A job, with its result or with None if it failed or is overdue.

    An overdue job is delivered again if it does return, and then `is_late`.
    """

    job: Job
    sent_at: float
    result: Returned | None = None
    is_late: bool = False


class Workers(Generic[Job, Returned]):
    """Keeps up to `depth` jobs for each worker on an executor. The caller does what they leave undone."""

    def __init__(
        self, executor: Executor, function: Callable[[Job], Returned], context: Context, depth: int = 1
    ) -> None:
        self._executor, self._function, self._context = executor, function, context
        self._slots, self._interrupt = depth * worker_count(executor), Interrupt()
        self._sent: dict[Future[Returned], Delivery[Job, Returned]] = {}
        self._patience, self._failures, self._overdue = _LEAST_PATIENCE, 0, 0
        self.has_returned = False

    @property
    def deadline(self) -> Deadline:
        """What a job has to keep to. Raises Stopped if there is no time left."""
        context = self._context
        return Deadline(
            time.time() + context.remaining(), self._interrupt, context.threads, context.milp_solver
        )

    @property
    def free(self) -> int:
        """How many more jobs can be sent."""
        return self._slots - len(self._sent) if self._failures < _MOST_FAILURES else 0

    @property
    def awaited(self) -> list[Job]:
        """The jobs that were sent, and have not been delivered."""
        return [delivery.job for delivery in self._sent.values() if not delivery.is_late]

    def send(self, job: Job) -> None:
        """Hand a job to the executor."""
        sent_at = time.monotonic()
        try:
            future = self._executor.submit(partial(_perform, self._function), job)
        except Exception as error:  # whatever an executor raises, the solve can go on without it
            future = Future()
            future.set_exception(error)
        self._sent[future] = Delivery(job, sent_at)

    def collect(self, waiting: bool) -> list[Delivery[Job, Returned]]:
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
                self._sent[future] = Delivery(delivery.job, delivery.sent_at, is_late=True)
                deliveries.append(delivery)
                self._overdue += 1
                if self._overdue == 1 and self.has_returned:
                    self._context.log("A job of the executor is overdue, so its work is taken back.")
        return deliveries

    def close(self) -> list[Delivery[Job, Returned]]:
        """Stop the jobs, and deliver them all."""
        self._interrupt.at = time.monotonic()
        wait([future for future in self._sent if not future.cancel()], _WIND_DOWN_SECONDS)
        for future, delivery in self._sent.items():
            if future.done() and not future.cancelled() and not future.exception():
                delivery.result, self.has_returned = future.result(), True
        # A pool of our own may only have been starting.
        if self._overdue and not self.has_returned and not isinstance(self._executor, LocalPool):
            logger.warning("The executor returned none of its jobs, so this process did the work alone.")
        deliveries, self._sent, self._overdue = list(self._sent.values()), {}, 0
        return deliveries

    def _result(self, future: Future[Returned], seconds: float) -> Returned | None:
        error = "cancelled" if future.cancelled() else future.exception()
        if error is None:
            self._patience, self.has_returned = max(self._patience, _PATIENCE * seconds), True
            return future.result()
        self._failures += 1
        if self._failures == 1:
            logger.warning("The executor failed (%r), so this process alone does what is lost.", error)
        return None


@releasing_highs()
def _perform(function: Callable[[Job], Returned], job: Job) -> Returned:
    """The executor is the user's, whose own jobs may run HiGHS next."""
    return function(job)


def worker_count(executor: Executor) -> int:
    """How many jobs the executor runs at once, as far as it tells."""
    threads = 0
    with suppress(Exception):  # only Dask has a client, and it may be closed
        threads = sum(executor._client.nthreads().values())  # type: ignore[attr-defined]
    return int(threads or getattr(executor, "_max_workers", 0) or os.cpu_count() or 1)
