"""lbp.penalty."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import pyomo.core as pyo

from pyomo_lbp.errors import OptionError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.transforms.base import BilevelTransformation
from pyomo_lbp.transforms.conditions import Conditions
from pyomo_lbp.transforms.reformulation import ReformulationBlock


@pyo.TransformationFactory.register("lbp.penalty", doc="The penalised problem P(M) of a bilevel model.")
class Penalty(BilevelTransformation):
    """The transformation `lbp.penalty`, which moves complementarity into the leader's objective.

    That is the paper's P(M): the objective is worsened by M w·s, over z in Z and s in S.

    Other Parameters
    ----------------
    M : float, default 1000
        The first value of the mutable Param `M`.
    assume_convex : bool, default False
        You vouch that each follower is convex in its own variables, and that its rows meet a constraint
        qualification. It may then have any smooth terms, and the leader's stay as they are written.
    """

    TAKES_PRODUCTS = True
    OPTIONS = ("M", "assume_convex")

    def _build(self, block: ReformulationBlock, compiled: CompiledModel, **options: Any) -> list[Any]:
        weight = options.get("M", 1000.0)
        if not isinstance(weight, Real) or not 0 <= float(weight) < math.inf:
            raise OptionError(f"M is {weight!r}. Give a finite number that is not negative.")
        conditions = Conditions(compiled, block)
        conditions.add_system(block, slack_variables=True)
        block.M = pyo.Param(mutable=True, within=pyo.NonNegativeReals, initialize=weight)
        block.duality_gap = pyo.Expression(expr=sum(block.w[i] * block.s[i] for i in block.pairs))
        leader, linear = compiled.levels.leader.objective, block.component("objective")
        # M stands in each term, since some interfaces refuse a mutable Param times a sum of products.
        penalty = sum(int(leader.sense) * block.M * block.w[i] * block.s[i] for i in block.pairs)
        penalised = (leader if linear is None else linear).expr + penalty
        block.del_component("objective")
        block.objective = pyo.Objective(expr=penalised, sense=leader.sense)
        return [leader, *conditions.replaced]
