"""The hulls of followers whose duals are in the program: their two LPs, and the face of some pieces."""

from __future__ import annotations

import numpy as np

from pyomo_lbp.algorithms.hulls.followers import Duality
from pyomo_lbp.algorithms.hulls.task import HullMethod
from pyomo_lbp.algorithms.kinds.linear.leader_milp import offer_point
from pyomo_lbp.algorithms.kinds.priced.opening import priced_polyhedra
from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.program.arrays import Floats, Indices, connected_parts, from_entries, joined
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram
from pyomo_lbp.program.pairs import all_pairs
from pyomo_lbp.reformulations.products.multipliers import PricedProgram


def _halves(program: BilevelProgram) -> Duality:
    """The dual of a follower's row is its net multiplier, and that of a row of S is minus its column."""
    assert isinstance(program, PricedProgram)
    n, pairs, duals = program.n, all_pairs(program), program.duals
    own, multipliers = np.flatnonzero(program.followed[:n]), np.arange(program.first_multiplier, n)
    stationary = program.first_dual_row + np.arange(len(own))
    labels = connected_parts(program.matrix, program.followed[n:], program.followed[:n])
    half = np.where(program.followed, 2 * labels, LEADER)
    half[multipliers], half[n + stationary] = half[program.multiplied] + 1, half[own] + 1

    # A dual that the leader does not use goes with its follower, and so does the row that defines it.
    uses = np.bincount(program.matrix.indices, minlength=n) + (program.cost != 0)
    is_free = np.isinf(program.lower[duals.column]) & np.isinf(program.upper[duals.column])
    idle = np.flatnonzero(is_free & (uses[duals.column] == 1))
    defining = n + program.first_dual_row + len(own) + idle
    half[duals.column[idle]] = half[defining] = half[n + duals.row[idle]] + 1

    objective = program.follower_cost.copy()
    objective[multipliers] = -pairs.dual_objective(program) * program.moves[multipliers]
    is_row = program.multiplied >= n
    entries = joined(
        (program.multiplied[is_row] - n, multipliers[is_row], pairs.multiplier_sign[is_row]),
        (stationary, own, -np.ones(len(own))),
    )
    return Duality(half, objective, from_entries(entries, program.matrix.shape))


def _offer_face(solver: Solver, z: Floats, signs: Floats) -> None:
    """The duals name the face, where the decision alone may lie a rounding error beyond a jump in price."""
    polyhedra = priced_polyhedra(solver)
    pairs, held = polyhedra.pairs, polyhedra.with_integers(solver.program.rounded(z))
    # Under prices the duals are those of S, and so are the slacks of the follower's rows.
    is_priced = np.isin(
        polyhedra.followers[pairs.constraint], polyhedra.followers[_priced_columns(polyhedra)]
    )
    tight = np.where(is_priced, signs[polyhedra.columns] == 0, signs[pairs.constraint] * pairs.sign > 0)
    if not solver.incumbent.offer(held.face(tight), "MILP"):
        offer_point(solver, z)


def _priced_columns(polyhedra: PricedPolyhedra) -> Indices:
    program = polyhedra.program
    return np.flatnonzero(program.followed[: program.n])[np.diff(polyhedra.prices.indptr) > 0]


PRICED_HULLS = HullMethod(_halves, _offer_face)
