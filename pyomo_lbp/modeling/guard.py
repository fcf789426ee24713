"""The row that makes an ordinary solver raise, instead of solving something other than the bilevel model."""

from __future__ import annotations

import inspect
from types import FrameType

from pyomo.core import Param, Reals
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import ScalarConstraint
from pyomo.solvers.plugins.solvers.ASL import ASL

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
    return any(module.startswith(modules) for module, _ in _frames())


def is_solving(name: str) -> bool:
    """Whether one of Pyomo's interfaces to the solver of this name is at work in this thread."""
    for module, frame in _frames():
        if frame.f_code.co_name == "solve" and module.startswith("pyomo."):
            interface = frame.f_locals.get("self")
            # The interface for any AMPL solver knows its program only by this option.
            program = interface.options.get("solver") if isinstance(interface, ASL) else ""
            if name in f"{type(interface).__name__} {program}".lower():
                return True
    return False


def _frames() -> list[tuple[str, FrameType]]:
    """The running functions, each with the name of its module."""
    frame, frames = inspect.currentframe(), []
    # This function's own frame is left out, since it and the list would keep each other alive.
    while frame is not None and (frame := frame.f_back) is not None:
        frames.append((str(frame.f_globals.get("__name__")), frame))
    return frames
