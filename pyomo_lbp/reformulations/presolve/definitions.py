"""Substitute the columns that a row defines: names, copies, slacks, objective variables and epigraphs.

An equality of a column's own level makes it a function of the row's other columns. Putting that function in
its place maps the points one to one, and the row stays to say what the column's bounds said.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import accumulate

from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.program.problem import FOLLOWER_COST, LEADER_COST
from pyomo_lbp.reformulations.presolve.arithmetic import Declined, add, is_at_most, pushed_out
from pyomo_lbp.reformulations.presolve.columns import opposing_rows
from pyomo_lbp.reformulations.presolve.rows import activity
from pyomo_lbp.reformulations.presolve.working import Range, WorkingProblem, scaled

# A definition of up to this many terms, or of a column in so many rows, is always worth its fill.
FEW = 4
# A continuous column enters other rows at up to this ratio. More would spoil their scaling.
_WIDEST_RATIO = 1e4
# A quick test errs towards the exact one by this much.
_NEAR = 1e-6


def substitute_defined(work: WorkingProblem, row: int) -> None:
    """Remove a slack, a copy, an objective variable, or a name for a sum of the leader's integers."""
    terms, (lower, upper) = work.rows[row], work.sides[row]
    if lower != upper or len(terms) < 2:
        return
    is_leaders = work.row_owner[row] == LEADER
    # The columns that the rest cannot do without: the follower's own, or else the continuous ones.
    essential = [j for j in terms if (not work.integer[j] if is_leaders else work.owner[j] != LEADER)]
    is_free = _implied_bounds(work, row, lower)

    def is_worthwhile(column: int) -> bool:
        if len(terms) == 2:
            return True
        if is_alone(work, column):
            return is_leaders or not work.costs[FOLLOWER_COST][column] or all(is_free(column))
        if essential != [column]:
            return (
                is_leaders
                and len(work.columns[column]) == 2
                and not work.is_linking(column)
                and all(is_free(column))
            )
        is_subtotal = is_leaders and len(work.columns[column]) <= FEW + 1 and not work.is_linking(column)
        return len(terms) <= FEW + 1 or is_subtotal

    def priority(column: int) -> tuple[int, ...]:
        has_cost = bool(work.costs[FOLLOWER_COST][column])
        is_factor, rows = bool(work.products_of(column)), len(work.columns[column])
        return work.integer[column], not all(is_free(column)), is_factor, rows, has_cost

    columns = list(filter(is_worthwhile, _own_columns(work, row)))
    _substitute_first(work, row, sorted(columns, key=priority) if len(columns) > 1 else columns)


def substitute_free(work: WorkingProblem, row: int) -> None:
    """Remove a column whose bounds its row implies, if the matrix does not grow by that.

    A column that links the levels stays, as the methods read the problem's structure from those.
    """
    terms, (lower, upper) = work.rows[row], work.sides[row]
    if lower != upper or len(terms) < 2:
        return
    is_free = _implied_bounds(work, row, lower)

    def is_worthwhile(column: int) -> bool:
        rows = work.columns[column]
        if (len(rows) - 1) * (len(terms) - 1) >= len(rows) + len(terms):
            return False
        if work.owner[column] == LEADER:
            return not work.is_linking(column) and all(is_free(column))
        others = (j for other in rows if work.row_owner[other] != LEADER for j in work.rows[other])
        return all(work.owner[j] != LEADER and j not in work.factors for j in others) and all(is_free(column))

    columns = filter(is_worthwhile, _own_columns(work, row))
    _substitute_first(work, row, sorted(columns, key=lambda column: len(work.columns[column])))


def substitute_epigraph(work: WorkingProblem, row: int) -> None:
    """A column that only this row keeps from where its owner wants it makes the row tight, as an equality.

    With a cost, that holds for every optimal response of a follower, and for every optimum of the leader.
    Without one it holds for some, which is enough if the other level cannot tell.
    """
    terms, sides = work.rows[row], work.sides[row]
    if sides[0] == sides[1] or len(terms) < 2:
        return
    tests = [_implied_bounds(work, row, side) for side in sides]
    least, greatest = activity(work, row)
    # The row stops a column before its own bound does only if the column's term can use up all of this room.
    rooms = [
        (end, room)
        for end, room in enumerate((greatest - sides[0], sides[1] - least))
        if math.isfinite(sides[end])
    ]
    for column in _own_columns(work, row):
        value, (lower, upper) = terms[column], work.bounds[column]
        for end, room in rooms if value > 0 else rooms[::-1]:
            if abs(value) * (upper - lower) * (1 + _NEAR) + _NEAR < room or len(work.columns[column]) > FEW:
                continue
            way = 1 if end == (value > 0) else -1
            if opposing_rows(work, column, way) != [row] or not tests[end](column)[way > 0]:
                continue
            if _is_same_for_all_ties(work, row, column) and _may_replace(work, row, column, sides[end]):
                _substitute(work, row, column, sides[end])
                return


