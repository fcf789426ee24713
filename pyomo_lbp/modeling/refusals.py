"""The words in which a product or a link is refused: the term, the reason, and advice that fits it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.decisions import stands_for
from pyomo_lbp.reformulations.products.mccormick import HUGE_BOUND
from pyomo_lbp.reformulations.products.obstacles import Cause, Obstacle
from pyomo_lbp.wording import first_few

ELSEWHERE = " lbp.kkt, lbp.sos1, lbp.penalty and lbp.bigm keep such a term, for SCIP or Gurobi to solve."
_COST_AS_EXPRESSION = " If this row only names a cost, make that cost an Expression."
_AS_EXPRESSION = " If this row only names a part of a revenue, make that part an Expression."


def term_text(first: Any, second: Any) -> str:
    """The product of two variables."""
    product = f"{first.name}**2" if first is second else f"{first.name}*{second.name}"
    return product + stands_for([first, second])


def leader_refusal(
    obstacle: Obstacle,
    source: Any,
    column: Callable[[int], Any],
    row: Callable[[int], str],
    has_kkt: bool,
) -> ModelError:
    """The error for an obstacle in `source`. `column` gives a column's variable, and `row` a row's name.

    `has_kkt` says whether the transformations would take the model.
    """
    first, second = map(column, obstacle.term)
    opening = f"'{source.name}' has the term {term_text(first, second)}"
    if obstacle.cause is Cause.PRICE_IN_ROW:
        return ModelError(
            f"'{source.name}' has the nonlinear term {term_text(first, second)}, but in a follower's row "
            f"only a bounded integer of the leader may multiply a variable. Make '{first.name}' an integer, "
            f"in steps if need be, or a Param.{_COST_AS_EXPRESSION * source.equality}"
        )
    if obstacle.cause is Cause.NO_BOUND:
        name = column(obstacle.culprit[0]).name
        return ModelError(
            f"{opening}, which is linear only if '{name}' has finite bounds, and the rows imply none. "
            f"Give '{name}' a lower and an upper bound, of a size well below {HUGE_BOUND:g}."
        )
    if obstacle.cause is Cause.NO_DUALS and first is second:
        return ModelError(
            f"{opening}, but a square needs followers without integers, and "
            f"'{column(obstacle.culprit[0]).name}' is one. Make it continuous, or write the square in "
            "linear pieces."
        )
    if obstacle.cause is Cause.NO_DUALS:
        return ModelError(
            f"{opening}. As the follower's '{column(obstacle.culprit[0]).name}' is integer, a product needs "
            "a variable of the leader and one of a follower, of which one is a bounded integer. "
            f"{_on_a_grid(first)}"
        )
    if obstacle.cause is Cause.WIDE_LINK:
        name = column(obstacle.culprit[0]).name
        return ModelError(
            f"{opening}. With such a price, the leader's variables in a follower's rows must be binary, and "
            f"'{name}' is not. Write it as a sum of binaries, or fix it."
        )
    if obstacle.cause is Cause.LEADER_ROW:
        return ModelError(
            f"{opening}, which needs a follower that is an LP. The follower's integers would be whole in "
            f"its LP anyway, but {row(obstacle.culprit[0])} of the leader holds its variables, and could cut "
            "a fraction from a tie. Drop that row, or make the variables continuous if fractions will do. "
            f"Or make '{first.name}' a bounded integer, in steps if need be."
        )
    if obstacle.cause is Cause.NOT_CONVEX:
        factors = list(map(column, obstacle.culprit))
        terms = _listed(list(zip(factors[::2], factors[1::2], strict=True)))
        return ModelError(
            f"'{source.name}' is not {_shape(source)} because of {terms}, and the followers' optimality "
            f"conditions were not found to make it so. Check the signs, or fix a factor.{ELSEWHERE * has_kkt}"
        )
    advice = _AS_EXPRESSION * (obstacle.place >= 0 and source.equality) + ELSEWHERE * has_kkt
    return ModelError(f"{opening}, which cannot be made linear. {_reason(obstacle, column, row)}{advice}")


def _reason(obstacle: Obstacle, column: Callable[[int], Any], row: Callable[[int], str]) -> str:
    first, second = (column(factor).name for factor in obstacle.term)
    cause, culprit = obstacle.cause, obstacle.culprit
    if cause is Cause.QUADRATIC or first == second:
        if obstacle.place >= 0:
            return "Only an objective may be quadratic. Move the term there, or write it in linear pieces."
        return (
            "A square needs followers without integers. Make those continuous, or write it in linear pieces."
        )
    if cause is Cause.OTHER_KIND:
        return (
            "Only a price or an integer times a follower's variable can be, or a dual times the terms of its "
            "row. Fix a factor, or make it a Param."
        )
    if cause is Cause.UNPAID:
        return (
            f"The follower does not pay '{first}' for '{second}'. Put that product in its objective if it "
            f"does, or make '{first}' a bounded integer or a Param."
        )
    if cause is Cause.NOT_IN_ROW:
        return (
            f"A dual must multiply terms of its own row, and {row(culprit[0])} does not hold '{second}'. "
            f"Use a variable of that row, or the dual of a row that holds '{second}'."
        )
    other = column(culprit[0]).name
    if cause is Cause.ALSO_A_SIDE:
        return (
            f"The leader's '{other}' also moves {row(culprit[1])} of the same follower, so the optimum may "
            f"be no vertex. Fix '{other}', or pay the follower's variables that row's own dual."
        )
    link = first_few(culprit[2:], row)
    connected = f", and the two are connected through {link}" if link else ""
    if cause is Cause.UNEQUAL_SHARES:
        return (
            f"The same follower also pays {term_text(*map(column, culprit[:2]))}, which is counted here at "
            f"another share or not at all{connected}. Count all the "
            "payments that a follower's rows connect at one share."
        )
    if cause is Cause.UNEQUAL_WEIGHTS:
        return (
            f"What '{other}' is paid in {row(culprit[1])} is counted at another weight"
            f"{connected}. Give one weight to all the payments that "
            "a follower's rows or variables connect."
        )
    if not link:
        return (
            f"'{second}' is also in {row(culprit[1])}, whose dual is counted for other variables but not for "
            f"it. Count that dual times the term of '{second}' too."
        )
    return (
        f"Through {link}, '{second}' is tied to '{other}', whose payment in {row(culprit[1])} is not "
        "counted. Count that payment too, or the dual of a row on the way times the leader's terms in it."
    )


def _on_a_grid(factor: Any) -> str:
    if factor.is_integer():
        return "Fix a factor, or make it a Param."
    return f"Make '{factor.name}' one, in steps if need be, or a Param."


def nonconvex_follower(objective: Any, terms: list[tuple[Any, Any]]) -> ModelError:
    """The error for a follower's objective, of which these products bend the wrong way."""
    return ModelError(
        f"'{objective.name}' is not {_shape(objective)} in the follower's own variables, because of "
        f"{_listed(terms)}. Its KKT conditions would admit points that the follower does not choose. Check "
        "the signs. If a row defines one of these variables, make that an Expression. Or give a factor to "
        "the leader, or write the cost in linear pieces that binaries of the follower choose among."
    )


