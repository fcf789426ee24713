"""The two LPs of the method: the polyhedron Z of all rows and the followers' dual polyhedron S."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Protocol, TypeVar

import numpy as np

from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import ROWS_INFEASIBLE, Verdict
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.lp.certificates import Accuracy, Solution, resolving
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import FORGIVEN, Floats, Indices, Mask, Matrix, sums, weighted_rows
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.essential import essential_pairs
from pyomo_lbp.program.pairs import Pairs, stationarity

if TYPE_CHECKING:
    from pyomo_lbp.algorithms.equilibrium.edges import EdgeTest

# Negligible in the scaled program. It steers heuristics and branching, and never decides a proof.
ZERO = 1e-9
# Slacks weigh the multipliers up to this size. A higher cut keeps huge ones apart, but drowns small ones.
_LARGE_SLACK = 1e5

AnyPolyhedra = TypeVar("AnyPolyhedra", bound="Polyhedra")


class Neighbourhood(Protocol):
    """The decisions one step of an integer away, with the `held` columns kept."""

    held: Mask

    def improve(self, incumbent: Incumbent, z: Floats) -> bool:
        """Offer the first better decision at or one step from that of `z`. False if there is none."""


class Polyhedra:
    """One persistent LP for Z and one for S. "Tight" and "multiplier zero" are both changes of bounds.

    The methods at the end are the steps that differ by kind of program. None has a default: the `kind.py` of
    each kind names them all.
    """

    # What is proved if `primal` has no point.
    IF_EMPTY: ClassVar[Verdict] = ROWS_INFEASIBLE

    def __init__(
        self, program: BilevelProgram, backend: Backend, context: Context, pairs: Pairs | None = None
    ) -> None:
        """By default the `pairs` are those that the followers need."""
        pairs = essential_pairs(program) if pairs is None else pairs
        self.program, self.pairs, self.backend, self.context = program, pairs, backend, context
        accuracy = Accuracy(program.least_miss, resolving(program.cost))
        self.primal = LinearProgram(program.matrix, backend, context, accuracy, program.margin)
        self.none = np.zeros(len(pairs), dtype=bool)
        # Where each pair's bound goes, in the lower and upper bounds laid end to end, to make it tight.
        self._limits = np.concatenate([program.lower, program.upper])
        self._slot = pairs.constraint + len(program.lower) * (pairs.sign > 0)
        self._inactive = ZERO + FORGIVEN * np.abs(pairs.limit)

    def restricted(self: AnyPolyhedra, program: BilevelProgram) -> AnyPolyhedra:
        """The same LPs under the tighter leader bounds of `program`."""
        self._build_shared()
        view = copy.copy(self)
        view.program, view._limits = program, np.concatenate([program.lower, program.upper])
        return view

    def with_integers(self: AnyPolyhedra, z: Floats) -> AnyPolyhedra:
        """The same LPs with the integers held at their values in `z`."""
        program = self.program
        if not program.integer.any():
            return self
        return self.restricted(program.with_fixed(program.integer, z[: program.n]))

    def for_program(self: AnyPolyhedra, program: BilevelProgram, pairs: Pairs | None = None) -> AnyPolyhedra:
        """New LPs of the same kind."""
        return type(self)(program, self.backend, self.context, pairs)

    def _build_shared(self) -> None:
        """Build what is otherwise built when first used, so that a copy shares it."""
        self.dual  # noqa: B018

    @cached_property
    def seen(self) -> Mask:
        """Which of the leader's columns reach a follower."""
        return self.program.linking

    @property
    def sees_only_integers(self) -> bool:
        """Whether all of those that can move are integer."""
        program = self.program
        return bool(program.integer[self.seen & program.moves].all())

    @cached_property
    def stationarity(self) -> tuple[Matrix, Floats]:
        """G and d of S = {s >= 0: G s = d}."""
        return stationarity(self.program, self.pairs)

    @cached_property
    def dual(self) -> LinearProgram:
        """The LP over S."""
        matrix, costs = self.stationarity
        return LinearProgram(matrix, self.backend, self.context, Accuracy(primal=resolving(costs)))

    @cached_property
    def _dual_limits(self) -> tuple[Floats, Floats]:
        free, costs = np.full(len(self.pairs.equalities), np.inf), self.stationarity[1]
        return np.concatenate([np.zeros(len(self.pairs)), -free, costs]), np.concatenate([free, costs])

    def limits(self, tight: Mask) -> tuple[Floats, Floats]:
        """The bounds of Z's columns and rows with the `tight` pairs held at their bounds."""
        limits, size = self._limits.copy(), len(self.program.lower)
        limits[self._slot[tight]] = self.pairs.limit[tight]
        return limits[:size], limits[size:]

    def face_limits(self, tight: Mask) -> tuple[Floats, Floats]:
        """The bounds of a face."""
        return self.limits(tight)

    def face(self, tight: Mask) -> Face:
        """The face problem P(s), for any s whose positive entries are the `tight` pairs."""
        return Face(tight, self.primal.solve_for_output(self.program.cost, *self.face_limits(tight)))

    def dual_limits(self, most: Floats) -> tuple[Floats, Floats]:
        """The bounds of S's columns and rows, with each pair's multiplier at most `most`."""
        return self._dual_limits[0], np.concatenate([most, self._dual_limits[1]])

    def over_multipliers(self, weight: Floats, zero: Mask) -> tuple[Floats, Floats, Floats]:
        """The cost and bounds of min weight·s over S with the `zero` multipliers held at zero."""
        cost = np.zeros(len(weight) + len(self.pairs.equalities))
        cost[: len(weight)] = weight
        return cost, *self.dual_limits(np.where(zero, 0.0, np.inf))

    def multipliers(self, weight: Floats, zero: Mask) -> Solution:
        """A point of S at which the `zero` multipliers are zero, with weight·s as small as it gets."""
        return self.dual.find_point(*self.over_multipliers(weight, zero))

    def nearest_multipliers(self, slack: Floats, zero: Mask) -> Solution:
        """Step 1 of Algorithm 1: min w·s over S. Only the proportions of w matter, so it is normalised."""
        largest = np.abs(slack).max(initial=0.0)
        if largest > _LARGE_SLACK:
            return self.multipliers(np.clip(slack / _LARGE_SLACK, -_LARGE_SLACK, _LARGE_SLACK), zero)
        return self.multipliers(slack / (largest or 1.0), zero)

    def multiplier_system(self, zero: Mask) -> tuple[Matrix, Floats, Floats, Indices]:
        """The rows and bounds of S with the `zero` multipliers at zero, and the column of each pair's."""
        return self.stationarity[0], *self.dual_limits(np.where(zero, 0.0, np.inf)), np.arange(len(zero))

    def wanted(self, face: Face) -> Mask:
        """The paper's N+: the tight pairs that the leader would gain by releasing."""
        return face.tight & (face.solution.dual[self.pairs.constraint] * self.pairs.sign < 0)

    def support(self, multipliers: Solution) -> Mask:
        """The pairs that are tight on the face of `multipliers`."""
        return (multipliers.primal[: len(self.pairs)] > 0) | self.pairs.always_tight

    def slack(self, activities: Floats) -> Floats:
        """w at a point of Z, with what may be rounding set to zero."""
        slack = self.pairs.slack(activities)
        slack[slack <= self._inactive] = 0.0
        return slack

    def gradient(self, weight: Floats) -> Floats:
        """The coefficients of weight·w as a function of the columns."""
        program, pairs = self.program, self.pairs
        by_constraint = sums(pairs.constraint, pairs.sign * weight, len(program.lower))
        return by_constraint[: program.n] + weighted_rows(program.matrix, by_constraint[program.n :])

    def step_one(self, slack: Floats) -> Solution:
        """Step 1: the followers' multipliers at the leader values of a point with these slacks."""
        raise NotImplementedError

    def step_three(self, incumbent: Incumbent) -> Verdict | EdgeTest | None:
        """Step 3 at the incumbent: its verdict, or an edge test that was silent, or None if it moved."""
        raise NotImplementedError

    def face_at(self, z: Floats) -> Face:
        """Steps 1 and 2 from the leader values of `z`."""
        raise NotImplementedError

    def penalty_path(self, slack: Floats, penalty: float, growth: float) -> Face:
        """The face at which P(M) settles as M grows from `penalty` by `growth` a round, or an empty one."""
        raise NotImplementedError

    def random_face(self, point: Floats, random: np.random.Generator) -> Face:
        """A start that is drawn at random, from a point of Z."""
        raise NotImplementedError

    def milp_faces(self, z: Floats, tight: Mask) -> Iterator[Face]:
        """The face of a big-M MILP's binaries and, should those hide a violation, that of its decision."""
        raise NotImplementedError

    def root_search(self, incumbent: Incumbent) -> BranchAndCut:
        """The pair search over all bilevel-feasible faces."""
        raise NotImplementedError

    def search_through(self, incumbent: Incumbent, tight: Mask, zero: Mask) -> BranchAndCut:
        """The pair search over the faces that keep `tight` tight and need no multiplier of `zero`."""
        raise NotImplementedError

    def move_to_better_face(self, incumbent: Incumbent, point: Floats, test: EdgeTest) -> bool:
        """Theorem 3.4: offer a better face through `point`. False if it is proved that there is none."""
        raise NotImplementedError

    def integer_steps(self, held: Mask, most_strides: int = 1) -> Neighbourhood:
        """The steps of one integer. One that gains is doubled up to `most_strides` times."""
        raise NotImplementedError

    def primal_dual_bound(self) -> float:
        """A bound from a cap on the followers' optimal cost, or -inf."""
        raise NotImplementedError
