"""An LP that falls into two halves which share no row."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.lp.certificates import Accuracy, Solution
from pyomo_lbp.lp.checked import LOOSE_BOUND, LinearProgram
from pyomo_lbp.program.arrays import ROUNDING, Floats, Mask, Matrix

Way = Callable[[LinearProgram, Floats, Floats, Floats], Solution]


class HalvedProgram(LinearProgram):
    """A half is solved again only if its data has changed. `first` marks the first one's columns and rows.

    `accuracies` has that of the first half, and that of the second and of the whole.
    """

    def __init__(
        self,
        matrix: Matrix,
        first: Mask,
        backend: Backend,
        context: Context,
        accuracies: tuple[Accuracy, Accuracy],
        margin: Callable[[float], float],
    ) -> None:
        super().__init__(matrix, backend, context, accuracies[1], margin)
        n = matrix.shape[1]
        self._members = [np.flatnonzero(first), np.flatnonzero(~first)]
        self._columns = [members[members < n] for members in self._members]
        self._halves = [
            LinearProgram(matrix[members[len(columns) :] - n][:, columns], backend, context, accuracy)
            for members, columns, accuracy in zip(self._members, self._columns, accuracies, strict=True)
        ]
        self._last: dict[int, tuple[Way, list[Floats], Solution]] = {}

    def solve(self, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        found = self._by_halves(LinearProgram.solve, cost, lower, upper)
        return found if self._is_tight(found, cost, 0.0) else super().solve(cost, lower, upper)

    def find_point(self, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        return self._by_halves(LinearProgram.find_point, cost, lower, upper)

    def find_bound(self, cost: Floats, lower: Floats, upper: Floats, cutoff: float = math.inf) -> Solution:
        found = self._by_halves(LinearProgram.find_bound, cost, lower, upper)
        if found.bound >= cutoff or self._is_tight(found, cost, LOOSE_BOUND):
            return found
        return super().find_bound(cost, lower, upper, cutoff)

    def guess(self, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        return self._by_halves(LinearProgram.guess, cost, lower, upper)

    def guess_half(self, number: int, cost: Floats, lower: Floats, upper: Floats) -> Solution:
        """As `guess`, with zeros for the other half."""
        return self._by_halves(LinearProgram.guess, cost, lower, upper, (number,))

    def basis(self) -> object:
        return [half.basis() for half in self._halves]

    def restart(self, basis: Any) -> None:
        for half, own in zip(self._halves, basis or (None, None), strict=True):
            half.restart(own)

    def forget_basis(self) -> None:
        for half in self._halves:
            half.forget_basis()

    def expect_restarts(self) -> None:
        for half in self._halves:
            half.expect_restarts()

    def _is_tight(self, found: Solution, cost: Floats, share: float) -> bool:
        """Each half is solved to its own size, which is too coarse where the halves cancel or one is huge."""
        if not found.optimal:
            return True
        rounding = ROUNDING * (np.abs(cost) @ np.abs(found.primal[: len(cost)]))
        allowed = max(self._margin(found.value), share * abs(found.value))
        return bool(abs(found.value - found.bound) + rounding <= allowed)

    def _by_halves(
        self, way: Way, cost: Floats, lower: Floats, upper: Floats, numbers: tuple[int, ...] = (0, 1)
    ) -> Solution:
        whole = Solution(0.0, np.zeros(len(lower)), np.zeros(len(lower)), 0.0)
        for number in numbers:
            members = self._members[number]
            data = [cost[self._columns[number]], lower[members], upper[members]]
            last = self._last.get(number)
            if last is None or last[0] is not way or not all(map(np.array_equal, last[1], data)):
                last = self._last[number] = way, data, way(self._halves[number], *data)
            half = last[2]
            if half.value == math.inf:
                return half
            whole.value += half.value
            whole.bound += half.bound
            if half.optimal:
                whole.primal[members] = half.primal
                whole.dual[members] = half.dual if len(half.dual) else 0.0
        return whole if whole.optimal else Solution(whole.value)
