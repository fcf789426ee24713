"""lbp.bigm."""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
import pyomo.core as pyo

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.milp.constants import BigM, choose_big_m
from pyomo_lbp.lp.clock import Clock
from pyomo_lbp.lp.highs import HighsBackend
from pyomo_lbp.modeling.big_m_argument import Side, given_constants, pair_sides
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.program.pairs import all_pairs
from pyomo_lbp.program.scaling import scale
from pyomo_lbp.transforms.base import BilevelTransformation
from pyomo_lbp.transforms.conditions import Conditions, Reformulation

logger = logging.getLogger("pyomo.lbp")


@pyo.TransformationFactory.register(
    "lbp.bigm", doc="KKT conditions with a binary and two big-M rows for each pair."
)
class BigMReformulation(BilevelTransformation):
    """z in Z, s in S, w_i <= M[i, primal] (1 - tight_i) and s_i <= M[i, dual] tight_i.

    Each M is taken from `big_m=`, else derived from the current Param values, else guessed. `proved` records
    which are known to cut off nothing.
    """

    OPTIONS = ("big_m",)

    def _build(self, block: Reformulation, compiled: CompiledModel, **options: Any) -> list[Any]:
        conditions = Conditions(compiled.levels)
        big_m = _constants(compiled, [pair.side for pair in conditions.pairs.values()], options.get("big_m"))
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
        if options.get("big_m") is None and not big_m.proved.all():
            logger.warning(
                "lbp.bigm guessed %d of %d M, so the MILP may miss the optimum; see the Param `proved`.",
                np.count_nonzero(~big_m.proved),
                big_m.proved.size,
            )
        return []


def _constants(compiled: CompiledModel, sides: list[Side], big_m: Any) -> BigM:
    """The constants for `sides`, some of which may be absent from the program at the current Params."""
    given = given_constants(big_m, sides, compiled.levels.leader.block)
    position = {(id(source), side): k for k, (source, side) in enumerate(sides)}
    keys = [(id(source), side) for source, side in pair_sides(compiled)]
    places, present = [position[key] for key in keys if key in position], [key in position for key in keys]
    program_given = np.full((2, len(present)), np.nan)
    program_given[:, present] = given[:, places]
    scaled = scale(compiled.program)
    chosen = choose_big_m(
        Polyhedra(scaled.program, all_pairs(scaled.program), HighsBackend(), Clock()), scaled, program_given
    )
    value = np.where(np.isnan(given), chosen.value.max(axis=1, initial=1e4, keepdims=True), given)
    proved = np.zeros(value.shape, dtype=bool)
    value[:, places], proved[:, places] = chosen.value[:, present], chosen.proved[:, present]
    return BigM(value, proved)
