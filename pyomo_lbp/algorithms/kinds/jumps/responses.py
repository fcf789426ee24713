"""A response that follows the leader: its integers stay, and its continuous columns keep one basis.

With the nonbasic rows N at their sides, the basic columns B are y_B(x) = y_B - A_NB⁻¹ H_N (x - x₀), where H
has the links' entries. The decisions at which that is feasible are a *critical region* (Gal and Nedoma,
1972). On it, the follower pays at most d·y(x).
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import splu

from pyomo_lbp.algorithms.tree.regions import Side
from pyomo_lbp.algorithms.verification.jumps import own_sizes
from pyomo_lbp.engines.context import Context
from pyomo_lbp.lp.certificates import TRACE, Solution, forgiven
from pyomo_lbp.lp.checked_milp import follower_lp
from pyomo_lbp.program.arrays import FORGIVEN, ROUNDING, Floats, Mask, columns_of, rows_of
from pyomo_lbp.program.bilevel import BilevelProgram

# Two sides count as parallel if their entries agree to so many decimals.
_DECIMALS = 13


class CriticalRegion(NamedTuple):
    """Wherever all the `sides` hold, so does the `cap` at an optimal response. The `key` names the basis.

    Each side is in the units of the follower's columns that it limits.
    """

    key: bytes
    sides: list[Side]
    cap: Side


class AffineResponses:
    """Those of one follower. Its LP has the continuous columns alone."""

    def __init__(self, program: BilevelProgram, follower: int, context: Context) -> None:
        self._program, self._follower, n = program, follower, program.n
        is_own = program.owner == follower
        rows, self._own = np.flatnonzero(is_own[n:]), np.flatnonzero(is_own[:n])
        self._columns, self._rows = self._own[~program.integer[self._own]], rows_of(program.matrix, rows)
        self._members, self._cost = np.append(self._columns, n + rows), program.follower_cost[self._columns]
        used = np.unique(self._rows.indices)
        self._links = used[(program.linking & program.moves)[used]]
        self._matrix, self._on_links = (columns_of(self._rows, some) for some in (self._columns, self._links))
        sizes = own_sizes(program, np.ones(n))[rows]
        self._units = np.append(np.ones(len(self._columns)), np.where(sizes > 0, sizes, 1.0))
        self._lp = follower_lp(self._matrix, self._cost, program.least_miss, context)

    def region(self, z: Floats, loosened: Floats | None = None) -> CriticalRegion | None:
        """That of the follower's integers in `z`. If its rows had to be `loosened`, it may not hold `z`."""
        program, count, z = self._program, len(self._columns), z.copy()
        limits, held = np.array([program.lower, program.upper])[:, self._members], z.copy()
        held[self._columns] = 0.0
        limits[:, count:] -= self._rows @ held
        spare = 0.0 if loosened is None else loosened[self._members]
        basis = b""
        slopes: Floats = np.zeros((count, len(self._links)))
        if count and (based := self._basis(limits[0] - spare, limits[1] + spare)):
            found, is_basic = based
            is_upper = np.abs(limits[1] - found.primal) < np.abs(limits[0] - found.primal)
            target = np.where(is_upper, limits[1], limits[0])
            with suppress(RuntimeError):  # a singular basis leaves the response as it is
                step, slopes = self._along(
                    is_basic, np.where(np.isfinite(target), target - found.primal, 0.0)
                )
                z[self._columns] = found.primal[:count] + step
                basis = is_basic.tobytes() + (is_upper & ~is_basic).tobytes()
        if (sides := self._sides(z, slopes, limits)) is None:
            return None
        integers = z[self._own[program.integer[self._own]]] + 0.0
        return CriticalRegion(
            b"%d " % self._follower + integers.tobytes() + basis, sides, self.cap(z, slopes)
        )

    def _basis(self, lower: Floats, upper: Floats) -> tuple[Solution, Mask] | None:
        """Any basis gives a true region, so an unchecked one will do where refinement leaves none."""
        for solve in (self._lp.solve, self._lp.guess):
            if (found := solve(self._cost, lower, upper)).optimal and (
                is_basic := self._lp.is_basic()
            ) is not None:
                return found, is_basic
        return None

    def _along(self, is_basic: Mask, missing: Floats) -> tuple[Floats, Floats]:
        """The step that gives the nonbasic rows what is `missing`, and the slopes that keep them there."""
        count = len(self._columns)
        basic, tight = np.flatnonzero(is_basic[:count]), np.flatnonzero(~is_basic[count:])
        moves = np.zeros((count, 1 + len(self._links)))
        if len(basic):
            factors = splu(columns_of(rows_of(self._matrix, tight), basic).tocsc())
            wanted = np.column_stack([missing[count + tight], -rows_of(self._on_links, tight).toarray()])
            moves[basic] = factors.solve(wanted)
        slopes = moves[:, 1:]
        slopes[np.abs(slopes) <= FORGIVEN / 100 * np.abs(slopes).max(axis=0, initial=0.0)] = 0.0
        return moves[:, 0], slopes

    def _sides(self, z: Floats, slopes: Floats, limits: Floats) -> list[Side] | None:
        """Those that some decision within the bounds breaks. None if one is broken at all decisions."""
        program, y, x, on_links = self._program, z[self._columns], z[self._links], self._on_links.toarray()
        in_rows, terms = (
            self._matrix @ slopes + on_links,
            abs(self._matrix) @ np.abs(slopes) + np.abs(on_links),
        )
        rates = np.vstack([slopes, np.where(np.abs(in_rows) <= TRACE * terms, 0.0, in_rows)])
        here, sizes = np.append(y, self._matrix @ y), np.append(np.abs(y), abs(self._rows) @ np.abs(z))
        slacks = np.array([here - limits[0], limits[1] - here])
        slacks[np.abs(slacks) <= forgiven(sizes, program.least_miss)] = 0.0
        if (slacks[:, ~rates.any(axis=1)] < 0).any():
            return None
        tightest: dict[bytes, tuple[float, Side]] = {}
        for is_upper, member in np.argwhere(np.isfinite(slacks) & rates.any(axis=1)).tolist():
            values = (1 - 2 * is_upper) * rates[member] / self._units[member]
            floor = float(values @ x - slacks[is_upper, member] / self._units[member])
            used, largest = values != 0, np.abs(values).max()
            side, key = (
                Side(self._links[used], values[used], floor),
                np.round(values / largest, _DECIMALS) + 0.0,
            )
            worst = np.where(side.values > 0, program.lower[side.columns], program.upper[side.columns])
            is_tightest = floor / largest > tightest.get(key.tobytes(), (-np.inf, side))[0]
            if is_tightest and side.values @ worst < floor:
                tightest[key.tobytes()] = floor / largest, side
        return [side for _, side in tightest.values()]

    def cap(self, z: Floats, slopes: Floats | None = None) -> Side:
        """d·y <= d·y(x), with room for the rounding of the response. Without `slopes` it stays put."""
        rates = np.zeros(len(self._links))
        if slopes is not None:
            rates = self._cost @ slopes
            rates[np.abs(rates) <= TRACE * (np.abs(self._cost) @ np.abs(slopes))] = 0.0
        columns = np.append(self._own, self._links)
        values = np.append(-self._program.follower_cost[self._own], rates)
        columns, values = columns[values != 0], values[values != 0]
        if len(values):  # beside a large penalty, the other costs would be too small for an LP to heed
            values = values / np.sqrt(np.abs(values).min() * np.abs(values).max())
        terms = values * z[columns]
        return Side(columns, values, float(terms.sum() - ROUNDING * np.abs(terms).sum()))
