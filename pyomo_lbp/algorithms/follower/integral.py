"""Recognise integer followers whose LP has whole vertices anyway."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.follower.networks import node_scales
from pyomo_lbp.algorithms.follower.reduction import Reduction
from pyomo_lbp.program.arrays import Indices, transposed, with_data
from pyomo_lbp.program.bilevel import BilevelProgram


def is_integral(program: BilevelProgram) -> bool:
    """Whether the followers' integers can be relaxed without changing the leader's optimum.

    No leader row may hold their columns, since it could cut a fraction from a tie.
    """
    return not len(leader_rows_on_answers(program)) and has_whole_vertices(program)


def leader_rows_on_answers(program: BilevelProgram) -> Indices:
    """The leader's rows that hold a follower's column."""
    products = program.products[(program.products.place >= 0) & program.followed[program.products.second]]
    rows = np.union1d(program.entry_rows[program.followed[program.matrix.indices]], products.place)
    return rows[~program.followed[program.n + rows]]


def has_whole_vertices(program: BilevelProgram) -> bool:
    """Whether the followers' rows are a network's or its transpose, with whole sides at every decision."""
    n, matrix, rows = program.n, program.matrix, program.entry_rows
    if program.followed[n + program.product_rows].any():
        return False
    own = program.followed[matrix.indices] & program.followed[n + rows]
    unit = np.zeros(matrix.shape[0])
    unit[rows[own]] = np.abs(matrix.data[own])
    used = unit[rows] > 0
    ratios = matrix.data[used] / unit[rows[used]]
    unit = np.append(program.followed[:n], unit)
    sides = np.array([program.lower, program.upper])[:, unit > 0] / unit[unit > 0]
    if not (
        (np.abs(ratios[own[used]]) == 1).all()
        and (np.rint(ratios) == ratios).all()
        and (np.rint(sides) == sides).all()
        and program.integer[matrix.indices[used & ~own]].all()
    ):
        return False
    distinct = Reduction(program, ~program.followed[:n]).matrix
    signs = with_data(distinct, np.sign(distinct.data))
    return node_scales(signs) is not None or node_scales(transposed(signs)) is not None
