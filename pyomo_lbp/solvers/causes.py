"""What a message adds where that is cheap: why there is no optimum, and what tied duals would cost."""

from __future__ import annotations

import math
import time
from contextlib import suppress

from pyomo_lbp.algorithms.diagnostics.tied_duals import TiedDuals
from pyomo_lbp.algorithms.outcome.verdict import Status, no_feasible_face
from pyomo_lbp.algorithms.running.run import Outcome
from pyomo_lbp.algorithms.verification.point import TOLERANCE
from pyomo_lbp.diagnosis.findings import Cause
from pyomo_lbp.diagnosis.search import Diagnosis
from pyomo_lbp.diagnosis.wording import Sentences
from pyomo_lbp.engines.context import Stopped
from pyomo_lbp.errors import NumericalError
from pyomo_lbp.modeling.linear_model import LinearModel
from pyomo_lbp.wording import first_few

# The search for a cause gets so many LPs and seconds, and as many again as the solve took.
_LPS, _SECONDS = 150, 1.0
# Ties are looked at in problems up to this size, and in up to so many of the leader's rows.
_LARGEST, _MOST_ROWS = 500_000, 20
# A tie is mentioned if it costs this share of the objective.
_LEAST_LOSS = 1e-5
_SHOWN = 4


def cause_of(linear: LinearModel, outcome: Outcome) -> list[str]:
    """Sentences for an infeasible or unbounded model."""
    context, status = linear.context, outcome.verdict.status
    if status not in (Status.INFEASIBLE, Status.UNBOUNDED):
        return []
    diagnosis, lps = Diagnosis(linear, status.value), _LPS + context.lps
    seconds = _SECONDS + time.monotonic() - context.started
    with suppress(Stopped), context.counting_apart(), context.allowing(lps), context.within(seconds):
        diagnosis.run()
    finding = diagnosis.finding
    sentences = Sentences(finding, diagnosis.members, linear.compiled, _SHOWN)
    if finding.cause is None:
        wanted = "the rows that conflict" if status is Status.INFEASIBLE else "a decision and a direction"
        return [*sentences.evidence, f"To find {wanted}, call pyomo_lbp.explain(model)."]
    # The verdicts have these already.
    is_said = finding.cause in (Cause.FOLLOWER_UNBOUNDED, Cause.NO_RECOURSE)
    is_said |= outcome.verdict.message == no_feasible_face(has_integers=False).message
    remedy = sentences.remedy if finding.cause is Cause.DUAL_RAY else []
    return [
        *(() if is_said else sentences.cause),
        *sentences.evidence,
        *remedy,
        "pyomo_lbp.explain(model) says more.",
    ]


def cost_of_ties(linear: LinearModel, outcome: Outcome) -> list[str]:
    """A sentence if a proved optimum is worth less under other duals that are optimal too."""
    problem, context = linear.compiled.problem, linear.context
    is_proved = outcome.verdict.status in (Status.OPTIMAL, Status.LOCAL)
    if not (is_proved and problem.duals and problem.size <= _LARGEST):
        return []
    effects = []
    with suppress(Stopped, NumericalError), context.counting_apart():
        effects = _effects_of_ties(linear, outcome) if linear.is_linear_on_ties else []
    opening = "This optimum rests on a tie. At the same decision, other optimal duals or responses can"
    return [f"{opening} {', and can '.join(effects)}."] if effects else []


def _effects_of_ties(linear: LinearModel, outcome: Outcome) -> list[str]:
    assert outcome.point is not None and outcome.verification is not None
    compiled, problem, effects = linear.compiled, linear.compiled.problem, []
    ties = TiedDuals(problem, outcome.point, outcome.verification.duals, TOLERANCE, linear.context)
    worst, best = ties.worst_cost(), problem.cost_at(outcome.point)
    size = abs(compiled.leader_value(best))
    if worst == math.inf:
        effects.append("make the objective as bad as any number")
    elif worst is not None and worst - best > _LEAST_LOSS * (1 + size):
        share = f", which is {(worst - best) / size:.1%} worse" if size else ""
        effects.append(f"give {compiled.leader_value(worst) + 0.0:.7g}{share}")
    if len(ties.at_risk) <= _MOST_ROWS and (broken := [number for number, _ in ties.misses()]):
        effects.append("break " + first_few(broken, lambda number: f"'{compiled.component(number).name}'"))
    return effects
