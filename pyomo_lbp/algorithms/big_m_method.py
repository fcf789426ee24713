"""lbp_bigm: solve the big-M MILP, then claim no more than its constants justify."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyomo_lbp.algorithms import verdict as verdicts
from pyomo_lbp.algorithms.big_m import DUAL, PRIMAL, BigM, choose_big_m, units
from pyomo_lbp.algorithms.incumbent import Incumbent
from pyomo_lbp.algorithms.polyhedra import Polyhedra
from pyomo_lbp.algorithms.run import Workspace
from pyomo_lbp.algorithms.starts import first_face, relaxation, step_one
from pyomo_lbp.algorithms.verdict import Proved, Status, Verdict
from pyomo_lbp.lp.clock import Clock, Stopped
from pyomo_lbp.lp.highs import HighsBackend
from pyomo_lbp.lp.interface import Ending
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.milp import big_m_program
from pyomo_lbp.program.pairs import Pairs, all_pairs

_PROOF = "big-M MILP with proved constants"
_ADVICE = "Use lbp_global, which needs no M."
_BOUNDED = {PRIMAL: "slack", DUAL: "multiplier"}
_SHOWN = 4
# How closely the re-solved point must match the MILP's bound.
_AGREEMENT = 1e-6


@dataclass(frozen=True, eq=False)
class BigMMethod:
    """`given` holds the user's constants for `pairs`, NaN where there is none; `name` names a pair."""

    given: Floats
    name: Callable[[int], str]

    def __call__(self, workspace: Workspace) -> Verdict:
        program, incumbent, clock = workspace.scaled.program, workspace.incumbent, workspace.clock
        pairs = all_pairs(program)
        # The backend is for the MILP; the many small LPs around it are far quicker in HiGHS.
        polyhedra = Polyhedra(program, pairs, HighsBackend(), clock)
        step_one(polyhedra, polyhedra.slack(relaxation(polyhedra, incumbent)))
        big_m = choose_big_m(polyhedra, workspace.scaled, self.given)
        constants, proved = big_m.value / units(polyhedra, workspace.scaled), bool(big_m.proved.all())
        milp = big_m_program(program, pairs, constants[PRIMAL], constants[DUAL])

        solution = workspace.backend.solve_milp(milp, clock)
        if solution.ending is Ending.UNBOUNDED_OR_INFEASIBLE:
            solution = workspace.backend.solve_milp(replace(milp, cost=np.zeros(len(milp.cost))), clock)
            solution = replace(solution, bound=-math.inf)
        if solution.point is not None:
            _remove_leakage(workspace, pairs, solution.point)
        # A point below the MILP's bound shows that the bound is wrong, whatever the reason.
        slack = _AGREEMENT * (1 + abs(solution.bound))
        if proved and math.isfinite(solution.bound) and incumbent.value >= solution.bound - slack:
            incumbent.raise_bound(solution.bound)

        if _bound_is_met(incumbent):
            if not proved:
                return verdicts.MEETS_RELAXATION
            return Verdict(Status.OPTIMAL, "Global optimum: every M is proved large enough.", _PROOF)
        if solution.ending is Ending.STOPPED:
            raise Stopped
        if solution.point is None and proved:
            return replace(verdicts.no_feasible_face(bool(program.integer.any())), proof=_PROOF)
        doubt = self._guesses(big_m) if not proved else "The MILP's answer relied on its tolerances."
        if incumbent.faces:
            return Verdict(Status.FEASIBLE, f"A verified point, not proved optimal. {doubt} {_ADVICE}")
        found = (
            "is infeasible" if solution.point is None else "gave a point that the follower would not choose"
        )
        return Verdict(Status.NO_SOLUTION, f"The MILP {found}, which proves nothing. {doubt} {_ADVICE}")

    def _guesses(self, big_m: BigM) -> str:
        guessed = np.argwhere(~big_m.proved).tolist()
        shown = ", ".join(
            f"{_BOUNDED[kind]} of {self.name(pair)} <= {big_m.value[kind, pair]:.3g}"
            for kind, pair in guessed[:_SHOWN]
        )
        more = f" and {len(guessed) - _SHOWN} more" if len(guessed) > _SHOWN else ""
        return (
            f"{len(guessed)} of {big_m.proved.size} M are guessed, not proved: {shown}{more}. "
            "A larger big_m may find better points."
        )


def _bound_is_met(incumbent: Incumbent) -> bool:
    return (
        bool(incumbent.faces)
        and incumbent.value - incumbent.bound <= _AGREEMENT * abs(incumbent.value) + 1e-8
    )


def _remove_leakage(workspace: Workspace, pairs: Pairs, point: Floats) -> None:
    """Fix the binaries and solve the LPs that remain, without any M. This runs even after the time limit."""
    program, incumbent, clock = workspace.scaled.program, workspace.incumbent, Clock()
    z, tight = point[: program.n], point[len(point) - len(pairs) :] > 0.5
    free = Polyhedra(program, pairs, HighsBackend(), clock)
    fixed = free.restricted(program.with_fixed(program.integer, np.rint(z)))
    slack = free.slack(program.quantities(z))
    try:
        multipliers = free.nearest_multipliers(slack, ~tight)
        if multipliers.optimal:
            incumbent.offer(fixed.face(free.support(multipliers)), "MILP")
        if not incumbent.faces:  # the binaries hid a violation; keep the leader's values instead
            incumbent.offer(first_face(fixed, slack), "repair")
        if incumbent.faces and program.integer.any() and free.face(incumbent.face.tight).value == -math.inf:
            raise Proved(verdicts.UNBOUNDED)
    finally:
        workspace.clock.add(clock)
