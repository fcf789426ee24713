"""The global methods for one kind of program."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from pyomo_lbp.algorithms.methods.entry import Contender, Errand
from pyomo_lbp.algorithms.methods.solver import Candidate, Solver
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram


class Portfolio(NamedTuple):
    """The `methods` for the programs that it `suits`, the most special first. One of them takes any.

    The `opening` looks at the whole program, and the methods come after that is cut into independent parts.
    The `errands` look for points between their steps.
    """

    name: str
    suits: Callable[[BilevelProgram], bool]
    offer_start: Callable[[Solver, Floats], object]
    opening: tuple[Candidate, ...]
    methods: tuple[Contender, ...]
    errands: tuple[Errand, ...] = ()
