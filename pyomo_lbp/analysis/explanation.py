"""explain: why does a model have no optimum?"""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from pyomo.common.collections import ComponentMap

from pyomo_lbp.analysis.check import context_for
from pyomo_lbp.diagnosis.findings import Cause, Finding
from pyomo_lbp.diagnosis.search import Diagnosis
from pyomo_lbp.diagnosis.wording import Sentences, decided_columns
from pyomo_lbp.engines.context import Context, Stopped
from pyomo_lbp.engines.highs_model import releasing_highs
from pyomo_lbp.modeling.compiled import CompiledModel
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.modeling.record import as_declared
from pyomo_lbp.modeling.trilevel_model import adversarial_of
from pyomo_lbp.program.arrays import Floats
from pyomo_lbp.wording import printable

_SHOWN, _WIDTH = 8, 100
_OPEN = "Nothing more could be proved. Bounds on all variables would help, and so would numbers of like size."
_BOUNDED = "The model has a feasible point and a finite bound."
_OPENINGS = {
    "optimal": "The model has an optimum, since it has a feasible point and a finite bound.",
    "infeasible": "The model is infeasible.",
    "unbounded": "The model is unbounded.",
    "feasible": "The model has a feasible point, and may have an optimum or be unbounded.",
    "unknown": "It is not known whether the model has a feasible point.",
}


@dataclass(frozen=True, repr=False)
class Explanation:
    """The findings of `explain`. It prints as a few sentences.

    Attributes
    ----------
    status : str
        "infeasible" or "unbounded", or "optimal" if the model has an optimum. After a limit it may be
        "feasible", if there is a point but no finite bound yet, or "unknown". It is "feasible" too if the
        infimum has no point, and the cause is then "not_attained".
    cause : str or None
        For an infeasible model it is "leader_rows", "follower_infeasible", "follower_unbounded" or
        "responses". A game may also have "no_equilibrium", a pessimistic follower "endless_ties", and three
        levels "no_scenario" or "no_recourse". For an unbounded model it is "ray", or "dual_ray" if only duals
        run away. It is None where none was found.
    message : str
        The sentences.
    conflict : list
        Rows, and bounds as `(Var, "lb")` or `(Var, "ub")`, that cannot all hold. With the cause "responses"
        they are the leader's limits on the responses, while all other rows and bounds stay in force.
    irreducible : bool
        Whether it is proved that the rest can hold once any one of those is left out.
    misses : list of tuple
        Members of the conflict, each with the amount by which the nearest response misses it.
    decision : ComponentMap or None
        The leader's variables at the start of the `direction`, or at the nearest response.
    direction : ComponentMap or None
        The step of each variable and dual along which the leader, or an unbounded follower, gains without
        end. It lists those that move, and gives zero for any other.
    point : ComponentMap or None
        All variables at that decision, with the response and its duals.
    scenarios : list of ComponentMap
        With the cause "no_recourse", the adversary's variables in each scenario that the conflict needs.
    """

    status: str
    cause: str | None
    message: str
    conflict: list[Any] = field(default_factory=list)
    irreducible: bool = False
    misses: list[tuple[Any, float]] = field(default_factory=list)
    decision: Mapping[Any, float] | None = None
    direction: Mapping[Any, float] | None = None
    point: Mapping[Any, float] | None = None
    scenarios: list[Mapping[Any, float]] = field(default_factory=list)

    def __repr__(self) -> str:
        return textwrap.fill(printable(self.message), _WIDTH, break_long_words=False, break_on_hyphens=False)


class _Direction(ComponentMap):
    """A variable that is not listed does not move."""

    def __getitem__(self, var: Any) -> float:
        return super().__getitem__(var) if var in self else 0.0


@releasing_highs()
def explain(model: Any, *, timelimit: float | None = 60.0) -> Explanation:
    """Say why `model` is infeasible or unbounded, or that it has an optimum. The model is not changed.

    A model that an `lbp.*` transformation has changed is taken as the bilevel model that it came from.

    Parameters
    ----------
    model : Block
        Any model that `lbp_global` takes.
    timelimit : float or None, default 60
        The seconds allowed. The limit or Ctrl-C leaves what was proved until then, such as a conflict that
        is larger than it need be.

    Returns
    -------
    Explanation
        The cause, with the rows that conflict or the direction that has no end.

    Raises
    ------
    BilevelError
        If the model is not supported.
    """
    context = context_for(timelimit)
    with context.catching_ctrl_c():
        with as_declared(model):
            compiled = compile_model(model, takes_adversary=True)
        linear = LinearModel(compiled, context, is_global=True)
        diagnosis = Diagnosis(linear)
        with suppress(Stopped):
            diagnosis.refuse_unsupported()
        diagnosis.run()
        context.finishing()
        return _explanation(diagnosis, compiled, context)


def _explanation(diagnosis: Diagnosis, compiled: CompiledModel, context: Context) -> Explanation:
    finding, members, variables = diagnosis.finding, diagnosis.members, compiled.variables
    sentences = Sentences(finding, members, compiled, _SHOWN)
    opening = _BOUNDED if finding.cause is Cause.NOT_ATTAINED else _OPENINGS[finding.status]
    text = [opening, *sentences.cause, *sentences.evidence, *_extent(finding)]
    text += [*sentences.remedy, *_what_is_open(finding, context), *compiled.warnings]

    def values(z: Floats, columns: Any) -> ComponentMap:
        return ComponentMap((variables[column], float(z[column]) + 0.0) for column in columns)

    z, direction = finding.point if finding.cause or finding.misses else None, finding.direction
    hostile = adversarial_of(compiled)[: len(variables)].nonzero()[0]
    return Explanation(
        finding.status,
        finding.cause and finding.cause.value,
        " ".join(text),
        [members[member] for member in finding.conflict],
        finding.is_irreducible,
        [(members[member], miss) for member, miss in finding.misses.items()],
        None if z is None else values(z, decided_columns(compiled)),
        None if direction is None else _Direction(values(direction, direction.nonzero()[0])),
        None if z is None else ComponentMap(compiled.users_values(z + 0.0)),
        [values(scenario, hostile) for scenario in finding.scenarios],
    )


def _extent(finding: Finding) -> list[str]:
    if finding.conflict and not finding.is_irreducible:
        return ["This conflict is not proved irreducible, so fewer of its members may do."]
    if len(finding.conflict) > 1:
        return ["This conflict is irreducible: without any one member, the rest can hold."]
    return ["This conflict is irreducible."] if finding.conflict else []


def _what_is_open(finding: Finding, context: Context) -> list[str]:
    could_shrink = bool(finding.conflict) and not finding.is_irreducible
    if finding.status == "optimal" or (finding.cause and not could_shrink):
        return []
    if context.interrupted:
        return ["It was interrupted."]
    if context.is_up:
        return ["It stopped at the time limit, so give it more time."]
    return [] if finding.cause else [_OPEN]
