"""lbp.bigm."""

from __future__ import annotations

from typing import Any

import pyomo.core as pyo

from pyomo_lbp.modeling.big_m_argument import given_constants
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.transforms.base import BilevelTransformation
from pyomo_lbp.transforms.conditions import Conditions
from pyomo_lbp.transforms.constants import constants_for, warn_of_guesses
from pyomo_lbp.transforms.discrete import add_discrete_guard
from pyomo_lbp.transforms.reformulation import ReformulationBlock


@pyo.TransformationFactory.register(
    "lbp.bigm", doc="KKT conditions with a binary and two big-M rows for each pair."
)
class BigMReformulation(BilevelTransformation):
    """The transformation `lbp.bigm`, which gives each pair a binary and two big-M rows.

    The rows are `w[i] <= M[i, primal] * (1 - tight[i])` and `s[i] <= M[i, dual] * tight[i]`. The Param
    `proved` records which M are known to cut off nothing, at the present values of the model's Params.

    Other Parameters
    ----------------
    big_m : float, tuple or dict, optional
        One M for all, or those of the slacks and of the multipliers, or either by row or variable. An M that
        is not given is derived where it can be, and guessed otherwise.
    """

    TAKES_PRODUCTS = True
    OPTIONS = ("big_m",)

    def _build(self, block: ReformulationBlock, compiled: CompiledModel, **options: Any) -> list[Any]:
        conditions = Conditions(compiled, block)
        sides = [pair.side for pair in conditions.pairs.values()]
        big_m = constants_for(
            conditions.form, sides, given_constants(options.get("big_m"), sides, compiled.levels.leader.block)
        )
        conditions.add_system(block, slack_variables=False)
        block.kinds = pyo.Set(initialize=["primal", "dual"])
        keys = [(pair, kind) for kind in block.kinds for pair in block.pairs]
        values, proved = (
            dict(zip(keys, table.ravel().tolist(), strict=True)) for table in (big_m.value, big_m.proved)
        )
        block.M = pyo.Param(
            block.pairs, block.kinds, mutable=True, within=pyo.NonNegativeReals, initialize=values
        )
        block.proved = pyo.Param(block.pairs, block.kinds, within=pyo.Any, initialize=proved)
        block.tight = pyo.Var(block.pairs, within=pyo.Binary)
        block.slack_off, block.multiplier_off = pyo.Constraint(block.pairs), pyo.Constraint(block.pairs)
        for i in block.pairs:
            block.slack_off[i] = block.w[i] <= block.M[i, "primal"] * (1 - block.tight[i])
            block.multiplier_off[i] = block.s[i] <= block.M[i, "dual"] * block.tight[i]
        add_discrete_guard(block)
        if options.get("big_m") is None:
            warn_of_guesses("lbp.bigm", big_m.proved)
        return conditions.replaced
