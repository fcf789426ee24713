"""The global method for prices over followers with integers."""

from __future__ import annotations

from functools import partial

import numpy as np

from pyomo_lbp.algorithms.follower.attacks import find_attacks
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.kinds.integer.local_method import descend_over_integers
from pyomo_lbp.algorithms.kinds.integer.tasks import concluded_over_integers
from pyomo_lbp.algorithms.kinds.integer_priced.responses import PricedIntegerOracle, PricedResponses
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.scheduling.kind import Portfolio
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Entry
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.reformulations.products.integer_prices import IntegerPricedProgram


@find_attacks.register(IntegerPricedProgram)
def _find_attacks(program: IntegerPricedProgram, context: Context) -> None:
    """A response says nothing of other prices."""


def search_priced_responses(solver: Solver) -> Entry:
    """Branch on the integers, with a cut from each response."""
    recipe = partial(_search, solver.program, solver.backend)
    search = recipe(solver.incumbent, solver.context)
    return Entry("decisions", search, recipe, partial(concluded_over_integers, search))


def _search(
    program: BilevelProgram, backend: Backend, incumbent: Incumbent, context: Context
) -> BranchAndCut:
    assert isinstance(program, IntegerPricedProgram)
    handler = PricedResponses(program, backend, incumbent, context)
    root = handler.relaxation.root(incumbent.bound, np.zeros(0, dtype=np.int8))
    return BranchAndCut(
        handler.relaxation, [handler.integrality, handler], root, incumbent, handler.find_point
    )


def _offer_start(solver: Solver, z: Floats) -> None:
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


INTEGER_PRICES = Portfolio(
    "prices over integer followers",
    lambda program: isinstance(program, IntegerPricedProgram),
    PricedIntegerOracle,
    _offer_start,
    (),
    (search_priced_responses,),
    {"branch": search_priced_responses},
    descend=descend_over_integers,
)
