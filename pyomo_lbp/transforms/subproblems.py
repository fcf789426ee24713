"""The LPs of Algorithm 1. What an LP holds fixed, z or s, is a mutable Param."""

from __future__ import annotations

from typing import Any

import pyomo.core as pyo
from pyomo.core.expr import identify_variables, replace_expressions

from pyomo_lbp.errors import OptionError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.transforms.base import BilevelTransformation
from pyomo_lbp.transforms.conditions import Conditions
from pyomo_lbp.transforms.reformulation import ReformulationBlock


@pyo.TransformationFactory.register("lbp.step1", doc="Step 1 of Algorithm 1: min z·s over S.")
class StepOne(BilevelTransformation):
    """The transformation `lbp.step1`, which minimises w(z)·s over S.

    The Param `z` is indexed by variable name, and starts at the variables' values.
    """

    def _build(self, block: ReformulationBlock, compiled: CompiledModel, **options: Any) -> list[Any]:
        replaced = _over_multipliers(block, compiled)
        block.objective = pyo.Objective(expr=_duality_gap(block))
        return replaced


@pyo.TransformationFactory.register("lbp.step3", doc="Step 3 of Algorithm 1: min s_i over S(z).")
class StepThree(BilevelTransformation):
    """The transformation `lbp.step3`, which minimises weight·s over S, with w(z)·s = 0.

    Other Parameters
    ----------------
    pair : str, optional
        The name of the pair whose `weight` is 1. That of all others is 0.
    """

    OPTIONS = ("pair",)

    def _build(self, block: ReformulationBlock, compiled: CompiledModel, **options: Any) -> list[Any]:
        replaced = _over_multipliers(block, compiled)
        chosen = options.get("pair")
        if chosen is not None and not (isinstance(chosen, str) and chosen in block.pairs):
            examples = ", ".join(map(repr, list(block.pairs)[:3]))
            raise OptionError(f"pair is '{chosen}'. Give the name of a pair, such as {examples}.")
        block.weight = pyo.Param(
            block.pairs, mutable=True, initialize={i: int(i == chosen) for i in block.pairs}
        )
        block.complementarity = pyo.Constraint(expr=(None, _duality_gap(block), 0))
        block.objective = pyo.Objective(expr=sum(block.weight[i] * block.s[i] for i in block.pairs))
        return replaced


@pyo.TransformationFactory.register("lbp.face", doc="The face problem P(s) of Algorithm 1.")
class FaceProblem(BilevelTransformation):
    """The transformation `lbp.face`, which optimises the leader's objective over Z, with w·s = 0.

    That is the paper's P(s). The Param `s` starts at zero.
    """

    def _build(self, block: ReformulationBlock, compiled: CompiledModel, **options: Any) -> list[Any]:
        _over_points(block, compiled)
        block.complementarity = pyo.Constraint(expr=(None, _duality_gap(block), 0))
        return []


@pyo.TransformationFactory.register("lbp.auxiliary", doc="The auxiliary problem P'(s) of Algorithm 1.")
class AuxiliaryProblem(BilevelTransformation):
    """The transformation `lbp.auxiliary`, which minimises w·s over Z.

    That is the paper's P'(s), whose optimum is 0 unless the face of s is empty. The Param `s` starts at zero.
    """

    def _build(self, block: ReformulationBlock, compiled: CompiledModel, **options: Any) -> list[Any]:
        _over_points(block, compiled)
        block.objective = pyo.Objective(expr=_duality_gap(block))
        return [compiled.levels.leader.objective]


def _duality_gap(block: ReformulationBlock) -> Any:
    return sum(block.w[i] * block.s[i] for i in block.pairs)


def _over_points(block: ReformulationBlock, compiled: CompiledModel) -> None:
    conditions = Conditions(compiled, block)
    conditions.add_pairs(block)
    conditions.add_slacks(block)
    block.s = pyo.Param(block.pairs, mutable=True, within=pyo.Reals, initialize=0.0)


def _over_multipliers(block: ReformulationBlock, compiled: CompiledModel) -> list[Any]:
    conditions = Conditions(compiled, block)
    conditions.add_pairs(block)
    in_slacks = (
        var
        for pair in conditions.pairs.values()
        for var in identify_variables(pair.slack, include_fixed=False)
    )
    variables = {var.name: var for var in (*compiled.variables, *in_slacks)}
    values = {name: var.value or 0.0 for name, var in variables.items()}
    block.z = pyo.Param(list(variables), mutable=True, within=pyo.Reals, initialize=values)
    fixed = {id(var): block.z[name] for name, var in variables.items()}
    slacks = {name: replace_expressions(pair.slack, fixed) for name, pair in conditions.pairs.items()}
    block.w = pyo.Expression(block.pairs, initialize=slacks)
    conditions.add_dual_polyhedron(block)
    return [compiled.levels.leader.objective, *compiled.constraints]
