"""Which adapter the option `backend` stands for."""

from __future__ import annotations

import importlib.util
from typing import Any

from pyomo_lbp.engines.gurobi import GurobiBackend
from pyomo_lbp.engines.highs import HighsBackend
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.engines.pyomo_solver import PyomoBackend


def make_backend(choice: Any) -> Backend:
    """The backend for a solver's name or object. Raises OptionError if it is not available."""
    if choice is None or (isinstance(choice, str) and choice in ("highs", "highspy")):
        return HighsBackend()
    names = [choice] if isinstance(choice, str) else [kind.__name__ for kind in type(choice).__mro__]
    is_gurobi = any("gurobi" in name.lower() for name in names)
    return (GurobiBackend if is_gurobi and importlib.util.find_spec("gurobipy") else PyomoBackend)(choice)
