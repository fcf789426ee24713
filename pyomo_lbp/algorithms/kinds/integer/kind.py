"""What a program is solved with if its followers have integers, and their costs are fixed."""

from __future__ import annotations

from functools import partial

import numpy as np

from pyomo_lbp.algorithms.equilibrium import first_steps
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.follower.attacks import find_attacks
from pyomo_lbp.algorithms.improvement.coordinates import along_one_variable
from pyomo_lbp.algorithms.improvement.neighbourhoods import near_the_best
from pyomo_lbp.algorithms.improvement.search import improving
from pyomo_lbp.algorithms.kinds.integer.local_method import OVER_INTEGER_FOLLOWERS
from pyomo_lbp.algorithms.kinds.integer.masters import (
    for_points,
    min_max_master,
    relaxation_master,
    value_function_of,
    with_response_held,
)
from pyomo_lbp.algorithms.kinds.integer.oracle import IntegerOracle
from pyomo_lbp.algorithms.kinds.integer.tasks import (
    concluded_over_integers,
    enumerate_opposed,
    enumerate_others,
    integer_enumeration,
    interdict_knapsack,
    interdict_packing,
    offer_any_response,
    offer_best_response,
    require_bounded_followers,
)
from pyomo_lbp.algorithms.kinds.integer.value_function import ValueFunction
from pyomo_lbp.algorithms.kinds.linear.kind import LinearPolyhedra
from pyomo_lbp.algorithms.kinds.linear.relaxed_faces import with_followers_relaxed
from pyomo_lbp.algorithms.milp_tree.task import first_of, milp_tree, named_milp
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.scheduling.formulation import as_it_is
from pyomo_lbp.algorithms.scheduling.search_task import SearchTask
from pyomo_lbp.algorithms.scheduling.solver import Kind, Solver
from pyomo_lbp.algorithms.scheduling.task import Task
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.algorithms.tree.propagation import Propagation
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.program.trilevel import TrilevelProgram
from pyomo_lbp.reformulations.products.mccormick import McCormickProgram


class RelaxedPolyhedra(Polyhedra):
    """Pairs say nothing of these followers. Step 1 only shows whether their LP is unbounded."""

    step_one = first_steps.step_one


def _search(
    program: BilevelProgram, backend: Backend, incumbent: Incumbent, context: Context
) -> BranchAndCut:
    return search_with(ValueFunction(program, backend, incumbent, context), program, incumbent)


def search_with(handler: ValueFunction, program: BilevelProgram, incumbent: Incumbent) -> BranchAndCut:
    """If the leader's cost is a multiple of some step, a better point is better by that."""
    root = handler.relaxation.root(incumbent.bound, np.zeros(0, dtype=np.int8))
    return BranchAndCut(
        handler.relaxation,
        [
            Propagation(program, handler.integrality, handler.relaxation.lp.context),
            handler.integrality,
            handler,
        ],
        root,
        incumbent,
        program.cost_step,
    )


def search_integer_followers(solver: Solver) -> Task:
    """For any such program whose linking columns are bounded integers."""
    search, recipe = solver.branch_and_cut, partial(_search, solver.program, solver.backend)
    return SearchTask(
        "decisions",
        solver,
        search,
        recipe,
        partial(concluded_over_integers, search),
    )


solve_min_max, solve_relaxation = milp_tree(min_max_master), milp_tree(relaxation_master)

INTEGER = Kind(
    name="integer followers",
    programs=(BilevelProgram, Problem, McCormickProgram, TrilevelProgram),
    has_integer_followers=True,
    has_jumps=False,
    polyhedra=RelaxedPolyhedra,
    oracle=IntegerOracle,
    attacks=find_attacks,
    outer_approximation=as_it_is,
    offer_decision=offer_best_response,
    branch_and_cut=lambda solver: search_with(value_function_of(solver), solver.program, solver.incumbent),
    opening=require_bounded_followers,
    rivals=(
        interdict_knapsack,
        interdict_packing,
        enumerate_opposed,
        solve_min_max,
        search_integer_followers,
        solve_relaxation,
        enumerate_others,
    ),
    named={
        "branch": search_integer_followers,
        "enumerate": integer_enumeration,
        "cuts": interdict_packing,
        "milp": named_milp(first_of(min_max_master, relaxation_master)),
    },
    heuristics=(
        improving(
            partial(with_followers_relaxed, kind=LinearPolyhedra, offer=offer_any_response),
            partial(along_one_variable, offer=offer_any_response),
            near_the_best(for_points),
            near_the_best(with_response_held, has_wholes=False),
        ),
    ),
    local_steps=OVER_INTEGER_FOLLOWERS,
    local_steps_with_integers=OVER_INTEGER_FOLLOWERS,
    sharpen=None,
)
