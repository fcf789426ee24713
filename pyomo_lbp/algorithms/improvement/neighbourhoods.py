"""Large neighbourhood search (Shaw, 1998): a MILP solver sets some of the leader's integers anew.

The MILP only has to resemble the program, since each of its decisions is answered afresh. It may be a
relaxation, or have a guessed M.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.improvement.search import Move, Turns
from pyomo_lbp.algorithms.scheduling.formulation import Formulation, followed
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Steps
from pyomo_lbp.engines.milp import Emphasis, Ending, MilpOptions
from pyomo_lbp.engines.milp_run import MilpRun
from pyomo_lbp.program.arrays import Floats, Indices

# Whole MILPs get this share of the ticks. Once there is a point, the first waits until it has earned so many.
_WHOLE_SHARE, _FIRST_DEBT = 0.5, 2e5
# The ticks for a neighbourhood, and for the first whole MILP. Each later one gets so many times more.
_PART_TICKS, _WHOLE_TICKS, _LONGER = 2.5e5, 1.2e6, 1.5
# A MILP ends at this gap, or at the second while there is no point.
_GAP, _FIRST_GAP = 1e-4, 0.3
# The share of the integers that is free at first. It grows by this factor if a MILP is solved without a gain,
# and shrinks by it if one is not solved.
_FIRST_SHARE, _GROWTH = 0.3, 1.25
# The work of building and loading a MILP, and that for each of its entries.
_TICKS, _TICKS_PER_ENTRY = 15_000, 2.0

# A MILP whose first columns are the program's, for the number of a turn.
Surrogate = Callable[[Solver, int], Formulation]


def near_the_best(surrogate: Surrogate, has_wholes: bool = True) -> Move:
    """The move that holds most integers at the best point. With `has_wholes`, at times none."""

    def turns(solver: Solver) -> Turns:
        neighbourhoods = _Neighbourhoods(solver, surrogate, has_wholes)
        return (neighbourhoods.turn(number) for number in itertools.count())

    return turns


class _Neighbourhoods:
    def __init__(self, solver: Solver, surrogate: Surrogate, has_wholes: bool) -> None:
        self._solver, self._surrogate, self._random = solver, surrogate, np.random.default_rng(0)
        program = solver.program
        self._integers = np.flatnonzero(program.integer & program.decided & program.moves)
        self._shares, self._wholes, self._has_wholes = [_FIRST_SHARE, _FIRST_SHARE], 0, has_wholes
        # The ticks that the whole MILPs may still take. The others go first, as they are the quicker.
        self._credit = -_FIRST_DEBT

    def turn(self, number: int) -> Steps[None]:
        solver, incumbent = self._solver, self._solver.incumbent
        has_parts = bool(incumbent.faces) and len(self._integers) > 0
        if self._has_wholes and (self._credit >= 0 or not has_parts):
            yield from self._solve_whole()
        elif has_parts:
            yield from self._solve_part(self._surrogate(solver, number // 2), number % 2)
        else:
            solver.context.ticks += _TICKS

    def _solve_whole(self) -> Steps[None]:
        number, self._wholes = self._wholes, self._wholes + 1
        ticks = _WHOLE_TICKS * _LONGER ** min(number, 20)
        yield from self._solve(self._surrogate(self._solver, number), ticks, _WHOLE_SHARE - 1)

    def _solve_part(self, formulation: Formulation, way: int) -> Steps[None]:
        incumbent, before = self._solver.incumbent, self._solver.incumbent.value
        milp, best = formulation.milp, incumbent.face.solution.primal
        held = self._held(best, way)
        lower, upper = milp.lower.copy(), milp.upper.copy()
        lower[held] = upper[held] = np.rint(best[held])
        ending = yield from self._solve(
            formulation._replace(milp=replace(milp, lower=lower, upper=upper)), _PART_TICKS, _WHOLE_SHARE
        )
        if incumbent.value == before:
            self._shares[way] = min(
                self._shares[way] * _GROWTH ** (-1 if ending is Ending.STOPPED else 1), 1.0
            )

    def _held(self, best: Floats, way: int) -> Indices:
        """Any of the integers, or else only some of the few that are in use, such as the arcs of a tour."""
        integers = self._integers
        if way:
            is_raised = best[integers] > self._solver.program.lower[integers] + 0.5
            integers = integers[is_raised if 2 * np.count_nonzero(is_raised) <= len(integers) else ~is_raised]
        return integers[self._random.random(len(integers)) > self._shares[way]]

    def _solve(self, formulation: Formulation, ticks: float, earns: float) -> Steps[Ending]:
        """Each of its ticks `earns` so much credit."""
        context, incumbent, program = self._solver.context, self._solver.incumbent, self._solver.program
        context.ticks += _TICKS + _TICKS_PER_ENTRY * formulation.milp.matrix.nnz
        options = MilpOptions(gap=_FIRST_GAP, seed=self._wholes)
        if incumbent.value < math.inf:  # the solver's own neighbourhoods take long, and are for a first point
            options = replace(options, emphasis=Emphasis.PROOF, gap=_GAP)
            gain = max(_GAP * abs(incumbent.value + program.constant), program.cost_step / 2)
            options = replace(options, cutoff=incumbent.cutoff - formulation.constant - gain)
        # The early points of a relaxation are seldom worth an answer.
        is_eager = formulation.has_grown is None
        run = MilpRun(formulation.milp, context, options)
        found = yield from followed(run, formulation, context, is_eager, lambda _: run.ticks > ticks)
        self._credit += earns * (_TICKS + run.ticks)
        return found.ending
