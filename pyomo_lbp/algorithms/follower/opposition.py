"""Whether the leader's loss is the followers' gain, however the objectives are written."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.lp.certificates import Accuracy, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import (
    ROUNDING,
    Floats,
    Indices,
    Mask,
    common_unit,
    connected_parts,
    transposed,
    without_traces,
)
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.networks import arcs_of

# A residual is small up to this share of the largest cost. A larger one would leave the bounds too weak.
_SMALL = 0.05
# A step has to exceed the residual by this factor, which allows for the rounding of both.
_SAFETY = 1.001


@dataclass(frozen=True, eq=False)
class Opposition:
    """At every point of Z the leader's cost is `constant + held_cost·x - harm·y`, or more unless `is_exact`.

    x and y are the held and the free columns. Every optimal response has the least harm, as it does if `harm`
    is the followers' cost with a weight for each independent follower. So a feasible response caps the harm.
    """

    constant: float
    held_cost: Floats
    harm: Floats
    is_exact: bool = True


def find_opposition(program: BilevelProgram, held: Mask, context: Context) -> Opposition | None:
    """How the objectives are opposed, exactly or but for a small residual, if they are."""
    sizes, has_equalities = np.abs(program.cost) * ~held, (program.lower == program.upper)[program.n :].any()
    unopposed = sizes[program.cost * program.follower_cost >= 0].max(initial=0.0)
    if not has_equalities and unopposed > 2 * _SMALL * sizes.max(initial=0.0):
        return None  # no weight can mend a sign
    follower = connected_parts(program.matrix, program.followed[program.n :], program.followed[: program.n])[
        : program.n
    ]
    return _exact(program, held, follower, context) or _with_residual(program, held, follower, context)


def _exact(program: BilevelProgram, held: Mask, follower: Indices, context: Context) -> Opposition | None:
    """The weights, if there are any, after adding multiples of the equalities to the leader's cost."""
    n, free = program.n, ~held
    equal = np.flatnonzero(program.lower[n:] == program.upper[n:])
    costly = np.flatnonzero(program.follower_cost)
    weights = np.zeros(n + program.matrix.shape[0])
    weights[follower[costly]] = np.maximum(-program.cost[costly] / program.follower_cost[costly], 0.0)
    harm = weights[follower] * program.follower_cost
    if (np.abs(program.cost + harm) <= ROUNDING * np.abs(harm))[free].all():
        return Opposition(0.0, program.cost[held], harm[free])
    if not len(equal):
        return None
    # An LP looks for weights w and multiples u: cost + w * follower_cost = u·equalities on the free columns.
    labels, number = np.unique(follower[costly], return_inverse=True)
    by_follower = sparse.csr_array((-program.follower_cost[costly], (costly, number)), shape=(n, len(labels)))
    moving = np.flatnonzero(free & program.moves)
    equalities = transposed(program.matrix[equal])
    matrix = sparse.csr_array(sparse.hstack([by_follower, equalities], format="csr"))
    unlimited, costs = np.full(matrix.shape[1], np.inf), program.cost[moving]
    lower = np.concatenate([np.zeros(len(labels)), -unlimited[len(labels) :], costs])
    lp = LinearProgram(matrix[moving], HighsBackend(), context, Accuracy(primal=resolving(costs)))
    found = lp.find_point(np.zeros(matrix.shape[1]), lower, np.append(unlimited, costs))
    if not found.optimal:
        return None
    weights[:], multiples = 0.0, found.primal[len(labels) : matrix.shape[1]]
    weights[labels] = found.primal[: len(labels)]
    harm = weights[follower] * program.follower_cost
    rest = program.cost + harm - equalities @ multiples
    fixed = free & (program.lower[:n] == program.upper[:n])
    terms = np.append(multiples * program.lower[n + equal], rest[fixed] * program.lower[:n][fixed])
    if ROUNDING * np.abs(terms).sum() > program.margin(-program.constant):
        return None  # the constant is a difference of huge numbers
    return Opposition(float(terms.sum()), rest[held], harm[free])


def _with_residual(
    program: BilevelProgram, held: Mask, follower: Indices, context: Context
) -> Opposition | None:
    """Weights from each follower's largest cost, or else ones that cover all the leader's costs."""
    cost, costly = program.cost * ~held, np.flatnonzero(program.follower_cost)
    ratios = np.maximum(-cost[costly] / program.follower_cost[costly], 0.0)
    for order in (np.argsort(np.abs(program.follower_cost[costly])), np.argsort(ratios)):
        weights = np.zeros(len(program.lower))
        weights[follower[costly[order]]] = ratios[order]
        harm = weights[follower] * program.follower_cost
        residual = without_traces(cost + harm, np.abs(harm))
        if not 0 < np.abs(residual).max(initial=0.0) <= _SMALL * np.abs(harm).max(initial=0.0):
            return None
        if _only_breaks_ties(program, cost, residual):
            return Opposition(0.0, program.cost[held], -cost[~held])
        lp = LinearProgram(
            program.matrix, HighsBackend(), context, Accuracy(program.least_miss, resolving(residual))
        )
        least = lp.find_bound(residual, program.lower, program.upper).bound
        if math.isfinite(least):
            return Opposition(least, program.cost[held], harm[~held], is_exact=False)
    return None


def _only_breaks_ties(program: BilevelProgram, cost: Floats, residual: Floats) -> bool:
    """Whether the residual is less than the least step by which a response can differ in the leader's cost.

    Integers differ by whole steps. A flow that is not the worst for the leader has a cycle that shows it, and
    a cycle has no more arcs than there are nodes.
    """
    n, own, used = program.n, program.followed[: program.n], residual != 0
    if cost[~own].any():
        return False
    if program.integer[cost != 0].all():
        steps = np.abs(cost[cost != 0])
        most = np.abs(residual[used]) @ (program.upper - program.lower)[:n][used]
    else:
        on_own = program.matrix[np.flatnonzero(program.followed[n:])][:, np.flatnonzero(own)]
        nodes = np.flatnonzero(np.diff(on_own.indptr) > 1)
        if program.integer[own].any() or (arcs := arcs_of(on_own[nodes])) is None:
            return False
        steps = np.abs(cost[own] / arcs.flow)[cost[own] != 0]
        most = np.sort(np.abs(residual[own]) / arcs.flow)[-len(nodes) - 1 :].sum()
    return bool(most < steps.min() and common_unit(steps, _SAFETY * most))
