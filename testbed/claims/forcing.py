"""Run `lbp_global` with some of its methods only."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

from pyomo_lbp.algorithms.budget_sets import tasks as vertices
from pyomo_lbp.algorithms.budget_sets.tasks import search_vertices
from pyomo_lbp.algorithms.composite import pessimistic, simpler_hulls
from pyomo_lbp.algorithms.composite.choice import global_steps
from pyomo_lbp.algorithms.composite.joined import search as joined
from pyomo_lbp.algorithms.first_point import search as first_point
from pyomo_lbp.algorithms.hulls import search as hull_search
from pyomo_lbp.algorithms.hulls import task as hulls
from pyomo_lbp.algorithms.improvement import search as improvement
from pyomo_lbp.algorithms.interdiction.tasks import enumerate_decisions, try_decisions
from pyomo_lbp.algorithms.kinds import table
from pyomo_lbp.algorithms.kinds.integer import value_function
from pyomo_lbp.algorithms.kinds.integer.kind import search_integer_followers, solve_min_max, solve_relaxation
from pyomo_lbp.algorithms.kinds.integer.tasks import enumerate_opposed, enumerate_others
from pyomo_lbp.algorithms.kinds.integer_priced.kind import search_priced_responses, solve_with_responses
from pyomo_lbp.algorithms.kinds.jumps.kind import search_regions
from pyomo_lbp.algorithms.kinds.linear.kind import solve_linear_hulls, solve_linear_milp
from pyomo_lbp.algorithms.kinds.linear.tasks import pair_task, search_pairs
from pyomo_lbp.algorithms.kinds.priced.kind import solve_priced_hulls, solve_priced_milp
from pyomo_lbp.algorithms.kinds.priced.spatial import handler
from pyomo_lbp.algorithms.kinds.priced.spatial.tasks import search_few_ranges, search_more_ranges
from pyomo_lbp.algorithms.kinds.priced.tasks import try_priced_decisions
from pyomo_lbp.algorithms.kinds.table import KINDS
from pyomo_lbp.algorithms.milp_tree import one_row
from pyomo_lbp.algorithms.milp_tree import task as milp_tree
from pyomo_lbp.algorithms.milp_tree.one_row import solve_by_ranges
from pyomo_lbp.algorithms.outcome.share import Share
from pyomo_lbp.algorithms.scheduling import aspiration, scheduler
from pyomo_lbp.algorithms.scheduling.scheduler import run_rivals
from pyomo_lbp.algorithms.scheduling.solver import Kind, TaskMaker
from pyomo_lbp.algorithms.verification import followers
from pyomo_lbp.lp import checked_milp, quadratic, sifting

# The general methods, which lead only on large models, each ahead of those that take any model.
GENERAL: dict[str, tuple[TaskMaker, ...]] = {
    "ranges": (search_few_ranges, search_more_ranges),
    "vertices": (search_vertices,),
    "hulls": (solve_linear_hulls, solve_priced_hulls),
    "parts": (),
    "milp": (
        solve_by_ranges,
        solve_min_max,
        solve_relaxation,
        solve_linear_milp,
        solve_priced_milp,
        solve_with_responses,
    ),
    "decisions": (
        enumerate_decisions,
        try_decisions,
        try_priced_decisions,
        enumerate_opposed,
        enumerate_others,
    ),
}
_FOR_ANY = (search_pairs, pair_task, search_integer_followers, search_regions, search_priced_responses)
_CREDIT = 2e5


def kinds_with(rivals: Sequence[TaskMaker]) -> tuple[Kind, ...]:
    """Each kind with those of the rivals that it has, in their order. One with none stays as it is."""

    def reduced(kind: Kind) -> Kind:
        kept = tuple(rival for rival in rivals if rival in kind.rivals)
        # That of integer followers only finds out whether they are unbounded.
        opening = kind.opening if kind.has_integer_followers else lambda _: None
        return replace(kind, opening=opening, rivals=kept) if kept else kind

    return tuple(map(reduced, KINDS))


@contextmanager
def leading(name: str, head_start: float = math.inf) -> Iterator[None]:
    """Let one of the general methods lead on any model that it suits, and run alone for so many ticks."""
    kinds = kinds_with((*GENERAL[name], *_FOR_ANY))
    if name == "parts":  # which no kind lists, as it is made of solves
        kinds = tuple(
            replace(kind, rivals=(joined.search_joined(global_steps), *kind.rivals)) for kind in kinds
        )
    changes = [
        (table, "KINDS", kinds),
        (joined, "FEWEST_COLUMNS", 0 if name == "parts" else joined.FEWEST_COLUMNS),
        (hulls, "FEWEST_INTEGERS", 0),
        (hull_search, "_GROWTH", 1.2),
        (hull_search, "_WIDE_GAP", math.inf),
        (sifting, "_FEW_COLUMNS", 8),
        (scheduler, "_HEAD_START", head_start),
        (handler, "_FEW_PAIRS", 0),
        (handler, "_FINEST", 2.0**-2),
        (vertices, "_FEWEST_FOR_CUTS", 0),
        (vertices, "_EXPOSED", 0.0),
        (milp_tree, "FEWEST_INTEGERS", 0),
        (one_row, "FEWEST_SWITCHES", 0),
    ]
    if name == "decisions":
        changes.append((pessimistic, "run_rivals", lambda solver, both: run_rivals(solver, both[::-1])))
    with ExitStack() as stack:
        for change in changes:
            stack.enter_context(patch.object(*change))
        yield


@contextmanager
def as_if_large() -> Iterator[None]:
    """Run at once whatever waits for a large model or a long solve: heuristics, rivals and short cuts."""
    zeros = {
        first_point: ("_LARGE", "_LARGE_IF_PLAIN"),
        improvement: ("_TICKS_WITHOUT", "_TICKS_WITH", "_TICKS_IF_CONTINUOUS"),
        scheduler: ("_HEAD_START", "_RELAXATIONS"),
        milp_tree: ("FEWEST_INTEGERS",),
        aspiration: ("_DELAY",),
        joined: ("FEWEST_COLUMNS",),
        hulls: ("_FEW_SEEN",),
        simpler_hulls: ("FEWEST_PAIRS", "_LARGE"),
        value_function: ("_ROUNDING_DELAY",),
        followers: ("_MANY_FOLLOWERS",),
        checked_milp: ("_FEW_INTEGERS", "_CORE"),
        quadratic: ("_MANY_SQUARES",),
    }
    changes: list[tuple[Any, str, Any]] = [
        (module, name, 0) for module, names in zeros.items() for name in names
    ]
    # With that credit, each sort of move has a turn before a tiny search ends.
    changes += [
        (checked_milp, "_MANY_INTEGERS", 1),
        (improvement, "Share", partial(Share, delay=-_CREDIT)),
        (first_point, "_SEARCH_TICKS", 2e4),
    ]
    with ExitStack() as stack:
        for change in changes:
            stack.enter_context(patch.object(*change))
        yield
