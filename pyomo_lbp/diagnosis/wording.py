"""A finding in sentences, with the user's names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_lbp.diagnosis.findings import Cause, Finding
from pyomo_lbp.diagnosis.members import Members
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.trilevel_model import adversarial_of
from pyomo_lbp.modeling.warnings import described
from pyomo_lbp.program.arrays import Floats, Indices
from pyomo_lbp.wording import counted, first_few

# From so many members of one component, they are counted and not listed.
_MANY = 4
_SLACK = "a costly slack, such as unserved demand or spilled supply"
_CAUSES = {
    Cause.LEADER_ROWS: "The leader's own rows conflict, whatever the followers do.",
    Cause.FOLLOWER_INFEASIBLE: "The follower is infeasible at every decision.",
    Cause.FOLLOWER_UNBOUNDED: "The follower is unbounded wherever it is feasible, so it has no response.",
    Cause.RESPONSES: "Every response breaks a leader row.",
    Cause.NO_EQUILIBRIUM: "The followers have feasible points, but no decision leaves them an equilibrium.",
    Cause.ENDLESS_TIES: "At every decision that is allowed, the worst of the ties is infinitely bad.",
    Cause.NOT_ATTAINED: (
        "Its infimum has no point, since the response of an integer follower jumps just where the objective "
        "would reach it."
    ),
    Cause.NO_SCENARIO: "No plan leaves the adversary a scenario.",
    Cause.NO_RECOURSE: "Every plan has a scenario in which the follower is infeasible.",
}
_REMEDIES = {
    Cause.LEADER_ROWS: "Loosen one of them.",
    Cause.FOLLOWER_INFEASIBLE: f"Loosen one of them, or give the follower {_SLACK}.",
    Cause.FOLLOWER_UNBOUNDED: "Bound those variables, or check the sense of the follower's objective.",
    Cause.RESPONSES: "A follower does not heed the leader's rows. Loosen them, or move one into its block.",
    Cause.NO_EQUILIBRIUM: "Bound the players' variables, and check the rows that they share.",
    Cause.ENDLESS_TIES: "Bound the follower's variables that the leader's objective holds.",
    Cause.NOT_ATTAINED: "lbp_global returns a point that keeps a small margin from that jump.",
    Cause.NO_SCENARIO: "Loosen one of them.",
    Cause.NO_RECOURSE: f"Allow larger plans or fewer scenarios, or give the follower {_SLACK}.",
    Cause.RAY: "Bound those variables, or give the follower an alternative to paying any price.",
    Cause.DUAL_RAY: (
        "Only a dual runs away. The follower is at the edge of feasibility there, so that its duals have no "
        f"limit. Giving it {_SLACK}, cures that."
    ),
}


def decided_columns(compiled: CompiledModel) -> Indices:
    """Those of the user's variables that the leader sets."""
    problem, is_auxiliary = compiled.problem, list(map(compiled.levels.is_auxiliary, compiled.variables))
    return np.flatnonzero(
        problem.decided & ~adversarial_of(compiled)[: problem.n] & ~np.array(is_auxiliary, bool)
    )


class Sentences:
    """Up to `shown` things are named in each list."""

    def __init__(self, finding: Finding, members: Members, compiled: CompiledModel, shown: int) -> None:
        self._finding, self._members, self._compiled, self._shown = finding, members, compiled, shown

    @property
    def cause(self) -> list[str]:
        """Which of the ways to be infeasible it is."""
        if self._finding.cause is Cause.RESPONSES and self._compiled.problem.pessimistic:
            return ["At every decision, the worst response breaks a leader row."]
        return [_CAUSES[self._finding.cause]] if self._finding.cause in _CAUSES else []

    @property
    def remedy(self) -> list[str]:
        """What to change."""
        return [] if self._finding.cause is None else [_REMEDIES[self._finding.cause]]

    @property
    def evidence(self) -> list[str]:
        """The conflict, the nearest response, or the ray."""
        finding, sentences = self._finding, []
        if finding.scenarios:
            sentences.append(self._scenarios())
        if finding.conflict:
            response = "decision is sure to meet" if self._compiled.problem.pessimistic else "response meets"
            opening = f"No {response}" if finding.cause is Cause.RESPONSES else "No point meets"
            together = " all of these:" * (len(finding.conflict) > 1)
            sentences.append(f"{opening}{together} {self._listed(finding.conflict)}.")
        if finding.misses and finding.point is not None:
            which = "The nearest response" if finding.is_nearest else "The nearest response that was found"
            misses = sorted(finding.misses.items(), key=lambda item: -item[1])
            missed = first_few(
                misses, lambda item: f"{_name(self._members[item[0]])} by {item[1]:.6g}", self._shown
            )
            sentences.append(f"{which} misses {missed}.")
        if finding.direction is not None and finding.point is not None:
            who = "follower" if finding.cause is Cause.FOLLOWER_UNBOUNDED else "leader"
            sentences.append(
                f"From the decision ({self._decision(finding.point)}), the {who} gains without end by steps "
                f"that change {self._steps(finding.direction)}."
            )
        return sentences

    def _scenarios(self) -> str:
        finding, compiled = self._finding, self._compiled
        columns = np.flatnonzero(adversarial_of(compiled)[: compiled.problem.n])
        scenario = described(columns, compiled.variables, finding.scenarios[0])
        if finding.is_for_one_plan and finding.point is not None:
            return f"Take the last plan tried ({self._decision(finding.point)}) in its scenario ({scenario})."
        others = len(finding.scenarios) - 1
        more = f" and {counted(others, 'other')}, with a response to each" * bool(others)
        return f"Take any plan in the scenario ({scenario}){more}."

    def _decision(self, z: Floats) -> str:
        columns = decided_columns(self._compiled)
        seen = columns[self._compiled.problem.seen[columns]]
        return described(seen if len(seen) else columns, self._compiled.variables, z)

    def _steps(self, direction: Floats) -> str:
        columns, variables = np.flatnonzero(direction), self._compiled.variables
        order = columns[np.lexsort((-np.abs(direction[columns]), self._compiled.problem.followed[columns]))]
        return first_few(
            order.tolist(), lambda j: f"'{variables[j].name}' by {direction[j]:+.6g}", self._shown
        )

    def _listed(self, conflict: Sequence[int]) -> str:
        """The members that have few like them come first, since one of those is usually the mistake."""
        alike: dict[tuple[int, str], list[Any]] = {}
        for member in map(self._members.__getitem__, sorted(conflict, reverse=True)):
            component, side = member if isinstance(member, tuple) else (member, "")
            alike.setdefault((id(component.parent_component()), side), []).append(member)
        phrases: list[str] = []
        for group in sorted(alike.values(), key=len):
            phrases += map(_name, group[::-1]) if len(group) < _MANY else [_counted(group)]
        return first_few(phrases, str, self._shown)


def _name(member: Any) -> str:
    if not isinstance(member, tuple):
        return f"'{member.name}'"
    return f"the {'lower' if member[1] == 'lb' else 'upper'} bound of '{member[0].name}'"


def _counted(group: list[Any]) -> str:
    if not isinstance(group[0], tuple):
        return f"{len(group)} rows of '{group[0].parent_component().name}'"
    var, side = group[0]
    return f"{len(group)} {'lower' if side == 'lb' else 'upper'} bounds of '{var.parent_component().name}'"
