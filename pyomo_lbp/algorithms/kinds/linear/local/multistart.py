"""Further starts of the local method, each a function of its own seed alone."""

from __future__ import annotations

from collections.abc import Callable, Generator
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.kinds.linear.local.degenerate import try_local_optimum
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import NoOptimum, Verdict
from pyomo_lbp.engines.context import Context, Stopped, Work
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.engines.workers import Deadline, Delivery, Workers
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.pairs import Pairs

# One start: it offers the incumbent what it finds from a point of Z. It has to pickle.
Start = Callable[[Polyhedra, Incumbent, Floats, np.random.Generator], None]


@dataclass(frozen=True, eq=False)
class _Job:
    """The start with the given `number`. Only one for a worker has a `deadline`."""

    start: Start
    polyhedra: type[Polyhedra]
    program: BilevelProgram
    pairs: Pairs
    backend: Backend
    point: Floats
    seed: int
    number: int = 0
    deadline: Deadline | None = None


@dataclass(frozen=True, eq=False)
class Attempt:
    """How one start ended: its best face, what is proved of that or of the problem, and a worker's work."""

    face: Face | None
    verdict: Verdict | None
    work: Work = Work()  # noqa: RUF009 (immutable)


def descend_from_random_face(
    polyhedra: Polyhedra, own: Incumbent, point: Floats, random: np.random.Generator
) -> None:
    """The start for a continuous leader."""
    if own.offer(polyhedra.random_face(point, random), "face"):
        try_local_optimum(polyhedra, own)


def further_starts(
    polyhedra: Polyhedra, start: Start, point: Floats, count: int, seed: int, executor: Executor | None
) -> Generator[Attempt, None, None]:
    """The results of `count` random starts, in the order of their seeds whatever the executor."""
    context = polyhedra.context
    job = _Job(start, type(polyhedra), polyhedra.program, polyhedra.pairs, polyhedra.backend, point, seed)
    if executor is None:
        for number in range(count):
            context.remaining()
            yield _attempt(replace(job, number=number), context)
        return
    # A second job waits at each worker, so that none is idle while a result travels.
    workers, sent = Workers(executor, _work, context, depth=2), 0
    done: dict[int, Attempt] = {}

    def keep(deliveries: list[Delivery[_Job, Attempt]]) -> None:
        for delivery in deliveries:
            if delivery.result and delivery.job.number >= number:
                done.setdefault(delivery.job.number, delivery.result)  # one that was done twice counts once

    try:
        for number in range(count):
            sent = max(sent, number)
            keep(workers.collect(waiting=False))
            while number not in done and not context.is_up:
                with suppress(Stopped):
                    while workers.free and sent < count:
                        workers.send(replace(job, number=sent, deadline=workers.deadline))
                        sent += 1
                # This process never waits. It takes the next start, or else the last one that is still away.
                own = sent if sent < count else max(k for k in range(number, count) if k not in done)
                if not any(away.number == number for away in workers.awaited):
                    own = number
                sent = max(sent, own + 1)
                done[own] = _attempt(replace(job, number=own), context)
                keep(workers.collect(waiting=False))
            if number not in done:
                keep(workers.close())
                yield from (_counted(done[late], context) for late in sorted(done) if late >= number)
                raise Stopped
            yield _counted(done.pop(number), context)
    finally:
        workers.close()


def _counted(attempt: Attempt, context: Context) -> Attempt:
    context.add(attempt.work)
    return attempt


def _work(job: _Job) -> Attempt:
    assert job.deadline is not None
    context = job.deadline.imposed_on()
    return replace(_attempt(job, context), work=context.work)


def _attempt(job: _Job, context: Context) -> Attempt:
    polyhedra = job.polyhedra(job.program, job.backend, context, job.pairs)
    own = Incumbent(job.program.margin)
    try:
        job.start(polyhedra, own, job.point, np.random.default_rng([job.seed, job.number]))
    except NoOptimum as proved:
        own.verdict = proved.verdict
    except KeyboardInterrupt:  # a terminal sends Ctrl-C to worker processes too
        context.stop()
    except (Stopped, NumericalError):
        pass
    return Attempt(own.face if own.faces else None, own.verdict)
