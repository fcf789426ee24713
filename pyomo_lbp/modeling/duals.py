"""The DualOf component."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pyomo.common.modeling import NOTSET
from pyomo.core import Constraint, Var
from pyomo.core.base.set import SetInitializer
from pyomo.core.base.var import IndexedVar, ScalarVar

from pyomo_lbp.errors import ModelError


class DualOf(Var):
    """A Var of the leader's problem whose value is the dual of a follower's row.

    The sign is that of the `dual` Suffix: the derivative of the follower's objective, in its own sense, by
    the row's right-hand side. Where duals tie, they go the leader's way.

    Parameters
    ----------
    constraint : Constraint
        A follower's Constraint, or one member of it. The Var is indexed like it.
    **keywords : dict
        The keywords of any Var. `bounds=` and `within=` are limits that the leader has to keep the dual to.

    Raises
    ------
    BilevelError
        If `constraint` is no Constraint.
    """

    def __new__(cls, constraint: Any = None, **keywords: Any) -> Any:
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


# Pyomo's SCIP interface looks a variable up by its exact type, and takes no subclass.
with suppress(ImportError, KeyError):
    from pyomo.contrib.solver.solvers.scip.base import _operator_map

    _operator_map[ScalarDualOf] = _operator_map[ScalarVar]


class IndexedDualOf(DualOf, IndexedVar):
    """The duals of an indexed Constraint. Rows that are added later get their members, and their bounds."""

    def __init__(self, constraint: Any, **keywords: Any) -> None:
        if isinstance(keywords.get("bounds"), Mapping):
            keywords["bounds"] = defaultdict(_no_bounds, keywords["bounds"])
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

    def keys(self, *arguments: Any, **keywords: Any) -> Any:
        """The indices, after a member has been made for each new row."""
        if self.is_constructed() and self._constraint.is_constructed():
            for index in [index for index in self._constraint._data if index not in self._data]:
                self[index]
        return super().keys(*arguments, **keywords)

    def __contains__(self, index: Any) -> bool:
        return super().__contains__(index) or (self.is_constructed() and index in self._constraint)

    def setlb(self, val: Any) -> None:
        """Set the lower bound of all members, those to come included."""
        self._for_all(lower=val)

    def setub(self, val: Any) -> None:
        """Set the upper bound of all members, those to come included."""
        self._for_all(upper=val)

    def fix(self, value: Any = NOTSET, skip_validation: bool = False) -> None:
        """Fix all members. With a value, that includes those to come."""
        super().fix(value, skip_validation)
        if value is not NOTSET:
            self._shared = self._shared | {"value": value, "fixed": True}

    def unfix(self) -> None:
        """Free all members, those to come included."""
        self._for_all(fixed=False)

    def _set_domain(self, domain: Any) -> None:
        IndexedVar.domain.fset(self, domain)
        if (rule := SetInitializer(domain)).constant():
            self._rule_domain = rule

    domain = property(IndexedVar.domain.fget, _set_domain)
    # What was set on the whole component. It is replaced and never changed, so this default is safe to share.
    _shared: dict[str, Any] = {}  # noqa: RUF012

    def _for_all(self, **settings: Any) -> None:
        self._shared = self._shared | settings
        for member in self.values():
            for name, value in settings.items():
                setattr(member, name, value)

    def _getitem_when_not_present(self, index: Any) -> Any:
        member = super()._getitem_when_not_present(index)
        for name, value in self._shared.items():
            setattr(member, name, value)
        return member


def _no_bounds() -> tuple[None, None]:
    return None, None
