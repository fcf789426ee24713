"""Moves along one of the leader's variables, as in the pattern search of Hooke and Jeeves (1961)."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.improvement.cheap import FARTHEST, cheap_decisions
from pyomo_lbp.algorithms.improvement.search import Turns
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Steps
from pyomo_lbp.program.arrays import Floats

# A first step is this share of the range. One that has shrunk to the second share starts again at random.
_FIRST_STEP, _LEAST_STEP = 0.1, 1e-4
# A row this near its side, as a share of that, binds. So many of the moves keep such a row as it is.
_BINDING, _TRADES = 1e-6, 0.7
# The work of a move apart from its answers.
_TICKS = 300


class CoordinateSearch:
    """Each variable has a step, which doubles after a gain and halves after a failure either way.

    Before it halves, the lowest point of the parabola through the three costs is tried. Another variable
    makes up for the move in a row on the decisions alone, where that would break, and mostly where it binds.
    `cost_of` evaluates a decision. `x` is the best, and costs `value`.
    """

    def __init__(self, parametric: ParametricLp, cost_of: Callable[[Floats], float]) -> None:
        program, held = parametric.program, parametric.held
        self._parametric, self._cost_of, self._random = parametric, cost_of, np.random.default_rng(0)
        idle, self._integer = np.clip(0.0, program.lower[held], program.upper[held]), program.integer[held]
        self._lower, self._upper = np.clip(
            [program.lower[held], program.upper[held]], idle - FARTHEST, idle + FARTHEST
        )
        self.movable = np.flatnonzero(self._lower < self._upper)
        self.x: Floats = np.zeros(len(held))
        self.value = math.inf
        # Each step as a share of the range, with the sign that is tried first.
        self._steps = np.full(len(held), _FIRST_STEP)
        self._turns: list[int] = []

    def start_from(self, x: Floats, value: float) -> None:
        """Go on from a decision that was found elsewhere."""
        self.x, self.value = x, value

    def advance(self) -> None:
        """Try the next variable."""
        self._turns = self._turns or self._random.permutation(self.movable).tolist()
        j = self._turns.pop()
        step, width = self._steps[j], self._upper[j] - self._lower[j]
        if width >= FARTHEST:
            width = 2 * np.abs(self.x).max(initial=1.0)
        costs, luck = [], self._random.random(2)
        for share in (step, -step):
            costs.append(self._try(self._moved(j, share * width, luck)))
            if costs[-1] < 0:
                self._steps[j] = np.clip(2 * share, -1.0, 1.0)
                return
        if 0 < sum(costs) < math.inf and not self._integer[j]:
            self._try(self._moved(j, step * width * (costs[1] - costs[0]) / (2 * sum(costs)), luck))
        is_short = abs(step) < _LEAST_STEP or (self._integer[j] and abs(step) * width <= 1)
        self._steps[j] = self._random.uniform(-1, 1) if is_short else step / 2

    def _try(self, x: Floats | None) -> float:
        """By how much a decision is dearer than the best. It is taken if it is cheaper."""
        value, before = math.inf if x is None else self._cost_of(x), self.value
        if x is not None and value < before:
            self.x, self.value = x, value
        return value - before if value < math.inf else math.inf

    def _moved(self, j: int, step: float, luck: Floats) -> Floats | None:
        """`luck` has the random numbers, so that a move and its reverse trade with the same variable."""
        x, parametric = self._shifted(self.x, j, step), self._parametric
        rows, limits = parametric.own_rows, parametric.own_limits
        overdraft, is_kept = rows @ x - limits, parametric.overdraft(x) > 0
        if not is_kept.any() and luck[0] < _TRADES:
            near = _BINDING * (1 + np.abs(limits))
            is_kept = (rows @ self.x - limits >= -near) & (overdraft < -near)
        for row in np.flatnonzero(is_kept)[:1]:
            entries = slice(*rows.indptr[row : row + 2])
            others, needed = rows.indices[entries], -overdraft[row] / rows.data[entries]
            reached = x[others] + needed
            is_able = (others != j) & (self._lower[others] <= reached) & (reached <= self._upper[others])
            if is_able.any():
                k = np.flatnonzero(is_able)[int(luck[1] * np.count_nonzero(is_able))]
                x = self._shifted(x, others[k], needed[k])
            elif overdraft[row] > 0:  # the variable itself goes back to where the row binds
                x = self._shifted(x, j, needed[np.argmax(others == j)])
        return x if parametric.admits(x) and (x != self.x).any() else None

    def _shifted(self, x: Floats, j: int, step: float) -> Floats:
        x = x.copy()
        if self._integer[j]:
            step = math.copysign(math.ceil(abs(step) - 1e-9), step)
        x[j] = min(max(x[j] + step, self._lower[j]), self._upper[j])
        return x


def along_one_variable(solver: Solver, offer: Callable[[Solver, Floats], object] | None = None) -> Turns:
    """The move for any kind, which first tries the cheap decisions. Without `offer`, the kind's is used."""
    program, incumbent = solver.program, solver.incumbent
    decisions = ParametricLp(program, solver.decision)

    def cost_of(x: Floats) -> float:
        before = incumbent.value
        (offer or solver.kind.offer_decision)(
            solver, program.digits.spelt(decisions.point(x, np.zeros(len(decisions.free))))
        )
        return incumbent.value if incumbent.value < before else math.inf

    def try_cheap() -> Steps[None]:
        for x in cheap_decisions(decisions, solver.context):
            cost_of(x)
            yield None

    def advance() -> Steps[None]:
        solver.context.remaining()
        solver.context.ticks += _TICKS
        if incumbent.faces:
            search.start_from(incumbent.face.solution.primal[decisions.held], incumbent.value)
            search.advance()
        yield None

    search = CoordinateSearch(decisions, cost_of)
    if incumbent.value == math.inf or solver.has_integers:
        yield try_cheap()
    while len(search.movable):
        yield advance()
