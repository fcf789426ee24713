"""A binary of the leader that switches a follower's row, in a big-M row or in a product.

All of these become one-sided rows with the least M that is known to do. At both values of the binary the
follower has the optimal responses that it had.
"""

from __future__ import annotations

import itertools
import math
from contextlib import suppress

import numpy as np

from pyomo_lbp.program.arrays import Floats, Indices, Mask, columns_of, sums
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.intervals import term_ranges
from pyomo_lbp.program.parallel import parallel_rows
from pyomo_lbp.program.problem import FOLLOWER_COST
from pyomo_lbp.reformulations.presolve.arithmetic import Declined, add, is_at_most, outer_sum
from pyomo_lbp.reformulations.presolve.postsolve import Definition
from pyomo_lbp.reformulations.presolve.rows import without_implied
from pyomo_lbp.reformulations.presolve.working import FREE, Range, Terms, WorkingProblem, moved, scaled
from pyomo_lbp.reformulations.products.bounds import LARGE_BOUND

# An M is reduced only if it falls below this share of what it was.
_WORTHWHILE = 0.99


def drop_idle_flow_bounds(work: WorkingProblem) -> None:
    """A bound that no optimal flow exceeds would hide the detours, which give an attacker's search its cuts.

    Against any other leader it stays, since it tightens the relaxation.
    """
    lifted, upper = work.lifted, work.lifted.problem.upper[: work.lifted.problem.n]
    is_bounded = lifted.problem.followed[: len(upper)] & (upper < np.inf)
    if not (is_bounded.any() and lifted.looks_opposed):
        return
    if not lifted.problem.products or _are_delays(work):  # other products need the bound for McCormick's rows
        for column in np.flatnonzero(is_bounded & (lifted.greatest_flows <= upper)).tolist():
            work.set_bounds(column, (0.0, math.inf))


def reduce_big_ms(work: WorkingProblem) -> None:
    """With its binary off, a link need allow no more than the bounds or a parallel row do anyway.

    A parallel row that the link then implies at both values of the binary goes.
    """
    lifted, program = work.lifted, work.lifted.program
    n, matrix, row, m = program.n, program.matrix, program.entry_rows, len(lifted.row_lengths)
    is_leaders, has_upper = ~program.followed[matrix.indices], np.isfinite(program.upper[n:])
    leaders = np.bincount(row[is_leaders], minlength=m)
    binaries = np.bincount(row[lifted.is_binary[matrix.indices]], minlength=m)
    is_link = lifted.is_plain_follower_row & lifted.is_one_sided & (leaders == 1) & (binaries == 1)
    if not is_link.any():
        return
    # Each link is read as `sign * (follower's terms) + switch * binary <= limit`.
    sign, limit = np.where(has_upper, 1.0, -1.0), np.where(has_upper, program.upper[n:], -program.lower[n:])
    switch = sign * sums(row, matrix.data * is_leaders, m)
    first, factor = parallel_rows(columns_of(matrix, np.flatnonzero(program.followed[:n])))
    capacities = np.flatnonzero(
        lifted.is_plain_follower_row & (leaders == 0) & np.isin(first, first[is_link])
    )
    allowed = _allowed(program, capacities, first, sign * factor, factor)
    needed, loosest = np.minimum(_greatest(work, sign, ~is_leaders), allowed), limit - np.minimum(switch, 0.0)
    is_excessive = is_link & (needed < loosest - (1 - _WORTHWHILE) * np.abs(switch))
    for link in np.flatnonzero(is_excessive).tolist():
        with suppress(Declined):
            _reduce(work, link, float(sign[link]), float(needed[link]))
    beside = np.flatnonzero(is_link & np.isin(first, first[capacities])).tolist()
    links = {(first[link], sign[link] * factor[link] > 0): link for link in beside}
    for capacity, way in itertools.product(capacities.tolist(), (False, True)):
        if (first[capacity], way) in links:
            link = links[first[capacity], way]
            _drop_if_implied(work, capacity, link, float(factor[capacity] / factor[link]))


def _allowed(
    program: BilevelProgram, capacities: Indices, first: Indices, multiple: Floats, factor: Floats
) -> Floats:
    """The most that some rows allow of each `multiple` of a `first` row. They are `factor` times theirs."""
    ends = np.sort(
        np.array([program.lower, program.upper])[:, program.n + capacities] / factor[capacities], axis=0
    )
    reach = np.full((2, len(first)), np.inf)  # minus the least, and the greatest value of each first row
    np.minimum.at(reach[0], first[capacities], -ends[0])
    np.minimum.at(reach[1], first[capacities], ends[1])
    return reach[(multiple > 0).astype(int), first] * np.abs(multiple)


