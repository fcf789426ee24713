"""What no optimal flow in a network exceeds."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_lbp.program.arrays import Floats, Mask, connected_parts, entries_of, sums
from pyomo_lbp.program.networks import Arcs, arcs_of
from pyomo_lbp.program.problem import Problem


def greatest_optimal_flows(problem: Problem) -> Floats:
    """For each column, the whole supply of its network if the followers route flows, and else infinity.

    Let every cycle cost the followers something, and let no row but the balances mind if a flow goes down.
    Then an optimal flow has no cycle, with or without its upper bounds, so no arc carries more than the
    supply. Dropping such a bound could change the duals, so there must be none that the leader counts.
    """
    n, own, unknown = problem.n, problem.followed[: problem.n], np.full(problem.n, np.inf)
    are_lps = problem.has_separate_lps and not len(problem.follower_integers)
    if problem.lower[:n][own].any() or problem.duals or not are_lps:
        return unknown
    cost, balances = _least_costs(problem), (problem.followed & (problem.lower == problem.upper))[n:]
    if (cost < 0).any() or not balances.any() or not _only_capacities_beside(problem, balances):
        return unknown
    network = problem.matrix[np.flatnonzero(balances)]
    arcs = arcs_of(network) if own[network.indices].all() else None
    if arcs is None or _has_cycle(arcs, cost == 0):
        return unknown
    supply, arc = arcs.scales * problem.lower[n:][balances], network.indices
    part = connected_parts(network, np.ones(len(supply), dtype=bool), own)
    # What enters may also leave to the outside, and the other way round.
    entering, leaving = (sums(part[n:], np.maximum(way * supply, 0.0), len(part)) for way in (1, -1))
    unknown[arc] = np.maximum(entering, leaving)[part[arc]] / arcs.flow[arc]
    return unknown


def _least_costs(problem: Problem) -> Floats:
    prices = problem.prices
    cheapest = np.where(prices.coefficient > 0, problem.lower[prices.first], problem.upper[prices.first])
    return problem.follower_cost + sums(prices.second, prices.coefficient * cheapest, problem.n)


def _only_capacities_beside(problem: Problem, balances: Mask) -> bool:
    n, (row, column, value) = problem.n, entries_of(problem.matrix)
    minds = np.isfinite(np.where(value > 0, problem.lower[n + row], problem.upper[n + row]))
    minds &= problem.followed[n + row] & problem.followed[column] & ~balances[row]
    return not (minds.any() or problem.followed[n + problem.nonlinear_rows].any())


def _has_cycle(arcs: Arcs, usable: Mask) -> bool:
    """Whether the usable arcs hold a directed cycle, which may pass through the outside."""
    size, usable = len(arcs.scales) + 1, usable & (arcs.tail != arcs.head)
    ends = arcs.tail[usable], arcs.head[usable]
    graph = sparse.csr_matrix((np.ones(len(ends[0])), ends), shape=(size, size))
    return bool(connected_components(graph, connection="strong")[0] < size)
