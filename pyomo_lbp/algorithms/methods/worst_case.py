"""Around any method: find out whether an opposed leader's worst case is left out."""

from __future__ import annotations

from contextlib import suppress

from pyomo_lbp.algorithms.diagnostics.unanswered import find_unanswered, is_opposed
from pyomo_lbp.algorithms.methods.run import Method, Workspace
from pyomo_lbp.algorithms.outcome.verdict import Verdict
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.bilevel import BilevelProgram

# The share of a time limit that this may take.
_TIME_SHARE = 0.05


def minding_the_worst_case(written: BilevelProgram, method: Method, workspace: Workspace) -> Verdict:
    """Run the method. The incumbent keeps an unanswered decision only if the leader is opposed."""
    program, incumbent, context = workspace.scaled.program, workspace.incumbent, workspace.context
    minds = False
    with (
        context.counting_apart(),
        context.within(_TIME_SHARE * context.remaining()),
        suppress(NumericalError),
    ):
        minds = bool(program.linking.any()) and is_opposed(written, context)
        if minds:
            incumbent.unanswered = find_unanswered(program, context)
    try:
        return method(workspace)
    finally:
        if not minds:
            incumbent.unanswered = None
