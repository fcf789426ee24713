"""Further starts of the local method, each a function of its own seed alone."""

from __future__ import annotations

from collections.abc import Callable, Generator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.kinds.linear.local.degenerate import try_local_optimum
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import NoOptimum, Verdict
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.engines.ordered import results_in_order
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.pairs import Pairs

# One start: it offers the incumbent what it finds from a point of Z. It has to pickle.
Start = Callable[[Polyhedra, Incumbent, Floats, np.random.Generator], None]


@dataclass(frozen=True, eq=False)
class _Job:
    """The start with the given `number`."""

    start: Start
    polyhedra: type[Polyhedra]
    program: BilevelProgram
    pairs: Pairs
    backend: Backend
    point: Floats
    seed: int
    number: int = 0


@dataclass(frozen=True, eq=False)
class Attempt:
    """How one start ended: its best face, and what is proved of that or of the problem."""

    face: Face | None
    verdict: Verdict | None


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
    job = _Job(start, type(polyhedra), polyhedra.program, polyhedra.pairs, polyhedra.backend, point, seed)
    results = results_in_order(_attempt, lambda k: replace(job, number=k), count, executor, polyhedra.context)
    with closing(results):
        yield from (attempt for _, attempt in results)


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
