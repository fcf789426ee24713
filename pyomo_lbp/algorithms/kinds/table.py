"""The kinds of program."""

from __future__ import annotations

from pyomo_lbp.algorithms.equilibrium.polyhedra import Polyhedra
from pyomo_lbp.algorithms.kinds.integer.kind import INTEGER
from pyomo_lbp.algorithms.kinds.integer_priced.kind import INTEGER_PRICED
from pyomo_lbp.algorithms.kinds.jumps.kind import JUMPS
from pyomo_lbp.algorithms.kinds.linear.kind import LINEAR
from pyomo_lbp.algorithms.kinds.priced.kind import PRICED
from pyomo_lbp.algorithms.kinds.quadratic.kind import QUADRATIC
from pyomo_lbp.algorithms.scheduling.solver import Kind
from pyomo_lbp.engines.context import Context
from pyomo_lbp.engines.interface import Backend
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.pairs import Pairs

KINDS = (LINEAR, PRICED, QUADRATIC, INTEGER, JUMPS, INTEGER_PRICED)
METHODS = ("auto", *LINEAR.named, "parts")


def kind_of(program: BilevelProgram) -> Kind:
    """The one kind that lists this program's class, and its sort of follower."""
    has_integers = len(program.follower_integers) > 0
    for kind in KINDS:
        has_followers = kind.has_integer_followers in (has_integers, None)
        if type(program) in kind.programs and has_followers and kind.has_jumps == program.has_jumps:
            return kind
    raise TypeError(
        f"No kind takes a {type(program).__name__} whose followers have{' no' * (not has_integers)} integers."
    )


def polyhedra_of(
    program: BilevelProgram, backend: Backend, context: Context, pairs: Pairs | None = None
) -> Polyhedra:
    """Z and S with the steps of the program's kind, over the given pairs or else those that it needs."""
    return kind_of(program).polyhedra(program, backend, context, pairs)
