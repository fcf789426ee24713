"""A linear cut for each response, where the followers can give way to the leader's binaries.

Let y be feasible with every switch off. If it misses a side by v once that side's switch x is on, a detour of
cost M per unit mends that. So the follower pays at most c·y + the sum of M v x (Israeli and Wood, 2002;
Fischetti, Ljubić, Monaci and Sinnl, 2019). This holds with integers too, if the detours are whole. It covers
a follower whose rows are fixed, since presolve turns a binary that raises a cost into a switch with a detour.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.follower.multiplier_bounds import LpMultiplierBounds
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.milp_tree.switches import follower_parts, switches_of
from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import (
    ROUNDING,
    Floats,
    Indices,
    Matrix,
    entries_of,
    from_entries,
    joined,
    rows_of,
    sums,
    transposed,
    weighted_rows,
)
from pyomo_lbp.program.bilevel import BilevelProgram

# A response that misses a side by less than this meets it.
_MET = 1e-9


class ResponseCuts:
    """The cuts so far. Each is for one of the independent `followers`."""

    def __init__(self, parametric: ParametricLp, cost: Floats, context: Context) -> None:
        self._parametric, self._cost, self._switches = parametric, cost, switches_of(parametric)
        self._detours = LpMultiplierBounds(parametric, cost, context)
        self._limits = np.array(parametric.follower_limits(self._switches.loosest))
        self._integer, self._by_column = (
            parametric.program.integer[parametric.free],
            transposed(parametric.matrix),
        )
        part, n = follower_parts(parametric), len(cost)
        self._of_columns, self._of_switches = (
            part[:n],
            part[parametric.moving.constraint[self._switches.side]],
        )
        self.followers = np.unique(self._of_columns[cost != 0])
        self._cuts: dict[bytes, tuple[int, float, Indices, Floats]] = {}

    def __len__(self) -> int:
        return len(self._cuts)

    def has_all_detours(self) -> bool:
        """Whether every response gives a cut. If not, none may be added."""
        switches = self._switches
        return bool(switches.is_alone.all()) and all(
            self._has_detour(side) for side in switches.side.tolist()
        )

    def add(self, response: Floats) -> None:
        """Keep the cuts of a response to any decision, given its activities."""
        switches, sides, response = self._switches, self._parametric.moving, self._without_detours(response)
        missed = (switches.tightest - sides.lhs(response))[switches.side]
        losses = np.zeros(len(missed))
        for k in np.flatnonzero(missed > _MET).tolist():
            side, columns = switches.side[k : k + 1], self._detour(int(switches.side[k]))[0]
            weight = abs(sides.weight[side[0]])
            is_whole = self._integer[columns].any()
            amount = weight * math.ceil(missed[k] / weight - _MET) if is_whole else missed[k]
            losses[k] = amount * self._detours.by_detour(side)[0]
        terms = self._cost * response[: len(self._cost)]
        values = sums(self._of_columns, terms + ROUNDING * np.abs(terms), self._of_columns.max() + 1)
        for follower in self.followers.tolist():
            own = np.flatnonzero((self._of_switches == follower) & (losses > 0))
            gains = losses[own] * switches.way[own]
            cut = follower, float(values[follower] - gains @ switches.off[own]), switches.column[own], gains
            self._cuts[np.concatenate([cut[:2], *cut[2:]]).astype(np.float32).tobytes()] = cut

    def added_to(self, milp: BilevelProgram, costs: Matrix) -> BilevelProgram:
        """The cuts as rows, where `costs` has a row with the cost of each of the `followers`."""
        if not self._cuts:
            return milp
        whose, ceilings, columns, gains = zip(*self._cuts.values(), strict=True)
        rows = np.arange(len(whose)).repeat(list(map(len, columns)))
        paid = entries_of(rows_of(costs, self.followers.searchsorted(whose)))
        entries = joined(paid, (rows, np.concatenate(columns), -np.concatenate(gains)))
        matrix = from_entries(entries, (len(whose), milp.n))
        return milp.with_rows(matrix, np.full(len(whose), -np.inf), np.array(ceilings))

    def _has_detour(self, side: int) -> bool:
        """One that moves an integer must move the side's own integer column, and all by whole steps."""
        if (found := self._detours.detour(side)) is None:
            return False
        constraint, steps = self._parametric.moving.constraint[side], found[1][self._integer[found[0]]]
        is_own = constraint < len(self._integer) and self._integer[constraint]
        return not len(steps) or bool(is_own and (steps == np.rint(steps)).all())

    def _detour(self, side: int) -> tuple[Indices, Floats]:
        found = self._detours.detour(side)
        assert found is not None
        return found

    def _without_detours(self, response: Floats) -> Floats:
        """The response taken back along each detour as far as it can go, which makes its cut stronger."""
        response, (lower, upper), n = response.copy(), self._limits, len(self._cost)
        sides, switches = self._parametric.moving, self._switches
        is_tight = np.abs(switches.tightest - sides.lhs(response)) <= _MET
        for side in switches.side[is_tight[switches.side]].tolist():
            detour = self._detour(side)
            if self._cost[detour[0]] @ detour[1] <= 0:
                continue
            change = np.append(np.zeros(n), -weighted_rows(rows_of(self._by_column, detour[0]), detour[1]))
            change[detour[0]] = -detour[1]
            moved = np.flatnonzero(change)
            reach = ((np.where(change > 0, upper, lower) - response)[moved] / change[moved]).min()
            reach = np.floor(reach) if self._integer[detour[0]].any() else reach
            if 0 < reach < math.inf:
                response += reach * change
        return response
