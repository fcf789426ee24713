"""lbp.bigm."""

from __future__ import annotations

from typing import Any

import pyomo.core as pyo

from pyomo_lbp.modeling.big_m_argument import given_constants
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.transforms.base import BilevelTransformation
from pyomo_lbp.transforms.conditions import Conditions
from pyomo_lbp.transforms.constants import Constants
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
    timelimit : float, optional
        The seconds that the LPs which derive the M may take. By default they get a fixed amount of work.
    """

    TAKES_PRODUCTS = IS_DISCRETE = True
    OPTIONS = ("big_m", "timelimit")

    def _build(self, block: ReformulationBlock, compiled: CompiledModel, **options: Any) -> list[Any]:
        conditions = Conditions(compiled, block)
        sides = [pair.side for pair in conditions.pairs.values()]
        given = given_constants(options.get("big_m"), sides, compiled.levels.leader.block)
        constants = Constants(conditions.form, sides, given, options.get("timelimit"))
        conditions.add_system(block, slack_variables=False)
        block.kinds = pyo.Set(initialize=["primal", "dual"])
        places = {
            (pair, kind): (row, column)
            for row, kind in enumerate(block.kinds)
            for column, pair in enumerate(conditions.pairs)
        }
        constants.add_params(block, places, block.pairs, block.kinds)
        block.tight = pyo.Var(block.pairs, within=pyo.Binary)
        block.slack_off, block.multiplier_off = pyo.Constraint(block.pairs), pyo.Constraint(block.pairs)
        for i in block.pairs:
            block.slack_off[i] = block.w[i] <= block.M[i, "primal"] * (1 - block.tight[i])
            block.multiplier_off[i] = block.s[i] <= block.M[i, "dual"] * block.tight[i]
        add_discrete_guard(block)
        if options.get("big_m") is None:
            constants.warn_of_guesses("lbp.bigm")
        return conditions.replaced
