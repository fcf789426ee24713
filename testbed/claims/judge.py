"""What the solvers claim of one tiny problem, against exact arithmetic."""

from __future__ import annotations

import math
import random
import traceback
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any

import pyomo.environ as pyo

from pyomo_lbp import BilevelError, check_point
from pyomo_lbp.algorithms.kinds.table import METHODS
from pyomo_lbp.engines.context import Context
from pyomo_lbp.errors import HeuristicError, ModelError, OptionError
from pyomo_lbp.modeling.compiler import compile_model
from pyomo_lbp.modeling.linear_model import LinearModel
from testbed.cases import Case, build, followers_of, has_squares, point
from testbed.claims import three_levels
from testbed.claims.controls import (
    IGNORED,
    is_feasible_decision,
    is_near_infimum,
    is_ranking_true,
    random_decision,
    random_values,
)
from testbed.claims.explanations import judge_explanation
from testbed.claims.forcing import GENERAL, as_if_large, leading
from testbed.claims.spellings import values_with_params, with_choice, with_params
from testbed.claims.verdicts import FALSE, HANG, HANG_SECONDS, LOST, REFUSED, RIGHT, is_chosen
from testbed.exact.oracle import RationalOracle
from testbed.exact.slices import NotLinear
from testbed.families.crossing import is_rewritten, seeded_case, ties_of
from testbed.rewrites.editor import Editor
from testbed.rewrites.general import random_chain
from testbed.trilevel import families as trilevel_families

# A method that is made to lead runs alone for these ticks, which nearly always see it to its end.
_HEAD_START = 500_000
# In place of one method: all that a tiny model would not reach.
_ALL = "all"
_RUNS: dict[str, tuple[str, dict[str, Any]]] = {
    "lbp_global": ("lbp_global", {}),
    "lbp_local": ("lbp_local", {}),
    "lbp_local from the relaxation": ("lbp_local", {"start": "relaxation"}),
    "lbp_bigm": ("lbp_bigm", {}),
    # Models this small would otherwise never reach these methods.
    **{f"lbp_global by {name}": ("lbp_global", {"leads": name}) for name in GENERAL},
    **{f"{solver} as if large": (solver, {"leads": _ALL}) for solver in ("lbp_global", "lbp_local")},
    "lbp_global with a forced method": ("lbp_global", {"method": "any"}),
    "lbp_global from a start": ("lbp_global", {"start": "current"}),
    "lbp_global with a user's heuristic": ("lbp_global", {"heuristics": "random"}),
    "lbp_local with a user's heuristic": ("lbp_local", {"heuristics": "random"}),
    "lbp_global with runners-up": ("lbp_global", {"solutions": 3}),
    "lbp_global with Params for its decisions": ("lbp_global", {"has_params": True}),
}
# These kinds have families of their own in place of the changes.
THREE_LEVELS = "three_levels"
OWN_FAMILIES = {
    THREE_LEVELS: trilevel_families.FAMILIES,
    "integer_recourse": trilevel_families.INTEGER_RECOURSE,
}
_NOT_ATTAINED = "is not attained"
_PROOFS = ("optimal", "locallyOptimal", "infeasible", "unbounded")


def judge(
    oracle: RationalOracle,
    solver: str,
    rewritten: Editor | None = None,
    leads: str = "",
    has_params: bool = False,
    **options: Any,
) -> str:
    """Solve the oracle's problem, and say what the result is worth. `check_point` must accept an optimum."""
    model = (with_params if has_params else build)(rewritten.case if rewritten else oracle.case, oracle.ties)
    rng = random.Random(repr(oracle.case))
    decision = random_decision(oracle, rng) if "start" in options and solver == "lbp_global" else {}
    for name, value in decision.items():
        model.v[name].set_value(value, skip_validation=True)
    try:
        with as_if_large() if leads == _ALL else leading(leads, _HEAD_START) if leads else nullcontext():
            results = _solve(model, solver, options, rng)
    except HeuristicError:
        raise
    except BilevelError:
        return REFUSED
    claim = results.solver.termination_condition.value
    values = values_with_params(model, point(model)) if has_params else point(model)
    if rewritten and results.bilevel.leader_objective is not None:
        values = rewritten.first_values(values)
    if not _is_true(oracle, claim, results, values):
        return FALSE
    if "solutions" in options and not is_ranking_true(oracle, model, results.bilevel, options["solutions"]):
        return FALSE
    if IGNORED in results.solver.message and is_feasible_decision(oracle, decision):
        return FALSE
    if claim == "maxTimeLimit":
        return HANG
    if claim == "optimal" and solver == "lbp_global" and not (leads or has_params or options):
        report = check_point(model)
        is_local = report.local_optimum if _has_local_optima(oracle) else True
        findings = (report.feasible, report.follower_optimal, is_local)
        # Where the products are not linear as written, check_point leaves the kind of optimum undecided.
        is_due = is_local is not None or (
            not rewritten and LinearModel(compile_model(model), Context()).is_linearisable
        )
        return FALSE if False in findings else LOST if None in findings[: 2 + is_due] else RIGHT
    # Under a guessed M, these are all that lbp_bigm can say.
    expected = _PROOFS + (("feasible", "noSolution") if solver == "lbp_bigm" else ())
    expected += ("feasible",) * (solver == "lbp_local" and oracle.has_jumps)  # it proves no local optimum
    return RIGHT if claim in expected else LOST


