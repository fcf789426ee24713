"""With three levels: the rows that no plan can satisfy in some scenarios at once."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_lbp.diagnosis.conflicts import conflicts_among
from pyomo_lbp.diagnosis.findings import Cause, Finding
from pyomo_lbp.diagnosis.members import HELD
from pyomo_lbp.diagnosis.solving import Rounds
from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import Floats, Indices, Mask, entries_of, from_entries, joined
from pyomo_lbp.program.problem import Problem, Products

# The copies of the follower may have so many entries in all.
_MOST_ENTRIES = 1_000_000


def recourse_findings(
    problem: Problem, of_sides: Indices, adversarial: Mask, rounds: Rounds, context: Context
) -> Iterator[Finding]:
    """For all plans, from the scenarios of the rounds. If plans block scenarios, for the last one alone."""
    n, last = problem.n, rounds.without_recourse
    assert last is not None
    finding = Finding("infeasible", Cause.NO_RECOURSE, point=last, scenarios=[last], is_for_one_plan=True)
    yield finding
    is_planned = ~(problem.followed | adversarial)
    in_adversarys_rows = np.append(
        problem.matrix.indices[adversarial[n + problem.entry_rows]],
        problem.products.first[np.isin(problem.products.place, np.flatnonzero(adversarial[n:]))],
    )
    scenarios = [last, *rounds.scenarios[::-1]][: max(_MOST_ENTRIES // problem.size, 1)]
    has_product = np.isin(problem.nonlinear_rows, np.flatnonzero(adversarial[n:])).any()
    may_block = has_product or is_planned[in_adversarys_rows].any()
    for chosen in [] if may_block else [scenarios[:1], scenarios]:
        copies, of_copies = _with_copies(problem, of_sides, adversarial, chosen)
        is_found = False
        for members, is_irreducible in conflicts_among(
            copies, of_copies, of_copies[0] >= HELD, context, False
        ):
            is_found = True
            yield Finding("infeasible", Cause.NO_RECOURSE, members, is_irreducible, scenarios=chosen)
        if is_found:
            return
    held, of_held = _with_copies(problem, of_sides, ~problem.followed, [last])
    for members, is_irreducible in conflicts_among(held, of_held, of_held[0] >= HELD, context, False):
        yield replace(finding, conflict=members, is_irreducible=is_irreducible)


def _with_copies(
    problem: Problem, of_sides: Indices, is_given: Mask, points: list[Floats]
) -> tuple[Problem, Indices]:
    """The leader's columns and rows, and the follower's once for each point, with the given columns as there.

    The copies of a side are one member.
    """
    n, followed = problem.n, problem.followed
    shared = ~(followed | is_given)
    shared_columns, own_columns = np.flatnonzero(shared[:n]), np.flatnonzero(followed[:n])
    columns = np.concatenate([shared_columns, *[own_columns] * len(points)])
    entries, terms, rows, shifts = [], [], list[Indices](), []
    for number, z in enumerate(points):
        place = np.full(n, -1)
        place[shared_columns] = np.arange(len(shared_columns))
        place[own_columns] = len(shared_columns) + number * len(own_columns) + np.arange(len(own_columns))
        own_rows = np.flatnonzero((followed | (shared & (number == 0)))[n:])
        row_place = np.full(problem.matrix.shape[0], -1)
        row_place[own_rows] = sum(map(len, rows)) + np.arange(len(own_rows))
        at_z = _with_given(problem, is_given[:n], z)
        row, column, value = entries_of(at_z.matrix)
        is_kept = (row_place[row] >= 0) & (place[column] >= 0)
        entries.append((row_place[row[is_kept]], place[column[is_kept]], value[is_kept]))
        left = at_z.products[row_place[at_z.products.place] >= 0]
        terms.append((row_place[left.place], place[left.first], place[left.second], left.coefficient))
        rows.append(own_rows)
        shifts.append(problem.row_values(np.where(is_given[:n], z, 0.0))[own_rows])
    members, shift = (
        np.concatenate([columns, n + np.concatenate(rows)]),
        np.concatenate([0.0 * columns, *shifts]),
    )
    matrix, zeros = from_entries(joined(*entries), (len(members) - len(columns), len(columns))), 0.0 * columns
    lower, upper = problem.lower[members] - shift, problem.upper[members] - shift
    products = Products(*map(np.concatenate, zip(*terms, strict=True)))
    copies = Problem(
        matrix,
        lower,
        upper,
        problem.owner[members],
        zeros,
        zeros,
        problem.integer[columns],
        products=products,
    )
    return copies, of_sides[:, members]


def _with_given(problem: Problem, is_given: Mask, z: Floats) -> Problem:
    """With a linear term for each product in a row that has a given factor."""
    products = problem.products[problem.products.place >= 0]
    by_first, by_second = products[is_given[products.first]], products[is_given[products.second]]
    linear = joined(
        (by_first.place, by_first.second, by_first.coefficient * z[by_first.first]),
        (by_second.place, by_second.first, by_second.coefficient * z[by_second.second]),
    )
    left = products[~is_given[products.first] & ~is_given[products.second]]
    return replace(problem.with_terms(linear), products=left)
