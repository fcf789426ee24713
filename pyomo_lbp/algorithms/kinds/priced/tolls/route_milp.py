"""The MILP of toll setting with a binary for each route, whose constants all follow from the routes.

It is one of the formulations of Bui, Gendron and Carvalho (2022): routes for the follower's choice, and node
potentials for its optimality.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.kinds.priced.tolls.routes import Route, Trip
from pyomo_lbp.program.arrays import Floats, Matrix, entry_rows, from_entries, joined
from pyomo_lbp.program.intervals import propagate
from pyomo_lbp.program.milp import MixedIntegerProgram


def route_milp(
    polyhedra: PricedPolyhedra, trips: list[tuple[Trip, list[Route]]]
) -> MixedIntegerProgram | None:
    """The MILP, whose first columns are the leader's decided ones. None if some toll has no proved bound."""
    program, n = polyhedra.program, polyhedra.program.n
    decided = np.flatnonzero(program.decided)
    rows = np.flatnonzero(~program.followed[n : n + polyhedra.program.first_dual_row])
    highest = highest_prices(polyhedra, [trip for trip, _ in trips])
    if np.isinf(highest[polyhedra.prices.indices]).any():
        return None
    on_leader, blocks = [program.matrix[rows][:, decided]], [sparse.csr_array((len(rows), 0))]
    columns = [np.array([program.cost, program.lower[:n], highest, program.integer])[:, decided]]
    sides = [np.array([program.lower, program.upper])[:, n + rows]]
    for trip, routes in trips:
        matrix, own_columns, own_sides = _trip_block(trip, routes, highest[: trip.tolls.shape[1]])
        on_leader.append(matrix[:, decided])
        blocks.append(matrix[:, trip.tolls.shape[1] :])
        columns.append(own_columns)
        sides.append(own_sides)
    matrix = sparse.csr_array(
        sparse.hstack([sparse.vstack(on_leader), sparse.block_diag(blocks)], format="csr")
    )
    matrix.eliminate_zeros()
    (cost, lower, upper, integer), (row_lower, row_upper) = np.hstack(columns), np.hstack(sides)
    return MixedIntegerProgram(
        matrix, cost, np.append(lower, row_lower), np.append(upper, row_upper), integer > 0
    )


def highest_prices(polyhedra: PricedPolyhedra, trips: list[Trip]) -> Floats:
    """Upper bounds on the columns that cut off no optimum.

    A price that nobody bears can come down to the most that anybody would, unless a cost or row minds.
    """
    program, n = polyhedra.program, polyhedra.program.n
    borne = program.lower[:n].copy()
    for trip in trips:
        np.maximum.at(borne, trip.tolls.indices, trip.advantage[entry_rows(trip.tolls)] / trip.tolls.data)
    is_free = program.cost >= 0
    is_free[program.matrix.indices[program.entry_rows < polyhedra.program.first_dual_row]] = False
    borne = np.where(program.integer, np.ceil(borne), borne)
    return np.minimum(propagate(program, rounds=3)[1], np.where(is_free, borne, np.inf))


def _trip_block(trip: Trip, routes: list[Route], highest: Floats) -> tuple[Matrix, Floats, Floats]:
    """A trip's rows over the prices and its own columns; those columns' data; and the rows' sides.

    Its own columns are a binary for each route, the toll that it pays on each arc, and the nodes' potentials.
    """
    arcs, place = np.unique(np.concatenate([route.arcs for route in routes]).astype(int), return_inverse=True)
    tolls, count = trip.tolls[trip.tolled[arcs]], len(routes)
    caps, route = tolls @ highest, np.repeat(np.arange(count), [len(route.arcs) for route in routes])
    bearable = np.minimum(np.concatenate([route.bearable for route in routes]), caps[place])
    most, exempt = (
        from_entries((place, route, values), (len(arcs), count)) for values in (bearable, caps[place])
    )

    # Only arcs of routes that can beat the toll-free one limit the potentials.
    useful = np.flatnonzero((trip.advantage >= 0) & (trip.tail != trip.head))
    ends = np.concatenate([[trip.origin, trip.destination], trip.tail[useful], trip.head[useful]])
    nodes, number = np.unique(ends, return_inverse=True)
    row, ones = np.arange(len(useful)), np.ones(len(useful))
    tail, head = np.split(number[2:], 2)
    rises = from_entries(joined((row, head, ones), (row, tail, -ones)), (len(useful), len(nodes)))
    arrival, identity = 1.0 * (nodes == trip.destination), sparse.identity(len(arcs))
    blocks: list[list[Any]] = [
        [None, np.ones((1, count)), None, None],  # one route is taken,
        [
            None,
            [[route.length for route in routes]],
            np.ones((1, len(arcs))),
            [-arrival],
        ],  # at this potential,
        [-trip.tolls[useful], None, None, rises],  # which no other route undercuts
        [None, -most, identity, None],  # a toll is paid only on the route,
        [-tolls, None, identity, None],  # and there in full
        [tolls, exempt, -identity, None],
    ]
    matrices = [[None if block is None else sparse.csr_array(block) for block in line] for line in blocks]
    upper = np.concatenate([[1.0, 0.0], trip.length[useful], np.zeros(2 * len(arcs)), caps])
    lower = np.append(upper[:2], np.full(len(upper) - 2, -np.inf))
    farthest = np.where(nodes == trip.origin, 0.0, trip.free[-1, -1])
    columns: list[Any] = [
        np.tile([[0.0], [0.0], [1.0], [1.0]], count),
        [np.full(len(arcs), -trip.weight), 0 * caps, caps, 0 * caps],
        [0 * nodes, 0 * nodes, farthest, 0 * nodes],
    ]
    return sparse.csr_array(sparse.bmat(matrices, format="csr")), np.hstack(columns), np.array([lower, upper])
