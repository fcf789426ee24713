"""The local method for a continuous leader: choose a start, then Algorithm 1."""

from __future__ import annotations

from contextlib import closing

import numpy as np

from pyomo_lbp.algorithms.equilibrium.first_steps import first_face, step_zero
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.frame.incumbent import Incumbent
from pyomo_lbp.algorithms.frame.run import Workspace
from pyomo_lbp.algorithms.frame.verdict import SEARCH_EXHAUSTED, Proved, Status, Verdict
from pyomo_lbp.algorithms.heuristics.penalty_path import penalty_face
from pyomo_lbp.algorithms.local.degenerate import reach_local_optimum, try_local_optimum
from pyomo_lbp.algorithms.local.multistart import further_starts
from pyomo_lbp.algorithms.methods.opening import opened_search, presolved
from pyomo_lbp.algorithms.methods.settings import Settings
from pyomo_lbp.algorithms.pairs.root import exhausted, root_search, search_briefly
from pyomo_lbp.algorithms.pairs.search import PairSearch
from pyomo_lbp.program.arrays import Floats

# Before a long local proof, this much search goes into finding a better point to prove.
_DETOUR_LPS = 1000


def descend_to_local_optimum(workspace: Workspace, settings: Settings) -> Verdict:
    """A proved local optimum; on an easy program, a global one."""
    polyhedra, incumbent = presolved(workspace), workspace.incumbent
    relaxed = step_zero(polyhedra, incumbent)
    if not isinstance(settings.start, str):
        _plain_start(
            polyhedra, incumbent, _slack_at(polyhedra, workspace.scaled.from_original(settings.start))
        )
    elif settings.start == "relaxation":
        _plain_start(polyhedra, incumbent, polyhedra.slack(relaxed))
    else:
        _default_start(polyhedra, incumbent, relaxed)
    if settings.starts > 1:
        _further_starts(polyhedra, incumbent, relaxed, settings)
    verdict = reach_local_optimum(polyhedra, incumbent)
    return SEARCH_EXHAUSTED if incumbent.is_optimal and verdict.status is Status.LOCAL else verdict


def _further_starts(polyhedra: Polyhedra, incumbent: Incumbent, relaxed: Floats, settings: Settings) -> None:
    try_local_optimum(polyhedra, incumbent)
    if incumbent.is_optimal:
        return
    with closing(
        further_starts(polyhedra, relaxed, settings.starts - 1, settings.seed, settings.executor)
    ) as attempts:
        for number, attempt in enumerate(attempts, start=2):
            if attempt.verdict is not None and attempt.verdict.status is Status.UNBOUNDED:
                raise Proved(attempt.verdict)
            if attempt.face is not None:
                incumbent.offer(attempt.face, f"start {number}", attempt.verdict)
    polyhedra.clock.remaining()  # a start that was cut short makes the answer one of the time limit


def _slack_at(polyhedra: Polyhedra, z: Floats) -> Floats:
    """The slack of a point of Z with the leader values of `z`; failing that, of `z`, cut at zero."""
    program, n = polyhedra.program, polyhedra.program.n
    z = np.clip(z, program.lower[:n], program.upper[:n])
    fixed = program.with_fixed(~program.followed[:n], z)
    solution = polyhedra.primal.guess(np.zeros(n), fixed.lower, fixed.upper)
    return polyhedra.slack(solution.primal if solution.optimal else program.quantities(z))


def _plain_start(polyhedra: Polyhedra, incumbent: Incumbent, slack: Floats) -> None:
    """Steps 1 and 2. If a leader row empties that face, try P(M), and then search for any point."""
    if incumbent.offer(first_face(polyhedra, slack), "face"):
        return
    if not incumbent.offer(penalty_face(polyhedra, slack), "penalty"):
        _find_any_point(root_search(polyhedra, incumbent))


def _default_start(polyhedra: Polyhedra, incumbent: Incumbent, relaxed: Floats) -> None:
    """The opening of the global search, which settles an easy program outright."""
    search = opened_search(polyhedra, incumbent, relaxed)
    _find_any_point(search)
    if not search.finished:
        try_local_optimum(polyhedra, incumbent)
        if incumbent.verdict is None:
            search_briefly(search, _DETOUR_LPS)
    if search.finished:
        raise Proved(exhausted(search))


def _find_any_point(search: PairSearch) -> None:
    while not search.incumbent.faces:
        if search.finished:
            raise Proved(exhausted(search))
        search.advance()
