"""Directions in which the leader, or a follower, gains without end.

A point that is far better than every vertex lies on an unbounded face. So the leader's columns get a wide
box, and an LP looks for a ray in the smallest face that holds the best point in that box.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pyomo_lbp.algorithms.diagnostics.moves import Moves
from pyomo_lbp.algorithms.outcome.verdict import Status
from pyomo_lbp.algorithms.running.run import Outcome
from pyomo_lbp.algorithms.verification.output import verified_point
from pyomo_lbp.diagnosis.findings import Cause, Finding
from pyomo_lbp.diagnosis.solving import solved, solved_locally, without_objective
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.lp.checked import LinearProgram
from pyomo_lbp.program.arrays import Floats, Mask, from_dense, from_entries, gradients_of, joined
from pyomo_lbp.program.problem import LEADER_COST, Problem, Products
from pyomo_lbp.reformulations.base import Reformulation
from pyomo_lbp.reformulations.products.quadratic import QuadraticPricedProgram
from pyomo_lbp.reformulations.scaling import scale

# The boxes are so many times the largest side or cost, and the search in each gets so many nodes.
_BOXES = ((1e1, 200), (1e3, 2000), (1e5, math.inf))
# Sides beyond this stand for no limit, and do not widen the box.
_LARGEST = 1e7
# A side is met within this share of its terms.
_NEAR = 1e-9
# A direction is verified at so many steps from its start.
_STEPS = (0.0, 1.0, 1e3)
# The entries of a direction in integer columns are read as fractions with denominators up to this.
_DENOMINATOR = 1000


def followers_ray(problem: Problem, z: Floats, context: Context) -> Floats | None:
    """One in which a follower gains without end from a point of the rows, while the others stay."""
    held, prices = problem.held_at(z).without_rivals(), problem.response_prices
    moves = Moves(held, z, _NEAR, context)
    moves.room[:] = np.where(np.isfinite([held.lower, held.upper]) & held.followed, 0.0, np.inf)
    moves.hold(~held.followed[: held.n])
    own = prices[problem.owner[prices.first] == problem.owner[prices.second]]
    if own:  # a square would turn the gain into a loss
        moves.add_zero_rows(from_entries((own.second, own.first, own.coefficient), (held.n, held.n)))
    return moves.ray(held.follower_cost)


def plans_ray(problem: Problem, z: Floats, adversarial: Mask, context: Context) -> Finding:
    """With three levels, from a plan that has recourse. The scenarios only shift the cone of the rays."""
    moves = Moves(problem, z, _NEAR, context)
    moves.hold(adversarial[: problem.n])
    moves.hold(np.append(problem.products.first, problem.products.second))
    if (direction := moves.ray(moves.gradient.cost)) is None:
        return Finding("unbounded")
    return Finding("unbounded", Cause.RAY, point=z, direction=_whole(problem, direction))


def leaders_ray(problem: Problem, context: Context) -> Finding:
    """For a bilevel problem that is proved unbounded. The ray is verified at a few of its points."""
    last: Floats | None = None
    for outcome in _far_points(problem, context):
        if (z := outcome.point) is None:
            continue
        with suppress(NumericalError):
            if finding := _ray_through(problem, outcome, context):
                return finding
            # The worst of the ties is no face of the problem as written, but two far points may span a ray.
            span = 0 * z if last is None else z - last
            if span.any() and (finding := _verified(problem, z - span, span / np.abs(span).max(), context)):
                return finding
        last = z
    return Finding("unbounded")


def proved_ray(problem: Problem, form: Reformulation, context: Context) -> Finding | None:
    """One that a local solve finds, on a face that is proved unbounded. A search may take far longer to.

    The products have to be linear on each face, which they are unless the `form` has squares.
    """
    program = form.program
    if problem.pessimistic or len(problem.follower_integers) or isinstance(program, QuadraticPricedProgram):
        return None
    with suppress(NumericalError):
        relaxation = LinearProgram(program.matrix, HighsBackend(), context)
        if relaxation.guess(program.cost, program.lower, program.upper).value > -math.inf:
            return None
        for width in (_size(problem) * factor for factor, _ in _BOXES):
            outcome = solved_locally(_boxed(problem, width, limits_responses=False), context)
            if (
                outcome.point is None
                or outcome.verification is None
                or np.abs(outcome.point).max() < width / 2
            ):
                break
            face = _face(problem, outcome.point, outcome.verification.duals, context)
            if face.least(face.gradient.cost).step is None:
                return _ray_through(problem, outcome, context)
    return None


def _ray_through(problem: Problem, outcome: Outcome, context: Context) -> Finding | None:
    """One in the smallest face that holds the outcome's point."""
    assert outcome.point is not None and outcome.verification is not None
    z, duals = outcome.point, outcome.verification.duals
    face = _face(problem, z, duals, context)
    if (direction := face.ray(face.gradient.cost)) is None:
        return None
    nearer = _drawn_in(problem, z, duals, context)
    return _verified(problem, nearer, direction, context) or _verified(problem, z, direction, context)


