"""Hold every claim of the solvers against exact arithmetic, on problems with large and small numbers."""

from __future__ import annotations

import argparse
import logging
import math
import sys
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import pyomo.environ as pyo

from benchmarks.cases import Case, build, point
from benchmarks.large_numbers import FAMILIES, large_number_case
from benchmarks.rational import RationalOracle
from pyomo_lbp import check_point

RIGHT, LOST, FALSE, HANG = "right", "lost proof", "false claim", "hang"
# These problems take milliseconds, so a solve that reaches this limit would not have ended.
_HANG_SECONDS = 10
_RUNS: dict[str, tuple[str, dict[str, Any]]] = {
    "lbp_global": ("lbp_global", {}),
    "lbp_local": ("lbp_local", {}),
    "lbp_local from the relaxation": ("lbp_local", {"start": "relaxation"}),
    "lbp_bigm": ("lbp_bigm", {}),
}
_PROOFS = ("optimal", "locallyOptimal", "infeasible", "unbounded")


def judge(oracle: RationalOracle, solver: str, **options: Any) -> str:
    """Solve the oracle's problem, and say what the result is worth. `check_point` must accept an optimum."""
    model = build(oracle.case)
    results = pyo.SolverFactory(solver).solve(model, timelimit=_HANG_SECONDS, **options)
    claim = results.solver.termination_condition.value
    if claim == "maxTimeLimit":
        return HANG
    if not _is_true(oracle, claim, results.bilevel, point(model)):
        return FALSE
    if claim == "optimal" and solver == "lbp_global":
        report = check_point(model)
        findings = (report.feasible, report.follower_optimal, report.local_optimum)
        return FALSE if False in findings else LOST if None in findings else RIGHT
    # Under a guessed M, these are all that lbp_bigm can say.
    expected = _PROOFS + (("feasible", "noSolution") if solver == "lbp_bigm" else ())
    return RIGHT if claim in expected else LOST


def _is_true(oracle: RationalOracle, claim: str, report: Any, values: dict[str, float]) -> bool:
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
    if not oracle.is_near_feasible(values):
        return False
    if claim == "optimal":
        return at_most(value, oracle.optimum) and at_most(oracle.optimum, value)
    return claim != "locallyOptimal" or at_most(value, oracle.best_nearby(values))


def judge_all(case: Case) -> dict[str, str]:
    """What each solver makes of a case."""
    oracle = RationalOracle(case)
    return {name: judge(oracle, solver, **options) for name, (solver, options) in _RUNS.items()}


def _judge_seed(key: tuple[str, int]) -> dict[str, str]:
    logging.disable(logging.WARNING)  # some of these followers are indifferent, and meant to be
    return judge_all(large_number_case(*key))


def main(arguments: Sequence[str] | None = None) -> int:
    """Print a table by family. The exit code is 1 after a false claim or a hang."""
    parser = argparse.ArgumentParser("python -m benchmarks.claims", description=__doc__)
    parser.add_argument("--models", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0, help="the first seed of each family")
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--workers", type=int, help="default: one for each core")
    args = parser.parse_args(arguments)
    families = args.families
    keys = [(families[k % len(families)], args.seed + k // len(families)) for k in range(args.models)]

    tally: dict[str, Counter[str]] = {family: Counter() for family in (*families, "all")}
    with ProcessPoolExecutor(args.workers) as pool:
        for (family, seed), verdicts in zip(keys, pool.map(_judge_seed, keys, chunksize=20), strict=True):
            for row in (family, "all"):
                tally[row].update(["models", *["solves"] * len(verdicts), *set(verdicts.values())])
            if faults := {name: verdict for name, verdict in verdicts.items() if verdict != RIGHT}:
                print(family, seed, faults, file=sys.stderr, flush=True)
    print("| Family | Models | Solves | With a false claim | With a hang | With a lost proof |")
    print("|---|--:|--:|--:|--:|--:|")
    for family, counts in tally.items():
        print(f"| {family} |", *(f"{counts[key]} |" for key in ("models", "solves", FALSE, HANG, LOST)))
    return int(tally["all"][FALSE] + tally["all"][HANG] > 0)


if __name__ == "__main__":
    sys.exit(main())
