"""Reductions that read one row."""

from __future__ import annotations

import math

from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.reformulations.presolve.arithmetic import Declined, is_at_most, nearly_whole, outer_sum
from pyomo_lbp.reformulations.presolve.working import FREE, Range, WorkingProblem

# A bound on an integer that is this close to a whole number, but not by rounding, is left to the LPs.
_DOUBTFUL = 1e-6


def apply_activity(work: WorkingProblem, row: int) -> None:
    """A side that the columns' bounds imply cuts nothing off. An equality goes whole or not at all.

    A side that only one corner of the bounds meets holds its columns there, if they are of its level.
    """
    (lower, upper), (least, greatest) = work.sides[row], activity(work, row)
    sides = without_implied((lower, upper), (least, greatest))
    if sides != (lower, upper) or sides == FREE:
        work.set_sides(row, sides)
    terms, owner = work.rows[row], work.row_owner[row]
    if (least == upper or greatest == lower) and all(
        work.owner[j] == owner and j not in work.factors for j in terms
    ):
        corner = {j: work.bounds[j][(least == upper) == (value < 0)] for j, value in terms.items()}
        values = [value * corner[j] for j, value in terms.items()]
        if outer_sum(values, -1) == outer_sum(values, 1):
            for column, value in corner.items():
                work.set_bounds(column, (value, value))


def without_implied(sides: Range, implied: Range) -> Range:
    """The sides without those that hold anyway within `implied`. An equality keeps both or neither."""
    lower, upper = sides
    kept = (
        -math.inf if is_at_most(lower, implied[0]) else lower,
        math.inf if is_at_most(implied[1], upper) else upper,
    )
    return kept if lower != upper or kept == FREE else sides


def hand_to_leader(work: WorkingProblem, row: int) -> None:
    """A follower's row on decisions alone forbids the same decisions as the leader's own would."""
    if work.row_owner[row] != LEADER and all(work.owner[column] == LEADER for column in work.rows[row]):
        work.row_owner[row], work.has_changed, work.has_handed_over = LEADER, True, True
        work.activities.pop(row, None)  # a leader's row matters only at optimal responses


def turn_into_bounds(work: WorkingProblem, row: int) -> None:
    """A row on one column of its own level is a bound. A leader's row on a follower's column is not."""
    if len(work.rows[row]) != 1:
        return
    ((column, value),) = work.rows[row].items()
    if column in work.factors or work.owner[column] != work.row_owner[row]:
        return
    if work.integer[column]:
        ends = _whole(sorted(side / value for side in work.sides[row]))
    else:
        ends = sorted(work.quotient(side, value) for side in work.sides[row])
    work.set_bounds(column, intersection(work.bounds[column], (ends[0], ends[1])))
    work.set_sides(row, FREE)


def bound_integers(work: WorkingProblem, row: int) -> None:
    """A budget bounds the integers in it. The searches over decisions need that as their own bound."""
    terms = work.rows[row]
    endless = [j for j in terms if work.integer[j] and work.bounds[j][1] == math.inf]
    if not endless or work.row_owner[row] != LEADER or not all(map(work.is_decided, terms)):
        return
    lower, upper = work.sides[row]
    least, greatest = activity(work, row)
    for column in endless:
        value, start = terms[column], work.bounds[column][0]
        steps = ((upper - least) if value > 0 else (greatest - lower)) / abs(value)
        if 0 <= steps < 1 / _DOUBTFUL:
            work.set_bounds(column, (start, start + math.floor(steps + _DOUBTFUL)))


def activity(work: WorkingProblem, row: int) -> Range:
    """Bounds on the value of a row."""
    if (known := work.activities.get(row)) is None:
        least, greatest = zip((0.0, 0.0), *work.term_ranges(row), strict=True)
        known = work.activities[row] = outer_sum(least, -1), outer_sum(greatest, 1)
    return known


def intersection(one: Range, other: Range) -> Range:
    """Raises Declined if it is empty, since only an LP's certificate may say that a problem is infeasible."""
    lower, upper = max(one[0], other[0]), min(one[1], other[1])
    if not is_at_most(lower, upper):
        raise Declined
    if is_at_most(upper, lower):  # they meet, so take an end that no division has rounded
        return (lower, lower) if lower == one[0] else (upper, upper)
    return lower, upper


def _whole(ends: list[float]) -> list[float]:
    lower, upper = map(nearly_whole, ends)
    if any(math.isfinite(end) and 0 < abs(end - round(end)) < _DOUBTFUL for end in (lower, upper)):
        raise Declined
    return [
        float(inwards(end)) if math.isfinite(end) else end
        for end, inwards in ((lower, math.ceil), (upper, math.floor))
    ]
