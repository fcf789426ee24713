"""What no optimal flow in a network exceeds."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_lbp.program.arrays import Floats, Mask, Matrix, connected_parts, entries_of, sums
from pyomo_lbp.program.networks import node_scales
from pyomo_lbp.program.problem import Problem


def greatest_optimal_flows(problem: Problem) -> Floats:
    """For each column, the whole supply of its network if the followers route flows, and else infinity.

    Let every cycle cost the followers something, and let no row but the balances mind if a flow goes down.
    Then an optimal flow has no cycle, with or without its upper bounds, so no arc carries more than the
    supply. Dropping such a bound could change the duals, so there must be none that the leader counts.
    """
    n, own, unknown = problem.n, problem.followed[: problem.n], np.full(problem.n, np.inf)
    if problem.lower[:n][own].any() or problem.duals or len(problem.follower_integers):
        return unknown
    cost, balances = _least_costs(problem), (problem.followed & (problem.lower == problem.upper))[n:]
    if (cost < 0).any() or not balances.any() or not _only_capacities_beside(problem, balances):
        return unknown
    network = problem.matrix[np.flatnonzero(balances)]
    scales = node_scales(network) if own[network.indices].all() else None
    if scales is None or _has_cycle(network, scales, cost == 0):
        return unknown
    supply, (node, arc, value) = scales * problem.lower[n:][balances], entries_of(network)
    part = connected_parts(network, np.ones(len(supply), dtype=bool), own)
    # What enters may also leave to the outside, and the other way round.
    entering, leaving = (sums(part[n:], np.maximum(way * supply, 0.0), len(part)) for way in (1, -1))
    unknown[arc] = np.maximum(entering, leaving)[part[arc]] / np.abs(value * scales[node])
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


def _has_cycle(network: Matrix, scales: Floats, usable: Mask) -> bool:
    """Whether the usable arcs hold a directed cycle, which may pass through the outside."""
    outside, (node, arc, value) = len(scales), entries_of(network)
    ends = np.full((2, len(usable)), outside)
    ends[(value * scales[node] < 0).astype(int), arc] = node
    tails, heads = ends[:, usable & (ends[0] != ends[1])]
    graph = sparse.csr_matrix((np.ones(len(tails)), (tails, heads)), shape=(outside + 1, outside + 1))
    return bool(connected_components(graph, connection="strong")[0] <= outside)
