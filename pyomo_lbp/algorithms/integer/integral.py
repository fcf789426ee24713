"""Recognise integer followers whose LP has whole vertices anyway."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.structure.networks import node_scales
from pyomo_lbp.algorithms.structure.reduction import Reduction
from pyomo_lbp.program.arrays import transposed, with_data
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.products import LEADER_COST


def is_integral(program: BilevelProgram) -> bool:
    """Whether the followers' integers can be relaxed without changing the leader's optimum.

    They can if their rows are those of a network or its transpose, as in an assignment, with whole sides at
    every decision. No leader row may hold their columns, since it could cut a fraction from a tie.
    """
    n, matrix, rows = program.n, program.matrix, program.entry_rows
    own = program.followed[matrix.indices]
    if (own & ~program.followed[n + rows]).any() or (program.products.place > LEADER_COST).any():
        return False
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