def _greatest(work: WorkingProblem, sign: Floats, is_own: Mask) -> Floats:
    """The most that each row's follower terms, times its sign, reach at an optimal response."""
    program, n = work.lifted.program, work.lifted.problem.n
    row, upper = program.entry_rows, program.upper[: program.n].copy()
    upper[:n] = np.minimum(upper[:n], work.lifted.greatest_flows)
    low, high = term_ranges(program, program.lower[: program.n], upper)
    terms = np.where(is_own, np.where(sign[row] > 0, high, -low), 0.0)
    return np.where(sums(row, np.abs(terms), len(sign)) <= LARGE_BOUND, sums(row, terms, len(sign)), np.inf)


def _reduce(work: WorkingProblem, row: int, sign: float, needed: float) -> None:
    binary = next(column for column in work.rows[row] if work.is_decided(column))
    switch, limit = sign * work.rows[row][binary], sign * work.sides[row][sign > 0]
    tight = add(limit, -max(switch, 0.0))
    least = max(add(float(math.ceil(needed)) if work.is_whole else needed, -tight), 0.0)
    if least < _WORTHWHILE * abs(switch):
        sides = scaled((-math.inf, add(tight, least * (switch > 0))), sign)
        work.set_entry(row, binary, sign * math.copysign(least, switch))
        work.set_sides(row, sides)


def _drop_if_implied(work: WorkingProblem, row: int, link: int, ratio: float) -> None:
    switch = sum(value for column, value in work.rows[link].items() if work.is_decided(column))
    low, high = work.sides[link]
    with suppress(Declined):
        implied = scaled((add(low, -max(switch, 0.0)), add(high, -min(switch, 0.0))), ratio)
        work.set_sides(row, without_implied(work.sides[row], implied))


def switch_columns(work: WorkingProblem) -> None:
    """A follower's y that occurs only as x y, or only as (1 - x) y, may as well be zero where unseen."""
    lifted = work.lifted
    is_only = np.bincount(lifted.second, minlength=lifted.problem.n)[lifted.second] == 1
    for product in (lifted.problem.n + np.flatnonzero(lifted.is_binary[lifted.first] & is_only)).tolist():
        binary, column = work.factors[product]
        (lower, upper), linear = work.bounds[column], dict(work.entries(column))
        if (
            work.owner[product] != work.owner[column]
            or work.is_decided(column)
            or not -LARGE_BOUND <= lower <= 0 <= upper <= LARGE_BOUND
        ):
            continue
        if linear and linear != {place: -value for place, value in work.entries(product)}:
            continue
        with suppress(Declined):
            work.substitute(product, 0.0, {} if linear else {column: 1.0})
            work.redefine(column)
            for sign, reach in ((1.0, upper), (-1.0, -lower)):
                _add_link(work, {column: sign}, 0.0, binary, 1 if linear else 0, reach)


def split_delayed_columns(work: WorkingProblem) -> None:
    """Where an attacker's binary raises the cost of y, y becomes a cheap part and a dear twin.

    The binary shuts the cheap part off. The follower uses the twin only then, so at its optima the twin is
    the product, in the leader's cost too.
    """
    if not _are_delays(work):
        return
    for product, (binary, column) in list(work.factors.items()):
        reach, delay = _finite_range(work, column)[1], work.costs[FOLLOWER_COST][product]
        with suppress(Declined):
            both = [add(work.costs[place][column], work.costs[place][product]) for place in work.costs]
            plain = [costs[column] for costs in work.costs.values()]
            twin = work.add_column((0.0, math.inf), work.owner[column], work.integer[column])
            for place, cheap, dear in zip(
                work.costs, *((plain, both) if delay > 0 else (both, plain)), strict=True
            ):
                work.set_entry(place, column, cheap)
                work.set_entry(place, twin, dear)
            for row, value in list(work.columns[column].items()):
                work.set_entry(row, twin, value)
            work.remove_column(product)
            work.add_row({column: 1.0, twin: 1.0}, (-math.inf, work.bounds[column][1]), work.owner[column])
            work.set_bounds(column, (0.0, math.inf))
            work.redefine(column, Definition(column, 0.0, {column: 1.0, twin: 1.0}))
            _add_link(
                work,
                {column: 1.0},
                0.0,
                binary,
                int(delay > 0),
                reach,
            )


