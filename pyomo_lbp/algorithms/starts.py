"""Ways to a first bilevel-feasible face."""

from __future__ import annotations

import math

import numpy as np

from pyomo_lbp.algorithms.incumbent import Incumbent
from pyomo_lbp.algorithms.polyhedra import ZERO, Face, Polyhedra
from pyomo_lbp.algorithms.verdict import FOLLOWER_UNBOUNDED, ROWS_INFEASIBLE, Proved
from pyomo_lbp.lp.certificates import Solution
from pyomo_lbp.program.arrays import Floats

_MOST_ALTERNATIONS = 60
_LARGEST_PENALTY = 1e6
_CORNER_PENALTY = 30.0


def relaxation(polyhedra: Polyhedra, incumbent: Incumbent) -> Floats:
    """Step 0: the optimum of the leader's relaxation, or any point of Z if that is unbounded.

    Raises Proved if Z is empty.
    """
    program = polyhedra.program
    solution = polyhedra.face(polyhedra.none).solution
    if solution.optimal:
        incumbent.raise_bound(solution.bound)
    elif solution.value < 0:
        solution = polyhedra.primal.find_point(np.zeros(program.n), program.lower, program.upper)
    if not solution.optimal:
        raise Proved(ROWS_INFEASIBLE)
    incumbent.report("relaxation", float(program.cost @ solution.primal[: program.n]), solution.primal)
    return solution.primal


def step_one(polyhedra: Polyhedra, slack: Floats) -> Solution:
    """Step 1: the follower's multipliers at the leader values of a point. Raises Proved if S is empty."""
    multipliers = polyhedra.nearest_multipliers(slack, polyhedra.none)
    if not multipliers.optimal:  # no weight is negative, so S is empty
        raise Proved(FOLLOWER_UNBOUNDED)
    return multipliers


def first_face(polyhedra: Polyhedra, slack: Floats) -> Face:
    """Steps 1 and 2. The face can be empty only if a leader row holds follower variables."""
    return polyhedra.face(polyhedra.support(step_one(polyhedra, slack)))


def penalty_unit(cost: Floats, gradient: Floats) -> float:
    """The M that makes the two terms of P(M)'s objective equally steep."""
    return (math.sqrt(cost @ cost) + ZERO) / (math.sqrt(gradient @ gradient) + ZERO)


def alternate(polyhedra: Polyhedra, slack: Floats, penalty: float, growth: float) -> Face:
    """Alternate the two LPs of P(M) until w·s = 0, raising M by `growth` each time. Else an empty face.

    `penalty` is the first M, as a multiple of `penalty_unit`.
    """
    program, pairs = polyhedra.program, polyhedra.pairs
    limits, unit, moved = polyhedra.limits(pairs.always_tight), math.nan, True
    for _ in range(_MOST_ALTERNATIONS):
        if moved:
            multipliers = step_one(polyhedra, slack)
            support = polyhedra.support(multipliers)
            if not slack[support].any():
                return polyhedra.face(support)
            gradient = polyhedra.gradient(multipliers.primal[: len(pairs)])
        if penalty > _LARGEST_PENALTY:
            break
        if math.isnan(unit):
            unit = penalty_unit(program.cost, gradient)
        penalty *= growth if moved else growth * growth
        solution = polyhedra.primal.guess(
            (program.cost + penalty * unit * gradient) / max(1.0, penalty), *limits
        )
        if solution.value == math.inf:
            break
        before, slack = slack, polyhedra.slack(solution.primal) if solution.optimal else slack
        moved = bool(np.abs(slack - before).max() > ZERO) or not slack[support].any()
    return Face(polyhedra.none, Solution(math.inf))


def slack_at(polyhedra: Polyhedra, z: Floats) -> Floats:
    """The slack of a point of Z with the leader values of `z`; failing that, of `z`, cut at zero."""
    program, n = polyhedra.program, polyhedra.program.n
    z = np.clip(z, program.lower[:n], program.upper[:n])
    fixed = program.with_fixed(~program.followed[:n], z)
    solution = polyhedra.primal.guess(np.zeros(n), fixed.lower, fixed.upper)
    return polyhedra.slack(solution.primal if solution.optimal else program.quantities(z))


def corner_face(polyhedra: Polyhedra, point: Floats, reach: Floats | float = 1.0) -> Face:
    """Start from the multipliers with each leader column moved `reach` of the way to its far bound.

    The leader's rows are ignored for that, so the multipliers price attacks that a budget allows only some
    of, and P(M) picks among them. The face is empty if the follower has no answer there.
    """
    program, pairs, n = polyhedra.program, polyhedra.pairs, polyhedra.program.n
    z, lower, upper = point[:n], program.lower[:n], program.upper[:n]
    far = np.where(upper - z > z - lower, upper, lower)
    step = reach * np.where(~program.followed[:n] & np.isfinite(far), far - z, 0.0)
    if step.any():
        multipliers = polyhedra.nearest_multipliers(pairs.slack(program.quantities(z + step)), polyhedra.none)
        if multipliers.optimal:
            gradient = polyhedra.gradient(multipliers.primal[: len(pairs)])
            cost = program.cost / _CORNER_PENALTY + penalty_unit(program.cost, gradient) * gradient
            solution = polyhedra.primal.guess(cost, *polyhedra.limits(pairs.always_tight))
            if solution.optimal:
                return first_face(polyhedra, polyhedra.slack(solution.primal))
    return Face(polyhedra.none, Solution(math.inf))


def random_face(polyhedra: Polyhedra, point: Floats, random: np.random.Generator) -> Face:
    """A start from a random corner as seen from `point`, or from a random vertex of Z with a random M."""
    program = polyhedra.program
    if random.random() < 0.6:
        moved = random.random(program.n) < 10 ** random.uniform(-1.0, 0.0)
        face = corner_face(polyhedra, point, moved * min(random.uniform(0.2, 2.0), 1.0))
        if face.value < math.inf:
            return face
    size = np.abs(program.cost) + (np.abs(program.cost).sum() / max(program.n, 1) or 1.0)
    cost = program.cost + random.uniform(0.1, 2.0) * size * random.standard_normal(program.n)
    vertex = polyhedra.primal.guess(cost, *polyhedra.limits(polyhedra.none))
    slack = polyhedra.slack(vertex.primal if vertex.optimal else point)
    if not vertex.optimal:
        slack *= random.lognormal(0.0, 2.0, len(slack))
    return alternate(
        polyhedra, slack, penalty=10 ** random.uniform(-1.0, 2.0), growth=random.uniform(1.3, 3.0)
    )
