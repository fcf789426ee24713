"""Make a Gurobi model, in an environment that no other thread is using."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from pyomo_lbp.errors import BackendError
from pyomo_lbp.program.arrays import Floats, Mask

# Starting an environment may fetch a licence from a server, so the idle ones are kept, by their parameters.
_IDLE: dict[tuple[int, str], list[Any]] = {}


class Environment:
    """An environment with the given parameters, for one thread. It is used again once nothing holds it."""

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        import gurobipy

        self._idle = _IDLE.setdefault((os.getpid(), repr(parameters)), [])
        try:
            self._env = self._idle.pop()
        except IndexError:
            with as_backend_error():
                self._env = gurobipy.Env(params={"OutputFlag": 0, **parameters})
            # Gurobi's own handler would swallow each Ctrl-C that comes as a solve is about to end.
            with suppress(gurobipy.GurobiError):
                self._env.setParam("GURO_PAR_NOSIGNALS", 1)

    def __del__(self) -> None:
        if hasattr(self, "_env"):
            self._idle.append(self._env)

    def model(self, cost: Floats, lower: Floats, upper: Floats, integer: Mask) -> Any:
        """A minimisation over these columns, without rows so far."""
        import gurobipy

        model = gurobipy.Model(env=self._env)
        model.addMVar(len(cost), lb=lower, ub=upper, obj=cost, vtype=np.where(integer, "I", "C"))
        model.update()
        return model


@contextmanager
def as_backend_error() -> Iterator[None]:
    """Pass on Gurobi's own errors, such as that of a licence that is too small."""
    import gurobipy

    try:
        yield
    except gurobipy.GurobiError as error:
        raise BackendError(f"Gurobi failed ({error}).") from error
