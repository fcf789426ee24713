"""When the beam search and the walk look for points, and for how long."""

from __future__ import annotations

from contextlib import suppress

from pyomo_lbp.algorithms.improvement.coordinates import along_one_variable
from pyomo_lbp.algorithms.improvement.search import Turns
from pyomo_lbp.algorithms.interdiction.beam import beam_search, can_beam
from pyomo_lbp.algorithms.interdiction.enumeration import Enumeration
from pyomo_lbp.algorithms.interdiction.walk import PATIENCE, Walk
from pyomo_lbp.algorithms.scheduling.solver import Solver, once_per_solve
from pyomo_lbp.algorithms.scheduling.task import Steps
from pyomo_lbp.errors import NumericalError

# For a continuous leader with a deeper budget, the beam takes far longer than descents and seldom beats them.
_DEEPEST_BEAM = 10
# The work for the beam and then for the walk. More finds better points to prune with, and delays the search.
_BEAM_WORK, _WALK_WORK = 6e7, 5e6


@once_per_solve
def try_beam(solver: Solver) -> bool:
    """Run the beam search if the leader spends a budget on harm, and say whether it has been run."""
    attacks = solver.attacks
    if attacks is None or not can_beam(attacks) or not (attacks.is_whole or attacks.depth <= _DEEPEST_BEAM):
        return False
    if solver.has_ascended and not attacks.switches_off:  # only a big-M spoils the duals that lead an ascent
        return False
    lps = solver.lps_for(_BEAM_WORK)
    with solver.context.allowing(lps), suppress(NumericalError):
        beam_search(Enumeration(attacks, solver.oracle, solver.incumbent, for_beam=True), attacks, lps)
    return True


@once_per_solve
def walk_of(solver: Solver) -> Walk | None:
    """The walk over the attacks, if they are whole."""
    attacks = solver.attacks
    return Walk(attacks, solver.oracle, solver.incumbent) if attacks and attacks.is_whole else None


def walk_briefly(solver: Solver) -> None:
    """Walk for a short while, if there is a walk."""
    walk = walk_of(solver)
    with solver.context.allowing(solver.lps_for(_WALK_WORK)):
        while walk and walk.idle < PATIENCE:
            walk.advance()


def walk_or_step(solver: Solver) -> Turns:
    """The move along one variable, which is the walk if there is one."""

    def advance(walk: Walk) -> Steps[None]:
        walk.advance()
        yield None

    if (walk := walk_of(solver)) is None:
        yield from along_one_variable(solver)
    while walk:
        yield advance(walk)
