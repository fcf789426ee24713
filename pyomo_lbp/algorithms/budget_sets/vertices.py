"""The vertices of a budget set, as worst cases for opposed followers.

Their least harm is convex in the decision. So if every decision has a response, a vertex is the worst case.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.program.arrays import Floats, Indices, Mask


def vertex_rows(attacks: Attacks) -> Indices:
    """The rows to keep. Whole attacks keep all; continuous ones only rows under which vertices stay simple.

    Those are budgets that count attacks and are nested or disjoint, so that all vertices are whole. Failing
    that it is one row, and a vertex makes at most one attack in part.
    """
    if attacks.is_whole:
        return np.arange(len(attacks.budget))
    uses = attacks.usage != 0
    # Budgets come first, as the other side of an equality would leave every attack free.
    by_size = np.lexsort((-uses.sum(axis=1), ~np.isin(np.arange(len(uses)), attacks.budget_rows)))
    if not len(by_size) or not attacks.counts_attacks[by_size[0]] or attacks.usage[by_size[0]].min() < 0:
        return by_size[:1]
    kept: list[int] = []
    for row in np.intersect1d(attacks.budget_rows, np.flatnonzero(attacks.counts_attacks)).tolist():
        shared, sizes = (uses[kept] & uses[row]).sum(axis=1), uses[kept].sum(axis=1)
        if ((shared == 0) | (shared == np.minimum(sizes, uses[row].sum()))).all():
            kept.append(row)
    return np.array(kept, dtype=int)


def may_be_partial(attacks: Attacks, rows: Indices) -> Mask:
    """Which attacks a vertex of those rows can make in part."""
    has_parts = not attacks.is_whole and not attacks.counts_attacks[rows].all()
    return (attacks.usage[rows] != 0).any(axis=0) & has_parts


def try_vertex(
    attacks: Attacks, rows: Indices, oracle: Oracle, incumbent: Incumbent, counts: Floats
) -> float:
    """Offer a vertex, and return a bound on its cost: +inf if it breaks one of the rows."""
    if (attacks.usage[rows] @ counts > (attacks.budget + attacks.spare)[rows]).any():
        return math.inf
    x = attacks.decision(counts)
    response = oracle.best(x, incumbent.cutoff)
    oracle.offer(incumbent, x, response, "decision")
    if attacks.is_whole:
        return math.inf  # the decision stands only for itself, and has been tried
    return attacks.harm_bound(x, response.optimum.primal) if response.optimum.optimal else -math.inf


def is_unsettled(bound: float, cutoff: float, incumbent: Incumbent) -> bool:
    """Whether a tried vertex's bound leaves room for a better decision.

    A row or a residual is then in the way, or no response is left and the best decision may be no vertex.
    """
    return bound == -math.inf or bound < cutoff - incumbent.margin(bound)
