"""lbp_local: choose a start, then Algorithm 1."""

from __future__ import annotations

from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass

from pyomo_lbp.algorithms.equilibrium import descend
from pyomo_lbp.algorithms.incumbent import Incumbent
from pyomo_lbp.algorithms.multistart import further_starts
from pyomo_lbp.algorithms.neighbourhood import reach_local_optimum, try_local_optimum
from pyomo_lbp.algorithms.opening import exhausted, penalty_start, presolved, root_search
from pyomo_lbp.algorithms.polyhedra import Polyhedra
from pyomo_lbp.algorithms.run import Workspace
from pyomo_lbp.algorithms.starts import first_face, relaxation, slack_at
from pyomo_lbp.algorithms.verdict import MEETS_RELAXATION, Proved, Status, Verdict
from pyomo_lbp.program.arrays import Floats

# The default start searches for this many LPs, or fewer if each is large.
_SEARCH_LPS = 100
_SEARCH_ENTRIES = 2_000_000


@dataclass(frozen=True, eq=False)
class LocalMethod:
    """`start` is "auto", "relaxation", or a point whose leader columns to start from."""

    start: str | Floats = "auto"
    starts: int = 1
    seed: int = 0
    executor: Executor | None = None

    def __call__(self, workspace: Workspace) -> Verdict:
        polyhedra, incumbent = presolved(workspace), workspace.incumbent
        slack = polyhedra.slack(relaxation(polyhedra, incumbent))
        verdict = None
        if not isinstance(self.start, str):
            _plain_start(
                polyhedra, incumbent, slack_at(polyhedra, workspace.scaled.from_original(self.start))
            )
        elif self.start == "relaxation":
            _plain_start(polyhedra, incumbent, slack)
        else:
            verdict = _default_start(polyhedra, incumbent, slack)
        if self.starts > 1:
            verdict = self._best_of_starts(polyhedra, incumbent, slack, verdict)
        verdict = verdict or reach_local_optimum(polyhedra, incumbent)
        return MEETS_RELAXATION if verdict.status is Status.LOCAL and incumbent.is_optimal else verdict

    def _best_of_starts(
        self, polyhedra: Polyhedra, incumbent: Incumbent, slack: Floats, verdict: Verdict | None
    ) -> Verdict | None:
        verdict = verdict or try_local_optimum(polyhedra, incumbent)
        if verdict is not None and verdict.status is Status.OPTIMAL:
            return verdict
        with closing(further_starts(polyhedra, slack, self.starts - 1, self.seed, self.executor)) as attempts:
            for number, attempt in enumerate(attempts, start=2):
                if attempt.verdict is not None and attempt.verdict.status is Status.UNBOUNDED:
                    raise Proved(attempt.verdict)
                if attempt.face is not None and incumbent.offer(attempt.face, f"start {number}"):
                    verdict = attempt.verdict
        polyhedra.clock.remaining()  # a start that was cut short makes the answer one of the time limit
        return verdict


def _plain_start(polyhedra: Polyhedra, incumbent: Incumbent, slack: Floats) -> None:
    """Steps 1 and 2. If a leader row empties that face, try P(M), and then search for any point."""
    if not incumbent.offer(first_face(polyhedra, slack), "face"):
        penalty_start(polyhedra, incumbent, slack)
    if not incumbent.faces:
        search = root_search(polyhedra, incumbent)
        while not incumbent.faces:
            if search.finished:
                raise Proved(exhausted(search))
            search.step()


def _default_start(polyhedra: Polyhedra, incumbent: Incumbent, slack: Floats) -> Verdict | None:
    """Descend from the P(M) start, then look for better with the first nodes of the global search."""
    penalty_start(polyhedra, incumbent, slack)
    outcome = descend(polyhedra, incumbent) if incumbent.faces else None
    verdict, value = outcome if isinstance(outcome, Verdict) else None, incumbent.value
    if verdict is not None and verdict.status is Status.OPTIMAL:
        return verdict
    search = root_search(polyhedra, incumbent)
    while not incumbent.faces and not search.finished:
        search.step()
    with polyhedra.clock.allowing(min(_SEARCH_LPS, _SEARCH_ENTRIES // polyhedra.program.size)):
        while not search.finished:
            search.step()
    if search.finished:
        return exhausted(search)
    incumbent.raise_bound(search.bound)
    return verdict if incumbent.value == value else None
