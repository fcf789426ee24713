"""The solves within the solve: each part at prices on its links, within a box of the joining columns."""

from __future__ import annotations

import math
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.composite.joined.split import Split
from pyomo_lbp.algorithms.composite.subsolve import Subsolve
from pyomo_lbp.algorithms.kinds.table import kind_of
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.scheduling.solver import Settings, Solver, SteppedMethod
from pyomo_lbp.algorithms.scheduling.task import Steps, completed
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.ordered import results_in_order
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import ROUNDING, Floats, with_data, without_traces
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.reformulations.base import Extension

# A solve gets so many LPs at first, and so many times more after each round in which one was cut short.
_FIRST_LPS, _GROWTH = 400, 1.5


class Priced(NamedTuple):
    """A proved bound on a part's cost at some prices, and its best point if it has one."""

    bound: float
    point: Floats | None = None
    is_cut_short: bool = False


class Pricing:
    """`believed` counts the MILPs whose word its bounds rest on."""

    def __init__(self, split: Split, method: SteppedMethod, solver: Solver) -> None:
        self._split, self._method, self._solver = split, method, solver
        self._lps, self.believed = float(_FIRST_LPS), 0

    def at(self, multipliers: Floats, box: Floats) -> Steps[list[Priced]]:
        """One result for each part. It ends early at a part that has no point in the box."""
        solver, parts, context = self._solver, self._split.parts, self._solver.context

        def job(number: int) -> _Job:
            part = parts[number]
            sizes = with_data(part.links, np.abs(part.links.data)) @ np.abs(multipliers)
            cost = without_traces(part.program.cost - part.links @ multipliers, sizes)
            lower, upper = part.program.lower.copy(), part.program.upper.copy()
            lower[part.copies], upper[part.copies] = box[:, part.copied]
            program = replace(part.program, cost=cost, lower=lower, upper=upper)
            return _Job(self._method, program, Settings(solver.backend), self._lps)

        found, believed = list[Priced](), context.believed
        with closing(results_in_order(_solved, job, len(parts), solver.executor, context)) as results:
            for _, priced in results:
                self.believed, context.believed = self.believed + context.believed - believed, believed
                context.remaining()
                found.append(priced)
                if priced.bound == math.inf:
                    break
                yield None
                believed = context.believed
        if any(priced.is_cut_short for priced in found):
            self._lps *= _GROWTH
        return found


class _Job(NamedTuple):
    method: SteppedMethod
    program: BilevelProgram
    settings: Settings
    lps: float


def _solved(job: _Job, context: Context) -> Priced:
    program, verdict = job.program, None
    caller = Solver(program, kind_of(program), job.settings, context, Incumbent(program.margin))
    inner = Subsolve(caller, Extension(program, program))
    with suppress(Stopped, NumericalError, KeyboardInterrupt), context.allowing(job.lps):
        verdict = completed(inner.steps(job.method))
    bound, point = inner.bound, inner.point
    if math.isfinite(bound):
        terms = 0.0 if point is None else float(np.abs(program.cost) @ np.abs(point))
        resolution = caller.incumbent.resolution * (abs(bound) + program.least_size)
        bound -= max(program.margin(bound), resolution) + ROUNDING * terms
    return Priced(bound, point, verdict is None)
