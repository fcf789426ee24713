"""The variables that `follower_vars=` or `adversary_vars=` names, in a model and in every copy of it."""

from __future__ import annotations

import copy
import weakref
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from types import CellType, FunctionType
from typing import Any

from pyomo.core import Var
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from pyomo_lbp.errors import ModelError


class Handover:
    """The argument of one keyword of a block, and the variables that it last gave each member.

    The argument is read at each use, since its variables may be declared or grow after the block. Pyomo maps
    a list of variables onto a copy of the model, but not what a function refers to, and renaming breaks a
    function or a slice. So the last reading is kept as a list, which stands in for such an argument.
    """

    def __init__(self, component: Any, keyword: str, given: Any) -> None:
        self._component, self._keyword, self._given = component, keyword, _reusable(given)
        self._last: dict[Any, list[Any]] = {}
        # The Vars of the blocks that this one was copied from.
        self._originals: list[weakref.ref[Any]] = []

    def variables(self, block: Any) -> list[Any]:
        """Those of one member of the block. Raises ModelError if the argument does not name them."""
        last = self._last.get(block.index())
        try:
            found = self._read(block)
        except Exception:
            if not last or any(var.parent_block() is None for var in last):
                raise
            return last
        self._last[block.index()] = found
        return found

    def remember(self) -> None:
        """Read the argument for each member, as far as its variables exist yet."""
        for block in self._component.values() if self._component.is_constructed() else ():
            with suppress(Exception):  # a solve reports it, if it lasts
                self.variables(block)

    def _read(self, block: Any) -> list[Any]:
        given, index = self._given, block.index()
        if given is None:
            raise ModelError(
                f"'{block.name}' was added after pickling, which dropped the function of {self._keyword}. "
                "Add it before the model is pickled."
            )
        if isinstance(given, Mapping):
            given = given.get(index, ())
        elif callable(given) and not _is_component(given):
            indices = index if isinstance(index, tuple) else (index,)
            given = given(block, *indices) if self._component.is_indexed() else given(block)
        named = self._flattened(given, block)
        originals = {id(reference()) for reference in self._originals}
        for component in _components(named):
            if id(component) in originals or _has_twin(component, block.model()):
                raise ModelError(
                    f"{self._keyword} of '{block.name}' holds the '{component.name}' of another model. Name "
                    "this model's, which a function reaches through block.model()."
                )
        return [var for item in named for var in (item.values() if item.is_indexed() else [item])]

    def _flattened(self, given: Any, block: Any) -> list[Any]:
        if isinstance(given, IndexedComponent_slice):
            return self._flattened(list(given), block)
        if getattr(given, "ctype", None) is Var:
            return [given]
        if isinstance(given, Iterable) and not isinstance(given, str) and not _is_component(given):
            return [var for item in given for var in self._flattened(item, block)]
        raise ModelError(
            f"{self._keyword} of '{block.name}' holds '{given}', which is no Var. List Vars only."
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> Handover:
        self.remember()
        twin = memo[id(self)] = Handover(None, self._keyword, None)
        twin._component, twin._last = copy.deepcopy((self._component, self._last), memo)
        is_function = isinstance(self._given, FunctionType)
        twin._given = _rebound(self._given, memo) if is_function else copy.deepcopy(self._given, memo)
        components = _components([var for found in self._last.values() for var in found])
        copied = [one for one in components if memo.get(id(one), one) is not one]
        twin._originals = [*self._originals, *map(weakref.ref, copied)]
        return twin

    def __getstate__(self) -> dict[str, Any]:
        self.remember()
        state: dict[str, Any] = vars(self) | {"_originals": []}
        is_read = self._component.is_constructed() and self._last.keys() >= set(self._component.keys())
        return state | {"_given": None} if is_read and _is_nameless(self._given) else state


def _is_component(item: Any) -> bool:
    return isinstance(item, IndexedComponent_slice) or hasattr(item, "ctype")


def _components(variables: list[Any]) -> list[Any]:
    """The Vars that these are, or are members of."""
    parents = (var.parent_component() for var in variables)
    return list({id(parent): parent for parent in parents}.values())


def _has_twin(component: Any, model: Any) -> bool:
    """Whether a Var is another model's, and `model` has one of the same name."""
    if model is None or component.model() in (model, None):
        return False
    twin = model.find_component(component.name)
    return getattr(twin, "ctype", None) is Var and not twin.is_reference()


def _reusable(given: Any) -> Any:
    """The argument with its generators and views turned into lists, which clone and pickle."""
    if given is None:
        return []
    if _is_component(given) or isinstance(given, str):
        return given
    if isinstance(given, Mapping):
        return {index: _reusable(item) for index, item in given.items()}
    return [_reusable(item) for item in given] if isinstance(given, Iterable) else given


def _is_nameless(given: Any) -> bool:
    """Whether it is a lambda or a nested function, which pickle cannot look up."""
    function = given.func if isinstance(given, partial) else given
    return isinstance(function, FunctionType) and "<" in function.__qualname__


def _rebound(function: FunctionType, memo: dict[int, Any]) -> FunctionType:
    """The function with the copies in `memo` for the components that it names.

    An abstract model has no variables to remember, so this is what serves `create_instance`.
    """

    def copied(value: Any) -> Any:
        return memo.get(id(value), value) if isinstance(value, ComponentBase) else value

    def copied_cell(cell: CellType) -> CellType:
        with suppress(ValueError):  # it is still empty
            if (value := copied(cell.cell_contents)) is not cell.cell_contents:
                return CellType(value)
        return cell

    names = function.__globals__
    changed = {name: copied(value) for name, value in names.items() if copied(value) is not value}
    if not (changed or function.__closure__ or function.__defaults__ or function.__kwdefaults__):
        return function
    twin = FunctionType(
        function.__code__,
        names | changed if changed else names,
        function.__name__,
        tuple(map(copied, function.__defaults__ or ())),
        tuple(map(copied_cell, function.__closure__ or ())),
    )
    twin.__kwdefaults__ = {name: copied(value) for name, value in (function.__kwdefaults__ or {}).items()}
    twin.__qualname__ = "<copy>"
    return twin
