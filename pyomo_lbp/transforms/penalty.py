"""lbp.penalty."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import pyomo.core as pyo

from pyomo_lbp.errors import OptionError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.transforms.base import BilevelTransformation
from pyomo_lbp.transforms.conditions import Conditions, Reformulation, total


@pyo.TransformationFactory.register("lbp.penalty", doc="The penalised problem P(M) of a bilevel model.")
class Penalty(BilevelTransformation):
    """P(M): the leader's objective worsened by M w·s, over z in Z and s in S. `M=` sets the Param."""

    OPTIONS = ("M",)

    def _build(self, block: Reformulation, compiled: CompiledModel, **options: Any) -> list[Any]:
        weight = options.get("M", 1000.0)
        if not isinstance(weight, Real) or not 0 <= float(weight) < math.inf:
            raise OptionError(f"M is {weight!r}. Give a finite number that is not negative.")
        conditions = Conditions(compiled.levels)
        conditions.add_system(block, slack_variables=True)
        block.M = pyo.Param(mutable=True, within=pyo.NonNegativeReals, initialize=weight)
        block.duality_gap = pyo.Expression(expr=total(block.w[i] * block.s[i] for i in block.pairs))
        leader = compiled.levels.leader.objective
        penalty = block.M * block.duality_gap
        penalised = leader.expr + penalty if leader.is_minimizing() else leader.expr - penalty
        block.objective = pyo.Objective(expr=penalised, sense=leader.sense)
        return [leader]
