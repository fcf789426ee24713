"""Every option, declared once with its check."""

from __future__ import annotations

import difflib
import math
import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from pyomo_lbp.algorithms.kinds.table import METHODS
from pyomo_lbp.engines.milp_run import MILP_SOLVERS
from pyomo_lbp.errors import OptionError

# Keywords that Pyomo's own tools pass to every solver, and that change nothing here.
_IGNORED = ("keepfiles", "symbolic_solver_labels", "file_determinism", "suffixes")


@dataclass(frozen=True)
class _Option:
    default: Any
    accepts: Callable[[Any], bool]
    expected: str


def _is_flag(value: Any) -> bool:
    return isinstance(value, Integral) and value in (0, 1)


def _at_least(least: float, kind: type) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, kind) and not isinstance(value, bool) and value >= least  # type: ignore[operator]


_OPTIONS = {
    "backend": _Option(
        None, lambda value: isinstance(value, str) or hasattr(value, "solve"), "a solver name or object"
    ),
    "milp_solver": _Option(
        "highs",
        lambda value: isinstance(value, str) and value in MILP_SOLVERS,
        f"one of {', '.join(map(repr, MILP_SOLVERS))}",
    ),
    "timelimit": _Option(math.inf, _at_least(0, Real), "a number of seconds"),
    "threads": _Option(None, _at_least(1, Integral), "a whole number from 1"),
    "tee": _Option(False, _is_flag, "True or False"),
    "logfile": _Option(None, lambda value: isinstance(value, (str, os.PathLike)), "the name of a file"),
    "callback": _Option(None, callable, "a function that takes a line of the log"),
    "load_solutions": _Option(True, _is_flag, "True or False"),
    "report_timing": _Option(False, _is_flag, "True or False"),
    "start": _Option(
        "auto",
        lambda value: isinstance(value, str) and value in ("auto", "relaxation", "current"),
        "'auto', 'relaxation' or 'current'",
    ),
    "starts": _Option(1, _at_least(1, Integral), "a whole number from 1"),
    "seed": _Option(0, _at_least(0, Integral), "a whole number from 0"),
    "executor": _Option(
        None,
        lambda value: isinstance(value, Executor) or hasattr(value, "get_executor"),
        "a concurrent.futures.Executor or a Dask Client",
    ),
    "workers": _Option(1, _at_least(1, Integral), "a whole number from 1"),
    "heuristics": _Option(
        (),
        lambda value: isinstance(value, (list, tuple)) and all(map(callable, value)),
        "a list of functions, each of which takes the state of the solve",
    ),
    "method": _Option(
        "auto",
        lambda value: isinstance(value, str) and value in METHODS,
        f"one of {', '.join(map(repr, METHODS))}",
    ),
    "solutions": _Option(None, _at_least(1, Integral), "a whole number from 1"),
    "gap": _Option(0.0, _at_least(0, Real), "a fraction such as 0.01"),
    "node_limit": _Option(math.inf, _at_least(0, Integral), "a whole number"),
    "big_m": _Option(None, lambda _: True, "checked against the model"),
}
COMMON = ("backend", "timelimit", "threads", "tee", "logfile", "callback", "load_solutions", "report_timing")


def resolve(solver: str, names: tuple[str, ...], *layers: Mapping[str, Any]) -> dict[str, Any]:
    """Each named option: from the last layer that gives a value other than None, else the default."""
    values = {name: _OPTIONS[name].default for name in names}
    for layer in layers:
        for name, value in layer.items():
            if name in _IGNORED:
                continue
            if name not in values:
                close = difflib.get_close_matches(str(name), names, n=1)
                hint = f" Did you mean '{close[0]}'?" if close else ""
                raise OptionError(f"{solver} has no option '{name}'.{hint} It takes: {', '.join(names)}.")
            if value is None:
                continue
            if not _OPTIONS[name].accepts(value):
                raise OptionError(
                    f"Option '{name}' of {solver} is {value!r}. Give {_OPTIONS[name].expected}."
                )
            values[name] = value
    return values
