"""Further starts of the local method, each a function of its own seed alone."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator
from concurrent.futures import Executor, Future, wait
from dataclasses import dataclass, field

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.equilibrium.priced import polyhedra_of
from pyomo_lbp.algorithms.frame.face import Face
from pyomo_lbp.algorithms.frame.incumbent import Incumbent
from pyomo_lbp.algorithms.frame.verdict import Proved, Verdict
from pyomo_lbp.algorithms.heuristics.random_starts import random_face
from pyomo_lbp.algorithms.local.degenerate import try_local_optimum
from pyomo_lbp.errors import NumericalError, OptionError
from pyomo_lbp.lp.context import Context, Stopped
from pyomo_lbp.lp.interface import Backend
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.pairs import Pairs

_POLL_SECONDS = 0.05
# How long to wait for running starts to stop. Those in other processes cannot be told to.
_WIND_DOWN_SECONDS = 0.2

# One start: it offers the incumbent what it finds from a point of Z. It has to pickle.
Start = Callable[[Polyhedra, Incumbent, Floats, np.random.Generator], None]


@dataclass(frozen=True, eq=False)
class _Task:
    """What every start needs. The deadline is on the wall clock, which other machines share.

    Interrupting `switch` stops the starts that run in threads of this process.
    """

    start: Start
    program: BilevelProgram
    pairs: Pairs
    backend: Backend
    point: Floats
    seed: int
    deadline: float
    switch: Context = field(default_factory=Context)


@dataclass(frozen=True, eq=False)
class Attempt:
    """How one start ended: its best face, what is proved of that or of the problem, and the work it took."""

    face: Face | None
    verdict: Verdict | None
    context: Context


def descend_from_random_face(
    polyhedra: Polyhedra, own: Incumbent, point: Floats, random: np.random.Generator
) -> None:
    """The start for a continuous leader."""
    if own.offer(random_face(polyhedra, point, random), "face"):
        try_local_optimum(polyhedra, own)


def further_starts(
    polyhedra: Polyhedra, start: Start, point: Floats, count: int, seed: int, executor: Executor | None
) -> Generator[Attempt, None, None]:
    """The results of `count` random starts, in the order of their seeds whatever the executor."""
    context = polyhedra.context
    deadline = time.time() + context.deadline - time.monotonic()
    task = _Task(start, polyhedra.program, polyhedra.pairs, polyhedra.backend, point, seed, deadline)
    if executor is None:
        for number in range(count):
            context.remaining()
            yield _attempt(task, number, context)
        return
    futures: list[Future[Attempt]] = []
    try:
        futures.extend(executor.submit(_attempt, task, number) for number in range(count))
        for position, future in enumerate(futures):
            while not wait([future], _POLL_SECONDS).done:
                if context.interrupted or time.monotonic() > context.deadline + 2 * _POLL_SECONDS:
                    yield from (_counted(late, context) for late in futures[position:] if late.done())
                    raise Stopped
            yield _counted(future, context)
    except (RuntimeError, TypeError, OSError) as error:
        raise OptionError(f"The executor could not run a start: {error}") from error
    finally:
        task.switch.interrupted = True
        wait([future for future in futures if not future.cancel()], _WIND_DOWN_SECONDS)


def _counted(future: Future[Attempt], context: Context) -> Attempt:
    attempt = future.result()
    context.add(attempt.context)
    return attempt


def _attempt(task: _Task, number: int, context: Context | None = None) -> Attempt:
    if context is None:
        context = Context(time.monotonic() + task.deadline - time.time(), parent=task.switch)
    polyhedra = polyhedra_of(task.program, task.pairs, task.backend, context)
    own = Incumbent(task.program.margin)
    try:
        task.start(polyhedra, own, task.point, np.random.default_rng([task.seed, number]))
    except Proved as proved:
        own.verdict = proved.verdict
    except KeyboardInterrupt:  # a terminal sends Ctrl-C to worker processes too
        context.interrupted = True
    except (Stopped, NumericalError):
        pass
    return Attempt(own.face if own.faces else None, own.verdict, context)
