"""Z and S as one QP, in which the followers' own columns may be prices."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_lbp.algorithms.kinds.linear.heuristics.given_start import slack_at
from pyomo_lbp.algorithms.kinds.priced.penalty_path import weighted_path
from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.kinds.quadratic.potential import Potential, potential_of
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import NoOptimum
from pyomo_lbp.lp.certificates import Accuracy
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.lp.quadratic import QuadraticProgram
from pyomo_lbp.program.arrays import Floats, Mask, entries_of, from_entries
from pyomo_lbp.program.intervals import propagate, row_ranges
from pyomo_lbp.reformulations.products.quadratic import QuadraticPricedProgram

# A slack or a multiplier of a response is positive beyond doubt from this share of the largest.
_CLEARLY = 1e-6
# The first M of the path that stands for a response where there is no potential, and its growth.
_STEEP_PATH = (2.0, 3.0)


class QuadraticPolyhedra(PricedPolyhedra):
    """The optimum of a face need not be a vertex, and a response need not be that of an LP."""

    program: QuadraticPricedProgram

    def _primal(self, in_s: Mask, in_z: Accuracy, accuracy: Accuracy, joined: Accuracy) -> LinearProgram:
        program = self.program
        if not len(program.square_rows):
            return super()._primal(in_s, in_z, accuracy, joined)
        least, most = (
            side[program.square_rows] for side in row_ranges(program, *propagate(program, rounds=3))
        )
        squares = program.square_columns, program.square_rows, (least, most)
        return QuadraticProgram(program.matrix, *squares, self.backend, self.context, joined, program.margin)

    def _build_shared(self) -> None:
        self._potential, self.prices  # noqa: B018

    @cached_property
    def _potential(self) -> Potential | None:
        program, n = self.program, self.program.n
        row, column, value = entries_of(self.prices)
        own = program.followed[column]
        entries = np.flatnonzero(program.followed[:n])[row[own]], column[own], value[own]
        return potential_of(program, from_entries(entries, (n, n)), self.backend, self.context)

    @property
    def has_potential(self) -> bool:
        """Whether the responses to a decision are the optima of one convex QP."""
        return self._potential is not None

    def response(self, z: Floats, columns: Mask | None = None) -> Face:
        """The followers' optimum leaves open only its degenerate pairs, and the pair search settles those.

        In a game without a potential it has to settle them all.
        """
        held = self._held(z, columns)
        if (known := self._settled_pairs(z)) is None:
            return Face.empty()
        best = Incumbent(self.program.margin)
        search = held.search_through(best, *known)
        try:
            while not search.finished:
                search.advance()
        except NoOptimum:
            return Face.unbounded()
        search.require_proof()
        return best.face if best.faces else Face.empty()

    def some_response(self, z: Floats) -> Face:
        """The face of the followers' optimum with the leader free again, or else the end of a path."""
        if self._potential is None:
            return weighted_path(self._held(z), slack_at(self, z), *_STEEP_PATH)
        known = self._settled_pairs(z)
        return Face.empty() if known is None else self.face(~known[1])

    def _settled_pairs(self, z: Floats) -> tuple[Mask, Mask] | None:
        """The pairs that are tight in every response, and those without a multiplier. None without any.

        The optima of a convex QP are all complementary to all its multipliers.
        """
        if self._potential is None:
            return self.none, self.none
        program, pairs = self.program, self.pairs
        z = np.where(program.followed[: program.n], 0.0, z[: program.n])
        found = self._potential.optimum(z, self.follower_cost(z))
        if not found.optimal:
            return None
        slack, s = pairs.slack(found.primal), pairs.sign * found.dual[pairs.constraint]
        size = 1 + program.magnitudes(found.primal[: program.n])[pairs.constraint]
        loose = slack > _CLEARLY * size
        return (s > _CLEARLY * s.max(initial=1.0)) & (self.slack(found.primal) == 0), loose

    def costs_at(self, point: Floats) -> Floats:
        """They are read off the multipliers, since a gradient that should be zero seldom is."""
        program, s = self.program, point[self.program.first_multiplier : self.program.n].copy()
        s[: len(self.pairs)] = self.positive(point)
        costs = np.zeros(program.n)
        costs[program.followed[: program.n]] = self.stationarity[0] @ s
        return costs
