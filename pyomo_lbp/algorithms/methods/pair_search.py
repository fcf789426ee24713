"""The global method for any program: the pair search, part by part where the program falls apart."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial, singledispatch

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra, polyhedra_of
from pyomo_lbp.algorithms.handlers.primal_dual import bound_with_follower_cost
from pyomo_lbp.algorithms.methods.leader_milp import offer_relaxation
from pyomo_lbp.algorithms.methods.solver import Solver
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.algorithms.pairs.by_parts import independent_parts, search_by_parts
from pyomo_lbp.algorithms.pairs.search import exhausted, root_search
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.context import Context
from pyomo_lbp.lp.interface import Backend
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.pairs import Pairs

# A search that needs more nodes than this is worth a better first bound, and cutting into parts.
_NODES_BEFORE_PARTS = 10


def settle_in_opening(solver: Solver) -> Verdict | None:
    """For a continuous leader, the opening of the pair search often proves the optimum in a few dozen LPs."""
    if solver.has_integers or not solver.pair_search.finished:
        return None
    return exhausted(solver.pair_search)


def search_pairs(solver: Solver) -> Verdict:
    """The pair search to its end, with what help the program's structure allows."""
    polyhedra, incumbent, search = solver.polyhedra, solver.incumbent, solver.pair_search
    try:
        for _ in range(_NODES_BEFORE_PARTS):
            if not search.finished:
                solver.progress.update(search.bound, incumbent.value)
                search.advance()
        if not search.finished and solver.has_integers:
            _look_for_points(solver)
        while not search.finished and incumbent.value == math.inf:
            search.advance()
    finally:
        incumbent.raise_bound(search.bound)
    if not search.finished:
        incumbent.report("pairs")
        if verdict := bound_and_decompose(polyhedra, solver):
            return verdict
        recipe = partial(_root_search, polyhedra.program, polyhedra.pairs, polyhedra.backend)
        solver.finish(search, recipe, with_walk=solver.has_integers)
    return exhausted(search)


@singledispatch
def bound_and_decompose(polyhedra: Polyhedra, solver: Solver) -> Verdict | None:
    """Before a long search: raise the bound, and give the verdict if the program falls into parts."""
    incumbent = solver.incumbent
    with suppress(NumericalError):
        incumbent.raise_bound(bound_with_follower_cost(polyhedra))
    if not incumbent.faces:  # the parts are improved from a point, and a cutoff is none
        return None
    partition = independent_parts(polyhedra, incumbent)
    if len(partition.columns) > 1:
        return search_by_parts(polyhedra, incumbent, partition, solver.progress)
    return None


def _look_for_points(solver: Solver) -> None:
    """Branching on integers without cuts or rounding is slow to reach a good point, so others look first."""
    if solver.walk is None:
        offer_relaxation(solver)
    else:
        solver.try_beam()
        solver.try_walk()


def _root_search(
    program: BilevelProgram, pairs: Pairs, backend: Backend, incumbent: Incumbent, context: Context
) -> BranchAndCut:
    return root_search(polyhedra_of(program, backend, context, pairs), incumbent)
