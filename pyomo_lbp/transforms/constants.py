"""The M of a reformulation."""

from __future__ import annotations

import logging
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pyomo.core as pyo

from pyomo_lbp.algorithms.big_m.constants import BigM, choose_big_m
from pyomo_lbp.algorithms.kinds.table import polyhedra_of
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.highs_model import releasing_highs
from pyomo_lbp.errors import OptionError
from pyomo_lbp.modeling.big_m_argument import Side, pair_sides
from pyomo_lbp.program.arrays import Floats, Mask
from pyomo_lbp.program.pairs import all_pairs
from pyomo_lbp.reformulations.scaling import scale
from pyomo_lbp.transforms.products import LinearForm
from pyomo_lbp.transforms.reformulation import ReformulationBlock

logger = logging.getLogger("pyomo.lbp")

# An M that the program says nothing about is the largest of the others, and at least this.
_LEAST_GUESS = 1e4


class Constants:
    """The M of some `sides`, derived or guessed where they are not `given`. An infinite one is not needed.

    A side that is no pair of the program at its present Params is guessed. Whether a given M is large enough
    takes LPs too, which wait until somebody asks.
    """

    def __init__(self, form: LinearForm, sides: list[Side], given: Floats, timelimit: Any) -> None:
        is_number = isinstance(timelimit, Real) and not isinstance(timelimit, bool)
        if not (timelimit is None or (is_number and timelimit >= 0)):
            raise OptionError(f"timelimit is {timelimit!r}. Give a number of seconds.")
        problem = form.compiled.problem
        self._program = problem if problem.is_linear else form.linear.linearisation.program
        position = {(id(source), side): k for k, (source, side) in enumerate(sides)}
        keys = [(id(source), side) for source, side in pair_sides(form.program, form.component)]
        # For each of the program's pairs, its place among the sides, or -1.
        self._places = np.array([position.get(key, -1) for key in keys], dtype=int)
        self._seconds, self._given, self.is_given = timelimit, given, ~np.isnan(given)
        chosen = self._chosen(np.where(self.is_given, np.inf, np.nan))
        known = np.where(self.is_given, given, chosen.value)
        largest = known.max(axis=1, initial=_LEAST_GUESS, keepdims=True, where=known < np.inf)
        self.value: Floats = np.where(np.isnan(known), largest, known)
        self.is_derived: Mask = chosen.proved

    def __deepcopy__(self, memo: dict[int, Any]) -> Constants:
        return self  # it holds only numbers, and they never change

    @cached_property
    def is_given_enough(self) -> Mask:
        """Which of the given M are at least a derived bound."""
        return self._chosen(np.where(self.is_given, self._given, np.inf)).proved

    @releasing_highs()
    def _chosen(self, wanted: Floats) -> BigM:
        """What `choose_big_m` gives for the sides. It is NaN for those that are no pair."""
        value, proved = np.full(wanted.shape, np.nan), np.zeros(wanted.shape, dtype=bool)
        if (wanted != np.inf).any():
            is_side = self._places >= 0
            places, by_pair = self._places[is_side], np.full((2, len(is_side)), np.inf)
            by_pair[:, is_side] = wanted[:, places]
            scaled = scale(self._program)
            polyhedra = polyhedra_of(scaled.program, HighsBackend(), Context(), all_pairs(scaled.program))
            chosen = choose_big_m(polyhedra, scaled, by_pair, self._seconds)
            value[:, places], proved[:, places] = chosen.value[:, is_side], chosen.proved[:, is_side]
        return BigM(value, proved)

    def add_params(self, block: ReformulationBlock, places: dict[Any, tuple[int, int]], *sets: Any) -> None:
        """The Params `M` and `proved` over the sets. `places` gives the kind and the side of each index."""
        values = {index: float(self.value[place]) for index, place in places.items()}
        block.M = pyo.Param(*sets, mutable=True, within=pyo.NonNegativeReals, initialize=values)
        block._constants = self, places
        block.proved = pyo.Param(
            *sets,
            within=pyo.Any,
            initialize={
                index: bool(self.is_derived[at]) for index, at in places.items() if not self.is_given[at]
            },
            default=_checked_when_read,
        )

    def warn_of_guesses(self, transformation: str) -> None:
        """Log a warning unless every M that was not given is proved."""
        guessed, chosen = ~(self.is_given | self.is_derived), ~self.is_given
        if guessed.any():
            logger.warning(
                "%s guessed %d of %d M, so the MILP may miss the optimum; see the Param `proved`.",
                transformation,
                np.count_nonzero(guessed),
                np.count_nonzero(chosen),
            )


def _checked_when_read(block: ReformulationBlock, *index: str) -> bool:
    """The default of the Param `proved`, which stands for the entries of the given M."""
    constants, places = block._constants
    return bool(constants.is_given_enough[places[index if len(index) > 1 else index[0]]])
