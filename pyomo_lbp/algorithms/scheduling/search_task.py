"""A tree search as a task."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.algorithms.scheduling.sharing import Recipe, Sharing
from pyomo_lbp.algorithms.scheduling.solver import Solver, TaskMaker, suitable
from pyomo_lbp.algorithms.scheduling.task import Report, Task
from pyomo_lbp.algorithms.tree.search import Search
from pyomo_lbp.errors import NumericalError


class SearchTask(Task):
    """Each step is a node. While it leads, the search is shared out among any workers.

    `recipe` builds the search again in a worker. `conclude` says what it has proved once it is finished, and
    returns None or raises NumericalError if something was left open. When the search first leads it runs
    `prepare`, and it has the `helpers` for as long as it does.
    """

    CAN_RESTART = True

    def __init__(
        self,
        name: str,
        solver: Solver,
        search: Search[Any],
        recipe: Recipe,
        conclude: Callable[[], Verdict | None],
        prepare: Callable[[Solver], object] | None = None,
        helpers: Sequence[TaskMaker] = (),
    ) -> None:
        super().__init__("branch" if name in ("pairs", "decisions") else name)
        self._event, self._solver, self._search, self._recipe = name, solver, search, recipe
        self._conclude, self._prepare, self._helpers = conclude, prepare, helpers
        self._sharing: Sharing | None = None
        self.unsearched = search.unsearched

    def step(self) -> Report:
        search = self._sharing or self._search
        if not search.finished:
            search.advance()
        bound = search.bound
        if search.finished:
            self._solver.progress.update(bound, self._solver.incumbent.value)
            return Report(bound, bound, True, self._conclude())
        self.unsearched = self._search.unsearched
        # The general search goes on whatever it has left out, for the sake of its points.
        self.may_prove = self._search.abandoned > -math.inf or self.name == "branch"
        return Report(bound, bound)

    def lead(self) -> list[Task]:
        solver, prepare, self._prepare = self._solver, self._prepare, None
        if self._search.finished:
            return []
        solver.incumbent.report(self._event)
        try:
            if prepare:
                prepare(solver)
        except NumericalError as error:
            solver.report_failure(f"points for {self.name}", str(error))
        if solver.executor is not None:
            self._sharing = Sharing(self._search, self._recipe, solver.executor)
        return [] if self._search.finished else suitable(self._helpers, solver)

    def follow(self) -> None:
        sharing, self._sharing = self._sharing, None
        if sharing:
            sharing.close()
        self._solver.incumbent.raise_bound(self._search.bound)
