"""lbp.sos1."""

from __future__ import annotations

from typing import Any

import pyomo.core as pyo

from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.transforms.base import BilevelTransformation
from pyomo_lbp.transforms.conditions import Conditions
from pyomo_lbp.transforms.discrete import add_discrete_guard
from pyomo_lbp.transforms.reformulation import ReformulationBlock


@pyo.TransformationFactory.register("lbp.sos1", doc="KKT conditions with an SOS1 set for each pair.")
class SOS1(BilevelTransformation):
    """The transformation `lbp.sos1`, which puts each pair's slack and multiplier in an SOS1 set.

    Other Parameters
    ----------------
    assume_convex : bool, default False
        You vouch that each follower is convex in its own variables, and that its rows meet a constraint
        qualification. It may then have any smooth terms, and the leader's stay as they are written.
    """

    TAKES_PRODUCTS = IS_DISCRETE = True
    OPTIONS = ("assume_convex",)

    def _build(self, block: ReformulationBlock, compiled: CompiledModel, **options: Any) -> list[Any]:
        conditions = Conditions(compiled, block)
        conditions.add_system(block, slack_variables=True)
        if conditions.pairs:
            block.complementarity = pyo.SOSConstraint(block.pairs, rule=_members, sos=1)
            add_discrete_guard(block)
        return conditions.replaced


def _members(block: ReformulationBlock, pair: str) -> list[Any]:
    return [block.w[pair], block.s[pair]]
