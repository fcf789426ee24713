"""The findings of check_point."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from pyomo.common.collections import ComponentMap

from pyomo_lbp.wording import first_few


@dataclass(frozen=True, repr=False)
class PointReport:
    """The findings of `check_point`. It prints as a short table.

    A field is None where a limit, Ctrl-C or rounding left it undecided.

    Attributes
    ----------
    leader_objective : float
        The leader's objective at the point.
    feasible : bool or None
        Whether all rows, bounds and integrality hold.
    violations : dict
        The amount by which each of those is broken, by name.
    follower_optimal : bool or None
        Whether no follower can do better.
    follower_gap : float or None
        The most that a follower could gain.
    equilibrium : bool or None
        Whether the point is the leader's best on the face of the given multipliers, or else of some optimal
        ones (Theorem 4.1 of the paper).
    primal_strict, dual_strict : bool or None
        Whether it is the only best point of that face, and whether those are the only optimal multipliers
        (Definition 3.1).
    local_optimum, strict_local_optimum : bool or None
        Whether no feasible point nearby is better (Theorem 3.4), and whether all others nearby are worse.
        With integer leader variables, no change of one by 1 may be better either.
    better_point : ComponentMap or None
        A better point, if this one is bilevel feasible but no local optimum. It lies on a feasible face
        through this one, or one integer step away.
    better_objective : float or None
        The leader's objective there.
    worst_case_objective : float or None
        The leader's objective at its decision if ties go against it, those of the duals included. It is
        infinite if that has no limit.
    worst_case_violations : dict
        The most by which an optimal response or its duals break each leader row or bound, by name.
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
