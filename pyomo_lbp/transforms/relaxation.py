"""lbp.relaxation."""

from __future__ import annotations

from typing import Any

from pyomo.core import TransformationFactory

from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.transforms.base import BilevelTransformation
from pyomo_lbp.transforms.reformulation import ReformulationBlock


@TransformationFactory.register("lbp.relaxation", doc="The leader's relaxation of a bilevel model.")
class Relaxation(BilevelTransformation):
    """The transformation `lbp.relaxation`, which keeps all rows and ignores the followers' objectives."""

    NEEDS_DUALS = False

    def _build(self, block: ReformulationBlock, compiled: CompiledModel, **options: Any) -> list[Any]:
        return []
