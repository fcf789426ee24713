"""The DualOf component."""

from __future__ import annotations

from typing import Any

from pyomo.core import Constraint, Var
from pyomo.core.base.var import IndexedVar, ScalarVar

from pyomo_lbp.errors import ModelError


class DualOf(Var):
    """A Var of the leader's problem whose value is the dual of a follower's row.

    The sign is that of the `dual` Suffix: the derivative of the follower's objective, in its own sense, by
    the row's right-hand side. Where duals tie, they go the leader's way.

    Parameters
    ----------
    constraint
        A follower's Constraint, or one member of it. The Var is indexed like it.
    **keywords
        As for any Var. `bounds=` and `within=` are limits that the leader has to keep the dual to.
    """

    def __new__(cls, constraint: Any = None, **_: Any) -> Any:
        if cls is not DualOf:  # a copy, or a pickle
            return object.__new__(cls)
        if getattr(constraint, "ctype", None) is not Constraint:
            raise ModelError(f"DualOf takes a follower's Constraint or one member of it, not '{constraint}'.")
        return object.__new__(IndexedDualOf if constraint.is_indexed() else ScalarDualOf)

    def row_of(self, member: Any) -> Any:
        """The row of one member, or None if the Constraint skips that index."""
        raise NotImplementedError


class ScalarDualOf(DualOf, ScalarVar):
    """The dual of one row."""

    def __init__(self, constraint: Any, **keywords: Any) -> None:
        ScalarVar.__init__(self, **keywords)
        self._constraint = constraint

    def row_of(self, member: Any) -> Any:
        return self._constraint


class IndexedDualOf(DualOf, IndexedVar):
    """The duals of an indexed Constraint."""

    def __init__(self, constraint: Any, **keywords: Any) -> None:
        IndexedVar.__init__(self, constraint.index_set(), **keywords | {"dense": False})
        self._constraint = constraint

    def construct(self, data: Any = None) -> None:
        if self.is_constructed():
            return
        rows = self._constraint
        # In an AbstractModel the leader's block comes before the follower's, whose rows may use this one's.
        for own_set in rows._anonymous_sets or ():
            own_set.construct()
        super().construct(data)
        indices = rows if rows.is_constructed() else rows.index_set() if rows.index_set().isfinite() else ()
        for index in indices:
            self[index]

    def row_of(self, member: Any) -> Any:
        rows, index = self._constraint, member.index()
        return rows[index] if index in rows else None  # noqa: SIM401 (a Constraint has no get)
