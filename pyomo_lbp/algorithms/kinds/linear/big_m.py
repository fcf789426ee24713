"""The big-M MILP of a program."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pyomo_lbp.program.arrays import Floats, Matrix, gradients_of
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram
from pyomo_lbp.program.pairs import Pairs
from pyomo_lbp.reformulations.products.multipliers import with_multipliers


def big_m_program(program: BilevelProgram, pairs: Pairs, primal: Floats, dual: Floats) -> MixedIntegerProgram:
    """The MILP with w_i <= primal_i (1 - tight_i) and s_i <= dual_i tight_i.

    Its columns are z, s, the free multipliers and the binaries `tight`. An infinite `primal` limits nothing.
    """
    program = with_multipliers(program)
    n, count = program.n, len(pairs)
    blocks = [
        [program.matrix, None],
        [
            _diagonal(pairs.sign) @ gradients_of(program.matrix, program.multiplied[:count]),
            _diagonal(np.where(primal < np.inf, primal, 0.0)),
        ],
        [gradients_of(program.matrix, program.first_multiplier + np.arange(count)), _diagonal(-dual)],
    ]
    matrix = sparse.csr_array(sparse.bmat(blocks, format="csr"))
    matrix.eliminate_zeros()
    zeros, ones = np.zeros(count), np.ones(count)
    lower = [program.lower[:n], zeros, program.lower[n:], np.full(2 * count, -np.inf)]
    upper = [program.upper[:n], ones, program.upper[n:], primal + pairs.sign * pairs.limit, zeros]
    cost, integer = np.append(program.cost, zeros), np.append(program.integer, ones > 0)
    return MixedIntegerProgram(matrix, cost, np.concatenate(lower), np.concatenate(upper), integer)


def _diagonal(values: Floats) -> Matrix:
    places = np.arange(len(values) + 1)
    return sparse.csr_array((values, places[:-1], places), shape=(len(values), len(values)))
