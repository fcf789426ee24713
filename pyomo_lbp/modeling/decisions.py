"""The DecisionOf component."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from pyomo.core import Param, Reference, Var, value
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import IndexedVar, ScalarVar, VarData
from pyomo.core.expr import identify_mutable_parameters, is_constant

from pyomo_lbp.errors import ModelError


class DecisionData(VarData):
    """One member of a DecisionOf. Its Param follows its value, whichever solver or user sets that."""

    __slots__ = ()

    def set_value(self, val: Any, skip_validation: bool = False) -> None:
        """Set the value, and that of the Param."""
        super().set_value(val, skip_validation)
        component = self.parent_component()
        if component._is_linked and self.value is not None:
            # The Param's own checks would refuse a value that misses its domain by rounding.
            component.param_of(self)._value = self.value


class DecisionOf(Var):
    """A Var of the leader that takes the place of a mutable Param, wherever the model uses that.

    The Param may stand in rows, objectives and the bounds of variables. Those are not rewritten, so a model
    that was written with the Param still solves alone. Giving the Var a value, as loading a point does, sets
    the Param too. In the `adversary` of a TrilevelBlock, the Var is the adversary's.

    Parameters
    ----------
    param : Param
        A mutable Param, one member of it, or a slice. The Var is indexed like it.
    **keywords : dict
        The keywords of any Var. By default it has the Param's domain and units, and starts at its value.
        Where `bounds=` uses that Param, the value that it has at this declaration counts.

    Raises
    ------
    BilevelError
        If `param` is no mutable Param.
    """

    _ComponentDataClass = DecisionData
    # False while `initialize=` is applied, which leaves the Param alone.
    _is_linked = False
    _units: Any

    def __new__(cls, param: Any = None, **keywords: Any) -> Any:
        if cls is not DecisionOf:  # a copy, or a pickle
            return object.__new__(cls)
        is_indexed = _mutable(param).is_indexed()
        return object.__new__(IndexedDecisionOf if is_indexed else ScalarDecisionOf)

    def _stand_for(self, param: Any, keywords: dict[str, Any]) -> None:
        self._param, self._has_own_domain = param, bool({"within", "domain"} & keywords.keys())
        if self._units is None:
            self._units = param.parent_component()._units

    def param_of(self, member: Any) -> Any:
        """The member of the Param that one member of this stands for."""
        return self._param[member.index()] if self.is_indexed() else self._param

    def construct(self, data: Any = None) -> None:
        if self.is_constructed():
            return
        # In an AbstractModel the leader's block comes before the follower's, which may hold the Param.
        param = self._param.parent_component()
        for own_set in param._anonymous_sets or ():
            own_set.construct()
        super().construct(data)
        if self.is_indexed() and not self.index_set().isfinite():
            for index in list(param._data):
                self[index]
        for member in self.values() if param.is_constructed() else ():
            self._take_after_param(member)
        self._is_linked = True

    def _take_after_param(self, member: Any) -> None:
        param = self.param_of(member)
        domain = param.parent_component().domain
        if not self._has_own_domain and (domain.get_interval() or (None, None, None))[2] in (0, 1):
            member.domain = domain
        if member.value is None:
            member.set_value(value(param, exception=False), skip_validation=True)
        # A bound on the Param itself would follow each point that is loaded.
        if self._uses_own_param(member.lower):
            member.lower = member.lb
        if self._uses_own_param(member.upper):
            member.upper = member.ub

    def _uses_own_param(self, bound: Any) -> bool:
        if bound is None or is_constant(bound):
            return False
        own = self._param
        return any(
            param is own or (self.is_indexed() and _is_member(param, own))
            for param in identify_mutable_parameters(bound)
        )


class ScalarDecisionOf(DecisionOf, DecisionData, ScalarVar):
    """The decision for one number."""

    def __init__(self, param: Any, **keywords: Any) -> None:
        ScalarVar.__init__(self, **keywords)
        self._stand_for(param, keywords)


class IndexedDecisionOf(DecisionOf, IndexedVar):
    """The decisions for an indexed Param."""

    def __init__(self, param: Any, **keywords: Any) -> None:
        param = _mutable(param)
        IndexedVar.__init__(self, param.index_set(), **keywords | {"dense": param.index_set().isfinite()})
        self._stand_for(param, keywords)


# Pyomo's SCIP interface looks a variable up by its exact type, and takes no subclass.
with suppress(ImportError, KeyError):
    from pyomo.contrib.solver.solvers.scip.base import _operator_map

    _operator_map[ScalarDecisionOf] = _operator_map[DecisionData] = _operator_map[ScalarVar]


def _mutable(given: Any) -> Any:
    """The Param or member that was given, with a Reference for a slice."""
    is_slice = isinstance(given, IndexedComponent_slice)
    members = list(given) if is_slice else [given]
    if members and all(map(_is_mutable, members)):
        return Reference(given) if is_slice else given
    shown = getattr(members[0], "name", members[0]) if members else given
    raise ModelError(
        f"DecisionOf takes a mutable Param or one member of it, and '{shown}' is none. Declare the Param "
        "with mutable=True, since any other is a plain number in the rows that use it."
    )


def _is_mutable(given: Any) -> bool:
    if getattr(given, "ctype", None) is not Param:
        return False
    if given.is_indexed() and given.is_reference():
        return all(map(_is_mutable, given.values()))
    return bool(given.parent_component().mutable)


def _is_member(data: ParamData, param: Any) -> bool:
    if param.is_reference():
        return any(data is member for member in param.values())
    return data.parent_component() is param


def stands_for(variables: list[Any]) -> str:
    """A remark on the first of some variables that is a DecisionOf, for an error that names it."""
    for var in (var for var in variables if isinstance(var, DecisionData)):
        return f" (where '{var.name}' stands for the Param '{var.parent_component().param_of(var).name}')"
    return ""
