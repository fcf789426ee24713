"""The MILP over the followers' dual, for LP followers that see only integers.

A response is optimal exactly if c·y <= (b - Bx)·s for some s of the dual. Write b - Bx as its loosest value
plus the forces of the switches that are on. The product of a switch x and a multiplier s is then a column w
with w <= s and w <= M x. Whatever M is, that never overrates the dual objective, so each point of the MILP is
bilevel feasible. None is lost if M bounds some optimal multiplier.

Where the objectives are opposed, the leader maximises that dual objective itself, and the response drops out
(Wood, 1993; Israeli and Wood, 2002).
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_lbp.algorithms.follower.multiplier_bounds import LpMultiplierBounds
from pyomo_lbp.algorithms.follower.opposition import Opposition
from pyomo_lbp.algorithms.follower.oracle import Responder
from pyomo_lbp.algorithms.follower.parametric import ParametricLp
from pyomo_lbp.algorithms.milp_tree.switches import (
    decisions_alone,
    follower_parts,
    min_max_of,
    switches_of,
    with_binary_links,
)
from pyomo_lbp.algorithms.scheduling.formulation import Formulation
from pyomo_lbp.algorithms.scheduling.solver import Solver, once_per_solve
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import (
    Entries,
    Floats,
    csr,
    from_dense,
    from_entries,
    gradients_of,
    joined,
    stacked,
    transposed,
)
from pyomo_lbp.program.bilevel import LEADER, BilevelProgram
from pyomo_lbp.program.milp import WIDEST, MixedIntegerProgram

# The LPs for the multipliers that no structure bounds. More finds the MILP for larger followers, later.
_MOST_LPS = 400
# Those for the detours, which are far cheaper, and how many of those may find none.
_MOST_DETOURS, _MOST_MISSING = 4000, 10
# A bound from an LP is widened by this share, so that a MILP solver's rounding cannot make it bind.
_MARGIN = 1e-7


class Duality:
    """For a parametric LP that holds the links, which are binary, and the leader's other integers.

    The multipliers are those of the followers' limits at their loosest, and then one for each moving side.
    Each belongs to a `constraint` of the LP, times a `weight`. With an `opposition` they are in units of the
    leader's cost, and so is the followers' `cost`.
    """

    def __init__(self, parametric: ParametricLp, opposition: Opposition | None, context: Context) -> None:
        self.parametric, self._opposition, self._context = parametric, opposition, context
        sides = parametric.moving
        self.cost = opposition.harm if opposition else parametric.program.follower_cost[parametric.free]
        self.structure = LpMultiplierBounds(parametric, self.cost, context)
        self.switches, self.constant = switches_of(parametric), opposition.constant if opposition else 0.0
        lower, upper = parametric.follower_limits(self.switches.loosest)
        equal = lower == upper
        below, above = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper) & ~equal)
        self.constraint = np.concatenate([below, above, sides.constraint])
        self.weight = np.concatenate([np.ones(len(below)), -np.ones(len(above)), sides.weight])
        gradients = gradients_of(parametric.matrix, self.constraint)
        self._stationarity = transposed(sparse.csr_array(sparse.diags(self.weight) @ gradients))
        self._fixed_sides = np.append(lower[below], -upper[above])
        self._least = np.append(np.where(equal[below], -np.inf, 0.0), np.zeros(len(above) + len(sides)))

    @property
    def is_min_max(self) -> bool:
        """Whether the response has dropped out."""
        return self._opposition is not None

    @cached_property
    def by_structure(self) -> Floats:
        """Bounds for the moving sides. Detours take LPs, and are given up once a few are missing."""
        bounds, last_lp, missing = self.structure.in_network.copy(), self._context.lps + _MOST_DETOURS, 0
        for side in np.arange(len(bounds))[:, None]:
            bounds[side] = self.structure.of(side)
            missing += self.structure.by_detour(side)[0] == math.inf
            if missing > _MOST_MISSING or self._context.lps > last_lp:
                break
        return bounds

    def proved_bounds(self, cutoff: float) -> Floats | None:
        """Bounds that lose no point below the `cutoff`, if all can be had.

        The followers' cost at such a point has a least value v, so the dual objective at the tightest sides
        is at least v. An LP maximises a multiplier under that row, with its constraint's other side idle.
        """
        bounds = self.by_structure.copy()
        wanting, count = np.flatnonzero(bounds == math.inf), len(self._least)
        if not len(wanting):
            return bounds
        if len(wanting) > _MOST_LPS:
            return None
        objective = np.append(self._fixed_sides, self.switches.tightest)
        lp = LinearProgram(
            stacked(self._stationarity, from_dense(objective[None])), HighsBackend(), self._context
        )
        lower = np.concatenate([self._least, self.cost, [self._least_followers_cost(cutoff)]])
        for side in wanting.tolist():
            own = len(self._fixed_sides) + side
            is_other = (self.constraint == self.constraint[own]) & (np.arange(count) != own)
            low, high = lower.copy(), np.concatenate([np.where(is_other, 0.0, np.inf), self.cost, [np.inf]])
            low[:count][is_other] = 0.0
            greatest = -lp.least_cost(-1.0 * (np.arange(count) == own), low, high)
            if not greatest < WIDEST:
                return None
            bounds[side] = max(greatest, 0.0) * (1 + _MARGIN)
        return bounds

    def _least_followers_cost(self, cutoff: float) -> float:
        program, cost = self.parametric.program, np.zeros(self.parametric.program.n)
        cost[self.parametric.free] = self.cost
        below = program.with_leader_row(program.cost, cutoff)
        least = LinearProgram(below.matrix, HighsBackend(), self._context).least_cost(
            cost, below.lower, below.upper
        )
        return least if least < math.inf else -math.inf

    def guessed_bounds(self, factor: float) -> Floats:
        """So many times the largest cost, where the structure proves no less. They are for finding points."""
        guess = factor * np.abs(self.cost).max(initial=0.0) / np.abs(self.parametric.moving.weight)
        return np.minimum(self.by_structure, guess)

    def milp(self, bounds: Floats) -> MixedIntegerProgram:
        """Its columns are the program's, the multipliers, and the products of the switches that share a side.

        The multiplier of a side with one switch is itself the product, as the loosest limit has its own.
        """
        parametric, switches, opposition = self.parametric, self.switches, self._opposition
        program = (
            decisions_alone(parametric, opposition) if opposition else BilevelProgram.of(parametric.program)
        )
        n, count, shared = program.n, len(self._least), np.flatnonzero(~switches.is_alone)
        least = np.append(self._least, np.zeros(len(shared)))
        program = program.with_columns(least, np.full(len(least), np.inf), np.full(len(least), LEADER))
        multiplier = n + len(self._fixed_sides) + switches.side
        product = multiplier.copy()
        product[shared] = n + count + np.arange(len(shared))
        gains = np.concatenate([np.zeros(n), self._fixed_sides, switches.loosest, np.zeros(len(shared))])
        gains[product] += switches.force

        def with_rows(program: BilevelProgram, upper: Floats, *entries: Entries) -> BilevelProgram:
            rows = from_entries(joined(*entries), (len(upper), program.n))
            return program.with_rows(rows, np.full(len(upper), -np.inf), upper)

        rows = self._stationarity
        program = program.with_rows(
            csr(rows.data, n + rows.indices, rows.indptr, program.n), self.cost, self.cost
        )
        each, signed = np.arange(len(product)), bounds[switches.side] * switches.way
        ones = np.ones(len(product))
        program = with_rows(
            program, -signed * switches.off, (each, product, ones), (each, switches.column, -signed)
        )
        each, ones = np.arange(len(shared)), np.ones(len(shared))
        program = with_rows(
            program, 0 * ones, (each, product[shared], ones), (each, multiplier[shared], -ones)
        )
        if opposition:
            return MixedIntegerProgram.of(replace(program, cost=program.cost - gains))
        part = follower_parts(parametric)
        of_multipliers = part[np.append(self.constraint, parametric.moving.constraint[switches.side[shared]])]
        primal = part[: len(parametric.free)], parametric.free, self.cost
        dual = of_multipliers, np.arange(n, program.n), -gains[n:]
        return MixedIntegerProgram.of(with_rows(program, np.zeros(part.max(initial=-1) + 1), primal, dual))


@once_per_solve
def duality_of(solver: Solver) -> Duality | None:
    """For LP followers with fixed costs, if they see only bounded integers."""
    if (program := with_binary_links(solver.program)) is None or not solver.has_integers:
        return None
    parametric = ParametricLp(program, program.linking_or_integer)
    return Duality(parametric, min_max_of(parametric, solver.context), solver.context)


def dual_formulation(solver: Solver, duality: Duality, bounds: Floats) -> Formulation:
    """Each of its decisions is answered afresh, since a MILP solver's tolerances let a large M leak."""
    oracle = _oracle_of(solver)

    def offer(point: Floats) -> None:
        x = solver.program.rounded(point[: solver.program.n])[oracle.parametric.held]
        oracle.offer(solver.incumbent, x, oracle.best(x), "MILP")

    return Formulation(duality.milp(bounds), duality.constant, offer)


@once_per_solve
def _oracle_of(solver: Solver) -> Responder:
    parametric = ParametricLp(solver.program, solver.program.linking_or_integer)
    return solver.kind.oracle(parametric, solver.backend, solver.context)
