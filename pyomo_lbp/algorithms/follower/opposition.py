"""Whether the leader's loss is the followers' gain, however the objectives are written."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_lbp.lp.certificates import Accuracy, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.context import Context
from pyomo_lbp.lp.highs import HighsBackend
from pyomo_lbp.program.arrays import ROUNDING, Floats, Mask, connected_parts, transposed
from pyomo_lbp.program.bilevel import BilevelProgram


@dataclass(frozen=True, eq=False)
class Opposition:
    """At every point of Z the leader's cost is `constant + held_cost·x - harm·y`.

    x and y are the held and the free columns. `harm` is the followers' cost, with each independent follower's
    part multiplied by a weight that is not negative. So a follower's feasible point caps the harm.
    """

    constant: float
    held_cost: Floats
    weight: Floats
    harm: Floats


def find_opposition(program: BilevelProgram, held: Mask, context: Context) -> Opposition | None:
    """The weights, if there are any, after adding multiples of the equalities to the leader's cost."""
    n, free = program.n, ~held
    equal = np.flatnonzero(program.lower[n:] == program.upper[n:])
    if not len(equal) and ((program.cost != 0) & (program.cost * program.follower_cost >= 0))[free].any():
        return None  # no weight can mend a sign
    follower = connected_parts(program.matrix, program.followed[n:], program.followed[:n])[:n]
    costly = np.flatnonzero(program.follower_cost)
    weights = np.zeros(n + program.matrix.shape[0])
    weights[follower[costly]] = np.maximum(-program.cost[costly] / program.follower_cost[costly], 0.0)
    harm = weights[follower] * program.follower_cost
    if (np.abs(program.cost + harm) <= ROUNDING * np.abs(harm))[free].all():
        return Opposition(0.0, program.cost[held], weights[follower][free], harm[free])
    if not len(equal):
        return None
    # An LP looks for weights w and multiples u: cost + w * follower_cost = u·equalities on the free columns.
    labels, number = np.unique(follower[costly], return_inverse=True)
    by_follower = sparse.csr_array((-program.follower_cost[costly], (costly, number)), shape=(n, len(labels)))
    moving = np.flatnonzero(free & (program.lower[:n] < program.upper[:n]))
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
    return Opposition(float(terms.sum()), rest[held], weights[follower][free], harm[free])
