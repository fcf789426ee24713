"""The big-M MILP of a program."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_lbp.program.arrays import Floats, Matrix
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram
from pyomo_lbp.program.pairs import Pairs, stationarity


def big_m_program(program: BilevelProgram, pairs: Pairs, primal: Floats, dual: Floats) -> MixedIntegerProgram:
    """The MILP with w_i <= primal_i (1 - tight_i) and s_i <= dual_i tight_i.

    Its columns are z, s, the free multipliers and the binaries `tight`. An infinite `primal` limits nothing.
    """
    n, count, free = program.n, len(pairs), np.full(len(pairs.equalities), np.inf)
    gradients, costs = stationarity(program, pairs)
    quantities = sparse.vstack([sparse.identity(n), program.matrix], format="csr")
    blocks = [
        [program.matrix, None, None],
        [None, gradients, None],
        [
            _diagonal(pairs.sign) @ quantities[pairs.quantity],
            None,
            _diagonal(np.where(primal < np.inf, primal, 0.0)),
        ],
        [None, _diagonal(np.ones(count), count + len(free)), _diagonal(-dual)],
    ]
    matrix = sparse.csr_array(sparse.bmat(blocks, format="csr"))
    matrix.eliminate_zeros()
    zeros, ones, infinite = np.zeros(count), np.ones(count), np.full(count, np.inf)
    lower = [program.lower[:n], zeros, -free, zeros, program.lower[n:], costs, -infinite, -infinite]
    upper = [
        program.upper[:n],
        infinite,
        free,
        ones,
        program.upper[n:],
        costs,
        primal + pairs.sign * pairs.limit,
        zeros,
    ]
    cost = np.concatenate([program.cost, np.zeros(2 * count + len(free))])
    integer = np.concatenate([program.integer, np.zeros(count + len(free), dtype=bool), ones > 0])
    return MixedIntegerProgram(matrix, cost, np.concatenate(lower), np.concatenate(upper), integer)


def _diagonal(values: Floats, width: int | None = None) -> Matrix:
    places = np.arange(len(values) + 1)
    return sparse.csr_array((values, places[:-1], places), shape=(len(values), width or len(values)))
