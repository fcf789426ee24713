"""Run `lbp_global` with some of its methods only."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

from pyomo_lbp.algorithms.budget_sets import tasks as vertex_search
from pyomo_lbp.algorithms.composite import choice, pessimistic
from pyomo_lbp.algorithms.composite.choice import PORTFOLIOS
from pyomo_lbp.algorithms.interdiction import tasks as decision_search
from pyomo_lbp.algorithms.kinds.integer import tasks as integer_followers
from pyomo_lbp.algorithms.kinds.linear import tasks as pair_search
from pyomo_lbp.algorithms.kinds.priced import tasks as pricing
from pyomo_lbp.algorithms.kinds.priced.spatial import handler
from pyomo_lbp.algorithms.kinds.priced.spatial import tasks as box_search
from pyomo_lbp.algorithms.kinds.quadratic import tasks as quadratic
from pyomo_lbp.algorithms.scheduling import scheduler as contest
from pyomo_lbp.algorithms.scheduling.kind import Portfolio

# The general methods, which lead only on large models, each ahead of those that take any model.
GENERAL: dict[str, tuple[Any, ...]] = {
    "ranges": (box_search.search_few_ranges, box_search.search_more_ranges),
    "vertices": (vertex_search.search_exposed_vertices, vertex_search.search_other_vertices),
    "concavity": (vertex_search.search_under_concavity_cuts,),
    "decisions": (
        decision_search.enumerate_decisions,
        decision_search.try_decisions,
        pricing.try_priced_decisions,
        integer_followers.enumerate_opposed,
        integer_followers.enumerate_others,
    ),
}
_FOR_ANY = (
    pair_search.search_pairs,
    quadratic.search_convex_pairs,
    integer_followers.search_integer_followers,
)


def portfolios_with(methods: Sequence[Any]) -> tuple[Portfolio, ...]:
    """Each portfolio with those of the methods that it has, in their order. One with none stays as it is."""

    def reduced(portfolio: Portfolio) -> Portfolio:
        kept = tuple(method for method in methods if method in portfolio.methods)
        # That of integer followers only finds out whether they are unbounded.
        opening = portfolio.opening if portfolio is integer_followers.INTEGER_FOLLOWERS else ()
        return portfolio._replace(opening=opening, methods=kept) if kept else portfolio

    return tuple(map(reduced, PORTFOLIOS))


@contextmanager
def leading(name: str, head_start: float = math.inf) -> Iterator[None]:
    """Let one of the general methods lead on any model that it suits, and run alone for so many ticks."""
    changes = [
        (choice, "PORTFOLIOS", portfolios_with((*GENERAL[name], *_FOR_ANY))),
        (contest, "_HEAD_START", head_start),
        (handler, "_FEW_PAIRS", 0),
        (handler, "_FINEST", 2.0**-2),
        (vertex_search, "_FEWEST_DECISIONS", 0),
        (vertex_search, "_FEWEST_FOR_CUTS", 0),
    ]
    if name == "concavity":
        changes.append((vertex_search, "_EXPOSED", 0.0))
    if name == "decisions":
        changes.append((pessimistic, "Contest", lambda solver, both: contest.Contest(solver, both[::-1])))
    with ExitStack() as stack:
        for change in changes:
            stack.enter_context(patch.object(*change))
        yield
