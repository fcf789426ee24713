"""A compiled model with a TrilevelBlock, as a linear program with three levels."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.composite.trilevel.recourse import second_stage_floor
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.refusals import leader_refusal, term_text
from pyomo_lbp.program.arrays import Mask, sums
from pyomo_lbp.program.problem import FOLLOWER_COST, LEADER_COST, Problem
from pyomo_lbp.program.trilevel import TrilevelProgram
from pyomo_lbp.reformulations.base import Reformulation
from pyomo_lbp.reformulations.deviations import RisesAndFalls
from pyomo_lbp.reformulations.products.bounds import LARGE_BOUND, derived_bounds
from pyomo_lbp.reformulations.products.obstacles import Obstacle
from pyomo_lbp.reformulations.scaling import scale
from pyomo_lbp.reformulations.tightening import tighten_links
from pyomo_lbp.reformulations.trilevel import WithoutProducts, are_prices

# Two objectives count as multiples of each other if their terms agree to this share.
_ALIKE = 1e-9


def adversarial_of(compiled: CompiledModel) -> Mask:
    """Which columns and rows are the adversary's."""
    return np.array(
        [compiled.levels.is_adversarial(one) for one in compiled.variables + compiled.constraints], bool
    )


def trilevel_form(compiled: CompiledModel, context: Context) -> Reformulation:
    """The way to a scaled `TrilevelProgram`. Raises ModelError if there is none."""
    adversarial = adversarial_of(compiled)
    _require_multiple(compiled)
    _require_integer_factors(compiled, adversarial)
    problem = _with_bounds(compiled, adversarial, context)
    try:
        linear = WithoutProducts(problem, adversarial, context)
    except Obstacle as obstacle:
        source = (
            compiled.constraints[obstacle.place] if obstacle.place >= 0 else compiled.levels.leader.objective
        )
        raise leader_refusal(obstacle, source, compiled.variables.__getitem__, str, False) from None
    split = RisesAndFalls(linear.program)
    form = linear.then(split).then(scale(tighten_links(split.program)))
    program = form.program
    assert isinstance(program, TrilevelProgram)
    if (
        program.prices
        and len(program.blocking)
        and second_stage_floor(program, HighsBackend(), context) == -math.inf
    ):
        raise ModelError(
            "The leader limits the scenarios, and the adversary sets prices. That needs a least cost of the "
            "follower, and none was found. Give bounds to the follower's variables, such as "
            f"'{compiled.variables[program.prices.second[0]].name}'."
        )
    return form


