"""The mark that a transformation leaves on a model."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pyomo.core import Block
from pyomo.core.base.block import ScalarBlock


class Reformulated(ScalarBlock):
    """The block that a transformation adds. It remembers the components that it replaced."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(concrete=True, **kwargs)
        self._replaced: list[Any] = []

    def _replace(self, components: list[Any]) -> None:
        for component in components:
            component.deactivate()
        self._replaced.extend(components)


@contextmanager
def as_declared(model: Any) -> Iterator[None]:
    """Show a transformed model as the bilevel model that it came from, for the length of the block."""
    children = (
        model.component_objects(Block, active=True, descend_into=False) if isinstance(model, Block) else ()
    )
    record = next((block for block in children if isinstance(block, Reformulated)), None)
    if record is None:
        yield
        return
    replaced = [component for component in record._replaced if not component.active]
    # Block.deactivate() and activate() would also reset each component inside the record.
    record._active = False
    for component in replaced:
        component.activate()
    try:
        yield
    finally:
        for component in replaced:
            component.deactivate()
        record._active = True
