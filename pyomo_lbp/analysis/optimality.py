"""Which kinds of optimum a bilevel-feasible point of a model is, as fields of its report."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.kinds.linear.kind import LinearPolyhedra
from pyomo_lbp.algorithms.kinds.linear.local.classification import Classifier
from pyomo_lbp.algorithms.kinds.priced.classification import PricedClassifier
from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.kinds.table import polyhedra_of
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import NoOptimum
from pyomo_lbp.algorithms.verification.point import TOLERANCE, verify
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.errors import NumericalError, OptionError
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.modeling.restated import source_of
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.pairs import all_pairs
from pyomo_lbp.reformulations.base import Extension, Reformulation
from pyomo_lbp.reformulations.products.multipliers import PricedProgram
from pyomo_lbp.reformulations.scaling import scale


def classify(
    found: dict[str, Any],
    linear: LinearModel,
    z: Floats,
    multipliers: Mapping[Any, float] | None,
    tolerance: float,
) -> None:
    """Fill in what can be decided. What is still None afterwards, or after Stopped, is undecided."""
    problem = linear.compiled.problem
    if not problem.is_linear and not linear.is_linearisable:
        return
    # With the integers held, their products are linear terms.
    is_linear = problem.is_linear_at_decision and bool(problem.integer[problem.products.first].all())
    form = Extension(problem, problem.held_at(z)) if is_linear else linear.reformulation
    form = form.then(scale(form.program))
    point = form.from_original(z)
    held = form.program.with_fixed(form.program.integer, point)
    judged = _Point(linear, z, form, point, tolerance)
    if is_linear:
        with suppress(NumericalError):
            _classify_equilibrium(found, linear.compiled, held, point, multipliers, tolerance, linear.context)
    with suppress(NumericalError):
        _classify_held(held, found, judged, multipliers)


class _Point(NamedTuple):
    """The model's values `z`, and the same as a `point` of a scaled reformulation."""

    linear: LinearModel
    z: Floats
    form: Reformulation
    point: Floats
    tolerance: float


@singledispatch
def _classify_held(held: BilevelProgram, found: dict[str, Any], at: _Point, _: object) -> None:
    local = Classifier(polyhedra_of(held, HighsBackend(), at.linear.context), at.point, at.tolerance)
    _classify_optimum(found, at, local)
    found["strict_local_optimum"] = found["local_optimum"] and local.is_isolated()


@_classify_held.register(PricedProgram)
def _classify_priced(held: PricedProgram, found: dict[str, Any], at: _Point, multipliers: object) -> None:
    if multipliers is not None:
        raise OptionError("With prices or duals, check_point finds the multipliers. Leave them out.")
    polyhedra = polyhedra_of(held, HighsBackend(), at.linear.context)
    assert isinstance(polyhedra, PricedPolyhedra)
    cost = at.linear.compiled.problem.cost_at(at.z) / at.form.cost_unit
    priced = PricedClassifier(polyhedra, at.point, cost, at.tolerance)
    if priced.better_on_own_faces is not None:
        _require_gain(at, at.form.to_original(priced.better_on_own_faces))
    found["equilibrium"] = priced.better_on_own_faces is None
    _classify_optimum(found, at, priced)
    found["strict_local_optimum"] = None if found["local_optimum"] else False


def _classify_equilibrium(
    found: dict[str, Any],
    compiled: CompiledModel,
    program: BilevelProgram,
    point: Floats,
    multipliers: Mapping[Any, float] | None,
    tolerance: float,
    context: Context,
) -> None:
    """The paper's notions of equilibrium, which concern the pairs as written."""
    as_written = LinearPolyhedra(program, HighsBackend(), context, all_pairs(program))
    paper = Classifier(as_written, point, tolerance)
    tight = (
        paper.smallest_face()
        if multipliers is None
        else _support(compiled, as_written, paper.loose, multipliers)
    )
    found["equilibrium"] = paper.is_equilibrium(tight)
    found["primal_strict"] = found["equilibrium"] and paper.is_primal_strict(tight)
    found["dual_strict"] = found["equilibrium"] and paper.is_dual_strict()


def _classify_optimum(found: dict[str, Any], at: _Point, local: Classifier) -> None:
    linear, z, scaled, _, tolerance = at
    compiled, better = linear.compiled, local.better_neighbour()
    if better is not None:
        better = scaled.to_original(better)
    elif compiled.problem.integer.any():
        cost = compiled.problem.cost_at(z)
        try:
            better = _better_step(linear, z, scaled.cost_unit * local.margin(cost / scaled.cost_unit))
        except NoOptimum:  # one step away the leader gains without end, so there is no best point to show
            found["local_optimum"] = False
            return
    if better is not None:
        better, program = better + 0.0, compiled.problem
        _require_gain(at, better)
        if not verify(program, scale(program), better, linear.context, max(tolerance, TOLERANCE)).passed:
            raise NumericalError("A better point was found, but it failed verification.")
    found["local_optimum"] = better is None
    if better is not None:
        found["better_point"] = ComponentMap(compiled.users_values(better))
        found["better_objective"] = float(compiled.objective_values(better)[0])


def _require_gain(at: _Point, better: Floats) -> None:
    """Raise NumericalError unless the model's own objective shows the gain that a reformulation's did."""
    problem = at.linear.compiled.problem
    if problem.cost_at(better) >= problem.cost_at(at.z):
        raise NumericalError("A point seemed better only because the objective's terms cancel.")


def _better_step(linear: LinearModel, z: Floats, margin: float) -> Floats | None:
    """A point that is one step of an integer away, and better by more than `margin`."""
    compiled, context, scaled = (
        linear.compiled,
        linear.context,
        linear.reformulation.then(scale(linear.program)),
    )
    program, unit = scaled.program, scaled.cost_unit
    best = Incumbent(lambda _: margin / unit, compiled.problem.cost_at(z) / unit)
    steps = polyhedra_of(program, HighsBackend(), context, all_pairs(program)).integer_steps(program.decided)
    if not steps.improve(best, scaled.from_original(z)):
        return None
    return scaled.to_original(best.face.solution.primal)


def _support(
    compiled: CompiledModel, polyhedra: Polyhedra, loose: Mask, multipliers: Mapping[Any, float]
) -> Mask:
    nonzero = {id(component) for component, value in multipliers.items() if abs(value) > 1e-9}
    named = np.array(
        [
            id(source_of(compiled.component(constraint))) in nonzero
            for constraint in polyhedra.pairs.constraint
        ],
        dtype=bool,
    )
    tight = named & ~loose
    unmet = named & loose & loose[polyhedra.pairs.opposite]
    if unmet.any() or not polyhedra.multipliers(np.zeros(len(tight)), ~tight).optimal:
        raise OptionError(
            "The multipliers are not optimal for the follower at this point. Correct them, or leave them out."
        )
    return tight
