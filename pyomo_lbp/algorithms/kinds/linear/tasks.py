"""The global method for any program: the pair search."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.interdiction.heuristics import try_beam, walk_briefly, walk_of
from pyomo_lbp.algorithms.kinds.linear.branching.search import exhausted
from pyomo_lbp.algorithms.kinds.linear.leader_milp import offer_relaxation
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.algorithms.scheduling.search_task import SearchTask
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Task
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
    if solver.has_integers or not solver.branch_and_cut.finished:
        return None
    return exhausted(solver.branch_and_cut)


def search_pairs(solver: Solver) -> Task:
    """The pair search, with what help the program's structure allows."""
    return pair_task(solver, _prepare)


def pair_task(solver: Solver, prepare: Callable[[Solver], object] | None = None) -> Task:
    """The pair search of the solver's kind."""
    polyhedra, search = solver.polyhedra, solver.branch_and_cut
    recipe = partial(_root_search, type(polyhedra), polyhedra.program, polyhedra.pairs, polyhedra.backend)
    return SearchTask("pairs", solver, search, recipe, partial(exhausted, search), prepare)


def _prepare(solver: Solver) -> None:
    incumbent, search = solver.incumbent, solver.branch_and_cut
    for _ in range(_FIRST_NODES):
        if not search.finished:
            solver.progress.update(search.bound, incumbent.value)
            search.advance()
    if not search.finished and solver.has_integers:
        _look_for_points(solver)
    if not search.finished:
        with suppress(NumericalError):
            incumbent.raise_bound(solver.polyhedra.primal_dual_bound())


def _look_for_points(solver: Solver) -> None:
    """Branching on integers without cuts or rounding is slow to reach a good point, so others look first."""
    if walk_of(solver):
        try_beam(solver)
        walk_briefly(solver)
    elif not solver.seeks_proof:  # else the MILP solver is a rival, and shares its points
        offer_relaxation(solver)


def _root_search(
    kind: type[Polyhedra],
    program: BilevelProgram,
    pairs: Pairs,
    backend: Backend,
    incumbent: Incumbent,
    context: Context,
) -> BranchAndCut:
    return kind(program, backend, context, pairs).root_search(incumbent)