def _shape(objective: Any) -> str:
    return "convex" if objective.is_minimizing() else "concave"


def _listed(terms: list[tuple[Any, Any]]) -> str:
    return first_few(terms, lambda factors: term_text(*factors))


def follower_row_refusal(
    source: Any, first: Any, second: Any, has_response: bool, has_kkt: bool
) -> ModelError:
    """The error for a product in a follower's row. It `has_response` if a factor is any follower's."""
    opening = f"'{source.name}' has the nonlinear term {term_text(first, second)}"
    if has_response:
        return ModelError(
            f"{opening}, but a follower's rows must be linear in the followers' variables. Replace the "
            "row by linear ones, such as its tangents if it is convex, or move the term to the objective."
            f"{_COST_AS_EXPRESSION * source.equality}"
        )
    remedy = (
        f"Put a new leader variable in its place, and define that in a leader row;{ELSEWHERE}"
        if has_kkt
        else "Fix a factor, or make it a Param."
    )
    return ModelError(f"{opening}, but a follower's row must be linear in the leader's variables. {remedy}")


def link_refusal(link: Any, integer: Any) -> ModelError:
    """The error for a leader variable without bounds in a follower's row, beside the follower's `integer`."""
    return ModelError(
        f"The leader's '{link.name}' is in a follower's row, and the follower's '{integer.name}' is integer. "
        "It then needs finite bounds, and the rows imply none. Give it both."
    )