def _size(problem: Problem) -> float:
    numbers = np.abs(np.concatenate([problem.lower, problem.upper, problem.follower_cost]))
    return float(numbers[numbers < _LARGEST].max(initial=1.0))


def _far_points(problem: Problem, context: Context) -> Iterator[Outcome]:
    if len(problem.follower_integers):  # the links are bounded, so every point has the same rays
        yield solved(without_objective(problem), context)
    size, limits_responses = _size(problem), False
    for width, nodes in _BOXES:
        outcome = solved_locally(_boxed(problem, width * size, limits_responses), context)
        if outcome.verdict.status is not Status.UNBOUNDED:
            yield outcome
            outcome = solved(_boxed(problem, width * size, limits_responses), context, nodes=nodes)
        if outcome.verdict.status is Status.UNBOUNDED and not limits_responses:
            limits_responses = True
            outcome = solved(_boxed(problem, width * size, limits_responses), context, nodes=nodes)
        yield outcome


def _boxed(problem: Problem, width: float, limits_responses: bool) -> Problem:
    """A bound would change a follower's problem, so the responses are limited by rows of the leader."""
    n, sides = problem.n, np.array([problem.lower, problem.upper])
    inner = np.clip(0.0, *sides[:, :n])
    box = np.where(np.isinf(sides[:, :n]), np.rint(inner + np.array([[-width], [width]])), sides[:, :n])
    is_open = np.isinf(sides[:, :n]).any(axis=0) & problem.followed[:n]
    sides[:, :n] = np.where(problem.followed[:n], sides[:, :n], box)
    boxed, columns = replace(problem, lower=sides[0], upper=sides[1]), np.flatnonzero(is_open)
    if not limits_responses:
        return boxed
    return boxed.with_rows(gradients_of(problem.matrix, columns), *box[:, columns])


def _face(problem: Problem, z: Floats, duals: Floats, context: Context) -> Moves:
    """The moves that keep the followers optimal, and along which the leader's cost is linear."""
    moves, products = Moves(problem, z, _NEAR, context), problem.products
    in_rows = products[products.place >= 0]
    moves.hold(in_rows.first[problem.followed[problem.n + in_rows.place]])
    moves.hold(
        np.concatenate([factor[problem.integer[factor]] for factor in (products.first, products.second)])
    )
    if len(problem.follower_integers):
        moves.hold(problem.seen)
        moves.add_zero_rows(from_dense(problem.held_at(z).follower_cost[None]))
        return moves
    moves.keep_optimal(duals, is_decision_held=False)
    if squares := _squared(problem):
        both = joined(
            (squares.first, squares.second, squares.coefficient),
            (squares.second, squares.first, squares.coefficient),
        )
        moves.add_zero_rows(from_entries(both, (problem.n, problem.n)))
    return moves


def _squared(problem: Problem) -> Products:
    """The products in the leader's cost whose factors both have a square there."""
    products = problem.products[problem.products.place == LEADER_COST]
    columns = products.first[products.first == products.second]
    return products[np.isin(products.first, columns) & np.isin(products.second, columns)]


def _drawn_in(problem: Problem, z: Floats, duals: Floats, context: Context) -> Floats:
    """The point of the same face that is nearest to zero, without crossing it."""
    moves, n = _face(problem, z, duals, context), problem.n
    moves.room[0, :n] = np.minimum(moves.room[0, :n], np.where(z >= 0, z, np.inf))
    moves.room[1, :n] = np.minimum(moves.room[1, :n], np.where(z <= 0, -z, np.inf))
    step = moves.least(np.sign(z)).step
    return z if step is None else z + step


def _whole(problem: Problem, direction: Floats) -> Floats:
    """Its least multiple that keeps the integers whole."""
    if not (steps := np.abs(direction[problem.integer & (direction != 0)])).size:
        return direction
    fractions = [Fraction(step).limit_denominator(_DENOMINATOR) for step in (steps / steps.min()).tolist()]
    direction = direction / steps.min() * math.lcm(*(one.denominator for one in fractions))
    return np.where(problem.integer, np.rint(direction), direction)


def _verified(problem: Problem, start: Floats, direction: Floats, context: Context) -> Finding | None:
    scaled, direction, points = scale(problem), _whole(problem, direction), []
    for steps in _STEPS:
        z = start + steps * direction
        verified = verified_point(problem, scaled, z, context)
        if verified is None or not np.allclose(verified.point, z, 1e-6, 1e-6):
            return None
        points.append(verified.point)
    first, second, last = map(problem.cost_at, points)
    if not (second < first and last - first <= 0.99 * _STEPS[-1] * (second - first)):
        return None
    is_dual = np.isin(np.arange(problem.n), problem.duals.column)
    moves_duals_alone = (
        direction[is_dual].any() and not direction[problem.seen | problem.followed[: problem.n]].any()
    )
    return Finding(
        "unbounded", Cause.DUAL_RAY if moves_duals_alone else Cause.RAY, point=points[0], direction=direction
    )
