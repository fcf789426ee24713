"""The global method for a leader of which the followers see only a few variables."""

from __future__ import annotations

from functools import partial

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.kinds.priced.spatial.search import GAP, box_search
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Status, Verdict
from pyomo_lbp.algorithms.scheduling.search_task import SearchTask
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.task import Task, Unsuitable
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.pairs import Pairs

_OPTIMAL = Verdict(
    Status.OPTIMAL,
    "Global optimum: no box of the leader's decisions holds a better point.",
    "Search over the leader's ranges",
    resolution=GAP,
)
# The search starts in the lead with up to this many variables, if there are the second number of pairs times
# their square, and the third at least. A price counts twice, as the pair search has bounds on its products.
FEW_RANGES, _PAIRS_PER_SQUARE, _FEWEST_PAIRS = 8, 10, 200
# With more variables than this, halving each once would take too long.
_MOST = 12


def search_few_ranges(solver: Solver) -> Task | Unsuitable:
    """For few variables beside many pairs."""
    return range_search(solver) if are_few_ranges(solver) else Unsuitable()


def search_more_ranges(solver: Solver) -> Task | Unsuitable:
    """With more variables or fewer pairs, it leads only once it is seen to gain more than the pair search."""
    polyhedra = solver.polyhedra
    suits = 0 < np.count_nonzero(polyhedra.seen & solver.program.moves) <= _MOST
    return range_search(solver) if suits and not are_few_ranges(solver) else Unsuitable()


def are_few_ranges(solver: Solver) -> bool:
    """Whether the search should lead."""
    program, polyhedra = solver.program, solver.polyhedra
    count = int(np.where(program.linking, 1, 2)[polyhedra.seen & program.moves].sum())
    return 0 < count <= FEW_RANGES and len(polyhedra.pairs) >= max(
        _PAIRS_PER_SQUARE * count**2, _FEWEST_PAIRS
    )


def range_search(solver: Solver) -> Task | Unsuitable:
    """The search, however many variables the followers see."""
    polyhedra = solver.polyhedra
    sees_any = (polyhedra.seen & solver.program.moves).any()
    if not sees_any or (search := box_search(polyhedra, solver.incumbent)) is None:
        return Unsuitable("the leader's variables reach no follower that has inequalities of a moderate size")
    recipe = partial(_box_search, type(polyhedra), polyhedra.program, polyhedra.pairs, polyhedra.backend)
    return SearchTask("ranges", solver, search, recipe, partial(solver.proved, search, _OPTIMAL))


def _box_search(
    kind: type[Polyhedra],
    program: BilevelProgram,
    pairs: Pairs,
    backend: Backend,
    incumbent: Incumbent,
    context: Context,
) -> BranchAndCut:
    search = box_search(kind(program, backend, context, pairs), incumbent)
    assert search is not None
    return search
