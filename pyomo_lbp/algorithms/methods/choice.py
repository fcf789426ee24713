"""Which method a solver runs on a program."""

from __future__ import annotations

from collections.abc import Callable

from pyomo_lbp.algorithms.frame.run import Method, Workspace
from pyomo_lbp.algorithms.frame.verdict import Verdict
from pyomo_lbp.algorithms.methods.descent import descend_to_local_optimum
from pyomo_lbp.algorithms.methods.pair_search import search_pairs
from pyomo_lbp.algorithms.methods.settings import Settings

# A method that does not suit the program's structure returns None, and the next one is asked.
Candidate = Callable[[Workspace, Settings], Verdict | None]

# The most special method goes first. The last suits every program that its solver accepts.
LOCAL_METHODS: tuple[Candidate, ...] = (descend_to_local_optimum,)
GLOBAL_METHODS: tuple[Candidate, ...] = (search_pairs,)


def first_suited(candidates: tuple[Candidate, ...], settings: Settings) -> Method:
    """The method that runs the first of `candidates` to suit the program."""

    def method(workspace: Workspace) -> Verdict:
        return next(filter(None, (candidate(workspace, settings) for candidate in candidates)))

    return method