def _require_multiple(compiled: CompiledModel) -> None:
    """The leader's terms in the follower's variables have to be a positive multiple of the follower's."""
    problem, n, products = compiled.problem, compiled.problem.n, compiled.problem.products
    own = products[(products.place < 0) & problem.followed[products.second]]
    pairs, number = np.unique(np.column_stack([own.first, own.second]), axis=0, return_inverse=True)
    leaders, followers = (
        np.append(
            cost * problem.followed[:n],
            sums(number.ravel(), own.coefficient * (own.place == place), len(pairs)),
        )
        for cost, place in ((problem.cost, LEADER_COST), (problem.follower_cost, FOLLOWER_COST))
    )
    paid = followers != 0
    multiple = float(np.sort(leaders[paid] / followers[paid])[paid.sum() // 2]) if paid.any() else 1.0
    is_off = np.abs(leaders - multiple * followers) > _ALIKE * np.abs(leaders) if multiple > 0 else paid
    for k in np.flatnonzero(is_off):
        variables, leader, follower = compiled.variables, compiled.levels.leader, compiled.levels.followers[0]
        term = variables[k].name if k < n else term_text(*(variables[j] for j in pairs[k - n]))
        raise ModelError(
            f"'{leader.objective.name}' has to hold the follower's variables as a positive multiple of "
            f"'{follower.objective.name}', taken in the same sense, but the term {term} does not fit. Write "
            "it as the leader's own terms plus the follower's objective, or minus it if their senses "
            "differ."
        )


def _require_integer_factors(compiled: CompiledModel, adversarial: Mask) -> None:
    problem, products = compiled.problem, compiled.problem.products
    has_integer = problem.integer[products.first] | problem.integer[products.second]
    for k in np.flatnonzero(~has_integer & ~are_prices(problem, adversarial)):
        first, second = (compiled.variables[factor[k]] for factor in (products.first, products.second))
        place = products.place[k]
        source = compiled.constraints[place] if place >= 0 else compiled.levels.leader.objective
        raise ModelError(
            f"'{source.name}' has the term {term_text(first, second)}, in which both factors are continuous. "
            "With a TrilevelBlock, that is taken only for a price of an adversary that moves no row of an "
            f"LP follower. Make '{first.name}' a bounded integer, in steps if need be, or fix it."
        )


def _with_bounds(compiled: CompiledModel, adversarial: Mask, context: Context) -> Problem:
    """The problem with finite bounds on what the adversary sets, and on the links if a plan can block."""
    problem, n, products = compiled.problem, compiled.problem.n, compiled.problem.products
    is_factor = np.isin(np.arange(n), [products.first, products.second])
    hostile = adversarial[:n] & (problem.linking | is_factor | (problem.cost != 0))
    problem = _bounded(
        compiled, problem, hostile, ~problem.followed, context,
        "The adversary's '{}' has no bound, and its rows imply none. The scenarios have to be a bounded set.",
    )  # fmt: skip
    planned = ~(problem.followed | adversarial)
    in_own_rows = np.isin(np.arange(n), problem.matrix.indices[adversarial[n + problem.entry_rows]])
    own_products = products[(products.place >= 0) & adversarial[n + products.place]]
    if not ((in_own_rows & planned[:n]).any() or own_products):
        return problem
    _require_binary_links(compiled, planned[:n])
    return _bounded(
        compiled, problem, planned[:n] & problem.linking, planned, context,
        "The leader's '{}' is in a follower's row and has no bound, which it needs if the leader also "
        "limits the scenarios.",
    )  # fmt: skip


def _require_binary_links(compiled: CompiledModel, is_planned: Mask) -> None:
    """A blocked scenario gives a cut, which under integer recourse holds for one choice of binaries."""
    problem, n, products = compiled.problem, compiled.problem.n, compiled.problem.products
    is_binary = problem.integer & (problem.lower[:n] >= 0) & (problem.upper[:n] <= 1)
    in_costs = products[products.place < 0]
    is_seen = problem.seen | np.isin(np.arange(n), [in_costs.first, in_costs.second])
    for column in np.flatnonzero(is_seen & is_planned & ~is_binary) if len(problem.follower_integers) else ():
        raise ModelError(
            f"The leader's '{compiled.variables[column].name}' reaches a follower with integers and is not "
            "binary, which it has to be if the leader also limits the scenarios. Spell it in binaries, or "
            "fix it, or let the limits act in the follower's rows."
        )


def _bounded(
    compiled: CompiledModel, problem: Problem, wanted: Mask, usable: Mask, context: Context, fault: str
) -> Problem:
    """With the bounds that the `usable` rows imply on the `wanted` columns."""
    n, sides = problem.n, np.array([problem.lower, problem.upper])
    is_upper, columns = np.nonzero((np.abs(sides[:, :n]) >= LARGE_BOUND) & wanted)
    if not len(columns):
        return problem
    usable = np.append(
        np.ones(n, dtype=bool), usable[n:] & ~np.isin(np.arange(len(usable) - n), problem.nonlinear_rows)
    )
    own = replace(
        problem, lower=np.where(usable, problem.lower, -np.inf), upper=np.where(usable, problem.upper, np.inf)
    )
    found, outwards = derived_bounds(own, is_upper, columns, context), 2.0 * is_upper - 1
    for column in columns[np.isinf(found)]:
        raise ModelError(
            f"{fault.format(compiled.variables[column].name)} Give it a lower and an upper bound."
        )
    sides[is_upper, columns] = np.where(
        problem.integer[columns], outwards * np.floor(outwards * found + 1e-6), found
    )
    return replace(problem, lower=sides[0], upper=sides[1])
