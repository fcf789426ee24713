"""The dual of the followers under attack, and the MILP over it with a multiplier for each attacked side.

By strong duality the worst attack is max (b - Bx)·s, over both x and the dual's s (Israeli and Wood, 2002).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.scheduling.formulation import Formulation
from pyomo_lbp.program.arrays import Floats, Matrix, csr, from_dense
from pyomo_lbp.program.milp import MixedIntegerProgram


class FollowerDual(NamedTuple):
    """`stationarity` s = harm, with s at least `least`. The multipliers of the moving sides come last.

    `rhs` has the right-hand sides for the others.
    """

    stationarity: Matrix
    rhs: Floats
    least: Floats


def _follower_dual(attacks: Attacks) -> FollowerDual:
    """The moving sides count among the fixed ones too, as they are at the base."""
    parametric, sides = attacks.parametric, attacks.parametric.moving
    lower, upper = parametric.follower_limits(sides.rhs(attacks.base))
    equal = lower == upper
    below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper) & ~equal)
    constraint = np.concatenate([below, above, sides.constraint])
    weight = np.concatenate([np.ones(len(below)), -np.ones(len(above)), sides.weight])
    gradients = sparse.vstack([sparse.identity(len(parametric.free)), parametric.matrix], format="csr")
    return FollowerDual(
        sparse.csr_array((sparse.diags(weight) @ gradients[constraint]).T),
        np.append(lower[below], -upper[above]),
        np.append(np.where(equal[below], -np.inf, 0.0), np.zeros(len(constraint) - len(below))),
    )


def dual_formulation(
    attacks: Attacks, oracle: Oracle, multipliers: Floats, incumbent: Incumbent
) -> Formulation:
    """For binary attacks that only shrink, against opposed followers, given bounds on the `multipliers`.

    The followers' primal drops out. Each side that an attack tightens has a second multiplier, for its
    right-hand side under that attack. That is at most its bound if the attack is made and zero otherwise.
    """
    parametric, opposition, count = attacks.parametric, attacks.opposition, len(attacks.most)
    assert opposition is not None
    sides, (stationarity, fixed, least) = parametric.moving, _follower_dual(attacks)
    rhs = np.append(fixed, sides.rhs(attacks.decision(attacks.most)))
    switches = csr(-multipliers, attacks.adverse.indices, attacks.adverse.indptr, count)
    tightened = sparse.eye(len(sides), len(rhs), k=len(rhs) - len(sides))
    blocks = [[from_dense(attacks.usage), None], [None, stationarity], [switches, tightened]]
    matrix = sparse.csr_array(sparse.bmat(blocks, format="csr"))
    matrix.eliminate_zeros()

    unlimited = [np.full(len(rows), -np.inf) for rows in (attacks.budget, sides)]
    milp = MixedIntegerProgram(
        matrix,
        np.concatenate([attacks.cost, -rhs]),
        np.concatenate([np.zeros(count), least, unlimited[0], opposition.harm, unlimited[1]]),
        np.concatenate(
            [
                attacks.most,
                np.full(len(rhs), np.inf),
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