def _is_same_for_all_ties(work: WorkingProblem, row: int, column: int) -> bool:
    """Against a pessimistic follower, a leader's column stands for the worst case of its row.

    That is the worst case of the leader's cost only if nothing else in that cost depends on the ties.
    """
    if work.row_owner[row] != LEADER or not work.is_exposed(row):
        return True
    against, costs = work.lifted.problem.pessimistic, work.costs[LEADER_COST]
    is_only_a_cost = costs[column] and len(work.columns[column]) == 1 and math.isinf(sum(work.sides[row]))
    return bool(is_only_a_cost) and not any(
        c and k in against for c, k in zip(costs, work.owner, strict=True)
    )


def _substitute_first(work: WorkingProblem, row: int, columns: list[int]) -> None:
    # A leader's equality must hold for all ties of a pessimistic follower, and so defines nothing.
    if not columns or (work.row_owner[row] == LEADER and work.is_exposed(row)):
        return
    for column in columns[:FEW]:
        with suppress(Declined):
            if _may_replace(work, row, column, work.sides[row][0]):
                _substitute(work, row, column, work.sides[row][0])
                return


def _substitute(work: WorkingProblem, row: int, column: int, side: float) -> None:
    terms = dict(work.rows[row])
    pivot = terms.pop(column)
    divide = work.quotient if len(work.columns[column]) > 1 else lambda one, other: one / other
    own = scaled(work.bounds[column], -pivot)
    sides = add(own[0], side), add(own[1], side)
    shares = {other: divide(-value, pivot) for other, value in terms.items()}
    work.substitute(column, divide(side, pivot), shares, but_for=row)
    work.set_sides(row, sides)


def _may_replace(work: WorkingProblem, row: int, column: int, side: float) -> bool:
    """Whether the problem is still of the same kind with the row's other terms in the column's place."""
    terms, owner = work.rows[row], work.owner[column]
    others = [other for other in terms if other != column]
    if work.integer[column]:
        numbers = (side, *terms.values())
        if not all(work.integer[j] for j in others) or any(number % terms[column] for number in numbers):
            return False
    if len(work.columns[column]) > 1:
        ratios = (abs(terms[j] / terms[column]) for j in others if not work.integer[j])
        if not all(1 / _WIDEST_RATIO <= ratio <= _WIDEST_RATIO for ratio in ratios):
            return False
    has_products = any(other in work.factors for other in others)
    is_copy = len(others) == 1 and not has_products and owner in (LEADER, work.owner[others[0]])
    # Two arcs with a delay each stay apart, so that each can get its twin.
    if work.products_of(column) and (
        not is_copy or (_is_priced(work, column) and _is_priced(work, others[0]))
    ):
        return False
    if owner == LEADER:
        return all(map(work.is_decided, others)) or not work.is_linking(column)
    return not has_products or _own_rows(work, column) == 1


def _is_priced(work: WorkingProblem, column: int) -> bool:
    costs = work.costs[FOLLOWER_COST]
    return work.owner[column] != LEADER and any(costs[product] for product in work.products_of(column))


def _own_columns(work: WorkingProblem, row: int) -> list[int]:
    owner = work.row_owner[row]
    return [
        j for j in work.rows[row] if work.owner[j] == owner and j not in work.factors and j not in work.pinned
    ]


def is_alone(work: WorkingProblem, column: int) -> bool:
    """Whether one row alone restricts the column's owner, and few of the leader's hold it besides."""
    return len(work.columns[column]) <= FEW and _own_rows(work, column) == 1


def _own_rows(work: WorkingProblem, column: int) -> int:
    """The number of rows that restrict the column's owner in choosing it."""
    if work.owner[column] == LEADER:
        return len(work.columns[column])
    return sum(work.row_owner[row] != LEADER for row in work.columns[column])


def _implied_bounds(work: WorkingProblem, row: int, side: float) -> Callable[[int], tuple[bool, bool]]:
    """A test of whether a column's lower and upper bound hold anyway, where the row is at `side`."""
    rest: dict[int, Range] = {}

    def are_implied(column: int) -> tuple[bool, bool]:
        if not rest:
            least, greatest = zip(*work.term_ranges(row), strict=True)
            ranges = zip(_sums_of_others(least, -1), _sums_of_others(greatest, 1), strict=True)
            rest.update(zip(work.rows[row], ranges, strict=True))
        (low, high), (lower, upper) = rest[column], work.bounds[column]
        implied = scaled((side - high, side - low), 1 / work.rows[row][column])
        return is_at_most(lower, implied[0]), is_at_most(implied[1], upper)

    return are_implied


def _sums_of_others(terms: tuple[float, ...], outwards: int) -> list[float]:
    def others(numbers: list[float]) -> list[float]:
        before, after = accumulate(numbers[:-1], initial=0.0), list(accumulate(numbers[:0:-1], initial=0.0))
        return [one + other for one, other in zip(before, reversed(after), strict=True)]

    totals, sizes = others(list(terms)), others([abs(term) for term in terms])
    return [pushed_out(total, size, outwards) for total, size in zip(totals, sizes, strict=True)]
