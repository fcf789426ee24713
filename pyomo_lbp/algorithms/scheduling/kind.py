"""The global methods for one kind of program."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

from pyomo_lbp.algorithms.follower.oracle import OracleKind
from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.algorithms.scheduling.solver import Candidate, Method, Solver
from pyomo_lbp.algorithms.scheduling.task import Contender, Errand, Unsuitable
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.program.bilevel import BilevelProgram


class Portfolio(NamedTuple):
    """The `methods` for the programs that it `suits`, the most special first. One of them takes any.

    The `opening` looks at the whole program, and the methods come after that is cut into independent parts.
    The `errands` look for points between their steps. `named` has the methods that a user may ask for.
    Those run wherever they can, whether or not they would pay. `descend` is what `lbp_local` runs, if the
    equilibrium procedure does not apply.
    """

    name: str
    suits: Callable[[BilevelProgram], bool]
    oracle: OracleKind
    offer_start: Callable[[Solver, Floats], object]
    opening: tuple[Candidate, ...]
    methods: tuple[Contender, ...]
    named: Mapping[str, Contender]
    errands: tuple[Errand, ...] = ()
    descend: Callable[[Solver, Portfolio, Method], Verdict] | None = None

    def method_named(self, name: str) -> Contender:
        """The method of that name, or one that says that there is none for this kind of program."""

        def refuse(_: Solver) -> None:
            raise Unsuitable(f"it does not take {self.name}")

        return self.named.get(name, refuse)
