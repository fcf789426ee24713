"""The structure that the methods find in a program, in words."""

from __future__ import annotations

from contextlib import suppress

from pyomo_lbp.algorithms.follower.attacks import Attacks
from pyomo_lbp.algorithms.kinds.table import kind_of
from pyomo_lbp.engines.context import Context
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.program.bilevel import BilevelProgram
from pyomo_lbp.program.parts import independent_parts
from pyomo_lbp.wording import counted


def describe_structure(program: BilevelProgram, context: Context) -> str:
    """A list of phrases. The LPs that it takes are not counted, so asking changes no result."""
    found = [kind_of(program).name]
    if (parts := len(independent_parts(program))) > 1:
        found.append(f"{parts} independent parts")
    with context.counting_apart(), suppress(NumericalError):
        if attacks := kind_of(program).attacks(program, context):
            found += _of_attacks(attacks)
    return ", ".join(found)


def _of_attacks(attacks: Attacks) -> list[str]:
    decisions = counted(len(attacks.most), f"{'integer' if attacks.is_whole else 'continuous'} decision")
    found = [decisions + " that only restrict the follower" * (attacks.only_shrink and len(attacks.most) > 1)]
    if attacks.has_budget:
        found.append(f"a budget for up to {attacks.depth} steps")
    if attacks.opposition and attacks.opposition.harm.any():
        found.append("opposed objectives" if attacks.opposition.is_exact else "nearly opposed objectives")
    return found
