"""check_point: what are the values now on a model worth?"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.equilibrium.priced import PricedPolyhedra, polyhedra_of
from pyomo_lbp.algorithms.frame.incumbent import Incumbent
from pyomo_lbp.algorithms.frame.verdict import Proved
from pyomo_lbp.algorithms.frame.verification import TOLERANCE, verify
from pyomo_lbp.algorithms.local.classification import Classifier
from pyomo_lbp.algorithms.local.integer_steps import integer_steps
from pyomo_lbp.algorithms.local.priced_points import PricedClassifier
from pyomo_lbp.algorithms.structure.ties import Ties
from pyomo_lbp.errors import ModelError, NumericalError, OptionError
from pyomo_lbp.lp.clock import Clock, Stopped
from pyomo_lbp.lp.highs import HighsBackend
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.record import as_declared
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.pairs import all_pairs
from pyomo_lbp.program.presolve import essential_pairs
from pyomo_lbp.program.scaling import Scaled, scale
from pyomo_lbp.wording import first_few


@dataclass(frozen=True, repr=False)
class PointReport:
    """The findings of `check_point`. A field is None where the time limit or rounding left it undecided.

    Attributes
    ----------
    feasible : bool
        All rows, bounds and integrality hold. `violations` maps the names of those that do not to amounts.
    follower_optimal : bool
        No follower can do better. `follower_gap` is the most that one could gain.
    equilibrium, primal_strict, dual_strict : bool or None
        Theorem 4.1 and Definition 3.1, for the given multipliers or else for some multipliers in S(z).
    local_optimum, strict_local_optimum : bool or None
        Theorem 3.4, and for integer leader variables that no change of one by 1 is better.
    better_point : ComponentMap or None
        If the point is bilevel feasible but no local optimum: a better one, on a feasible face through it
        or one integer step away. `better_objective` is the leader's objective there.
    worst_case_objective : float or None
        The leader's objective at its decision if ties go against it; infinite if that has no limit.
        `worst_case_violations` maps the leader rows that some optimal answer breaks to the most by which.
    """

    leader_objective: float
    feasible: bool
    follower_optimal: bool
    follower_gap: float
    violations: dict[str, float] = field(default_factory=dict)
    equilibrium: bool | None = None
    primal_strict: bool | None = None
    dual_strict: bool | None = None
    local_optimum: bool | None = None
    strict_local_optimum: bool | None = None
    better_point: ComponentMap | None = None
    better_objective: float | None = None
    worst_case_objective: float | None = None
    worst_case_violations: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        broken, at_risk = (
            first_few(list(amounts.items()), lambda item: f"{item[0]} by {item[1]:.3g}")
            for amounts in (self.violations, self.worst_case_violations)
        )
        gap = (
            "has no feasible answer"
            if math.isnan(self.follower_gap)
            else f"could gain {self.follower_gap:.6g}"
        )
        lines: list[tuple[str, bool | None, str]] = [
            ("Feasible", self.feasible, f"breaks {broken}"),
            ("Follower-optimal", self.follower_optimal, f"the follower {gap}"),
        ]
        if self.feasible and self.follower_optimal:
            moves = first_few(
                list((self.better_point or {}).items()), lambda move: f"{move[0].name} = {move[1]:.6g}"
            )
            better = f"objective {self.better_objective:.10g} at {moves}" if moves else ""
            lines += [
                ("Equilibrium (Theorem 4.1)", self.equilibrium, ""),
                ("  primal strict", self.primal_strict, ""),
                ("  dual strict", self.dual_strict, ""),
                ("Local optimum (Theorem 3.4)", self.local_optimum, better),
                ("  strict", self.strict_local_optimum, ""),
            ]
        words = {True: "yes", False: "no", None: "undecided"}
        text = [
            f"{label:<29}{words[holds]}{f': {why}' if holds is False and why else ''}"
            for label, holds, why in lines
        ]
        if self.worst_case_objective is not None:
            risk = f"; could break {at_risk}" if at_risk else ""
            text.append(f"{'If ties go against it':<29}{self.worst_case_objective + 0.0:.10g}{risk}")
        return "\n".join([f"{'Leader objective':<29}{self.leader_objective + 0.0:.10g}", *text])


def check_point(
    model: Any,
    *,
    multipliers: Mapping[Any, float] | None = None,
    tolerance: float = TOLERANCE,
    timelimit: float | None = 60.0,
) -> PointReport:
    """Judge the values now on `model`, which may come from any solver. The model is not changed.

    Integer leader variables are held at their values, except that `local_optimum` also tries each change of
    one of them by 1. A model that an `lbp.*` transformation has changed is judged as the bilevel model that
    it came from. With integer followers or pessimistic ties, the kinds of optimum stay undecided.

    Parameters
    ----------
    multipliers
        The s for which to test the equilibrium: follower rows and variables mapped to their multipliers.
        Only which are nonzero matters, and some s in S(z) must have no others.
    tolerance
        The relative error that the values may have.
    timelimit
        Seconds, or None. Deciding local optimality at a degenerate point can be hard.

    Raises
    ------
    BilevelError
        If the model is not supported, or a variable has no value.
    """
    if not isinstance(tolerance, Real) or not 0 < tolerance < 1:
        raise OptionError(f"tolerance is {tolerance!r}. Give a small positive number, such as 1e-6.")
    if timelimit is not None and not (isinstance(timelimit, Real) and timelimit >= 0):
        raise OptionError(f"timelimit is {timelimit!r}. Give a number of seconds, or None.")
    clock = Clock(math.inf if timelimit is None else time.monotonic() + timelimit)
    with as_declared(model):
        compiled = compile_model(model)
    if multipliers is not None:
        compiled.require_duals("multipliers=")
    z, program, n = compiled.current_values(), compiled.program, compiled.program.n
    for column in np.flatnonzero(~np.isfinite(z)):
        var = compiled.variables[column]
        raise ModelError(f"Variable '{var.name}' has the value {var.value}. Solve the model, or set it.")
    objective = float(compiled.objective_values(z)[0])
    verification = verify(program, scale(program), z, clock, tolerance)
    amounts = verification.violation.copy()
    amounts[:n] = np.maximum(amounts[:n], verification.fractionality)
    found: dict[str, Any] = dict.fromkeys(
        ("equilibrium", "primal_strict", "dual_strict", "local_optimum", "strict_local_optimum")
    )
    violations = {
        compiled.component(quantity).name: float(amounts[quantity]) for quantity in verification.broken
    }
    z, worst = np.where(program.integer, np.rint(z), z), {}
    with suppress(Stopped, NumericalError):
        worst = _worst_case(compiled, z, tolerance, clock)
    if program.pessimistic:  # its leader rows have to hold for every answer
        if verification.passed and not worst:
            raise NumericalError("The worst case of the point was not found. Allow a longer timelimit.")
        violations = worst.get("worst_case_violations", {}) | violations
    if not verification.passed or violations:
        found = dict.fromkeys(found, False)
    elif not (program.pessimistic or len(program.follower_integers)):
        _classify(found, compiled, z, multipliers, tolerance, clock)
    return PointReport(
        leader_objective=objective,
        feasible=not violations,
        follower_optimal=verification.follower_optimal,
        follower_gap=verification.residuals()["follower_gap"],
        violations=violations,
        **found,
        **worst,
    )


def _worst_case(compiled: CompiledModel, z: Floats, tolerance: float, clock: Clock) -> dict[str, Any]:
    """The two fields on ties, if the model is linear at the leader's values and has answers there."""
    program, n = compiled.program, compiled.program.n
    if program.duals or not program.decided[program.products.first].all():
        return {}
    scaled = scale(program.held_at(z))
    against = np.isin(program.owner, program.pessimistic) if program.pessimistic else program.followed
    worst = Ties(scaled.program, against, HighsBackend(), clock).worst(scaled.from_original(z), tolerance)
    if worst is None:
        return {}
    excess = worst.excess.max(axis=0) * scaled.unit[n:]
    return {
        "worst_case_objective": compiled.leader_value(worst.cost * scaled.cost_unit),
        "worst_case_violations": {
            compiled.constraints[row].name: float(excess[row]) for row in np.flatnonzero(excess)
        },
    }


