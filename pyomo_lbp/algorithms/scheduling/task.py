"""The forms in which a method takes part in a contest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.algorithms.scheduling.forecast import Forecast
from pyomo_lbp.algorithms.scheduling.sharing import Recipe
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.tree.search import Search
from pyomo_lbp.engines.interface import Watcher


class Unsuitable(Exception):
    """A method cannot work on this program. The message is a clause that says why."""


@dataclass(eq=False)
class Entry:
    """A search that suits the program. `recipe` builds it again in a worker.

    `conclude` says what it has proved once it is finished. It may return None, or raise NumericalError, if
    the search left something open. `prepare` is work that pays only if it leads, such as finding points.
    """

    name: str
    search: Search[Any]
    recipe: Recipe
    conclude: Callable[[], Verdict | None]
    prepare: Callable[[], None] | None = None
    with_walk: bool = False
    forecast: Forecast = field(default_factory=Forecast)

    @property
    def method(self) -> str:
        """Its name for the option `method=`. The two searches that take any program share one."""
        return "branch" if self.name in ("pairs", "decisions") else self.name

    def ticks_to_go(self) -> float:
        """A forecast."""
        unsearched, best = self.search.unsearched, self.search.incumbent.value
        return self.forecast.by_bound(best) if unsearched is None else self.forecast.by_share(unsearched)


@dataclass(frozen=True)
class Unpaused:
    """A method that cannot be paused, such as a MILP solver. It runs only if no method before it suits.

    `func` returns None if it would not pay, or has to give up. It calls the watcher between its steps, with
    the bound that it has reached, and the searches have their turn in that call.
    """

    func: Callable[[Solver, Watcher], Verdict | None]


# A function sets a search up, or returns None if that would not pay. Either kind may raise Unsuitable.
Contender = Callable[[Solver], Entry | None] | Unpaused
# Looks for points once it is due, and says whether it is done. It may name a further errand instead.
Errand = Callable[[Solver], "bool | Errand"]


def name_of(method: Any) -> str:
    """A method's name for the log."""
    return getattr(method, "func", method).__name__.strip("_").replace("_", " ")
