"""The M of a reformulation."""

from __future__ import annotations

import logging

import numpy as np

from pyomo_lbp.algorithms.equilibrium.polyhedra import polyhedra_of
from pyomo_lbp.algorithms.milp.constants import BigM, choose_big_m
from pyomo_lbp.lp.highs import HighsBackend
from pyomo_lbp.modeling.big_m_argument import Side, pair_sides
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.pairs import all_pairs
from pyomo_lbp.reformulations.scaling import scale
from pyomo_lbp.transforms.products import LinearForm

logger = logging.getLogger("pyomo.lbp")

# An M that the program says nothing about is the largest of the others, and at least this.
_LEAST_GUESS = 1e4


def constants_for(form: LinearForm, sides: list[Side], given: Floats) -> BigM:
    """`given` filled in for `sides`. One that is no pair of the program at its Params is guessed."""
    position = {(id(source), side): k for k, (source, side) in enumerate(sides)}
    keys = [(id(source), side) for source, side in pair_sides(form.program, form.component)]
    places, present = [position[key] for key in keys if key in position], [key in position for key in keys]
    program_given = np.full((2, len(present)), np.nan)
    program_given[:, present] = given[:, places]
    compiled = form.compiled
    scaled = scale(compiled.problem if compiled.problem.is_linear else form.linear.linearisation.program)
    chosen = choose_big_m(
        polyhedra_of(scaled.program, HighsBackend(), form.linear.context, all_pairs(scaled.program)),
        scaled,
        program_given,
    )
    value = np.where(
        np.isnan(given),
        chosen.value.max(axis=1, initial=_LEAST_GUESS, keepdims=True, where=chosen.value < np.inf),
        given,
    )
    proved = np.zeros(value.shape, dtype=bool)
    value[:, places], proved[:, places] = chosen.value[:, present], chosen.proved[:, present]
    return BigM(value, proved)


def warn_of_guesses(transformation: str, proved: Mask) -> None:
    """Log a warning unless every M is proved."""
    if not proved.all():
        logger.warning(
            "%s guessed %d of %d M, so the MILP may miss the optimum; see the Param `proved`.",
            transformation,
            np.count_nonzero(~proved),
            proved.size,
        )
