"""The MILPs that learn from the followers' responses, which need not be those of LPs."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.interdiction.tasks import NOT_OPPOSED
from pyomo_lbp.algorithms.kinds.integer.tasks import oracle_of
from pyomo_lbp.algorithms.kinds.integer.value_function import ValueFunction
from pyomo_lbp.algorithms.milp_tree.responses import ResponseCuts
from pyomo_lbp.algorithms.milp_tree.switches import decisions_alone, min_max_of, with_binary_links
from pyomo_lbp.algorithms.milp_tree.task import NO_INTEGERS, MilpMaster, first_of
from pyomo_lbp.algorithms.scheduling.formulation import Formulation
from pyomo_lbp.algorithms.scheduling.solver import Solver, once_per_solve
from pyomo_lbp.algorithms.scheduling.task import Unsuitable
from pyomo_lbp.program.arrays import Floats, csr
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.milp import MixedIntegerProgram


@once_per_solve
def min_max_master(solver: Solver) -> MilpMaster | Unsuitable:
    """For opposed objectives: the leader's own rows, and a cut on the harm for each response."""
    program, incumbent = solver.program, solver.incumbent
    if with_binary_links(program) is not program or incumbent.bound == -math.inf:
        return Unsuitable("the followers have to see only binaries")
    oracle = oracle_of(solver)
    if (opposition := min_max_of(oracle.parametric, solver.context)) is None:
        return NOT_OPPOSED
    cuts = ResponseCuts(oracle.parametric, opposition.harm, solver.context)
    if not cuts.has_all_detours():
        return Unsuitable("a follower has no way around one of the leader's binaries")
    n, count = program.n, len(cuts.followers)
    free, ones = np.full(count, np.inf), np.ones(count)
    master = decisions_alone(oracle.parametric, opposition).with_columns(-free, free, np.full(count, LEADER))
    master = replace(master, cost=np.append(master.cost[:n], -ones))
    # Until each follower has a cut, only the first bound holds the harm.
    first = master.with_leader_row(-master.cost, opposition.constant - incumbent.bound)
    harms = csr(ones, n + np.arange(count), np.arange(count + 1), master.n)

    def offer(point: Floats) -> None:
        x = program.rounded(point[:n])[oracle.parametric.held]
        found = oracle.responses(x, oracle.no_better(x, incumbent.cutoff))
        if found.solution.optimal:
            cuts.add(found.solution.primal)
            if found.milps:
                oracle.offer(incumbent, x, oracle.best_with(found, found.solution.primal), "MILP")

    def formulate() -> Formulation:
        known = len(cuts)
        milp = MixedIntegerProgram.of(cuts.added_to(master if known else first, harms))
        return Formulation(milp, opposition.constant, offer, has_grown=lambda: len(cuts) > known)

    return MilpMaster(formulate, "MILP with a cut for each response")


@once_per_solve
def relaxation_master(solver: Solver) -> MilpMaster | Unsuitable:
    """The rows of both levels, with the disjunctions that improving directions and responses have proved."""
    if not solver.has_integers:
        return NO_INTEGERS
    handler = value_function_of(solver)
    improvements = handler.improvements
    improvements.add_steps()
    improvements.add_swaps()

    def formulate() -> Formulation:
        known = len(improvements)
        return Formulation(
            improvements.milp(), 0.0, handler.learn_from, has_grown=lambda: len(improvements) > known
        )

    return MilpMaster(formulate, "MILP of the relaxation with cuts")


def for_points(solver: Solver, turn: int) -> Formulation:
    """The better of the two."""
    master = first_of(min_max_master, relaxation_master)(solver)
    assert isinstance(master, MilpMaster)
    return master.formulate()


def with_response_held(solver: Solver, turn: int) -> Formulation:
    """For points: the relaxation with the followers held at the best point, so that it cannot misuse them.

    Every other turn none of their rows may gain slack either, and the response is then sure to stay optimal.
    """
    program, here = solver.program, solver.incumbent.face.solution.primal
    is_row = np.arange(len(here)) >= program.n
    is_held = program.followed & ~(is_row & bool(turn % 2))
    rises, falls = (is_held & (np.isfinite(side) | ~is_row) for side in (program.upper, program.lower))
    lower, upper = np.where(rises, here, program.lower), np.where(falls, here, program.upper)
    milp = MixedIntegerProgram(program.matrix, program.cost, lower, upper, program.integer)
    return Formulation(milp, 0.0, value_function_of(solver).learn_from)


@once_per_solve
def value_function_of(solver: Solver) -> ValueFunction:
    """The handler, whose disjunctions the branch and cut shares with the MILPs."""
    return ValueFunction(solver.program, solver.backend, solver.incumbent, solver.context)
