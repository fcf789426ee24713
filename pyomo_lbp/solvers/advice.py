"""What would most likely help a solve that a limit stopped. Advice is a guess, and never a claim."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_lbp.algorithms.kinds.integer.integral import leader_rows_on_responses
from pyomo_lbp.algorithms.kinds.priced.spatial.tasks import FEW_RANGES
from pyomo_lbp.algorithms.outcome.incumbent import Lead
from pyomo_lbp.algorithms.outcome.progress import relative_gap
from pyomo_lbp.algorithms.outcome.verdict import Status
from pyomo_lbp.algorithms.running.run import Outcome
from pyomo_lbp.diagnosis.responses import on_responses
from pyomo_lbp.engines.context import Context
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.program.arrays import Mask
from pyomo_lbp.wording import counted, first_few

# A forecast is passed on if it is at most this many times the work so far. Longer ones are too unsure.
_SOON = 30.0
# A gap between these is worth offering as a place to stop.
_LEAST_GAP, _SMALL_GAP = 1e-7, 0.05


def advice_for_local(options: Mapping[str, Any], compiled: CompiledModel, outcome: Outcome) -> str:
    """For `lbp_local`."""
    if early := _before_the_search(options, compiled, outcome):
        return early
    if options["starts"] > 1:
        return "Give it more time or fewer starts, or run the starts in parallel with workers=."
    return "The point is verified, and start='current' would take the descent up from it."


def advice_for_global(
    options: Mapping[str, Any], compiled: CompiledModel, outcome: Outcome, context: Context
) -> str:
    """For `lbp_global`: the one change with the best prospect of a proof, and the gap if that is small."""
    if outcome.worst_case is not None:
        return _for_three_levels(compiled, outcome, outcome.worst_case.ceiling)
    if early := _before_the_search(options, compiled, outcome):
        return early
    if outcome.solutions and outcome.solutions[0].is_proved:
        return "Raise the limit, or ask for fewer solutions."
    assert outcome.point is not None
    lead = outcome.lead or Lead("branch")
    cost = compiled.problem.cost_at(outcome.point)
    gap, milp_gap = (
        relative_gap(compiled.leader_value(cost), compiled.leader_value(bound))
        for bound in (outcome.bound, max(outcome.bound, outcome.milp_bound))
    )
    if lead.work_to_go <= _SOON:
        advice = _more_effort(lead, options, outcome, context)
    elif lead.method in ("milp", "hulls") and milp_gap <= _SMALL_GAP:
        advice = "The MILP solver is close, so give it more time."
    elif options["method"] != "auto":
        advice = "Leave method= out, so that the other methods can help."
    else:
        advice = _smaller_model(lead, compiled, has_bound=milp_gap < math.inf)
    if milp_gap == math.inf and compiled.problem.duals:
        advice += " There is no bound, and pyomo_lbp.explain(model) looks for a dual that runs away."
    return advice + _stopping_at(gap)


def advice_for_big_m(outcome: Outcome) -> str:
    """For `lbp_bigm`."""
    if outcome.point is None:
        return "There is no point yet, so give it more time, or try lbp_local or lbp_global, which need no M."
    return (
        "Give it more time, or go on from this point with lbp_global and start='current', which needs no M."
    )


def _stopping_at(gap: float) -> str:
    """The offer of `gap=`, which only a certified bound can meet."""
    is_small = _LEAST_GAP <= gap <= _SMALL_GAP
    return f" If this gap will do, gap={_rounded_up(gap):g} stops at it." if is_small else ""


def _for_three_levels(compiled: CompiledModel, outcome: Outcome, ceiling: float) -> str:
    if outcome.point is None:
        return "No plan is proved to have recourse yet. Give it more time, or the follower a costly slack."
    gap = relative_gap(*map(compiled.leader_value, (ceiling, outcome.bound)))
    return "Give it more time. A smaller budget for the adversary helps most." + _stopping_at(gap)


def _before_the_search(options: Mapping[str, Any], compiled: CompiledModel, outcome: Outcome) -> str | None:
    """The advice where the backend or the lack of a point is in the way."""
    problem = compiled.problem
    if options["backend"] not in (None, "highs", "highspy"):
        return "Leave backend= out, since any other than the default is far slower."
    names = {event.name for event in outcome.events} - {"end"}
    if outcome.point is not None and names != {"first point"}:
        return None
    if "relaxation" not in names:
        return f"The search had not begun, so give it more time.{_bounds_on_factors(compiled)}"
    advice = "There is no point yet, so give it more time."
    if options["start"] != "current":
        advice = "There is no point yet, so give it more time, or a feasible decision with start='current'."
    if coupling := leader_rows_on_responses(problem).tolist():
        rows = first_few(coupling, lambda row: f"'{compiled.constraints[row].name}'")
        advice += f" Leader rows on the follower's variables make points hard to find: {rows}."
    if (on_responses(problem) & (np.isfinite(problem.lower) | np.isfinite(problem.upper))).any():
        advice += " pyomo_lbp.explain(model) looks for the limits that no response meets."
    return advice


def _bounds_on_factors(compiled: CompiledModel) -> str:
    """The advice to bound the factors of an integer's products, if some need LPs for that."""
    problem, products = compiled.problem, compiled.problem.products
    products = products[problem.integer[products.first] | problem.integer[products.second]]
    factors = np.union1d(products.first, products.second)
    if not (unbounded := factors[np.isinf(problem.upper - problem.lower)[factors]].tolist()):
        return ""
    names = first_few(unbounded, lambda column: f"'{compiled.variables[column].name}'")
    return f" Bounds on {names} would spare deriving them for the products."


