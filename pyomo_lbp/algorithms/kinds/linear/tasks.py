"""The global method for any program: the pair search."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

from pyomo_lbp.algorithms.equilibrium.polyhedra import polyhedra_of
from pyomo_lbp.algorithms.kinds.linear.branching.primal_dual import bound_with_follower_cost
from pyomo_lbp.algorithms.kinds.linear.branching.search import exhausted, root_search
from pyomo_lbp.algorithms.kinds.linear.leader_milp import offer_relaxation
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Entry
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.pairs import Pairs

# A search that needs more nodes than this is worth a better first bound.
_FIRST_NODES = 10


def settle_in_opening(solver: Solver) -> Verdict | None:
    """For a continuous leader, the opening of the pair search often proves the optimum in a few dozen LPs."""
    if solver.has_integers or not solver.pair_search.finished:
        return None
    return exhausted(solver.pair_search)


def search_pairs(solver: Solver) -> Entry:
    """The pair search, with what help the program's structure allows."""
    polyhedra, search = solver.polyhedra, solver.pair_search
    recipe = partial(_root_search, polyhedra.program, polyhedra.pairs, polyhedra.backend)
    prepare = partial(_prepare, solver)
    return Entry("pairs", search, recipe, partial(exhausted, search), prepare, with_walk=solver.has_integers)


def _prepare(solver: Solver) -> None:
    incumbent, search = solver.incumbent, solver.pair_search
    for _ in range(_FIRST_NODES):
        if not search.finished:
            solver.progress.update(search.bound, incumbent.value)
            search.advance()
    if not search.finished and solver.has_integers:
        _look_for_points(solver)
    if not search.finished:
        with suppress(NumericalError):
            incumbent.raise_bound(bound_with_follower_cost(solver.polyhedra))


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