def _classify(
    found: dict[str, Any],
    compiled: CompiledModel,
    z: Floats,
    multipliers: Mapping[Any, float] | None,
    tolerance: float,
    clock: Clock,
) -> None:
    """Fill in what can be decided. What is still None afterwards is reported as undecided."""
    program = compiled.program
    if not program.is_linear and compiled.linearisation.obstacles:
        return
    # With the integers held, their products are linear terms.
    is_priced = bool(program.duals) or not program.integer[program.products.first].all()
    scaled = scale(compiled.linear if is_priced else program.held_at(z))
    point = scaled.from_original(compiled.linear_point(z) if is_priced else z)
    held = scaled.program.with_fixed(scaled.program.integer, point)
    with suppress(Stopped, NumericalError):
        if held.multipliers:
            if multipliers is not None:
                raise OptionError("With prices or duals, check_point finds the multipliers. Leave them out.")
            polyhedra = PricedPolyhedra(held, all_pairs(held), HighsBackend(), clock)
            priced = PricedClassifier(polyhedra, point, program.cost_at(z) / scaled.cost_unit, tolerance)
            found["equilibrium"] = priced.better_on_own_faces() is None
            _classify_optimum(found, compiled, z, priced, scaled, clock)
            found["strict_local_optimum"] = None if found["local_optimum"] else False
            return
        if not is_priced:
            _classify_equilibrium(found, compiled, held, point, multipliers, tolerance, clock)
    if not held.multipliers:
        with suppress(Stopped, NumericalError):
            local = Classifier(
                Polyhedra(held, essential_pairs(held), HighsBackend(), clock), point, tolerance
            )
            _classify_optimum(found, compiled, z, local, scaled, clock)
            found["strict_local_optimum"] = found["local_optimum"] and local.is_isolated()


