"""What a program is solved with if its leader is convex, or its followers are quadratic or play a game."""

from __future__ import annotations

from functools import partial

from pyomo_lbp.algorithms.follower.attacks import no_attacks
from pyomo_lbp.algorithms.improvement.coordinates import along_one_variable
from pyomo_lbp.algorithms.improvement.neighbourhoods import near_the_best
from pyomo_lbp.algorithms.improvement.search import improving
from pyomo_lbp.algorithms.kinds.linear.local_method import (
    continuous_steps,
    descend_as_local,
    integer_leader_steps,
    offer_face,
)
from pyomo_lbp.algorithms.kinds.linear.masters import guessed_kkt
from pyomo_lbp.algorithms.kinds.linear.relaxed_faces import on_relaxed_faces
from pyomo_lbp.algorithms.kinds.linear.tasks import pair_task
from pyomo_lbp.algorithms.kinds.priced.equilibrium import (
    no_primal_dual_bound,
    priced_face_at,
    priced_integer_steps,
    priced_milp_faces,
    priced_move_to_better_face,
    priced_step_one,
    priced_step_three,
)
from pyomo_lbp.algorithms.kinds.priced.kind import priced_search
from pyomo_lbp.algorithms.kinds.priced.oracle import PricedOracle
from pyomo_lbp.algorithms.kinds.priced.penalty_path import random_path, weighted_path
from pyomo_lbp.algorithms.kinds.priced.tasks import priced_enumeration, try_priced_decisions
from pyomo_lbp.algorithms.kinds.quadratic.outer import with_tangents
from pyomo_lbp.algorithms.kinds.quadratic.polyhedra import QuadraticPolyhedra
from pyomo_lbp.algorithms.kinds.quadratic.search import Curvature, QuadraticHeuristics
from pyomo_lbp.algorithms.kinds.quadratic.tasks import (
    move_to_widest_face,
    respond_to_relaxation,
    restart_with_integers_relaxed,
    start_with_restarts,
)
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.scheduling.solver import Kind
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut
from pyomo_lbp.algorithms.tree.nodes import state_with
from pyomo_lbp.program.arrays import Mask
from pyomo_lbp.reformulations.products.quadratic import QuadraticPricedProgram


class ConvexPolyhedra(QuadraticPolyhedra):
    """With the steps for prices, all of which hold over QPs. The searches have one more handler."""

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
        heuristics = QuadraticHeuristics(incumbent, self.context)
        return priced_search(self, incumbent, state_with(self.none, self.none), heuristics, [Curvature()])

    def search_through(self, incumbent: Incumbent, tight: Mask, zero: Mask) -> BranchAndCut:
        return priced_search(self, incumbent, state_with(tight, zero), None, [Curvature()])


QUADRATIC = Kind(
    name="quadratic objectives or games",
    programs=(QuadraticPricedProgram,),
    has_integer_followers=False,
    has_jumps=False,
    polyhedra=ConvexPolyhedra,
    oracle=partial(PricedOracle, ConvexPolyhedra),
    attacks=no_attacks,
    outer_approximation=with_tangents,
    offer_decision=offer_face,
    branch_and_cut=lambda solver: solver.polyhedra.root_search(solver.incumbent),
    opening=respond_to_relaxation,
    # The pair search goes without the point from a MILP of the relaxation, which tangents make slow to come.
    rivals=(pair_task, try_priced_decisions),
    named={"branch": pair_task, "enumerate": priced_enumeration},
    heuristics=(
        improving(
            on_relaxed_faces, restart_with_integers_relaxed, along_one_variable, near_the_best(guessed_kkt)
        ),
        descend_as_local,
    ),
    local_steps=continuous_steps(start_with_restarts),
    local_steps_with_integers=integer_leader_steps(no_attacks),
    sharpen=move_to_widest_face,
)
