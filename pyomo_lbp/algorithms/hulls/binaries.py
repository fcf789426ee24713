"""The MILP in which each follower keeps to one piece. It is exact, unless the leader gains from a wall."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_lbp.algorithms.hulls.master import Hull, Master
from pyomo_lbp.program.arrays import (
    Entries,
    Floats,
    Indices,
    Mask,
    columns_of,
    entries_of,
    from_entries,
    joined,
)
from pyomo_lbp.program.milp import MixedIntegerProgram


class _Block(NamedTuple):
    """Rows for one follower. They have entries `on_weights`, and `on_own` columns between 0 and 1."""

    on_weights: Entries
    on_own: Entries
    integer: Mask
    lower: Floats
    upper: Floats


def with_binaries(master: Master, allowed: list[Mask]) -> tuple[MixedIntegerProgram, Indices]:
    """The MILP over the `allowed` pieces of each follower, and the master's columns that it begins with."""
    relaxed, (m, n) = master.relaxed, master.relaxed.matrix.shape
    is_kept = np.ones(n, dtype=bool)
    for hull, own in zip(master.hulls, allowed, strict=True):
        is_kept[hull.weights] = own[hull.plane]
    kept, place = np.flatnonzero(is_kept), np.cumsum(is_kept) - 1
    entries, rows, columns = [entries_of(columns_of(relaxed.matrix, kept))], m, len(kept)
    blocks = [
        (_one_plane if hull.is_one_plane else _planes_that_meet)(hull, own)
        for hull, own in zip(master.hulls, allowed, strict=True)
        if np.count_nonzero(own) > 1
    ]
    for block in blocks:
        row, weight, value = block.on_weights
        entries.append((rows + row, place[weight], value))
        row, column, value = block.on_own
        entries.append((rows + row, columns + column, value))
        rows, columns = rows + len(block.lower), columns + len(block.integer)
    zeros = np.zeros(columns - len(kept))
    milp = MixedIntegerProgram(
        from_entries(joined(*entries), (rows, columns)),
        np.append(relaxed.cost[kept], zeros),
        np.concatenate([relaxed.lower[kept], zeros, relaxed.lower[n:], *(block.lower for block in blocks)]),
        np.concatenate(
            [relaxed.upper[kept], zeros + 1, relaxed.upper[n:], *(block.upper for block in blocks)]
        ),
        np.concatenate([relaxed.integer[kept], *(block.integer for block in blocks)]),
    )
    return milp, kept


def _one_plane(hull: Hull, allowed: Mask) -> _Block:
    """With the pieces in a line, b_k says that the choice comes after the k-th: weights = b_(k-1) - b_k.

    A branch on such a binary halves the pieces, where one on a single piece would rule out only that.
    """
    centres, plane = hull.pieces.centres[allowed], hull.plane
    widths = np.diff(hull.follower.form.box, axis=0)[0]
    longest = (np.ptp(centres, axis=0) / widths).argmax()
    turn = np.full(len(allowed), -1)
    turn[np.flatnonzero(allowed)[centres[:, longest].argsort(kind="stable")]] = np.arange(len(centres))
    later, each = turn[plane] > 0, np.arange(len(centres) - 1)
    ones = np.ones(len(each))
    return _Block(
        (turn[plane[later]] - 1, hull.weights[later], np.ones(np.count_nonzero(later))),
        joined((each, each, -ones), (each[:-1], each[1:], ones[1:])),
        ones > 0,
        0 * ones,
        0 * ones,
    )


def _planes_that_meet(hull: Hull, allowed: Mask) -> _Block:
    """A plane has weight only if its binary is one, and then it has all the vertices that carry any."""
    incidence = hull.pieces.incidence[allowed]
    incidence = incidence[:, incidence.any(axis=0)]
    (planes, vertices), (plane, vertex) = incidence.shape, incidence.nonzero()
    weights, ones = hull.weights[allowed[hull.plane]], np.ones(len(plane))
    binaries, shares = np.arange(planes), planes + np.arange(vertices)
    # The rows for each plane's weight, for each vertex's share, and for the shares on each plane.
    covered = planes + vertices + binaries
    return _Block(
        joined((plane, weights, ones), (shares[vertex], weights, ones)),
        joined(
            (binaries, binaries, -np.ones(planes)),
            (shares, shares, -np.ones(vertices)),
            (covered, binaries, np.ones(planes)),
            (covered[plane], shares[vertex], -ones),
        ),
        np.arange(planes + vertices) < planes,
        np.concatenate([np.full(planes, -np.inf), np.zeros(vertices), np.full(planes, -np.inf)]),
        np.zeros(2 * planes + vertices),
    )
