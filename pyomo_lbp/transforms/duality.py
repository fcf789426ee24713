"""lbp.duality."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.repn import generate_standard_repn

from pyomo_lbp.algorithms.kinds.linear.constants import DUAL, PRIMAL
from pyomo_lbp.modeling.big_m_argument import given_constants
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.levels import Levels
from pyomo_lbp.modeling.terms import limits
from pyomo_lbp.program.bilevel import LEADER
from pyomo_lbp.transforms.base import BilevelTransformation
from pyomo_lbp.transforms.conditions import Condition, Conditions
from pyomo_lbp.transforms.constants import Constants
from pyomo_lbp.transforms.reformulation import ReformulationBlock


@pyo.TransformationFactory.register(
    "lbp.duality", doc="Strong duality, linearised for binary leader variables."
)
class StrongDuality(BilevelTransformation):
    """The transformation `lbp.duality`, which holds each follower's cost down to its dual objective.

    The dual objective multiplies each multiplier by the leader's terms in its row. Where the leader's
    variable is binary, a Var `product` stands for that, under the multiplier's bound M. Any other product
    stays as it is.

    Other Parameters
    ----------------
    big_m : float, tuple or dict, optional
        It has the same forms as for `lbp.bigm`, but only the multipliers need an M.
    timelimit : float, optional
        The seconds that the LPs which derive the M may take, as for `lbp.bigm`.
    """

    IS_DISCRETE = True
    OPTIONS = ("big_m", "timelimit")

    def _build(self, block: ReformulationBlock, compiled: CompiledModel, **options: Any) -> list[Any]:
        conditions, levels = Conditions(compiled, block), compiled.levels
        conditions.add_system(block, slack_variables=False)
        rests = {name: _rest(condition, levels) for name, condition in conditions.all.items()}
        switches = {
            (name, var.name): var
            for name, (_, terms) in rests.items()
            for var, _ in terms
            if _is_binary(var, levels)
        }
        _add_constants(block, compiled, conditions, dict.fromkeys(name for name, _ in switches), options)
        _add_products(block, conditions, switches)

        def dual_terms(name: str) -> Iterator[Any]:
            (constant, terms), multiplier = rests[name], conditions.multiplier(block, name)
            yield constant * multiplier
            for var, coefficient in terms:
                yield coefficient * (
                    block.product[name, var.name] if _is_binary(var, levels) else multiplier * var
                )

        costs: list[list[Any]] = [[] for _ in levels.followers]
        for var, cost in conditions.costs.items():
            costs[levels.owner(var)].append(cost * var)
        names = [follower.block.parent_block().name for follower in levels.followers]
        block.strong_duality = pyo.Constraint(names)
        for follower, cost, own in zip(names, costs, conditions.of_follower, strict=True):
            block.strong_duality[follower] = (
                None,
                sum([*cost, *(term for name in own for term in dual_terms(name))]),
                0,
            )
        return []


def _is_binary(var: Any, levels: Levels) -> bool:
    lower, upper = limits(levels.bounded(var))
    return bool(var.is_integer() and lower >= 0 and upper <= 1)


def _rest(condition: Condition, levels: Levels) -> tuple[Any, list[tuple[Any, Any]]]:
    """The constant and the leader's terms of a condition's slack."""
    repn = generate_standard_repn(condition.slack, compute_values=False, quadratic=False)
    terms = zip(repn.linear_vars, repn.linear_coefs, strict=True)
    return repn.constant, [term for term in terms if levels.owner(term[0]) == LEADER]


def _add_constants(
    block: ReformulationBlock,
    compiled: CompiledModel,
    conditions: Conditions,
    bounded: Collection[str],
    options: dict[str, Any],
) -> None:
    """The Params `M` and `proved`, for the multipliers that are `bounded`."""
    sides = [condition.side for condition in conditions.all.values()]
    needed = np.array([name in bounded for name in conditions.all], dtype=bool)
    given = given_constants(options.get("big_m"), sides, compiled.levels.leader.block)
    given[PRIMAL], given[DUAL, ~needed] = np.inf, np.inf
    constants = Constants(conditions.form, sides, given, options.get("timelimit"))
    places = {name: (DUAL, place) for place, name in enumerate(conditions.all) if name in bounded}
    block.bounded = pyo.Set(initialize=list(places))
    constants.add_params(block, places, block.bounded)
    if options.get("big_m") is None:
        constants.warn_of_guesses("lbp.duality")


def _add_products(
    block: ReformulationBlock, conditions: Conditions, switches: dict[tuple[str, str], Any]
) -> None:
    """McCormick's four rows for each multiplier times a binary, which make `product` equal to it."""
    block.products = pyo.Set(initialize=list(switches), dimen=2)
    block.product = pyo.Var(block.products)
    block.mccormick = pyo.Constraint(block.products, range(4))
    for key, x in switches.items():
        s, product, most = conditions.multiplier(block, key[0]), block.product[key], block.M[key[0]]
        least = 0 if key[0] in conditions.pairs else -most
        rows = (
            product >= least * x,
            product <= most * x,
            s - product >= least * (1 - x),
            s - product <= most * (1 - x),
        )
        for number, row in enumerate(rows):
            block.mccormick[(*key, number)] = row
