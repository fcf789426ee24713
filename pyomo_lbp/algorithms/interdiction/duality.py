"""The MILP of an interdiction problem: the followers' dual, with a multiplier for each attacked side."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.interdiction.attacks import Attacks
from pyomo_lbp.algorithms.milp.formulation import Formulation
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.program.arrays import Floats, csr, from_dense
from pyomo_lbp.program.milp import MixedIntegerProgram


def dual_formulation(
    attacks: Attacks, oracle: Oracle, multipliers: Floats, incumbent: Incumbent
) -> Formulation:
    """For binary attacks that only shrink, against opposed followers, given bounds on the `multipliers`.

    The followers' primal drops out. Each side that an attack tightens has a second multiplier, for its
    right-hand side under that attack. That is at most its bound if the attack is made and zero otherwise.
    """
    reduction, opposition, count = attacks.reduction, attacks.opposition, len(attacks.most)
    assert opposition is not None
    sides, n = reduction.moving, len(reduction.free)
    lower, upper = reduction.follower_limits(sides.rhs(attacks.base))
    equal = lower == upper
    below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper) & ~equal)
    constraint = np.concatenate([below, above, sides.constraint])
    weight = np.concatenate([np.ones(len(below)), -np.ones(len(above)), sides.weight])
    rhs = np.concatenate([lower[below], -upper[above], sides.rhs(attacks.decision(attacks.most))])
    gradients = sparse.vstack([sparse.identity(n), reduction.matrix], format="csr")[constraint]
    stationarity = (sparse.diags(weight) @ gradients).T
    switches = csr(-multipliers, attacks.adverse.indices, attacks.adverse.indptr, count)
    tightened = sparse.eye(len(sides), len(constraint), k=len(constraint) - len(sides))
    blocks = [[from_dense(attacks.usage), None], [None, stationarity], [switches, tightened]]
    matrix = sparse.csr_array(sparse.bmat(blocks, format="csr"))
    matrix.eliminate_zeros()

    least = np.concatenate([np.where(equal[below], -np.inf, 0.0), np.zeros(len(constraint) - len(below))])
    unlimited = [np.full(len(rows), -np.inf) for rows in (attacks.budget, sides)]
    milp = MixedIntegerProgram(
        matrix,
        np.concatenate([attacks.cost, -rhs]),
        np.concatenate([np.zeros(count), least, unlimited[0], opposition.harm, unlimited[1]]),
        np.concatenate(
            [
                attacks.most,
                np.full(len(constraint), np.inf),
                attacks.budget,
                opposition.harm,
                np.zeros(len(sides)),
            ]
        ),
        np.arange(matrix.shape[1]) < count,
    )

    def offer(point: Floats) -> None:
        x = attacks.decision(np.rint(point[:count]))
        oracle.offer(incumbent, x, oracle.best(x), "MILP")

    return Formulation(milp, opposition.constant + float(opposition.held_cost @ attacks.base), offer)
