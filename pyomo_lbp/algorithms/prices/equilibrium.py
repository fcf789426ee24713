"""The steps of Algorithm 1, and the local proofs, with prices."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.equilibrium.descent import edge_test_at, step_three
from pyomo_lbp.algorithms.equilibrium.edges import EdgeTest
from pyomo_lbp.algorithms.equilibrium.first_steps import first_face, step_one
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.heuristics.given_start import face_at, slack_at
from pyomo_lbp.algorithms.local.degenerate import finds_better, move_to_better_face
from pyomo_lbp.algorithms.local.integer_steps import IntegerSteps, integer_steps
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.pairs.search import search_through
from pyomo_lbp.algorithms.prices.polyhedra import PricedPolyhedra
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import Floats, Mask


@step_one.register(PricedPolyhedra)
def _step_one(polyhedra: PricedPolyhedra, slack: Floats) -> Solution:
    """S may be empty only for the integers that are held, so an empty solution proves nothing."""
    return polyhedra.nearest_multipliers(slack, polyhedra.none)


@step_three.register(PricedPolyhedra)
def _step_three(polyhedra: PricedPolyhedra, incumbent: Incumbent) -> EdgeTest | None:
    """The leader has a stake in s too, so Z and S take turns to release all that they can."""
    face = incumbent.face
    others = (tight for tight in polyhedra.faces_through(face) if not np.array_equal(tight, face.tight))
    has_moved = any(incumbent.offer(polyhedra.face(tight), "release") for tight in others)
    return None if has_moved else edge_test_at(polyhedra, face)


@face_at.register(PricedPolyhedra)
def _face_at(polyhedra: PricedPolyhedra, z: Floats) -> Face:
    response = polyhedra.response(polyhedra.program.rounded(z))
    if response.value < math.inf:
        return polyhedra.face(response.tight) if response.solution.optimal else response
    return first_face(polyhedra, slack_at(polyhedra, z))


@move_to_better_face.register(PricedPolyhedra)
def _move_to_better_face(
    polyhedra: PricedPolyhedra, incumbent: Incumbent, point: Floats, test: EdgeTest
) -> bool:
    tight = _staying_tight(polyhedra, point, test.zero)
    return finds_better(search_through(polyhedra, incumbent, tight, test.zero))


def _staying_tight(polyhedra: PricedPolyhedra, point: Floats, zero: Mask) -> Mask:
    """Pairs that are tight at all bilevel-feasible points nearby, whatever their multipliers are.

    If prices alone move, optima near an optimum are optimal at its prices too, and so lie on Z(s).
    """
    program, n = polyhedra.program, polyhedra.program.n
    support = (polyhedra.positive(point) > 0) & ~zero
    if not (program.linking & (program.lower < program.upper)[:n]).any():
        return support
    at_prices = replace(program, follower_cost=polyhedra.follower_cost(point))
    test = EdgeTest(Polyhedra(at_prices, polyhedra.pairs, polyhedra.backend, polyhedra.context), zero)
    for _ in test.releases(support):
        pass
    return test.forced


@integer_steps.register(PricedPolyhedra)
def _integer_steps(polyhedra: PricedPolyhedra, held: Mask, most_strides: int = 1) -> IntegerSteps:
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
