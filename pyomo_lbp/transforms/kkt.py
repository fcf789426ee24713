"""lbp.kkt."""

from __future__ import annotations

from typing import Any

from pyomo.core import Constraint, TransformationFactory
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.guard import Guard, add_guard, called_from
from pyomo_lbp.transforms.base import BilevelTransformation
from pyomo_lbp.transforms.conditions import Conditions
from pyomo_lbp.transforms.reformulation import ReformulationBlock

# These solve disjunctions themselves.
_DISJUNCTIVE_SOLVERS = ("pyomo.contrib.gdpopt",)
# Only these read the marks that mpec.nl leaves on its rows.
_NL_WRITERS = ("pyomo.repn.plugins.nl_writer", "pyomo.repn.plugins.ampl")


@TransformationFactory.register("lbp.kkt", doc="The MPEC (P) of a bilevel model.")
class KKT(BilevelTransformation):
    """The transformation `lbp.kkt`, which states the followers' KKT conditions with `Complementarity`.

    That is the paper's (P): z is in Z, s is in S, and each slack complements its multiplier.

    Other Parameters
    ----------------
    assume_convex : bool, default False
        You vouch that each follower is convex in its own variables, and that its rows meet a constraint
        qualification. It may then have any smooth terms, and the leader's stay as they are written.
    """

    TAKES_PRODUCTS = IS_DISCRETE = True
    OPTIONS = ("assume_convex",)

    def _build(self, block: ReformulationBlock, compiled: CompiledModel, **options: Any) -> list[Any]:
        conditions = Conditions(compiled, block)
        conditions.add_system(block, slack_variables=False)
        if conditions.pairs:
            block.complementarity = Complementarity(block.pairs, rule=_complementary)
            add_guard(
                block, "apply_an_mpec_transformation_then_gdp_for_its_disjunctions", _ComplementarityGuard
            )
        return conditions.replaced


def _complementary(block: ReformulationBlock, pair: str) -> Any:
    # The slack goes first: Pyomo's transformations fail on a second side that holds no variable.
    return complements(block.w[pair] >= 0, block.s[pair] >= 0)


class _ComplementarityGuard(Guard):
    """A guard that is active only while a solver could still overlook a complementarity condition.

    Several solvers skip Complementarity and Disjunction components without a word, and then report the
    optimum of the relaxation.
    """

    @property
    def active(self) -> bool:
        block = self.parent_block()
        conditions = None if block is None else block.component("complementarity")
        if conditions is None or not super().active:
            return super().active
        active = [condition for condition in conditions.values() if condition.active]
        if any(one.ctype is Complementarity or _has_mark(one, "_complementarity_type") for one in active):
            return True
        if any(_has_mark(one, "_complementarity") for one in active) and not called_from(_NL_WRITERS):
            return True
        return any(map(_has_disjunction, active)) and not called_from(_DISJUNCTIVE_SOLVERS)


def _has_mark(condition: Any, mark: str) -> bool:
    """Whether a row has the attribute by which mpec.standard_form, or mpec.nl, says what it complements."""
    return any(hasattr(row, mark) for row in condition.component_objects(Constraint, descend_into=False))


def _has_disjunction(condition: Any) -> bool:
    return any(True for _ in condition.component_data_objects(Disjunction, active=True))
