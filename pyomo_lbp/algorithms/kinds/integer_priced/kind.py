"""What a program is solved with if its leader sets prices over followers with integers."""

from __future__ import annotations

from functools import partial

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import no_attacks
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.improvement.coordinates import along_one_variable
from pyomo_lbp.algorithms.improvement.neighbourhoods import near_the_best
from pyomo_lbp.algorithms.improvement.search import improving
from pyomo_lbp.algorithms.kinds.integer.kind import RelaxedPolyhedra
from pyomo_lbp.algorithms.kinds.integer.local_method import OVER_INTEGER_FOLLOWERS
from pyomo_lbp.algorithms.kinds.integer.tasks import concluded_over_integers
from pyomo_lbp.algorithms.kinds.integer_priced.oracle import PricedIntegerOracle
from pyomo_lbp.algorithms.kinds.integer_priced.responses import PricedResponses
from pyomo_lbp.algorithms.milp_tree.task import MilpMaster, milp_tree, named_milp
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.scheduling.formulation import Formulation, as_it_is
from pyomo_lbp.algorithms.scheduling.search_task import SearchTask
from pyomo_lbp.algorithms.scheduling.solver import Kind, Solver, once_per_solve
from pyomo_lbp.algorithms.scheduling.task import Task
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.milp import MixedIntegerProgram
from pyomo_lbp.reformulations.products.integer_prices import IntegerPricedProgram


def search_priced_responses(solver: Solver) -> Task:
    """Branch on the integers, with a cut from each response."""
    search, recipe = solver.branch_and_cut, partial(_search, solver.program, solver.backend)
    return SearchTask("decisions", solver, search, recipe, partial(concluded_over_integers, search))


def _search(
    program: BilevelProgram, backend: Backend, incumbent: Incumbent, context: Context
) -> BranchAndCut:
    assert isinstance(program, IntegerPricedProgram)
    return _search_with(PricedResponses(program, backend, incumbent, context), incumbent)


@once_per_solve
def _handler_of(solver: Solver) -> PricedResponses:
    """The branch and cut shares its cuts with the heuristics and the MILP."""
    assert isinstance(solver.program, IntegerPricedProgram)
    return PricedResponses(solver.program, solver.backend, solver.incumbent, solver.context)


def _response_master(solver: Solver) -> MilpMaster:
    """The rows of both levels, and a cut for each response."""
    handler = _handler_of(solver)

    def formulate() -> Formulation:
        rows, floors = handler.cuts
        milp = MixedIntegerProgram.of(solver.program.with_rows(rows, floors, floors + np.inf))
        return Formulation(
            milp, 0.0, handler.improve, has_grown=lambda: len(handler.cuts.floor) > len(floors)
        )

    return MilpMaster(formulate, "MILP with a cut for each response")


def _search_with(handler: PricedResponses, incumbent: Incumbent) -> BranchAndCut:
    root = handler.relaxation.root(incumbent.bound, np.zeros(0, dtype=np.int8))
    return BranchAndCut(handler.relaxation, [handler.integrality, handler], root, incumbent)


def _offer_best_prices(solver: Solver, z: Floats) -> None:
    """The best prices for the integers of `z`, and for the best response to its own prices."""
    program, handler = solver.program, _handler_of(solver)
    oracle = PricedIntegerOracle(
        ParametricLp(program, program.linking_or_integer), solver.backend, solver.context
    )
    x = program.rounded(z)[oracle.parametric.held]
    if (best := oracle.best(x).activities) is not None:
        handler.improve(oracle.parametric.point(x, best))
    handler.improve(z)


solve_with_responses = milp_tree(_response_master)

INTEGER_PRICED = Kind(
    name="prices over integer followers",
    programs=(IntegerPricedProgram,),
    has_integer_followers=None,  # one of the independent parts may have none
    has_jumps=False,
    polyhedra=RelaxedPolyhedra,
    oracle=PricedIntegerOracle,
    attacks=no_attacks,
    outer_approximation=as_it_is,
    offer_decision=_offer_best_prices,
    branch_and_cut=lambda solver: _search_with(_handler_of(solver), solver.incumbent),
    opening=lambda solver: None,
    rivals=(search_priced_responses, solve_with_responses),
    named={"branch": search_priced_responses, "milp": named_milp(_response_master)},
    heuristics=(
        improving(
            partial(along_one_variable, offer=lambda solver, z: _handler_of(solver).answer(z)),
            near_the_best(lambda solver, _: _response_master(solver).formulate()),
        ),
    ),
    local_steps=OVER_INTEGER_FOLLOWERS,
    local_steps_with_integers=OVER_INTEGER_FOLLOWERS,
    sharpen=None,
)
