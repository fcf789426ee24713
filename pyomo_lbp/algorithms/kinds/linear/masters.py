"""The MILPs for LP followers: exact ones for a proof, and ones with a guessed M for points."""

from __future__ import annotations

from functools import partial

import numpy as np

from pyomo_lbp.algorithms.kinds.linear.big_m import big_m_program
from pyomo_lbp.algorithms.kinds.linear.constants import all_constants, by_intervals
from pyomo_lbp.algorithms.kinds.linear.leader_milp import offer_point
from pyomo_lbp.algorithms.milp_tree.duality import dual_formulation, duality_of
from pyomo_lbp.algorithms.milp_tree.task import MilpMaster
from pyomo_lbp.algorithms.scheduling.formulation import Formulation
from pyomo_lbp.algorithms.scheduling.solver import Solver, once_per_solve
from pyomo_lbp.algorithms.scheduling.task import Unsuitable
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.pairs import all_pairs

# A guessed M is each of these in turn, times the largest cost, slack or multiplier that has been seen. A
# small one is quick to solve and loses points, and a large one lets the MILP solver's tolerances leak.
_GUESSES = (5.0, 50.0, 1.5, 500.0)


def duality_master(solver: Solver) -> MilpMaster | Unsuitable:
    """For followers that see only integers, if every multiplier that those reach has a proved bound."""
    if (duality := duality_of(solver)) is None:
        return Unsuitable("the followers have to see only bounded integers")
    if (bounds := duality.proved_bounds(solver.incumbent.value)) is None:
        return Unsuitable("a multiplier has no proved bound")
    return MilpMaster(partial(dual_formulation, solver, duality, bounds), "Duality MILP")


def kkt_master(solver: Solver) -> MilpMaster | Unsuitable:
    """With a binary for each pair, if every slack and multiplier has a proved bound."""
    program, pairs = solver.program, all_pairs(solver.program)
    if (
        constants := all_constants(solver.kind.polyhedra(program, HighsBackend(), solver.context, pairs))
    ) is None:
        return Unsuitable("a slack or a multiplier has no proved bound")
    formulation = Formulation(big_m_program(program, pairs, *constants), 0.0, partial(offer_point, solver))
    return MilpMaster(lambda: formulation, "Big-M MILP with proved constants")


def guessed_kkt(solver: Solver, turn: int) -> Formulation:
    """The big-M MILP, for any program with pairs."""
    program, pairs, incumbent = solver.program, all_pairs(solver.program), solver.incumbent
    guesses = _GUESSES[turn % len(_GUESSES)] * _sizes_seen(solver)
    milp = big_m_program(program, pairs, *np.minimum(by_intervals(program, pairs), guesses[:, None]))
    points = [solver.relaxed, *(face.solution.primal for face in incumbent.faces)]
    return Formulation(
        solver.kind.outer_approximation(program, milp, points), 0.0, partial(offer_point, solver)
    )


@once_per_solve
def _sizes_seen(solver: Solver) -> Floats:
    polyhedra = solver.polyhedra
    slack = polyhedra.slack(solver.relaxed)
    multipliers = polyhedra.nearest_multipliers(slack, polyhedra.none).primal
    return np.array([np.abs(seen).max(initial=1.0) for seen in (slack, multipliers)])


def guessed_duality(solver: Solver, turn: int) -> Formulation:
    """The duality MILP where the followers see only integers, since it needs no binaries of its own."""
    if (duality := duality_of(solver)) is None:
        return guessed_kkt(solver, turn)
    return dual_formulation(solver, duality, duality.guessed_bounds(_GUESSES[turn % len(_GUESSES)]))
