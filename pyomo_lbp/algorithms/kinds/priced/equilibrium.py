"""The steps of Algorithm 1, and the local proofs, with prices."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.equilibrium.descent import edge_test_at
from pyomo_lbp.algorithms.equilibrium.edges import EdgeTest
from pyomo_lbp.algorithms.equilibrium.first_steps import first_face
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.kinds.linear.heuristics.given_start import slack_at
from pyomo_lbp.algorithms.kinds.linear.local.degenerate import finds_better
from pyomo_lbp.algorithms.kinds.linear.local.integer_steps import IntegerSteps
from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import Floats, Indices, Mask
from pyomo_lbp.program.parts import independent_parts


def priced_step_one(polyhedra: PricedPolyhedra, slack: Floats) -> Solution:
    """S may be empty only for the integers that are held, so an empty solution proves nothing."""
    return polyhedra.nearest_multipliers(slack, polyhedra.none)


def priced_step_three(polyhedra: PricedPolyhedra, incumbent: Incumbent) -> EdgeTest | None:
    """The leader has a stake in s too, so Z and S take turns to release all that they can."""
    face = incumbent.face
    others = (tight for tight in polyhedra.faces_through(face) if not np.array_equal(tight, face.tight))
    has_moved = any(incumbent.offer(polyhedra.face(tight), "release") for tight in others)
    return None if has_moved else edge_test_at(polyhedra, face)


def priced_face_at(polyhedra: PricedPolyhedra, z: Floats) -> Face:
    """The face of the followers' response to the prices of `z`."""
    response = polyhedra.some_response(polyhedra.program.rounded(z))
    if response.value < math.inf:
        return polyhedra.face(response.tight) if response.solution.optimal else response
    return first_face(polyhedra, slack_at(polyhedra, z))


def priced_move_to_better_face(
    polyhedra: PricedPolyhedra, incumbent: Incumbent, point: Floats, test: EdgeTest
) -> bool:
    """Independent parts are searched apart, so that their work adds up instead of multiplying."""
    tight, parts = _staying_tight(polyhedra, point, test.zero), independent_parts(polyhedra.program)
    if len(parts) > 1 and incumbent.faces:
        better, has_gained = polyhedra.faces_through(incumbent.face)[1], False
        for members in parts:
            pairs = np.isin(polyhedra.pairs.constraint, members)
            face = _better_face_of(polyhedra, members, incumbent, tight[pairs], test.zero[pairs])
            if face is not None:
                better[pairs], has_gained = face.tight, True
        if not has_gained or incumbent.offer(polyhedra.face(better), "search"):
            return has_gained
    return finds_better(polyhedra.search_through(incumbent, tight, test.zero))


def _better_face_of(
    whole: Polyhedra, members: Indices, incumbent: Incumbent, tight: Mask, zero: Mask
) -> Face | None:
    """One through the incumbent's point in the part that has these columns and rows."""
    program, margin = whole.program.part(members), incumbent.margin(incumbent.value)
    here = float(program.cost @ incumbent.face.solution.primal[members[: program.n]])
    # With this constant, the part's LPs are held to the margin of the whole.
    program = replace(program, constant=program.constant + incumbent.value - here)
    best = Incumbent(lambda _: margin, to_beat=here)
    search = whole.for_program(program).search_through(best, tight, zero)
    return best.face if finds_better(search) else None


def _staying_tight(polyhedra: PricedPolyhedra, point: Floats, zero: Mask) -> Mask:
    """Pairs that are tight at all bilevel-feasible points nearby, whatever their multipliers are.

    If prices alone move, optima near an optimum are optimal at its prices too, and so lie on Z(s).
    """
    program = polyhedra.program
    support = (polyhedra.positive(point) > 0) & ~zero
    if not ((program.linking & program.moves).any() or program.rival_entries.any()):
        return support
    at_prices = replace(program, follower_cost=polyhedra.costs_at(point))
    test = EdgeTest(Polyhedra(at_prices, polyhedra.backend, polyhedra.context, polyhedra.pairs), zero)
    for _ in test.releases(support):
        pass
    return test.forced


def priced_integer_steps(polyhedra: PricedPolyhedra, held: Mask, most_strides: int = 1) -> IntegerSteps:
    """Any column may be a price, so all that the leader decides is held."""
    return _PricedSteps(polyhedra, most_strides)


class _PricedSteps(IntegerSteps):
    def __init__(self, polyhedra: PricedPolyhedra, most_strides: int) -> None:
        super().__init__(polyhedra.program, polyhedra.program.decided, most_strides)
        self._polyhedra = polyhedra

    def _start(self, incumbent: Incumbent, z: Floats) -> Mask:
        self._offer(incumbent, z)
        return np.zeros((2, len(z)), dtype=bool)

    def _offer(self, incumbent: Incumbent, z: Floats) -> bool:
        return incumbent.offer(self._polyhedra.response(z), "step")


def priced_milp_faces(held: PricedPolyhedra, z: Floats, tight: Mask) -> Iterator[Face]:
    """The binaries name a face of both Z and S."""
    yield held.face(tight)
    yield held.face_at(z)


def no_primal_dual_bound(polyhedra: PricedPolyhedra) -> float:
    """That bound needs a follower whose costs are fixed."""
    return -math.inf
