"""The row that makes an ordinary solver raise, instead of solving something other than the bilevel model."""

from __future__ import annotations

import inspect

from pyomo.core import Param, Reals
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ScalarConstraint

# Pyomo's tools that evaluate every active row and solve nothing.
_DIAGNOSTICS = ("pyomo.util.infeasible", "pyomo.util.report_scaling", "pyomo.contrib.fbbt.fbbt")


class Guard(ScalarConstraint):
    """A row that holds a Param without a value. It is known by its class, so it may be renamed.

    Diagnostic tools read a row just as solvers do, so only who is asking tells them apart. Any caller that
    is not known to be harmless sees an active row.
    """

    @property
    def active(self) -> bool:
        return bool(self._active) and not called_from(_DIAGNOSTICS)


def add_guard(block: BlockData, remedy: str, guard_type: type[Guard] = Guard, name: str = "guard") -> None:
    """Add the row. A solver's error quotes the name of its Param, so that name is the `remedy`."""
    missing = Param(mutable=True, within=Reals)
    block.add_component(remedy, missing)
    block.add_component(name, guard_type(expr=missing <= 0))


def called_from(modules: tuple[str, ...]) -> bool:
    """Whether a function of one of these modules or packages is running in this thread."""
    frame = inspect.currentframe()
    while frame is not None and not str(frame.f_globals.get("__name__")).startswith(modules):
        frame = frame.f_back
    return frame is not None
