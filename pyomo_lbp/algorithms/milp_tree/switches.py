"""The leader's integers as binaries, each of which tightens some of the followers' sides."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pyomo_lbp.algorithms.follower.opposition import Opposition, find_opposition
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.engines.context import Context
from pyomo_lbp.program.arrays import (
    Floats,
    Indices,
    Mask,
    columns_of,
    connected_parts,
    csr,
    entries_of,
    from_entries,
    joined,
    shifted,
    sums,
)
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram

# A wider integer would need digits whose worths are too far apart.
_WIDEST = 2**12


class Switches(NamedTuple):
    """The right-hand sides are `loosest`, plus the `force` of each switch on its `side` where it is on.

    A switch is on where its `column` of the program is `off + way`, and `way` is 1 or -1.
    """

    loosest: Floats
    side: Indices
    force: Floats
    column: Indices
    way: Floats
    off: Floats

    @property
    def tightest(self) -> Floats:
        """The right-hand sides with every switch on."""
        return self.loosest + sums(self.side, self.force, len(self.loosest))

    @property
    def is_alone(self) -> Mask:
        """Which switches are the only one on their side."""
        return np.bincount(self.side)[self.side] == 1


def switches_of(parametric: ParametricLp) -> Switches:
    """For links that are binary."""
    program, sides = parametric.program, parametric.moving
    side, held, shift = entries_of(sides.shift)
    column = parametric.held[held]
    off = np.where(shift > 0, program.lower[column], program.upper[column])
    loosest, moves = shifted(sides.limit, -sums(side, shift * off, len(sides))), program.moves[column]
    return Switches(
        loosest, side[moves], np.abs(shift[moves]), column[moves], np.sign(shift[moves]), off[moves]
    )


def with_binary_links(program: BilevelProgram) -> BilevelProgram | None:
    """The program with digits in place of its wide linking integers. None if a link is no bounded integer."""
    links = np.flatnonzero(program.linking & program.moves)
    lower, width = program.lower[links], (program.upper - program.lower)[links]
    if not (
        program.integer[links] & (width <= _WIDEST) & (lower == np.rint(lower)) & (width == np.rint(width))
    ).all():
        return None
    wide, n = links[width > 1], program.n
    if not len(wide):
        return program
    counts = np.floor(np.log2(width[width > 1])).astype(int) + 1
    number, digits = np.arange(len(wide)).repeat(counts), np.arange(counts.sum())
    worth, ones = 2.0 ** (digits - (counts.cumsum() - counts)[number]), np.ones(len(digits))
    wider = BilevelProgram.of(program).with_columns(
        0 * ones, ones, np.full(len(digits), LEADER), integer=True
    )
    # Each row of this is an integer less its digits, which is the integer's lower bound.
    entries = joined((np.arange(len(wide)), wide, np.ones(len(wide))), (number, n + digits, -worth))
    spelling, least = from_entries(entries, (len(wide), wider.n)), program.lower[wide]
    uses = sparse.diags(1.0 * program.followed[n:]) @ columns_of(program.matrix, wide)
    matrix, shift = (
        sparse.csr_array(wider.matrix - uses @ spelling),
        np.append(np.zeros(wider.n), uses @ least),
    )
    matrix.eliminate_zeros()
    matrix.sort_indices()
    wider = replace(
        wider, matrix=matrix, lower=shifted(wider.lower, shift), upper=shifted(wider.upper, shift)
    )
    return wider.with_rows(spelling, least, least)


def follower_parts(parametric: ParametricLp) -> Indices:
    """The independent followers, numbered from 0, as a label for each free column and each row."""
    matrix, (lower, upper) = parametric.matrix, parametric.follower_limits(np.zeros(len(parametric.moving)))
    has_side = (np.isfinite(lower) | np.isfinite(upper))[matrix.shape[1] :]
    return connected_parts(matrix, has_side, np.ones(matrix.shape[1], dtype=bool))


def decisions_alone(parametric: ParametricLp, opposition: Opposition) -> BilevelProgram:
    """The leader's own rows and costs, over the program's columns. Those that are not held stay at zero."""
    program, held, rows = parametric.program, parametric.held, parametric.own_rows
    n, m, box, cost = program.n, rows.shape[0], np.zeros((2, program.n)), np.zeros(program.n)
    box[:, held], cost[held] = (program.lower[held], program.upper[held]), opposition.held_cost
    return BilevelProgram(
        csr(rows.data, held[rows.indices], rows.indptr, n),
        np.append(box[0], np.full(m, -np.inf)),
        np.append(box[1], parametric.own_limits),
        np.full(n + m, LEADER),
        cost,
        np.zeros(n),
        program.integer,
    )


def min_max_of(parametric: ParametricLp, context: Context) -> Opposition | None:
    """The opposition, if it is exact and the leader has no rows on the response, which can then drop out."""
    if parametric.has_leader_sides:
        return None
    found = find_opposition(parametric.program, parametric.program.linking_or_integer, context)
    return found if found and found.is_exact else None
