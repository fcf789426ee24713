"""The words in which a product or a link is refused: the term, the reason, and advice that fits it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pyomo_lbp.algorithms.linear.obstacles import Cause, Obstacle
from pyomo_lbp.errors import ModelError

_ELSEWHERE = "lbp.kkt, lbp.sos1, lbp.penalty and lbp.bigm keep such a term, for SCIP or Gurobi to solve."
_AS_EXPRESSION = "If this row only names a part of a revenue, make that part an Expression."


def term_text(first: Any, second: Any) -> str:
    """The product of two variables."""
    return f"{first.name}**2" if first is second else f"{first.name}*{second.name}"


def leader_refusal(
    obstacle: Obstacle, source: Any, column: Callable[[int], Any], row: Callable[[int], str]
) -> ModelError:
    """The error for an obstacle in `source`. `column` gives a column's variable, and `row` a row's name."""
    first, second = map(column, obstacle.term)
    opening = f"'{source.name}' has the term {term_text(first, second)}"
    if obstacle.cause is Cause.NO_BOUND:
        name = column(obstacle.culprit[0]).name
        return ModelError(
            f"{opening}, which is linear only if '{name}' has finite bounds, and the rows imply none. "
            f"Give '{name}' a lower and an upper bound."
        )
    if obstacle.cause is Cause.NO_DUALS:
        return ModelError(
            f"{opening}. As the follower's '{column(obstacle.culprit[0]).name}' is integer, only a bounded "
            f"integer of the leader may multiply a follower's variable. Make '{first.name}' one, or a Param."
        )
    if obstacle.cause is Cause.OTHER_KIND:
        reason = (
            "Only a price or an integer times a follower's variable can be, or a dual times the terms of its "
            "row. Fix a factor, or make it a Param."
        )
    elif obstacle.cause is Cause.UNPAID:
        reason = (
            f"The follower does not pay '{first.name}' for '{second.name}'. Put that product in its "
            f"objective if it does, or make '{first.name}' a bounded integer or a Param."
        )
    elif obstacle.cause is Cause.UNMATCHED_DUAL:
        reason = (
            "A dual must multiply terms of its own row, in that row's proportions, and a variable that is "
            "paid one row's dual must be paid those of all the rows that it shares with others. Check the "
            "row of each dual, and add the duals that are missing."
        )
    elif obstacle.cause is Cause.ALSO_A_SIDE:
        name = column(obstacle.culprit[0]).name
        reason = (
            f"The leader's '{name}' also moves {row(obstacle.culprit[1])} of the same follower, so the "
            f"optimum may be no vertex. Fix '{name}', or pay the follower's variables that row's own dual."
        )
    else:
        price = term_text(*map(column, obstacle.culprit))
        reason = (
            f"The same follower also pays {price}, which is counted here at another share or not at all. "
            "Count all the payments that a follower's rows connect at one share."
        )
    is_definition = obstacle.place >= 0 and source.equality
    advice = f"{_AS_EXPRESSION} {_ELSEWHERE}" if is_definition else _ELSEWHERE
    return ModelError(f"{opening}, which cannot be made linear. {reason} {advice}")


def follower_refusal(source: Any, first: Any, second: Any, own_factors: int) -> ModelError:
    """The error for a product in a follower, of whose factors that follower owns `own_factors`."""
    opening = f"'{source.name}' has the nonlinear term {term_text(first, second)}"
    if own_factors == 2:
        return ModelError(
            f"{opening}, but a follower must be linear in its own variables. Write it as a piecewise linear "
            "cost with a variable for each piece, or make a factor a Param."
        )
    if own_factors == 1:
        return ModelError(
            f"{opening}, but in a follower's row only a bounded integer of the leader may multiply a "
            f"variable. Make '{first.name}' an integer, in steps if need be, or a Param."
        )
    return ModelError(
        f"{opening}, but a follower's row must be linear in the leader's variables. Put a new leader "
        f"variable in its place, and define that in a leader row; {_ELSEWHERE}"
    )


def link_refusal(link: Any, integer: Any) -> ModelError:
    """The error for a leader variable in a follower's row, where the follower's `integer` is one."""
    opening = (
        f"The leader's '{link.name}' is in a follower's row, and the follower's '{integer.name}' is integer."
    )
    if link.is_integer():
        return ModelError(f"{opening} It then needs finite bounds, and the rows imply none. Give it both.")
    return ModelError(
        f"{opening} With a continuous variable there, the optimum may not be attained. Make '{link.name}' an "
        "integer, in steps if need be, or fix it."
    )
