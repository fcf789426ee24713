"""Recognise integer followers whose LP has whole vertices anyway."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.program.arrays import Indices, transposed, with_data
from pyomo_lbp.program.networks import node_scales
from pyomo_lbp.program.problem import Problem


def is_integral(problem: Problem) -> bool:
    """Whether the followers' integers can be relaxed without changing the leader's optimum.

    No leader row may hold their columns, since it could cut a fraction from a tie.
    """
    return not len(leader_rows_on_responses(problem)) and has_whole_vertices(problem)


def leader_rows_on_responses(problem: Problem) -> Indices:
    """The leader's rows that hold a follower's column."""
    products = problem.products[(problem.products.place >= 0) & problem.followed[problem.products.second]]
    rows = np.union1d(problem.entry_rows[problem.followed[problem.matrix.indices]], products.place)
    return rows[~problem.followed[problem.n + rows]]


def has_whole_vertices(problem: Problem) -> bool:
    """Whether the followers' rows are a network's or its transpose, with whole sides at every decision."""
    n, matrix, rows = problem.n, problem.matrix, problem.entry_rows
    if problem.followed[n + problem.nonlinear_rows].any():
        return False
    own = problem.followed[matrix.indices] & problem.followed[n + rows]
    unit = np.zeros(matrix.shape[0])
    unit[rows[own]] = np.abs(matrix.data[own])
    used = unit[rows] > 0
    ratios = matrix.data[used] / unit[rows[used]]
    unit = np.append(problem.followed[:n], unit)
    sides = np.array([problem.lower, problem.upper])[:, unit > 0] / unit[unit > 0]
    if not (
        (np.abs(ratios[own[used]]) == 1).all()
        and (np.rint(ratios) == ratios).all()
        and (np.rint(sides) == sides).all()
        and problem.integer[matrix.indices[used & ~own]].all()
    ):
        return False
    distinct = ParametricLp(problem, ~problem.followed[:n]).matrix
    signs = with_data(distinct, np.sign(distinct.data))
    return node_scales(signs) is not None or node_scales(transposed(signs)) is not None
