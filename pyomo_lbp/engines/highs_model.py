"""Make a Highs object and talk to it."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np

from pyomo_lbp.engines.context import Context
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.arrays import Floats, Mask, Matrix

_OUT_OF_MEMORY = int(highspy.HighsModelStatus.kMemoryLimit)
# The matrix by rows, the sense, and the constant.
_LAYOUT = (int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0)


@contextmanager
def releasing_highs() -> Iterator[None]:
    """For every way into the package: leave no scheduler of HiGHS behind in this thread.

    The first run in a thread fixes its number of workers, and a later run that asks for another fails.
    """
    try:
        yield
    finally:
        release_highs()


def release_highs() -> None:
    """Do that now, unless this is a callback of a run that needs its scheduler."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__") != "highspy.highs":
        frame = frame.f_back
    if frame is None:
        highspy.Highs.resetGlobalScheduler(True)


def load(matrix: Matrix, cost: Floats, lower: Floats, upper: Floats, integer: Mask) -> Any:
    """A silent Highs object that holds the given minimisation."""
    highs = silent_highs()
    pass_model(highs, matrix, cost, lower, upper, integer)
    return highs


def silent_highs() -> Any:
    """A Highs object that prints nothing, and takes only true infinities for infinite."""
    highs = highspy.Highs()
    set_options(highs, {"output_flag": False, "infinite_bound": 1e300, "infinite_cost": 1e300})
    return highs


def pass_model(highs: Any, matrix: Matrix, cost: Floats, lower: Floats, upper: Floats, integer: Mask) -> None:
    """Replace the object's model by the given minimisation."""
    m, n = matrix.shape
    highs.setOptionValue("small_matrix_value", 1e-12)  # only true noise is dropped
    bounds = (lower[:n], upper[:n], lower[n:], upper[n:])
    entries = (matrix.indptr, matrix.indices, matrix.data)
    require_ok(highs.passModel(n, m, matrix.nnz, *_LAYOUT, cost, *bounds, *entries, integer.astype(np.int32)))


def status_of(highs: Any) -> int:
    """The model status, as a plain number. Raises MemoryError, after which HiGHS is not safe to run."""
    status = int(highs.getModelStatus())
    if status == _OUT_OF_MEMORY:
        raise MemoryError
    return status


def watch(event: Any, context: Context) -> None:
    """Have a callback interrupt the run at a limit or on Ctrl-C."""
    event.subscribe(lambda call: call.interrupt(context.is_up))


def set_options(highs: Any, options: dict[str, Any]) -> None:
    """Set several options."""
    for name, value in options.items():
        require_ok(highs.setOptionValue(name, value))


def require_ok(status: Any) -> None:
    """Raise NumericalError on HiGHS's error status."""
    if int(status) < 0:
        raise NumericalError("HiGHS refused the data; bring the model's coefficients closer in magnitude.")
