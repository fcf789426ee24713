"""What a program is solved with if its followers have integers, and their costs are fixed."""

from __future__ import annotations

from functools import partial

import numpy as np

from pyomo_lbp.algorithms.equilibrium import first_steps
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.follower.attacks import find_attacks
from pyomo_lbp.algorithms.kinds.integer.direction_milp import DirectionMilps
from pyomo_lbp.algorithms.kinds.integer.local_method import OVER_INTEGER_FOLLOWERS
from pyomo_lbp.algorithms.kinds.integer.oracle import IntegerOracle
from pyomo_lbp.algorithms.kinds.integer.tasks import (
    concluded_over_integers,
    enumerate_opposed,
    enumerate_others,
    integer_enumeration,
    interdict_packing,
    offer_best_response,
    require_bounded_followers,
)
from pyomo_lbp.algorithms.kinds.integer.value_function import ValueFunction
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.scheduling.formulation import as_it_is
from pyomo_lbp.algorithms.scheduling.search_task import SearchTask
from pyomo_lbp.algorithms.scheduling.solver import Kind, Solver
from pyomo_lbp.algorithms.scheduling.task import Routine, Task
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.program.arrays import common_unit
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.reformulations.products.mccormick import McCormickProgram

# The leader's costs count as whole multiples of a unit down to this share of the largest.
_FINEST_UNIT = 1e-6


class RelaxedPolyhedra(Polyhedra):
    """Pairs say nothing of these followers. Step 1 only shows whether their LP is unbounded."""

    step_one = first_steps.step_one


def _search(
    program: BilevelProgram, backend: Backend, incumbent: Incumbent, context: Context
) -> BranchAndCut:
    """The handlers. If the leader's cost is a multiple of some step, a better point is better by that."""
    handler = ValueFunction(program, backend, incumbent, context)
    sizes = np.abs(program.cost[program.cost != 0])
    is_whole = len(sizes) and program.integer[program.cost != 0].all()
    step = common_unit(sizes, _FINEST_UNIT * sizes.max()) if is_whole else 0.0
    root = handler.relaxation.root(incumbent.bound, np.zeros(0, dtype=np.int8))
    return BranchAndCut(handler.relaxation, [handler.integrality, handler], root, incumbent, step)


def search_integer_followers(solver: Solver) -> Task:
    """For any such program whose linking columns are bounded integers."""
    search, recipe = solver.branch_and_cut, partial(_search, solver.program, solver.backend)
    return SearchTask(
        "decisions",
        solver,
        search,
        recipe,
        partial(concluded_over_integers, search),
        helpers=[_direction_milps],
    )


def _direction_milps(solver: Solver) -> Task:
    handler = solver.branch_and_cut.handlers[-1]
    assert isinstance(handler, ValueFunction)
    milps = DirectionMilps(solver, handler)
    return Routine("direction MILPs", milps.steps(), solver.context, milps.share)


INTEGER = Kind(
    name="integer followers",
    programs=(BilevelProgram, Problem, McCormickProgram),
    has_integer_followers=True,
    polyhedra=RelaxedPolyhedra,
    oracle=IntegerOracle,
    attacks=find_attacks,
    outer_approximation=as_it_is,
    offer_decision=offer_best_response,
    branch_and_cut=lambda solver: _search(solver.program, solver.backend, solver.incumbent, solver.context),
    opening=require_bounded_followers,
    rivals=(interdict_packing, enumerate_opposed, search_integer_followers, enumerate_others),
    named={"branch": search_integer_followers, "enumerate": integer_enumeration, "cuts": interdict_packing},
    heuristics=(),
    local_steps=OVER_INTEGER_FOLLOWERS,
    local_steps_with_integers=OVER_INTEGER_FOLLOWERS,
)
