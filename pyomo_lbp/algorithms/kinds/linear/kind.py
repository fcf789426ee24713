"""What a program with LP followers and fixed costs is solved with."""

from __future__ import annotations

import math
from functools import partial

from pyomo_lbp.algorithms.budget_sets.tasks import search_vertices, vertex_search
from pyomo_lbp.algorithms.equilibrium import descent, first_steps
from pyomo_lbp.algorithms.equilibrium.first_steps import first_face
from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.follower.attacks import find_attacks
from pyomo_lbp.algorithms.follower.oracle import Oracle
from pyomo_lbp.algorithms.improvement.neighbourhoods import near_the_best
from pyomo_lbp.algorithms.improvement.search import improving
from pyomo_lbp.algorithms.interdiction.heuristics import walk_or_step
from pyomo_lbp.algorithms.interdiction.tasks import (
    cut_search,
    dual_milp,
    enumerate_decisions,
    enumeration,
    search_with_cuts,
    solve_dual_milp,
    try_decisions,
)
from pyomo_lbp.algorithms.kinds.integer.masters import relaxation_master
from pyomo_lbp.algorithms.kinds.linear.branching import primal_dual
from pyomo_lbp.algorithms.kinds.linear.branching.complementarity import Complementarity
from pyomo_lbp.algorithms.kinds.linear.heuristics import given_start, random_starts
from pyomo_lbp.algorithms.kinds.linear.heuristics.penalty_path import alternate
from pyomo_lbp.algorithms.kinds.linear.heuristics.primal import AtNodes, PrimalHeuristics
from pyomo_lbp.algorithms.kinds.linear.leader_milp import LINEAR_HULLS
from pyomo_lbp.algorithms.kinds.linear.local import degenerate
from pyomo_lbp.algorithms.kinds.linear.local import integer_steps as steps
from pyomo_lbp.algorithms.kinds.linear.local_method import (
    continuous_steps,
    descend_as_local,
    integer_leader_steps,
    offer_face,
    start_with_opening,
)
from pyomo_lbp.algorithms.kinds.linear.masters import duality_master, guessed_duality, kkt_master
from pyomo_lbp.algorithms.kinds.linear.opening import open_search
from pyomo_lbp.algorithms.kinds.linear.relaxed_faces import on_relaxed_faces
from pyomo_lbp.algorithms.kinds.linear.tasks import search_pairs, settle_in_opening
from pyomo_lbp.algorithms.kinds.priced.spatial.tasks import (
    range_search,
    search_few_ranges,
    search_more_ranges,
)
from pyomo_lbp.algorithms.milp_tree.one_row import solve_by_ranges
from pyomo_lbp.algorithms.milp_tree.task import MilpMaster, first_of, for_hard_leader, milp_tree, named_milp
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.scheduling.formulation import as_it_is
from pyomo_lbp.algorithms.scheduling.solver import Kind, Solver
from pyomo_lbp.algorithms.scheduling.task import Unsuitable
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut, Handler, Solved
from pyomo_lbp.algorithms.tree.integrality import FewDecisions, Integrality
from pyomo_lbp.algorithms.tree.nodes import TIGHT, State, state_with
from pyomo_lbp.algorithms.tree.relaxation import Relaxation
from pyomo_lbp.program.arrays import Mask
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.problem import Problem
from pyomo_lbp.program.trilevel import TrilevelProgram
from pyomo_lbp.reformulations.products.mccormick import McCormickProgram


def _pair_search(
    polyhedra: Polyhedra, incumbent: Incumbent, state: State, heuristics: PrimalHeuristics | None
) -> BranchAndCut:
    """The handlers of the pair search."""
    program, integrality = polyhedra.program, Integrality(polyhedra.program)
    handlers: list[Handler] = []
    if len(integrality.columns):
        handlers.append(integrality)
        if polyhedra.sees_only_integers:
            handlers.append(FewDecisions(integrality, partial(_face_at_decision, polyhedra, integrality)))
    handlers.append(Complementarity(polyhedra, integrality, heuristics.polish if heuristics else None))
    if heuristics:
        handlers.append(AtNodes(heuristics, polyhedra, integrality, when_whole=False))
    relaxation = Relaxation(
        polyhedra.primal, program.cost, lambda state: polyhedra.limits(state == TIGHT), integrality.columns
    )
    root = relaxation.root(incumbent.bound, state, polyhedra.primal.basis())
    return BranchAndCut(relaxation, handlers, root, incumbent)


