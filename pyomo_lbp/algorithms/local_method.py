"""lbp_local: choose a start, then Algorithm 1."""

from __future__ import annotations

from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass

from pyomo_lbp.algorithms.incumbent import Incumbent
from pyomo_lbp.algorithms.multistart import further_starts
from pyomo_lbp.algorithms.neighbourhood import reach_local_optimum, try_local_optimum
from pyomo_lbp.algorithms.opening import (
    exhausted,
    opened_search,
    penalty_face,
    presolved,
    root_search,
    search_briefly,
)
from pyomo_lbp.algorithms.polyhedra import Polyhedra
from pyomo_lbp.algorithms.run import Workspace
from pyomo_lbp.algorithms.search import PairSearch
from pyomo_lbp.algorithms.starts import first_face, relaxation, slack_at
from pyomo_lbp.algorithms.verdict import SEARCH_EXHAUSTED, Proved, Status, Verdict
from pyomo_lbp.program.arrays import Floats

# Before a long local proof, this much search goes into finding a better point to prove.
_DETOUR_LPS = 1000


@dataclass(frozen=True, eq=False)
class LocalMethod:
    """`start` is "auto", "relaxation", or a point whose leader columns to start from."""

    start: str | Floats = "auto"
    starts: int = 1
    seed: int = 0
    executor: Executor | None = None

    def __call__(self, workspace: Workspace) -> Verdict:
        polyhedra, incumbent = presolved(workspace), workspace.incumbent
        relaxed = relaxation(polyhedra, incumbent)
        if not isinstance(self.start, str):
            _plain_start(
                polyhedra, incumbent, slack_at(polyhedra, workspace.scaled.from_original(self.start))
            )
        elif self.start == "relaxation":
            _plain_start(polyhedra, incumbent, polyhedra.slack(relaxed))
        else:
            _default_start(polyhedra, incumbent, relaxed)
        if self.starts > 1:
            self._further_starts(polyhedra, incumbent, relaxed)
        verdict = reach_local_optimum(polyhedra, incumbent)
        return SEARCH_EXHAUSTED if incumbent.is_optimal and verdict.status is Status.LOCAL else verdict

    def _further_starts(self, polyhedra: Polyhedra, incumbent: Incumbent, relaxed: Floats) -> None:
        try_local_optimum(polyhedra, incumbent)
        if incumbent.is_optimal:
            return
        with closing(
            further_starts(polyhedra, relaxed, self.starts - 1, self.seed, self.executor)
        ) as attempts:
            for number, attempt in enumerate(attempts, start=2):
                if attempt.verdict is not None and attempt.verdict.status is Status.UNBOUNDED:
                    raise Proved(attempt.verdict)
                if attempt.face is not None:
                    incumbent.offer(attempt.face, f"start {number}", attempt.verdict)
        polyhedra.clock.remaining()  # a start that was cut short makes the answer one of the time limit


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
        search.step()
