"""Rows and objectives that stand in for the user's, which stay as they are."""

from __future__ import annotations

from typing import Any

from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.objective import ObjectiveData


class RestatedRow(ConstraintData):
    """A row on no block, under the name of its `source`.

    That is a row, a variable whose bound this is, an SOS set, a Disjunction or a logical constraint.
    """

    __slots__ = ("source",)

    def __init__(self, source: Any, lower: Any, body: Any, upper: Any) -> None:
        self.source = source
        super().__init__((body, upper) if lower is upper else (lower, body, upper))

    @property
    def name(self) -> str:
        return str(self.source.name)


class RestatedObjective(ObjectiveData):
    """An objective on no block, under the name of its `source`."""

    __slots__ = ("source",)

    def __init__(self, source: Any, expr: Any) -> None:
        self.source = source
        super().__init__(expr, source.sense)

    @property
    def name(self) -> str:
        return str(self.source.name)


def is_restated(component: Any) -> bool:
    """Whether a row or an objective is not the user's own."""
    return isinstance(component, (RestatedRow, RestatedObjective))


def source_of(component: Any) -> Any:
    """The user's component that a variable, a row or an objective is, or stands in for."""
    return component.source if is_restated(component) else component
