"""Names for pairs, and the `big_m=` argument as an array over them."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core import Constraint, Var

from pyomo_lbp.errors import OptionError
from pyomo_lbp.modeling.restated import source_of
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.pairs import all_pairs

LOWER, UPPER, EQUAL = "lb", "ub", "eq"
_KINDS = ("primal", "dual")

# A constraint or variable, and which of its sides.
Side = tuple[Any, str]


def side_name(side: Side) -> str:
    """The name of a pair or equality: that of its row or variable, and the side."""
    return f"{side[0].name}:{side[1]}"


def pair_sides(program: BilevelProgram, component: Callable[[int], Any]) -> list[Side]:
    """The side of each of the program's pairs, with the `component` of its column or row."""
    pairs = all_pairs(program)
    return [
        (component(number), LOWER if sign > 0 else UPPER)
        for number, sign in zip(pairs.constraint.tolist(), pairs.sign.tolist(), strict=True)
    ]


def given_constants(big_m: Any, sides: Sequence[Side], model: Any, extra: int = 0) -> Floats:
    """A row of primal and a row of dual constants for the `sides`, NaN where `big_m` gives none.

    In a mapping, a member overrides its indexed component, and that overrides the keys "primal", "dual"
    and None. Only those keys apply to the `extra` pairs that follow the sides.
    """
    entries = list(big_m.items()) if isinstance(big_m, Mapping) else [(None, big_m)]
    default, by_component = np.full(2, math.nan), {}
    for key, value in sorted(entries, key=lambda entry: entry[0] is not None):
        if key is None:
            default = _both(value)
        elif isinstance(key, str) and key in _KINDS:
            default[_KINDS.index(key)] = _one(value)
        else:
            component = model.find_component(key) if isinstance(key, str) else key
            if getattr(component, "ctype", None) not in (Constraint, Var):
                raise OptionError(
                    f"big_m has the key '{key}'. Use a follower's row or variable, 'primal' or 'dual'."
                )
            by_component[id(component)] = (component, _both(value))
    constants, unused = np.tile(default[:, None], len(sides) + extra), dict(by_component)
    for position, (source, _) in enumerate(sides if by_component else ()):
        for key in (id(source_of(source).parent_component()), id(source_of(source))):
            if key in by_component:
                unused.pop(key, None)
                values = by_component[key][1]
                constants[:, position] = np.where(np.isnan(values), constants[:, position], values)
    for component, _ in unused.values():
        raise OptionError(
            f"big_m names '{component.name}', which is no follower inequality or bound. Remove it."
        )
    return constants


def _both(value: Any) -> Floats:
    parts = value if isinstance(value, (tuple, list)) and len(value) == 2 else (value, value)
    return np.array([_one(part) for part in parts])


def _one(value: Any) -> float:
    if value is None:
        return math.nan
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise OptionError(
            f"big_m holds {value!r}. Give a positive finite number, or a (primal, dual) pair of them."
        )
    return float(value)
