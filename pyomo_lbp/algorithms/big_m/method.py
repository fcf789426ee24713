"""lbp_bigm: solve the big-M MILP, then claim no more than its constants justify."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_lbp.algorithms.big_m.constants import LARGEST_GUESS, BigM, choose_big_m, units
from pyomo_lbp.algorithms.equilibrium.first_steps import step_zero
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.kinds.linear.big_m import big_m_program
from pyomo_lbp.algorithms.kinds.linear.branching.search import exhausted
from pyomo_lbp.algorithms.kinds.linear.constants import DUAL, PRIMAL
from pyomo_lbp.algorithms.kinds.table import polyhedra_of
from pyomo_lbp.algorithms.outcome import verdict as verdicts
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import NoOptimum, Status, Verdict
from pyomo_lbp.algorithms.scheduling.solver import Solver
from pyomo_lbp.algorithms.scheduling.two_solves import MILP_TOLERANCE
from pyomo_lbp.engines.context import Stopped
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.milp import Ending, MixedIntegerSolution
from pyomo_lbp.errors import BackendError, NumericalError
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.milp import MixedIntegerProgram
from pyomo_lbp.program.pairs import all_pairs
from pyomo_lbp.reformulations.scaling import Scaled
from pyomo_lbp.wording import first_few

_PROOF = "big-M MILP with proved constants, confirmed by the pair search"
_ALL_PROVED = Verdict(
    Status.OPTIMAL, "Global optimum: every M is proved large enough.", "big-M MILP with proved constants"
)
_ADVICE = "Use lbp_global, which needs no M."
_BOUNDED = {PRIMAL: "slack", DUAL: "multiplier"}


@dataclass(frozen=True, eq=False)
class BigMMethod:
    """`given` holds the user's constants for the pairs, NaN where there is none. `name` names a pair."""

    scaled: Scaled
    given: Floats
    name: Callable[[int], str]

    def __call__(self, solver: Solver) -> Verdict:
        program, incumbent, context = solver.program, solver.incumbent, solver.context
        pairs = all_pairs(program)
        # The backend is for the MILP; the many small LPs around it are far quicker in HiGHS.
        polyhedra = polyhedra_of(program, HighsBackend(), context, pairs)
        polyhedra.step_one(polyhedra.slack(relaxed := step_zero(polyhedra, incumbent)))
        big_m = choose_big_m(polyhedra, self.scaled, self.given)
        constants, proved = big_m.value / units(polyhedra, self.scaled), bool(big_m.proved.all())
        # A side too large for a MILP solver is guessed to be idle: it keeps any slack, and has no multiplier.
        idle = np.isnan(self.given[PRIMAL]) & (constants[PRIMAL] > LARGEST_GUESS)
        constants[:, idle] = [[math.inf], [0.0]]
        milp = big_m_program(program, pairs, constants[PRIMAL], constants[DUAL])

        solution, found = MixedIntegerSolution(Ending.INFEASIBLE), "could not be solved"
        failure = ""
        try:
            for solution in _solutions(solver, polyhedra, milp, relaxed):
                found = "is infeasible"
                if solution.point is not None:
                    found = "gave a point that the follower would not choose"
                    with context.overtime(0.5):
                        _remove_leakage(polyhedra, incumbent, solution.point)
        except NumericalError as error:
            context.log(f"The big-M MILP failed: {error}")
            if isinstance(error, BackendError) and not incumbent.faces:
                raise
            failure = f" {error}"
        if incumbent.is_optimal:
            return _ALL_PROVED if proved else verdicts.MEETS_RELAXATION
        if solution.ending is Ending.STOPPED:
            raise Stopped
        if proved:
            return _confirmed(solver)
        doubt = f"{self._guesses(big_m)} {_ADVICE}{failure}"
        if incumbent.faces:
            return Verdict(Status.FEASIBLE, f"A verified point, not proved optimal. {doubt}")
        return Verdict(Status.NO_SOLUTION, f"The MILP {found}, which proves nothing. {doubt}")

    def _guesses(self, big_m: BigM) -> str:
        guessed = np.argwhere(~big_m.proved).tolist()

        def describe(place: list[int]) -> str:
            kind, pair = place
            return f"{_BOUNDED[kind]} of {self.name(pair)} <= {big_m.value[kind, pair]:.3g}"

        return (
            f"{len(guessed)} of {big_m.proved.size} M are guessed, not proved: "
            f"{first_few(guessed, describe)}. A larger big_m may find better points."
        )


def _solutions(
    solver: Solver, polyhedra: Polyhedra, milp: MixedIntegerProgram, relaxed: Floats
) -> Iterator[MixedIntegerSolution]:
    """That of the MILP. With squares in the objective, those of ever closer outer approximations.

    Each gets the tangents at the best point of the last one's face, which it then no longer underrates.
    """
    points, tried = [relaxed], set()
    while True:
        outer = solver.kind.outer_approximation(solver.program, milp, points)
        yield (solution := _solve_milp(solver, outer))
        if outer is milp or solution.point is None or solution.ending is Ending.STOPPED:
            return
        choice, best = (np.rint(solution.point[milp.integer]) + 0.0).tobytes(), solver.incumbent.value
        if choice in tried or solution.bound >= best - MILP_TOLERANCE * abs(best + solver.program.constant):
            return
        tried.add(choice)
        held, z, tight = _binaries_held(polyhedra, solution.point)
        face = held.face(tight).solution
        points += [z, face.primal] if face.optimal else [z]


def _binaries_held(free: Polyhedra, point: Floats) -> tuple[Polyhedra, Floats, Mask]:
    """The polyhedra with the integers of a MILP's point, its columns z, and its tight pairs."""
    program = free.program
    z, tight = point[: program.n], point[len(point) - len(free.pairs) :] > 0.5
    return free.with_integers(np.rint(z)), z, tight


def _solve_milp(solver: Solver, milp: MixedIntegerProgram) -> MixedIntegerSolution:
    """The optimum, or any point if the MILP may be unbounded."""
    backend, context, watch = solver.backend, solver.context, solver.incumbent.report_milp_bound
    solution = backend.solve_milp(milp, context, watch)
    context.nodes += solution.nodes
    if solution.ending is Ending.STOPPED:
        watch(solution.bound)
    if solution.ending is Ending.UNBOUNDED_OR_INFEASIBLE:
        return backend.solve_milp(replace(milp, cost=np.zeros(len(milp.cost))), context)
    return solution


def _confirmed(solver: Solver) -> Verdict:
    """A MILP solver gives no certificate, so the pair search has to find that nothing is better."""
    search = polyhedra_of(solver.program, HighsBackend(), solver.context).root_search(solver.incumbent)
    while not search.finished:
        search.advance()
    verdict = exhausted(search)
    return replace(_ALL_PROVED if verdict.status is Status.OPTIMAL else verdict, proof=_PROOF)


def _remove_leakage(free: Polyhedra, incumbent: Incumbent, point: Floats) -> None:
    """Fix the binaries and solve the LPs that remain, without any M."""
    fixed, z, tight = _binaries_held(free, point)
    for face, event in zip(fixed.milp_faces(z, tight), ("MILP", "repair"), strict=True):
        incumbent.offer(face, event)
        if incumbent.faces:
            break
    if incumbent.faces and free.program.integer.any() and free.face(incumbent.face.tight).value == -math.inf:
        raise NoOptimum(verdicts.UNBOUNDED)