def judge_choice(model: Any, cases: list[Case], ties: str) -> str:
    """For a leader with a Disjunction or an SOS set. The best of the cases that it allows is the truth."""
    oracles = [RationalOracle(case, ties) for case in cases]
    results = pyo.SolverFactory("lbp_global").solve(model, timelimit=HANG_SECONDS)
    report = results.bilevel
    best = min(one.sign * one.optimum for one in oracles)
    tied = [one for one in oracles if math.isclose(one.sign * one.optimum, best, rel_tol=1e-6, abs_tol=1e-6)]
    if report.status not in _PROOFS:
        return HANG if report.status == "maxTimeLimit" else LOST
    return RIGHT if any(_is_true(one, report.status, results, point(model)) for one in tied) else FALSE


def _solve(model: Any, solver: str, options: dict[str, Any], rng: random.Random) -> Any:
    """The method "any" is a special one that suits, taken at random, or else the general one."""
    solve = partial(pyo.SolverFactory(solver).solve, model, timelimit=HANG_SECONDS)
    if options.get("heuristics") == "random":
        options = options | {"heuristics": [partial(random_values, model, rng)]}
    if options.get("method") != "any":
        return solve(**options)
    special = [name for name in METHODS if name not in ("auto", "branch")]
    for name in rng.sample(special, len(special)):
        with suppress(OptionError):
            return solve(method=name)
    return solve(method="branch")


def _is_true(oracle: RationalOracle, claim: str, results: Any, values: dict[str, float]) -> bool:
    report = results.bilevel

    def at_most(first: float, second: float) -> bool:
        """In the leader's eyes, to a relative 1e-6."""
        first, second = oracle.sign * first, oracle.sign * second
        return first <= second or (
            math.isfinite(first - second) and first - second <= 1e-6 * max(1, abs(first))
        )

    if claim in ("infeasible", "unbounded"):
        return claim == oracle.status
    if not at_most(report.bound, oracle.optimum):
        return False
    value = report.leader_objective
    if value is None:
        return claim not in ("optimal", "locallyOptimal", "feasible")
    if not oracle.is_near_feasible(values, is_best=claim in ("optimal", "locallyOptimal")):
        return False
    if _NOT_ATTAINED in results.solver.message:
        return not oracle.is_attained and (claim != "optimal" or is_near_infimum(value, oracle.optimum))
    if claim == "optimal":
        return at_most(value, oracle.optimum) and at_most(oracle.optimum, value)
    return claim != "locallyOptimal" or at_most(value, oracle.best_nearby(values))


def _has_local_optima(oracle: RationalOracle) -> bool:
    """Whether the problem is one for all solvers, and one whose local optima `check_point` decides."""
    return oracle.ties == "optimistic" and not oracle.has_integer_follower


def _has_integer_decision(case: Case) -> bool:
    levels = (case["leader"], *followers_of(case))
    used = {name for level in levels for row in level["rows"] for name, value in row["coef"].items() if value}
    return any(
        case["vars"].get(name, {}).get("integer") and case["vars"][name]["level"] == "leader" for name in used
    )


def _has_squares_or_game(case: Case) -> bool:
    return len(followers_of(case)) > 1 or has_squares(case)


def judge_all(
    case: Case, ties: str = "optimistic", rewritten: Editor | None = None, words: Sequence[str] = ()
) -> dict[str, str]:
    """What each solver that takes its kind makes of a case."""
    try:
        oracle = RationalOracle(case, ties)
    except NotLinear:
        return {"the oracle": REFUSED}
    solvers = [
        "lbp_global",
        *["lbp_local"] * (ties == "optimistic"),
        *["lbp_bigm"] * _has_local_optima(oracle),
    ]
    runs = {name: run for name, run in _RUNS.items() if run[0] in solvers and is_chosen(name, words)}
    judges: dict[str, Callable[[], str]] = {}
    for name, (solver, options) in runs.items():
        # lbp_bigm has no presolve, and a rewrite changes the variables that a start or a ranking is about.
        if rewritten and (solver == "lbp_bigm" or options == {"start": "current"} or "solutions" in options):
            continue
        if options.get("leads") in ("ranges", "vertices", "hulls") and _has_squares_or_game(case):
            continue  # those methods take neither
        is_special = options.get("leads") == "decisions" or "method" in options
        if is_special and _has_squares_or_game(case) and not _has_integer_decision(case):
            continue  # only the method of the first run is left
        if "solutions" in options and not _has_integer_decision(case):
            continue
        judges[name] = partial(judge, oracle, solver, rewritten, **options)
    if is_chosen("explain", words) and not rewritten:
        judges["explain"] = partial(judge_explanation, oracle)
    is_wanted = is_chosen(name := "lbp_global with a disjunction", words) and not rewritten
    if is_wanted and (choice := with_choice(case, ties, random.Random(repr(case)))):
        judges[name] = partial(judge_choice, *choice, ties)
    verdicts = {}
    for name, one in judges.items():
        try:
            verdicts[name] = one()
        except ModelError:
            verdicts[name] = REFUSED
        except Exception:  # one crash must not cost a long run its table
            traceback.print_exc(limit=-2)
            verdicts[name] = HANG
    return verdicts


def judge_seed(kind: str, change: str, seed: int, words: Sequence[str] = ()) -> dict[str, str]:
    """What the solvers make of one member of a family."""
    if kind in OWN_FAMILIES:
        try:
            return three_levels.judge_all(trilevel_families.seeded_case(change, seed), words)
        except Exception:
            traceback.print_exc(limit=-2)
            return {"lbp_global": HANG}
    case, ties = seeded_case(kind, change, seed), ties_of(kind)
    rng = random.Random(f"{kind} {change} {seed}")
    return judge_all(case, ties, random_chain(case, ties, rng) if is_rewritten(kind, change) else None, words)