def _more_effort(lead: Lead, options: Mapping[str, Any], outcome: Outcome, context: Context) -> str:
    factor = 1.5 * (1 + lead.work_to_go)  # which leaves room for a forecast that falls short
    if outcome.verdict.status is Status.NODE_LIMIT:
        nodes = _rounded_up(factor * max(context.nodes, 1))
        return f"The search is making headway, so try node_limit={nodes:.0f}."
    seconds = _rounded_up(max(factor * (time.monotonic() - context.started), 1.0))
    workers = ", or share it out with workers=" if context.cores == 1 else ""
    return f"The search is making headway, so try timelimit={seconds:.0f}{workers}."


def _smaller_model(lead: Lead, compiled: CompiledModel, has_bound: bool) -> str:
    problem = compiled.problem
    seen = problem.seen & problem.moves
    continuous, is_price = seen & ~problem.integer, seen & ~problem.linking

    def names(columns: Mask) -> str:
        return first_few(np.flatnonzero(columns).tolist(), lambda j: f"'{compiled.variables[j].name}'")

    if (unbounded := seen & np.isinf(problem.upper - problem.lower)[: problem.n]).any() and not has_bound:
        return f"Give bounds to the leader's variables that the followers see: {names(unbounded)}."
    if lead.decisions and lead.depth > 1 and lead.method in ("enumerate", "cuts", "vertices", "milp"):
        return (
            f"The budget allows up to {lead.decisions:.1g} decisions, of up to {lead.depth} steps. "
            "A smaller budget helps most, and then fixing the variables that are unlikely to be chosen."
        )
    if problem.pessimistic:
        return (
            "Optimistic ties are far quicker to solve, and check_point gives the worst case of their point."
        )
    count = int(seen.sum())
    if 0 < 2 * continuous.sum() < count:
        return (
            f"Fix {names(continuous)}, or allow only a few whole steps there. "
            "Followers that see only integers can be searched decision by decision."
        )
    if not problem.has_separate_lps or (problem.products.first == problem.products.second).any():
        return (
            "The search branches on the followers' inequalities and bounds. Drop those that never bind, "
            "merge followers that are alike, or model fewer periods."
        )
    if continuous.any() and count + is_price.sum() > FEW_RANGES:
        kind, few = ("price", FEW_RANGES // 2) if is_price.sum() == count else ("leader variable", FEW_RANGES)
        return (
            f"The followers see {counted(count, kind)}, and a proof is far quicker with up to {few}. "
            "Fix some, or let several share one."
        )
    if count > FEW_RANGES:
        return (
            f"The followers see {count} integers of the leader. "
            "Fix those that you are sure of, or add a budget that limits how many may change."
        )
    return "Narrow the bounds of the leader's variables, or model fewer periods or scenarios."


def _rounded_up(value: float) -> float:
    """The next number with one significant digit."""
    unit = 10.0 ** math.floor(math.log10(value))
    return math.ceil(value / unit) * unit
