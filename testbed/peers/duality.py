"""The strong-duality MILP as an expert writes it by hand, for binary linking variables."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_lbp.algorithms.follower.opposition import Opposition
from pyomo_lbp.program.arrays import Floats, Indices, Matrix, connected_parts
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram
from pyomo_lbp.program.pairs import all_pairs, stationarity


def duality_program(
    program: BilevelProgram, big_m: float, opposition: Opposition | None
) -> MixedIntegerProgram:
    """The columns are z, the multipliers, and a product for each multiplier and leader variable in its row.

    With opposed objectives the followers' rows drop out, and the leader optimises their dual objective.
    Otherwise each independent follower has a row that holds its cost down to its dual objective.
    """
    n, pairs, leaders = program.n, all_pairs(program), ~program.followed[: program.n]
    gradients, costs = stationarity(program, pairs)
    constraint = np.append(pairs.constraint, pairs.equalities)
    sign = np.append(pairs.sign, np.ones(len(pairs.equalities)))
    demand = sign * np.append(pairs.limit, program.lower[pairs.equalities])
    constraints = sparse.vstack([sparse.identity(n), program.matrix], format="csr")
    links = sparse.coo_array(
        sparse.diags(sign) @ constraints[constraint] @ sparse.diags(leaders.astype(float))
    )
    links.eliminate_zeros()
    count, products = len(constraint), np.arange(links.nnz)
    least = np.where(np.arange(count) < len(pairs), 0.0, -np.inf)
    low = np.maximum(least[links.row], -big_m)

    def select(columns: Indices, values: Floats | float, width: int) -> Matrix:
        return sparse.csr_array((values * np.ones(links.nnz), (products, columns)), shape=(links.nnz, width))

    s, t, zeros = select(links.row, 1.0, count), sparse.identity(links.nnz), np.zeros(links.nnz)
    kept = np.flatnonzero(~program.followed[n:] | (opposition is None))
    rows: list[tuple[list[Any], Floats, Floats]] = [
        ([program.matrix[kept], None, None], program.lower[n + kept], program.upper[n + kept]),
        ([None, gradients, None], costs, costs),
        ([select(links.col, -big_m, n), None, t], zeros - np.inf, zeros),
        ([select(links.col, -low, n), None, t], zeros, zeros + np.inf),
        ([select(links.col, big_m, n), s, -t], zeros - np.inf, zeros + big_m),
        ([select(links.col, low, n), s, -t], low, zeros + np.inf),
    ]
    part = connected_parts(program.matrix, program.followed[n:], ~leaders)
    dual_objective, owners = (
        np.append(demand, -links.data),
        np.append(part[constraint], part[constraint][links.row]),
    )
    lower, upper = program.lower[:n].copy(), program.upper[:n].copy()
    if opposition is None:
        terms, number = np.append(program.follower_cost, -dual_objective), np.append(part[:n], owners)
        gap = sparse.csr_array((terms, (number, np.arange(len(terms)))))
        gap = gap[np.unique(number[terms != 0])]
        blocks = [gap[:, :n], gap[:, n : n + count], gap[:, n + count :]]
        rows.append((blocks, np.full(gap.shape[0], -np.inf), np.zeros(gap.shape[0])))
        cost = np.append(program.cost, np.zeros(count + links.nnz))
    else:
        weights, own = np.zeros(len(part)), np.zeros(n)
        costly = program.follower_cost[~leaders] != 0
        ratios = opposition.harm[costly] / program.follower_cost[~leaders][costly]
        weights[part[:n][~leaders][costly]], own[leaders] = ratios, opposition.held_cost
        cost = np.append(own, -weights[owners] * dual_objective)
        lower[~leaders] = upper[~leaders] = 0.0
    matrix = sparse.csr_array(sparse.bmat([blocks for blocks, _, _ in rows], format="csr"))
    matrix.eliminate_zeros()
    return MixedIntegerProgram(
        matrix,
        cost,
        np.concatenate([lower, least, low, *(side for _, side, _ in rows)]),
        np.concatenate([upper, np.full(count + links.nnz, np.inf), *(side for _, _, side in rows)]),
        np.append(program.integer, np.zeros(count + links.nnz, dtype=bool)),
    )