def _classify_equilibrium(
    found: dict[str, Any],
    compiled: CompiledModel,
    program: BilevelProgram,
    point: Floats,
    multipliers: Mapping[Any, float] | None,
    tolerance: float,
    clock: Clock,
) -> None:
    """The paper's notions of equilibrium, which concern the pairs as written."""
    as_written = Polyhedra(program, all_pairs(program), HighsBackend(), clock)
    paper = Classifier(as_written, point, tolerance)
    tight = (
        paper.smallest_face()
        if multipliers is None
        else _support(compiled, as_written, paper.loose, multipliers)
    )
    found["equilibrium"] = paper.is_equilibrium(tight)
    found["primal_strict"] = found["equilibrium"] and paper.is_primal_strict(tight)
    found["dual_strict"] = found["equilibrium"] and paper.is_dual_strict()


def _classify_optimum(
    found: dict[str, Any], compiled: CompiledModel, z: Floats, local: Classifier, scaled: Scaled, clock: Clock
) -> None:
    better = local.better_neighbour()
    if better is not None:
        better = scaled.to_original(better)
    elif compiled.program.integer.any():
        cost = compiled.program.cost_at(z)
        try:
            better = _better_step(
                compiled, z, scaled.cost_unit * local.margin(cost / scaled.cost_unit), clock
            )
        except Proved:  # one step away the leader gains without end, so there is no best point to show
            found["local_optimum"] = False
            return
    found["local_optimum"] = better is None
    if better is not None:
        better = better[: len(z)] + 0.0
        found["better_point"] = ComponentMap(zip(compiled.variables, better.tolist(), strict=True))
        found["better_objective"] = float(compiled.objective_values(better)[0])


def _better_step(compiled: CompiledModel, z: Floats, margin: float, clock: Clock) -> Floats | None:
    """A point that is one step of an integer away, and better by more than `margin`."""
    scaled = scale(compiled.linear)
    program, unit = scaled.program, scaled.cost_unit
    best = Incumbent(lambda _: margin / unit, compiled.program.cost_at(z) / unit)
    steps = integer_steps(polyhedra_of(program, all_pairs(program), HighsBackend(), clock), program.decided)
    if not steps.improve(best, scaled.from_original(compiled.linear_point(z))):
        return None
    return scaled.to_original(best.face.solution.primal[: program.n])


def _support(
    compiled: CompiledModel, polyhedra: Polyhedra, loose: Mask, multipliers: Mapping[Any, float]
) -> Mask:
    nonzero = {id(component) for component, value in multipliers.items() if abs(value) > 1e-9}
    named = np.array(
        [id(compiled.component(quantity)) in nonzero for quantity in polyhedra.pairs.quantity], dtype=bool
    )
    tight = named & ~loose
    unmet = named & loose & loose[polyhedra.pairs.opposite]
    if unmet.any() or not polyhedra.multipliers(np.zeros(len(tight)), ~tight).optimal:
        raise OptionError(
            "The multipliers are not optimal for the follower at this point. Correct them, or leave them out."
        )
    return tight
