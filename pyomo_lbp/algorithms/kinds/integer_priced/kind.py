"""What a program is solved with if its leader sets prices over followers with integers."""

from __future__ import annotations

from functools import partial

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import no_attacks
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.kinds.integer.kind import RelaxedPolyhedra
from pyomo_lbp.algorithms.kinds.integer.local_method import OVER_INTEGER_FOLLOWERS
from pyomo_lbp.algorithms.kinds.integer.tasks import concluded_over_integers
from pyomo_lbp.algorithms.kinds.integer_priced.oracle import PricedIntegerOracle
from pyomo_lbp.algorithms.kinds.integer_priced.responses import PricedResponses
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.scheduling.formulation import as_it_is
from pyomo_lbp.algorithms.scheduling.search_task import SearchTask
from pyomo_lbp.algorithms.scheduling.solver import Kind, Solver
from pyomo_lbp.algorithms.scheduling.task import Task
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.reformulations.products.integer_prices import IntegerPricedProgram


def search_priced_responses(solver: Solver) -> Task:
    """Branch on the integers, with a cut from each response."""
    search, recipe = solver.branch_and_cut, partial(_search, solver.program, solver.backend)
    return SearchTask("decisions", solver, search, recipe, partial(concluded_over_integers, search))


def _search(
    program: BilevelProgram, backend: Backend, incumbent: Incumbent, context: Context
) -> BranchAndCut:
    assert isinstance(program, IntegerPricedProgram)
    handler = PricedResponses(program, backend, incumbent, context)
    root = handler.relaxation.root(incumbent.bound, np.zeros(0, dtype=np.int8))
    return BranchAndCut(handler.relaxation, [handler.integrality, handler], root, incumbent)


def _offer_best_prices(solver: Solver, z: Floats) -> None:
    """The best prices for the integers of `z`, and for the best response to its own prices."""
    program, incumbent = solver.program, solver.incumbent
    assert isinstance(program, IntegerPricedProgram)
    handler = PricedResponses(program, solver.backend, incumbent, solver.context)
    oracle = PricedIntegerOracle(
        ParametricLp(program, program.linking_or_integer), solver.backend, solver.context
    )
    x = program.rounded(z)[oracle.parametric.held]
    if (best := oracle.best(x).activities) is not None:
        handler.improve(oracle.parametric.point(x, best))
    handler.improve(z)


INTEGER_PRICED = Kind(
    name="prices over integer followers",
    programs=(IntegerPricedProgram,),
    has_integer_followers=None,  # one of the independent parts may have none
    polyhedra=RelaxedPolyhedra,
    oracle=PricedIntegerOracle,
    attacks=no_attacks,
    outer_approximation=as_it_is,
    offer_decision=_offer_best_prices,
    branch_and_cut=lambda solver: _search(solver.program, solver.backend, solver.incumbent, solver.context),
    opening=lambda solver: None,
    rivals=(search_priced_responses,),
    named={"branch": search_priced_responses},
    heuristics=(),
    local_steps=OVER_INTEGER_FOLLOWERS,
    local_steps_with_integers=OVER_INTEGER_FOLLOWERS,
)
