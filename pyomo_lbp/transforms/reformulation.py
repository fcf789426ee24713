"""The block that a transformation adds."""

from __future__ import annotations

from typing import Any

from pyomo_lbp.errors import ModelError
from pyomo_lbp.modeling.big_m_argument import EQUAL, LOWER, UPPER, Side, side_name
from pyomo_lbp.modeling.record import Reformulated


class ReformulationBlock(Reformulated):
    """The block that a transformation adds to a model, as `model.lbp`.

    Pairs are indexed by the name of their row or variable and the side, such as "game.follower.demand:ub".
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self._sides: dict[str, Side] = {}

    def get_multiplier(self, component: Any, side: str | None = None) -> Any:
        """Look up the multiplier of a follower's row or bound.

        Parameters
        ----------
        component : Constraint or Var
            One row or one variable of a follower.
        side : {"lb", "ub"}, optional
            It is needed if the component has both sides.

        Returns
        -------
        Var
            The member of `s` or of `equality_multiplier`.

        Raises
        ------
        BilevelError
            If there is no such multiplier, or there are two.
        """
        found = []
        for kind in (LOWER, UPPER, EQUAL) if side is None else (side,):
            name = side_name((component, kind))
            holder = self.component("equality_multiplier" if kind == EQUAL else "s")
            if holder is not None and name in self._sides:
                found.append(holder[name])
        if len(found) != 1:
            problem = (
                "a multiplier on each side; pass side='lb' or 'ub'" if found else "no such multiplier here"
            )
            raise ModelError(f"'{component.name}' has {problem}.")
        return found[0]

    def get_source(self, multiplier: Any) -> Side:
        """Look up what a multiplier belongs to.

        Parameters
        ----------
        multiplier : Var
            A member of `s` or of `equality_multiplier`.

        Returns
        -------
        tuple
            The row or variable, and its side, which is "lb", "ub" or "eq".

        Raises
        ------
        BilevelError
            If it is no multiplier of this block.
        """
        if multiplier.parent_block() is not self or multiplier.index() not in self._sides:
            raise ModelError(f"'{multiplier.name}' is no multiplier of '{self.name}'.")
        return self._sides[multiplier.index()]
