"""The branch and cut over boxes, put together for a program with or without prices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.kinds.linear.heuristics.primal import PrimalHeuristics
from pyomo_lbp.algorithms.kinds.priced.complementarity import PricedComplementarity
from pyomo_lbp.algorithms.kinds.priced.polyhedra import PricedPolyhedra
from pyomo_lbp.algorithms.kinds.priced.search import response_at
from pyomo_lbp.algorithms.kinds.priced.spatial.factors import forms_of, with_summed_factors
from pyomo_lbp.algorithms.kinds.priced.spatial.handler import SpatialBranching
from pyomo_lbp.algorithms.kinds.priced.spatial.obbt import Obbt
from pyomo_lbp.algorithms.kinds.priced.spatial.relaxation import BoxRelaxation
from pyomo_lbp.algorithms.kinds.priced.strong_duality import StrongDuality, followers_with_row, products_of
from pyomo_lbp.algorithms.outcome.face import Face
from pyomo_lbp.algorithms.outcome.incumbent import Incumbent
from pyomo_lbp.algorithms.tree.branch_and_cut import BranchAndCut, Handler, Solved
from pyomo_lbp.algorithms.tree.integrality import FewDecisions, Integrality
from pyomo_lbp.algorithms.tree.nodes import state_with
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.program.arrays import Floats, Indices, Mask, entry_rows
from pyomo_lbp.program.problem import Products
from pyomo_lbp.reformulations.products.multipliers import PricedProgram, with_multipliers

# The relative gap at which a node counts as closed. The last digits would take as long as all the others.
GAP = 1e-7
# Each factor gets its own bounds if that takes up to this many LPs at a node. Otherwise sums of them do.
_MOST_LPS = 32
# Net multipliers then get their bounds once, if that takes up to this many.
_MOST_FIRST_LPS = 400
# The decision of one node in so many is tried. More finds points sooner, and delays the proof.
_NODES_PER_TRY = 4


def box_search(polyhedra: Polyhedra, incumbent: Incumbent) -> BranchAndCut | None:
    """The search from the root. None if no follower that the leader reaches has a row of strong duality."""
    program, context = with_multipliers(polyhedra.program), polyhedra.context
    priced = PricedPolyhedra(program, HighsBackend(), context)
    terms, wanted = products_of(priced), followers_with_row(priced)
    if not len(terms := terms[wanted[terms.place]]):
        return None
    duality, tightening = _products(priced, terms, wanted)
    nodes = PricedPolyhedra(duality.program, HighsBackend(), context)
    integrality = Integrality(program)
    others = np.setdiff1d(np.append(terms.first, tightening.forms.column), integrality.columns)
    boxed, place = np.append(integrality.columns, others), np.zeros(duality.program.n, dtype=int)
    place[boxed] = np.arange(len(boxed))
    relaxation = BoxRelaxation(nodes, duality, boxed, 1 + tightening.lps)

    def as_offered(face: Face) -> Face:
        if program is polyhedra.program or not face.solution.optimal:
            return face
        return Face.of_point(polyhedra.program, face.solution.primal[: polyhedra.program.n])

    complementarity = PricedComplementarity(priced, nodes, integrality, as_offered)
    boxes = SpatialBranching(duality, tightening, relaxation, place, (integrality, complementarity))
    handlers: list[Handler] = [boxes, integrality]
    if len(integrality.columns) and priced.sees_only_integers:
        handlers.append(
            FewDecisions(integrality, lambda at: as_offered(response_at(priced, integrality, at)))
        )
    root = relaxation.root(-np.inf, state_with(priced.none, priced.none))
    return BranchAndCut(
        relaxation,
        [*handlers, complementarity, _NodeDecisions(polyhedra, integrality, incumbent)],
        root,
        incumbent,
        tolerance=lambda cost: GAP * abs(cost + program.constant),
    )


def _products(priced: PricedPolyhedra, terms: Products, wanted: Mask) -> tuple[StrongDuality, Obbt]:
    """A product for each term if a follower has few, and else one for each follower and leader variable."""
    duality, tightening = _with_tightening(priced, terms, wanted, priced.program)
    if tightening.lps <= _MOST_LPS:
        return duality, tightening
    program, forms = priced.program, tightening.forms
    if len(forms) < len(forms.column) and tightening.lps <= _MOST_FIRST_LPS:
        bounds = tightening.bounds((duality.program.lower, duality.program.upper), np.inf, {})
        program = program if bounds is None else _within(program, forms.column, bounds)
    program, terms = with_summed_factors(program, terms)
    return _with_tightening(priced, terms, wanted, program)


def _with_tightening(
    priced: PricedPolyhedra, terms: Products, wanted: Mask, extended: PricedProgram
) -> tuple[StrongDuality, Obbt]:
    duality, program = StrongDuality(priced, terms, wanted, extended), priced.program
    whole, own = duality.program, np.flatnonzero(program.followed[: program.n])
    columns, rows = np.full(whole.n, -1), np.full(whole.matrix.shape[0], -1)
    columns[own] = priced.followers[own]
    columns[program.first_multiplier : program.n] = priced.followers[program.multiplied]
    columns[terms.second] = columns[duality.below] = terms.place
    # The rows that were added have the columns of one follower each.
    np.maximum.at(rows, entry_rows(whole.matrix), columns[whole.matrix.indices])
    rows[: program.matrix.shape[0]] = np.where(program.followed, priced.followers, -1)[program.n :]
    rows[program.first_dual_row + np.arange(len(own))] = priced.followers[own]
    return duality, Obbt(duality, np.append(columns, rows), forms_of(priced, terms), priced.context)


def _within(program: PricedProgram, columns: Indices, bounds: Floats) -> PricedProgram:
    """The program with tighter bounds on its multipliers. Those of a follower's column are its pairs."""
    lower, upper, kept = program.lower.copy(), program.upper.copy(), columns >= program.first_multiplier
    np.maximum.at(lower, columns[kept], bounds[0, kept])
    np.minimum.at(upper, columns[kept], bounds[1, kept])
    return replace(program, lower=lower, upper=upper)


class _NodeDecisions(Handler):
    """Tries the decisions of some nodes, and descends from those that are better."""

    def __init__(self, polyhedra: Polyhedra, integrality: Integrality, incumbent: Incumbent) -> None:
        self._polyhedra, self._integrality, self._incumbent = polyhedra, integrality, incumbent
        self._heuristics, self._nodes = PrimalHeuristics(incumbent, polyhedra.context), 0

    def find_points(self, solved: Solved) -> None:
        self._nodes += 1
        if self._nodes % _NODES_PER_TRY == 0 or not self._incumbent.faces:
            held = self._polyhedra.with_integers(self._integrality.nearest(solved))
            face = held.face_at(solved.point[: held.program.n])
            if face.value < self._incumbent.cutoff:
                self._heuristics.polish(held, face, "heuristic")
