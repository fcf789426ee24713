"""What a program is solved with if its leader sets prices or counts duals."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from pyomo_lbp.algorithms.follower.attacks import no_attacks
from pyomo_lbp.algorithms.improvement.coordinates import along_one_variable
from pyomo_lbp.algorithms.improvement.neighbourhoods import near_the_best
from pyomo_lbp.algorithms.improvement.search import improving
from pyomo_lbp.algorithms.kinds.linear.heuristics.primal import AtNodes, PrimalHeuristics
from pyomo_lbp.algorithms.kinds.linear.leader_milp import offer_point
from pyomo_lbp.algorithms.kinds.linear.local_method import (
    continuous_steps,
    descend_as_local,
    integer_leader_steps,
    offer_face,
)
from pyomo_lbp.algorithms.kinds.linear.masters import guessed_kkt, kkt_master
from pyomo_lbp.algorithms.kinds.linear.relaxed_faces import on_relaxed_faces
from pyomo_lbp.algorithms.kinds.linear.tasks import search_pairs
from pyomo_lbp.algorithms.kinds.priced.complementarity import PricedComplementarity
from pyomo_lbp.algorithms.kinds.priced.equilibrium import (
    no_primal_dual_bound,
    priced_face_at,
    priced_integer_steps,
    priced_milp_faces,
    priced_move_to_better_face,
    priced_step_one,
    priced_step_three,
)
from pyomo_lbp.algorithms.kinds.priced.hulls import PRICED_HULLS
from pyomo_lbp.algorithms.kinds.priced.opening import follow_first_path, follow_paths, priced_polyhedra
from pyomo_lbp.algorithms.kinds.priced.oracle import PricedOracle
from pyomo_lbp.algorithms.kinds.priced.penalty_path import random_path, weighted_path
from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.kinds.priced.restarts import PricedHeuristics
from pyomo_lbp.algorithms.kinds.priced.search import limits_in, response_at
from pyomo_lbp.algorithms.kinds.priced.spatial.tasks import (
    are_few_ranges,
    range_search,
    search_few_ranges,
    search_more_ranges,
)
from pyomo_lbp.algorithms.kinds.priced.strong_duality import with_strong_duality
from pyomo_lbp.algorithms.kinds.priced.tasks import (
    priced_enumeration,
    solve_relaxation_milp,
    solve_route_milp,
    special_priced_milp,
    start_with_paths,
    try_priced_decisions,
)
from pyomo_lbp.algorithms.milp_tree.task import (
    NO_INTEGERS,
    MilpMaster,
    first_of,
    for_hard_leader,
    milp_tree,
    named_milp,
)
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.algorithms.scheduling.formulation import Formulation, as_it_is
from pyomo_lbp.algorithms.scheduling.solver import Kind, Solver
from pyomo_lbp.algorithms.scheduling.task import Unsuitable
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut, Handler
from pyomo_lbp.algorithms.tree.integrality import FewDecisions, Integrality
from pyomo_lbp.algorithms.tree.nodes import State, state_with
from pyomo_lbp.algorithms.tree.relaxation import Relaxation
from pyomo_lbp.program.arrays import Mask
from pyomo_lbp.program.milp import MixedIntegerProgram
from pyomo_lbp.reformulations.products.multipliers import PricedProgram

# From this size on, the restarts of the opening take longer than the hulls.
_LARGE = 50_000


def priced_search(
    polyhedra: PricedPolyhedra,
    incumbent: Incumbent,
    state: State,
    heuristics: PrimalHeuristics | None,
    first: Sequence[Handler] = (),
) -> BranchAndCut:
    """The handlers, after those that come `first`.

    With heuristics it is the global search, whose nodes also have the rows of strong duality.
    """
    integrality, nodes = Integrality(polyhedra.program), polyhedra
    handlers = [*first, integrality]
    if heuristics:
        nodes = polyhedra.for_program(with_strong_duality(polyhedra))
        nodes.primal.expect_restarts()
        handlers.append(AtNodes(heuristics, polyhedra, integrality, when_whole=True))
        if polyhedra.sees_only_integers:
            handlers.append(FewDecisions(integrality, partial(response_at, polyhedra, integrality)))
    handlers.append(PricedComplementarity(polyhedra, nodes, integrality))
    relaxation = Relaxation(nodes.primal, nodes.program.cost, partial(limits_in, nodes), integrality.columns)
    return BranchAndCut(relaxation, handlers, relaxation.root(incumbent.bound, state), incumbent)


class PricedLpPolyhedra(PricedPolyhedra):
    """With the steps for a leader that has a stake in the multipliers."""

    step_one = priced_step_one
    step_three = priced_step_three
    face_at = priced_face_at
    penalty_path = weighted_path
    random_face = random_path
    milp_faces = priced_milp_faces
    move_to_better_face = priced_move_to_better_face
    integer_steps = priced_integer_steps
    primal_dual_bound = no_primal_dual_bound

    def root_search(self, incumbent: Incumbent) -> BranchAndCut:
        heuristics = PricedHeuristics(incumbent, self.context)
        return priced_search(self, incumbent, state_with(self.none, self.none), heuristics)

    def search_through(self, incumbent: Incumbent, tight: Mask, zero: Mask) -> BranchAndCut:
        return priced_search(self, incumbent, state_with(tight, zero), None)


def _strong_duality_master(solver: Solver) -> MilpMaster | Unsuitable:
    """The relaxation with the rows of strong duality, whose products are exact where a factor is binary."""
    if not solver.has_integers:
        return NO_INTEGERS
    milp = MixedIntegerProgram.of(with_strong_duality(priced_polyhedra(solver)))
    formulation = Formulation(milp, 0.0, partial(offer_point, solver), has_grown=lambda: False)
    return MilpMaster(lambda: formulation, "MILP of the relaxation with cuts")


def _opening(solver: Solver) -> Verdict | None:
    """On a large program the hulls find better points than restarts do, and sooner."""
    is_left = solver.program.size > _LARGE and not are_few_ranges(solver) and PRICED_HULLS.should_lead(solver)
    return follow_first_path(solver) if is_left else follow_paths(solver)


_MASTERS = first_of(kkt_master, _strong_duality_master)
solve_priced_milp = milp_tree(_MASTERS)
solve_priced_hulls = PRICED_HULLS.rival

PRICED = Kind(
    name="prices or duals",
    programs=(PricedProgram,),
    has_integer_followers=False,
    has_jumps=False,
    polyhedra=PricedLpPolyhedra,
    oracle=partial(PricedOracle, PricedLpPolyhedra),
    attacks=no_attacks,
    outer_approximation=as_it_is,
    offer_decision=offer_face,
    branch_and_cut=lambda solver: solver.polyhedra.root_search(solver.incumbent),
    opening=_opening,
    rivals=(
        solve_route_milp,
        solve_relaxation_milp,
        solve_priced_hulls,
        search_few_ranges,
        for_hard_leader(_MASTERS),
        search_pairs,
        solve_priced_milp,
        search_more_ranges,
        try_priced_decisions,
    ),
    named={
        "branch": search_pairs,
        "enumerate": priced_enumeration,
        "hulls": PRICED_HULLS.task,
        "milp": named_milp(_MASTERS, special_priced_milp),
        "ranges": range_search,
    },
    heuristics=(
        improving(on_relaxed_faces, along_one_variable, near_the_best(guessed_kkt)),
        descend_as_local,
    ),
    local_steps=continuous_steps(start_with_paths),
    local_steps_with_integers=integer_leader_steps(no_attacks),
    sharpen=None,
)