def _face_at_decision(polyhedra: Polyhedra, integrality: Integrality, solved: Solved) -> Face | None:
    """The face of any optimal multipliers holds all the optima. If it is empty, they may not be optimal."""
    held = polyhedra.with_integers(integrality.nearest(solved))
    face = first_face(held, held.slack(solved.point))
    return face if face.value < math.inf else None


class LinearPolyhedra(Polyhedra):
    """With the paper's own steps."""

    step_one = first_steps.step_one
    step_three = descent.step_three
    face_at = given_start.face_at
    penalty_path = alternate
    random_face = random_starts.random_face
    milp_faces = given_start.milp_faces
    move_to_better_face = degenerate.move_to_better_face
    integer_steps = steps.integer_steps
    primal_dual_bound = primal_dual.primal_dual_bound

    def root_search(self, incumbent: Incumbent, heuristics: PrimalHeuristics | None = None) -> BranchAndCut:
        state = state_with(self.pairs.always_tight, self.none)
        return _pair_search(self, incumbent, state, heuristics or PrimalHeuristics(incumbent, self.context))

    def search_through(self, incumbent: Incumbent, tight: Mask, zero: Mask) -> BranchAndCut:
        return _pair_search(self, incumbent, state_with(tight, zero), None)


def _opened_search(solver: Solver) -> BranchAndCut:
    assert isinstance(solver.polyhedra, LinearPolyhedra)
    heuristics = PrimalHeuristics(solver.incumbent, solver.context)
    search = solver.polyhedra.root_search(solver.incumbent, heuristics)
    open_search(solver, search, heuristics)
    return search


def _unless_enumerated(solver: Solver) -> MilpMaster | Unsuitable:
    """Where responses prune a budget of attacks, the relaxation says nothing, with or without cuts."""
    return Unsuitable() if solver.leader in ("enumerate", "cuts") else relaxation_master(solver)


solve_linear_milp = milp_tree(first_of(duality_master, kkt_master, _unless_enumerated))
solve_linear_hulls = LINEAR_HULLS.rival

LINEAR = Kind(
    name="LP followers",
    programs=(BilevelProgram, Problem, McCormickProgram, TrilevelProgram),
    has_integer_followers=False,
    has_jumps=False,
    polyhedra=LinearPolyhedra,
    oracle=Oracle,
    attacks=find_attacks,
    outer_approximation=as_it_is,
    offer_decision=offer_face,
    branch_and_cut=_opened_search,
    opening=settle_in_opening,
    rivals=(
        search_with_cuts,
        solve_by_ranges,
        solve_dual_milp,
        search_vertices,
        enumerate_decisions,
        solve_linear_hulls,
        search_few_ranges,
        for_hard_leader(first_of(duality_master, kkt_master)),
        search_pairs,
        solve_linear_milp,
        search_more_ranges,
        try_decisions,
    ),
    named={
        "branch": search_pairs,
        "enumerate": enumeration,
        "cuts": cut_search,
        "hulls": LINEAR_HULLS.task,
        "milp": named_milp(
            first_of(duality_master, kkt_master, relaxation_master), dual_milp, LINEAR_HULLS.steps
        ),
        "ranges": range_search,
        "vertices": vertex_search,
    },
    heuristics=(improving(walk_or_step, on_relaxed_faces, near_the_best(guessed_duality)), descend_as_local),
    local_steps=continuous_steps(start_with_opening),
    local_steps_with_integers=integer_leader_steps(find_attacks),
    sharpen=None,
)
