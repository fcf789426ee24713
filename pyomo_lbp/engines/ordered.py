"""Independent jobs, which this process and the workers of an executor take on together."""

from __future__ import annotations

from collections.abc import Callable, Generator
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from pyomo_lbp.engines.context import Context, Stopped, Work
from pyomo_lbp.engines.workers import Deadline, Delivery, Job, Returned, Workers


class _Order(NamedTuple):
    number: int
    job: Any
    deadline: Deadline


def results_in_order(
    function: Callable[[Job, Context], Returned],
    job_number: Callable[[int], Job],
    count: int,
    executor: Executor | None,
    context: Context,
) -> Generator[tuple[int, Returned], None, None]:
    """Yield the number and the result of each of `count` jobs, in that order whatever the executor.

    At a limit the `function` has to return what it has. Those results are yielded before Stopped is raised.
    """
    if executor is None:
        for number in range(count):
            context.remaining()
            yield number, function(job_number(number), context)
        return
    # A second job waits at each worker, so that none is idle while a result travels.
    workers, sent = Workers(executor, partial(_on_a_worker, function), context, depth=2), 0
    done: dict[int, tuple[Returned, Work]] = {}

    def keep(deliveries: list[Delivery[_Order, tuple[Returned, Work]]]) -> None:
        for delivery in deliveries:
            if delivery.result and delivery.job.number >= number:
                done.setdefault(delivery.job.number, delivery.result)  # one that was done twice counts once

    def counted(finished: int) -> tuple[int, Returned]:
        result, work = done.pop(finished)
        context.add(work)
        return finished, result

    try:
        for number in range(count):
            sent = max(sent, number)
            keep(workers.collect(waiting=False))
            while number not in done and not context.is_up:
                with suppress(Stopped):
                    while workers.free and sent < count:
                        workers.send(_Order(sent, job_number(sent), workers.deadline))
                        sent += 1
                # This process never waits. It takes the next job, or else the last one that is still away.
                own = sent if sent < count else max(k for k in range(number, count) if k not in done)
                if not any(away.number == number for away in workers.awaited):
                    own = number
                sent = max(sent, own + 1)
                done[own] = function(job_number(own), context), Work()
                keep(workers.collect(waiting=False))
            if number not in done:
                keep(workers.close())
                yield from map(counted, sorted(done))
                raise Stopped
            yield counted(number)
    finally:
        workers.close()


def _on_a_worker(function: Callable[[Job, Context], Returned], order: _Order) -> tuple[Returned, Work]:
    context = order.deadline.imposed_on()
    return function(order.job, context), context.work
