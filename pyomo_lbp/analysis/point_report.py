"""The findings of check_point."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from pyomo.common.collections import ComponentMap

from pyomo_lbp.wording import first_few


@dataclass(frozen=True, repr=False)
class PointReport:
    """The findings of `check_point`. A field is None where a limit, Ctrl-C or rounding left it undecided.

    Attributes
    ----------
    feasible : bool or None
        All rows, bounds and integrality hold. `violations` maps the names of those that do not to amounts.
    follower_optimal : bool or None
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
        `worst_case_violations` maps the leader rows that some optimal response breaks to the most by which.
    """

    leader_objective: float
    feasible: bool | None
    follower_optimal: bool | None
    follower_gap: float | None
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
            if self.follower_gap is None or math.isnan(self.follower_gap)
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
