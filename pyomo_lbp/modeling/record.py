"""The mark that a transformation leaves on a model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pyomo.core import Block
from pyomo.core.base.block import ScalarBlock


class Reformulated(ScalarBlock):
    """The block that a transformation adds. It remembers the components that it replaced."""

    # A block that an earlier version pickled lacks these.
    _assumes_convex = False
    _hidden: Sequence[Any] = ()
    _other_bounds: Sequence[tuple[Any, tuple[Any, Any]]] = ()

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(concrete=True, **kwargs)
        self._replaced: list[Any] = []

    def _replace(self, components: list[Any]) -> None:
        for component in components:
            component.deactivate()
        self._replaced.extend(components)

    def _replace_disjunctive(self, members: list[Any]) -> None:
        """A Disjunct's own deactivate() would fix its indicator, and solvers ask only whole components."""
        self._hidden = [*members, *(member.parent_component() for member in members)]
        self._show_hidden(False)

    def _show_hidden(self, is_active: bool) -> None:
        for component in self._hidden:
            component._active = is_active

    def _rebound(self, bounds: Sequence[tuple[Any, tuple[Any, Any]]]) -> None:
        """Give some variables other bounds, and remember those that they had."""
        self._other_bounds = [(var, (var._lb, var._ub)) for var, _ in bounds]
        for var, both in bounds:
            var.bounds = both


@contextmanager
def as_declared(model: Any) -> Iterator[bool]:
    """Show a transformed model as the bilevel model that it came from, for the length of the block.

    It gives whether the user has vouched for convex followers.
    """
    children = (
        model.component_objects(Block, active=True, descend_into=False) if isinstance(model, Block) else ()
    )
    record = next((block for block in children if isinstance(block, Reformulated)), None)
    if record is None:
        yield False
        return
    replaced = [component for component in record._replaced if not component.active]
    # Block.deactivate() and activate() would also reset each component inside the record.
    record._active = False
    for component in replaced:
        component.activate()
    record._show_hidden(True)
    record._rebound(record._other_bounds)
    try:
        yield record._assumes_convex
    finally:
        record._rebound(record._other_bounds)
        record._show_hidden(False)
        for component in replaced:
            component.deactivate()
        record._active = True
