"""The worst case of opposed followers as a bilinear program over their dual, with proved bounds.

The harm at the counts x is the largest b·s + x·q over the multipliers s, where q_j is the harm that a unit of
attack j adds at s. Bounds on q give McCormick's rows for the products, which are exact at the ends of x.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.interdiction.duality import follower_dual
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.interface import Limits, recession_limits
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Floats, Indices, from_dense, transposed
from pyomo_lbp.reformulations.products.bounds import BOUND_GRID, LARGE_BOUND

# Tightening is repeated until a round closes less than this share of the gap, up to so many rounds.
_SMALL_GAIN, _MOST_ROUNDS = 0.05, 10
# The least side of a box that is grown along a ray, as a share of the largest.
_LEAST_SIDE = 0.01


class DualRelaxation:
    """An LP whose least cost bounds the leader's, wherever each q lies within its `ranges`.

    The columns are x, q, the products, s, and one that is 1. Only the `rows` of the attacks' usage count.
    """

    def __init__(self, attacks: Attacks, rows: Indices, ranges: Floats, context: Context) -> None:
        parametric, opposition, k = attacks.parametric, attacks.opposition, len(attacks.most)
        assert opposition is not None
        dual, most, one = follower_dual(attacks, with_base=False), 1.0 * attacks.most, sparse.identity(k)
        sides = np.append(dual.rhs, parametric.moving.rhs(attacks.base))
        constant = opposition.constant + float(opposition.held_cost @ attacks.base)
        self.cost = np.concatenate([attacks.cost, np.zeros(k), -np.ones(k), -sides, [constant]])
        is_finite = np.abs(ranges) <= LARGE_BOUND
        least, greatest = np.where(is_finite, ranges, 0.0)
        rates = sparse.hstack([sparse.csr_array((k, len(dual.rhs))), transposed(attacks.tightening)])
        blocks: list[list[Any]] = [
            [None, None, None, dual.stationarity, None],
            [None, -one, None, rates, np.zeros((k, 1))],
            [attacks.usage[rows], None, None, None, None],
            [sparse.diags(-least), sparse.diags(-most), one, None, None],
            [sparse.diags(-greatest), None, one, None, None],
        ]
        matrix = sparse.bmat([[b if b is None else sparse.csr_array(b) for b in line] for line in blocks])
        matrix = sparse.csr_array(sparse.vstack([matrix, from_dense(self.cost[None])], format="csr"))
        matrix.eliminate_zeros()
        self.lp = LinearProgram(matrix, HighsBackend(), context, margin=parametric.program.margin)
        free, equal = np.full(k, np.inf), np.append(opposition.harm, np.zeros(k))
        planes = np.where(is_finite, [-least * most, 0 * most], np.inf).ravel()
        at_most = np.concatenate([(attacks.budget + attacks.spare)[rows], planes, [np.inf]])
        self._lower = np.concatenate(
            [0 * most, ranges[0], -free, dual.least, [1.0], equal, np.full(len(at_most), -np.inf)]
        )
        self._upper = np.concatenate([most, ranges[1], free, sides + np.inf, [1.0], equal, at_most])

    def limits(self, cutoff: float = math.inf) -> Limits:
        """New arrays of the bounds. The last row is the cost."""
        lower, upper = self._lower.copy(), self._upper.copy()
        upper[-1] = cutoff
        return lower, upper


def proved_ranges(attacks: Attacks, rows: Indices, cutoff: float, context: Context) -> Floats | None:
    """Bounds on q wherever a decision and multipliers are below the cutoff. None if they give no bound.

    A decision without a response would have multipliers of any harm. So a bound also proves that all the
    decisions which the `rows` allow have one.
    """
    k, tightening = len(attacks.most), attacks.tightening
    may_be = [np.bincount(tightening.indices, way * tightening.data > 0, k) > 0 for way in (-1, 1)]
    ranges = np.where(may_be, [[-np.inf], [np.inf]], 0.0)
    gap = math.inf
    for _ in range(_MOST_ROUNDS):
        ranges = _tightened(DualRelaxation(attacks, rows, ranges, context), ranges, cutoff)
        ranges[1] = np.minimum(ranges[1], _along_ray(attacks, rows, ranges, cutoff, context))
        relaxation = DualRelaxation(attacks, rows, ranges, context)
        before, gap = gap, cutoff - relaxation.lp.find_bound(relaxation.cost, *relaxation.limits()).bound
        if not 0 < gap < (1 - _SMALL_GAIN) * before:
            break
    return ranges if gap < math.inf else None


def _tightened(relaxation: DualRelaxation, ranges: Floats, cutoff: float) -> Floats:
    """The ranges after one LP for each side."""
    ranges, k, limits = ranges.copy(), ranges.shape[1], relaxation.limits(cutoff)
    for side, sign in enumerate((1.0, -1.0)):
        for j in np.flatnonzero(ranges[0] < ranges[1]).tolist():
            cost = sign * np.eye(1, len(relaxation.cost), k + j)[0]
            least = min(relaxation.lp.find_bound(cost, *limits).bound, LARGE_BOUND)
            ranges[side, j] = np.clip(sign * np.floor(least / BOUND_GRID) * BOUND_GRID, *ranges[:, j])
    return ranges


def _along_ray(attacks: Attacks, rows: Indices, ranges: Floats, cutoff: float, context: Context) -> Floats:
    """Upper bounds on q where there are rays, as there are if all attacks together would leave no response.

    Let m be the largest q_j / r_j, for any positive r. The attacks then add at most m times the most that r·x
    can be within the budget. An LP for each j that could be the largest bounds m. It is bounded soonest if r
    has the shape of the ray.
    """
    k, is_endless = len(attacks.most), ranges[1] > LARGE_BOUND
    plain = DualRelaxation(attacks, rows, np.outer([-np.inf, np.inf], np.ones(k)), context)
    shape = _ray_shape(plain, attacks.most * is_endless) if is_endless.any() else np.maximum(ranges[1], 0.0)
    others = np.where(shape > 0, 0.0, ranges[1]) - attacks.cost
    most, rest = (_most_within_budget(attacks, rows, gain, context) for gain in (shape, others))
    if not math.isfinite(most + rest):
        return ranges[1]
    # The products' columns are free here, and the first stands for m.
    n, m, growing = len(plain.cost), 2 * k, np.flatnonzero(shape)
    added = np.zeros((len(growing) + 1, n))
    added[np.arange(len(growing)), k + growing], added[:-1, m] = 1.0, -shape[growing]
    added[-1, 3 * k :], added[-1, m] = plain.cost[3 * k :], -most
    lp, (lower, upper), scale = plain.lp.with_rows(from_dense(added)), plain.limits(), 0.0
    lower[k : 2 * k], upper[k : 2 * k] = ranges
    upper = np.concatenate([upper, np.zeros(len(growing)), [cutoff + rest]])
    for is_largest in np.eye(len(growing), len(added), dtype=bool):
        limits = np.append(lower, np.where(is_largest, 0.0, -np.inf)), upper
        scale = max(scale, -lp.find_bound(-np.eye(1, n, m)[0], *limits).bound)
        if scale == math.inf:
            return ranges[1]
    return np.where(shape > 0, np.ceil(shape * scale / BOUND_GRID + 1) * BOUND_GRID, ranges[1])


def _ray_shape(plain: DualRelaxation, counts: Indices) -> Floats:
    """A positive r for the attacks with `counts`, from a ray along which making all of them gains."""
    k, cost = len(counts), plain.cost.copy()
    cost[: 3 * k] = np.concatenate([np.zeros(k), -counts, np.zeros(k)])
    ray = plain.lp.guess(cost, *recession_limits(len(cost), *plain.limits()))
    rates = np.maximum(ray.primal[k : 2 * k], 0.0) if ray.optimal else np.ones(k)
    return np.maximum(rates / (rates.max() or 1.0), _LEAST_SIDE) * (counts > 0)


def _most_within_budget(attacks: Attacks, rows: Indices, gain: Floats, context: Context) -> float:
    """A proved bound on gain·x."""
    lower = np.append(np.zeros(len(gain)), np.full(len(rows), -np.inf))
    upper = np.append(1.0 * attacks.most, (attacks.budget + attacks.spare)[rows])
    lp = LinearProgram(from_dense(attacks.usage[rows]), HighsBackend(), context)
    return -lp.find_bound(-gain, lower, upper).bound
