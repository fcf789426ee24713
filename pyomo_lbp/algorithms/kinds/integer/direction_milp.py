"""Points and a proof for integer followers, from the relaxation with its disjunctions exact."""

from __future__ import annotations

import itertools
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.kinds.integer.value_function import ValueFunction
from pyomo_lbp.algorithms.kinds.linear.leader_milp import relaxation_formulation
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.scheduling.formulation import Formulation, find_point, proved_bound
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Steps, completed
from pyomo_lbp.engines.milp import Ending, MilpOptions, MixedIntegerSolution
from pyomo_lbp.engines.milp_run import MilpRun
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.milp import MixedIntegerProgram

# The first MILP is due after these ticks of the search. With fewer disjunctions for each integer than the
# second number it is little more than the relaxation, and each waits so many times as long.
_FIRST_TICKS, _FEWEST_DISJUNCTIONS, _LATER = 3e5, 0.3, 30
# After a MILP the search gets this share of its ticks, and so many times more for each without a gain.
_WAIT, _BACK_OFF = 0.2, 1.25
# A MILP ends after so many nodes, or at this gap. The followers then answer so many of its points.
_NODES, _GAP, _POINTS = 30, 1e-3, 4
# Without a point, the plain relaxation is solved first, to this gap.
_FIRST_GAP = 0.3
# One MILP in so many is whole. The others free a share of the linking columns, and hold the rest.
_PERIOD, _FREED = 4, 0.5


class DirectionMilps:
    """Helps the search of a `handler`. Each point of a MILP gives a decision, and further disjunctions.

    Once a MILP's bound comes close to the best point, it is solved as a proof.
    """

    def __init__(self, solver: Solver, handler: ValueFunction) -> None:
        self._solver, self._handler, self._random = solver, handler, np.random.default_rng(0)
        self.share, self._is_close = Share(solver.context, 1.0), False

    def steps(self) -> Steps[None]:
        """One MILP each."""
        solver, improvements, incumbent = self._solver, self._handler.improvements, self._solver.incumbent
        is_rich = improvements.choices >= _FEWEST_DISJUNCTIONS * len(solver.program.follower_integers)
        delay, wait = 1 if is_rich else _LATER, _WAIT
        self.share.spent = delay * _FIRST_TICKS
        yield None
        for turn in itertools.count(1):
            before, started = incumbent.value, solver.context.ticks
            with suppress(NumericalError):
                self._find_points(turn)
                if self._is_close and solver.seeks_proof:
                    self._prove()
            wait = _WAIT if incumbent.value < before else wait * _BACK_OFF
            self.share.spent += delay * wait * (solver.context.ticks - started)
            yield None

    def _find_points(self, turn: int) -> None:
        solver, improvements, incumbent = self._solver, self._handler.improvements, self._solver.incumbent
        self._is_close = False
        if turn == 1:
            improvements.add_swaps()
            if not incumbent.faces:
                formulation = relaxation_formulation(solver)._replace(offer=self._handler.learn_from)
                find_point(formulation, incumbent, solver.context, _FIRST_GAP)
        elif turn % _PERIOD == 2 or not incumbent.faces:
            self._solve_whole(improvements.milp())
        else:
            self._solve(self._near_best(improvements.milp()))

    def _prove(self) -> None:
        solver, incumbent = self._solver, self._solver.incumbent
        formulation = Formulation(self._handler.improvements.milp(), 0.0, self._handler.learn_from, True)
        incumbent.raise_bound(
            completed(proved_bound(formulation, incumbent, solver.program, solver.context, 0.0))
        )

    def _solve_whole(self, milp: MixedIntegerProgram) -> None:
        incumbent = self._solver.incumbent
        found = self._solve(milp)
        if found.ending in (Ending.SOLVED, Ending.STOPPED):
            incumbent.report_milp_bound(max(found.bound, incumbent.milp_bound))
        self._is_close = bool(incumbent.faces) and found.bound >= incumbent.value - _GAP * abs(
            incumbent.value
        )

    def _near_best(self, milp: MixedIntegerProgram) -> MixedIntegerProgram:
        program, best = self._solver.program, self._solver.incumbent.face.solution.primal
        links = np.flatnonzero(program.linking)
        held = links[self._random.random(len(links)) > _FREED]
        lower, upper = milp.lower.copy(), milp.upper.copy()
        lower[held] = upper[held] = best[held]
        return replace(milp, lower=lower, upper=upper)

    def _solve(self, milp: MixedIntegerProgram) -> MixedIntegerSolution:
        context, points = self._solver.context, list[Floats]()

        with MilpRun(milp, context, MilpOptions(nodes=_NODES, gap=_GAP)) as run:
            for step in run.steps():
                if step.point is not None and not (points and points[-1] is step.point):
                    points.append(step.point)
        found = run.solution()
        points += [] if found.point is None else [found.point]
        with context.overtime(0.3):  # a point that was found at the limit is still worth its response
            for z in points[::-1][: 1 if context.is_up else _POINTS]:
                with suppress(NumericalError):
                    self._handler.learn_from(z)
        context.remaining()
        return found
