"""What a program is solved with if its followers have integers, and see a continuous variable."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from pyomo_lbp.algorithms.kinds.integer.kind import INTEGER, RelaxedPolyhedra, search_with, solve_relaxation
from pyomo_lbp.algorithms.kinds.integer.local_method import OVER_INTEGER_FOLLOWERS
from pyomo_lbp.algorithms.kinds.integer.oracle import IntegerOracle
from pyomo_lbp.algorithms.kinds.integer.tasks import (
    concluded_over_integers,
    offer_best_response,
    require_bounded_followers,
)
from pyomo_lbp.algorithms.kinds.jumps.value_function import RESOLUTION, ValueFunctionWithJumps
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import APPROACHED, Status, Verdict
from pyomo_lbp.algorithms.scheduling.formulation import as_it_is
from pyomo_lbp.algorithms.scheduling.search_task import SearchTask
from pyomo_lbp.algorithms.scheduling.solver import Kind, Solver
from pyomo_lbp.algorithms.scheduling.task import Task
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.program.bilevel import BilevelProgram

_NOT_LOCAL = Verdict(
    Status.FEASIBLE,
    "A verified point. No local optimum is proved where an integer follower sees a continuous variable. Use "
    "lbp_global for a better point and a bound.",
)


def _search(
    program: BilevelProgram, backend: Backend, incumbent: Incumbent, context: Context
) -> BranchAndCut:
    return search_with(ValueFunctionWithJumps(program, backend, incumbent, context), program, incumbent)


def search_regions(solver: Solver) -> Task:
    """For any such program whose linking integers are bounded."""
    search, recipe = solver.branch_and_cut, partial(_search, solver.program, solver.backend)
    return SearchTask("decisions", solver, search, recipe, partial(_concluded, search))


def _concluded(search: BranchAndCut) -> Verdict:
    incumbent = search.incumbent
    is_approached = max(search.approached, incumbent.bound) < incumbent.cutoff
    if is_approached and search.abandoned >= search.approached - incumbent.margin(search.approached):
        return APPROACHED
    return replace(concluded_over_integers(search), resolution=RESOLUTION)


# The short global search is all that there is, since a step of the links may cross a jump.
_LOCAL_STEPS = OVER_INTEGER_FOLLOWERS._replace(descend=lambda solver: _NOT_LOCAL)

JUMPS = Kind(
    name="integer followers with continuous links",
    programs=INTEGER.programs,
    has_integer_followers=True,
    has_jumps=True,
    polyhedra=RelaxedPolyhedra,
    oracle=IntegerOracle,
    attacks=lambda program, context: None,
    outer_approximation=as_it_is,
    offer_decision=offer_best_response,
    branch_and_cut=lambda solver: _search(solver.program, solver.backend, solver.incumbent, solver.context),
    opening=require_bounded_followers,
    rivals=(search_regions, solve_relaxation),
    named={"branch": search_regions},
    heuristics=INTEGER.heuristics,
    local_steps=_LOCAL_STEPS,
    local_steps_with_integers=_LOCAL_STEPS,
    sharpen=None,
)