def _are_delays(work: WorkingProblem) -> bool:
    """Whether all products are costs of that kind, so that the problem has no prices once they are split."""
    lifted, problem = work.lifted, work.lifted.problem
    if (
        not problem.products
        or problem.duals
        or len(problem.nonlinear_rows)
        or not lifted.is_binary[lifted.first].all()
    ):
        return False
    second, delays = lifted.second, lifted.program.follower_cost[problem.n :]
    return bool(
        lifted.looks_opposed
        and (delays * lifted.program.cost[problem.n :] < 0).all()
        and len(np.unique(second)) == len(second)
        and not problem.lower[second].any()
        and (lifted.response_box[1][second] <= LARGE_BOUND).all()
    )


def split_switched_rows(work: WorkingProblem) -> None:
    """A row whose products all hold one binary is one linear row for each value, such as x y = 0."""
    lifted, problem = work.lifted, work.lifted.problem
    for row in np.unique(problem.nonlinear_rows).tolist():
        if not (lifted.is_follower_row[row] and lifted.may_change[row]):
            continue
        terms = work.rows[row]
        binary, *others = {
            work.factors.get(j, (j,))[0] for j in terms if j in work.factors or work.is_decided(j)
        }
        if others or not lifted.is_binary[binary]:
            continue
        with suppress(Declined):
            cases = [_case(work, row, binary, value) for value in (0, 1)]
            links = [
                (signed, limit, binary, value, slack)
                for value, case in enumerate(cases)
                for signed, limit, slack in _sides_with_slack(work, case, cases[1 - value])
            ]
            for link in links:
                add(link[1], link[4])
            for link in links:
                _add_link(work, *link, owner=work.row_owner[row])
            work.set_sides(row, FREE)


def _case(work: WorkingProblem, row: int, binary: int, value: int) -> tuple[Terms, Range]:
    """The row's terms and sides at one value of the binary."""
    terms: Terms = {}
    for column, entry in work.rows[row].items():
        if column != binary and (value or column not in work.factors):
            own = work.factors.get(column, (binary, column))[1]
            terms[own] = add(terms.get(own, 0.0), entry)
    sides = moved(work.sides[row], -value * work.rows[row].get(binary, 0.0))
    return {column: entry for column, entry in terms.items() if entry}, sides


def _sides_with_slack(
    work: WorkingProblem, case: tuple[Terms, Range], other: tuple[Terms, Range]
) -> list[tuple[Terms, float, float]]:
    """Each side as `terms <= limit`, with the most that it is missed by where the `other` case holds."""
    box = {column: _finite_range(work, column) for column in case[0]}
    if len(other[0]) == 1:
        ((column, entry),) = other[0].items()
        if column in box:
            lower, upper = scaled(other[1], 1 / entry)
            box[column] = max(box[column][0], lower), min(box[column][1], upper)
    found = []
    for sign, side in zip((-1.0, 1.0), case[1], strict=True):
        signed = {column: sign * entry for column, entry in case[0].items()}
        if is_at_most(
            outer_sum([scaled(work.bounds[j], entry)[1] for j, entry in signed.items()], 1), sign * side
        ):
            continue
        ends = [scaled(box[column], entry)[1] for column, entry in signed.items()]
        if sum(map(abs, ends)) > LARGE_BOUND:
            raise Declined
        greatest = sum(ends, 0.0)
        slack = add(float(math.ceil(greatest)) if work.is_whole else greatest, -sign * side)
        found.append((signed, sign * side, max(slack, 0.0)))
    return found


def _finite_range(work: WorkingProblem, column: int) -> Range:
    """The column's bounds, or where those are huge, whole ones that the rows imply. Duals forbid that."""
    (lower, upper), implied = work.bounds[column], work.range_of(column, at_optima=not work.duals)
    return (
        lower if lower >= -LARGE_BOUND else float(np.floor(implied[0])),
        upper if upper <= LARGE_BOUND else float(np.ceil(implied[1])),
    )


def _add_link(
    work: WorkingProblem,
    terms: Terms,
    limit: float,
    binary: int,
    value: int,
    slack: float,
    owner: int | None = None,
) -> None:
    """The row `terms <= limit` where the binary has this value, with so much slack at the other."""
    owner = work.owner[next(iter(terms))] if owner is None else owner
    work.add_row(terms | {binary: slack if value else -slack}, (-math.inf, add(limit, slack * value)), owner)
