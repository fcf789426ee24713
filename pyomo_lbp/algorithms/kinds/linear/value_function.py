"""The MILP of a program in which each follower depends on a single leader column.

A follower's least cost is then a convex, piecewise linear function of that column. Holding its cost down to
the chords between the breakpoints says that it is optimal, with a binary for each piece and no M.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import FORGIVEN, Indices, connected_parts, csr, stacked
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram

# Past this many pieces in all, their binaries outweigh the leader's own.
_MOST_PIECES = 400
# A chord this close to the function, as a share of its size, is not split further.
_FLAT = 1e-9


class _Sample(NamedTuple):
    at: float
    cost: float
    slope: float


def value_function_program(program: BilevelProgram, context: Context) -> MixedIntegerProgram | None:
    """The MILP, whose first columns are the program's. None if the program is not of this kind."""
    n = program.n
    moving = program.followed[:n] | program.moves
    part = connected_parts(program.matrix, program.followed[n:], moving)
    followers = np.unique(part[:n][program.follower_cost != 0])
    linking = np.flatnonzero(np.isin(part[:n], followers) & ~program.followed[:n])
    if len(np.unique(part[linking])) < len(linking):
        return None
    samples = _Sampler(program, part, context).breakpoints(followers, linking)
    return None if samples is None else _with_chords(program, part, samples)


class _Sampler:
    """Solves the followers' LP, for one follower's cost at a time."""

    def __init__(self, program: BilevelProgram, part: Indices, context: Context) -> None:
        self._program, self._part = program, part[: program.n]
        self._lp = LinearProgram(program.matrix, HighsBackend(), context)
        counts = program.followed.copy()
        counts[: program.n] = True
        self._limits = np.where(counts, program.lower, -np.inf), np.where(counts, program.upper, np.inf)
        self._pieces = 0

    def breakpoints(
        self, followers: Indices, linking: Indices
    ) -> dict[int, tuple[int | None, list[_Sample]]] | None:
        """For each follower, its linking column if it has one, and its cost at the breakpoints."""
        found: dict[int, tuple[int | None, list[_Sample]]] = {}
        columns = dict(zip(self._part[linking].tolist(), linking.tolist(), strict=True))
        for follower in followers.tolist():
            column = columns.get(follower)
            ends = [0.0] if column is None else self._range(column)
            samples = None if ends is None else self._samples(follower, column, ends)
            if samples is None:
                return None
            found[follower] = (column, samples)
        return found

    def _range(self, column: int) -> list[float] | None:
        """The least and the greatest value at which the follower has a response."""
        unit = np.eye(1, self._program.n, column)[0]
        ends = [self._lp.solve(sign * unit, *self._limits) for sign in (1.0, -1.0)]
        return (
            sorted({float(end.primal[column]) for end in ends}) if all(end.optimal for end in ends) else None
        )

    def _samples(self, follower: int, column: int | None, ends: list[float]) -> list[_Sample] | None:
        """Sample where two tangents meet, until the function is straight (Eisner and Severance, 1976)."""
        done = [self._sample(follower, column, ends[0])]
        waiting = [self._sample(follower, column, at) for at in ends[1:]]
        while waiting and self._pieces < _MOST_PIECES:
            left, right = done[-1], waiting[-1]
            if not math.isfinite(left.cost + right.cost):
                return None
            rise, width = right.cost - left.cost, right.at - left.at
            bends = right.slope - left.slope
            at = left.at + (right.slope * width - rise) / bends if bends > 0 else left.at
            sag = (rise / width - left.slope) * (at - left.at)
            if left.at < at < right.at and sag > _FLAT * (abs(left.cost) + abs(right.cost)):
                waiting.append(self._sample(follower, column, at))
            else:
                done.append(waiting.pop())
                self._pieces += 1
        return _corners(done) if not waiting and math.isfinite(done[0].cost) else None

    def _sample(self, follower: int, column: int | None, at: float) -> _Sample:
        lower, upper = (limit.copy() for limit in self._limits)
        if column is not None:
            lower[column] = upper[column] = at
        best = self._lp.solve(self._program.follower_cost * (self._part == follower), lower, upper)
        return _Sample(at, best.value, best.dual[column] if best.optimal and column is not None else 0.0)


def _corners(samples: list[_Sample]) -> list[_Sample]:
    """The samples without those in the middle of a straight piece. Dropping any only raises the chords."""
    kept = samples[:1]
    for here, right in itertools.pairwise(samples[1:]):
        left = kept[-1]
        chord = left.cost + (right.cost - left.cost) * (here.at - left.at) / (right.at - left.at)
        if chord - here.cost > _FLAT * (abs(left.cost) + abs(right.cost)):
            kept.append(here)
    return kept + samples[1:][-1:]


def _with_chords(
    program: BilevelProgram, part: Indices, samples: dict[int, tuple[int | None, list[_Sample]]]
) -> MixedIntegerProgram:
    """The incremental form: a piece may be entered only once the one before it is used up."""
    n, rows, limits, is_integer = program.n, list[dict[int, float]](), [], list[bool]()
    for follower, (column, points) in samples.items():
        first, count = n + len(is_integer), len(points) - 1
        widths, rises = np.diff([(point.at, point.cost) for point in points], axis=0).T
        shares = range(first, first + count)
        is_integer += [False] * count + [True] * max(count - 1, 0)
        own = np.flatnonzero((part[:n] == follower) & (program.follower_cost != 0))
        rows.append(dict(zip([*own, *shares], [*program.follower_cost[own], *-rises], strict=True)))
        limits.append((-np.inf, points[0].cost + FORGIVEN * max(abs(point.cost) for point in points)))
        if column is not None:
            rows.append(dict(zip([column, *shares], [1.0, *-widths], strict=True)))
            limits.append((points[0].at, points[0].at))
        for share in shares[:-1]:
            rows += [{share + count: 1.0, share: -1.0}, {share + 1: 1.0, share + count: -1.0}]
            limits += [(-np.inf, 0.0)] * 2

    extra = np.zeros(len(is_integer))
    entries = [(column, value) for row in rows for column, value in row.items() if value]
    starts = np.cumsum([0, *(sum(map(bool, row.values())) for row in rows)])
    columns, values = np.array(entries).reshape(-1, 2).T
    added, old = csr(values.copy(), columns, starts, n + len(extra)), program.matrix
    lower, upper = np.array(limits).reshape(-1, 2).T
    return MixedIntegerProgram(
        stacked(csr(old.data, old.indices, old.indptr, n + len(extra)), added),
        np.append(program.cost, extra),
        np.concatenate([program.lower[:n], extra, program.lower[n:], lower]),
        np.concatenate([program.upper[:n], extra + 1, program.upper[n:], upper]),
        np.append(program.integer, is_integer).astype(bool),
    )
