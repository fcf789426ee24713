"""Solve each model as it is and after each rewrite, and compare the values and the times."""

from __future__ import annotations

import argparse
import logging
import math
import random
import statistics
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pyomo.environ as pyo

from pyomo_lbp import BilevelError, read_mibs
from testbed.cases import Case, build, case_of
from testbed.rewrites.attacks import ATTACK_REWRITES
from testbed.rewrites.editor import Editor
from testbed.rewrites.general import REWRITES, random_chain

_ALL = REWRITES | ATTACK_REWRITES
# A model is rewritten if it is proved this soon. A rewrite is on time within this factor, plus these seconds.
_QUICK_SECONDS, _FACTOR, _SPARE_SECONDS = 5.0, 2.0, 0.2


class _Run(NamedTuple):
    status: str
    value: float
    lps: int
    seconds: float

    def __str__(self) -> str:
        return f"{self.status:<15}{self.value:>14.8g}{self.lps:>7} LPs{self.seconds:>7.2f} s"


def _solve(case: Case, solver: str, timelimit: float) -> _Run:
    model, started = build(case), time.perf_counter()
    try:
        results = pyo.SolverFactory(solver).solve(model, timelimit=timelimit)
    except BilevelError:
        return _Run("refused", math.nan, 0, time.perf_counter() - started)
    value, seconds = results.bilevel.leader_objective, time.perf_counter() - started
    status = results.solver.termination_condition.value
    return _Run(status, math.nan if value is None else value, results.bilevel.lps, seconds)


def _rewritten(case: Case, names: Sequence[str], chains: int, seed: int) -> Iterator[tuple[str, Case]]:
    for name in names:
        _ALL[name](editor := Editor(case, random.Random(seed)))
        if editor.case != case or name == "shuffled":
            yield name, editor.case
    for number in range(chains):
        yield (
            f"chain {number}",
            random_chain(case, "optimistic", random.Random(f"{seed} {number} {len(case['vars'])}")).case,
        )


def main(arguments: Sequence[str] | None = None) -> None:
    """Print a line for each rewrite, and then the totals of each solver."""
    parser = argparse.ArgumentParser("python -m benchmarks.spellings", description=__doc__)
    parser.add_argument("files", type=Path, nargs="+", help="MPS files, read with their integers")
    parser.add_argument("--rewrites", nargs="*", choices=_ALL, default=list(_ALL))
    parser.add_argument("--chains", type=int, default=3, help="random chains of rewrites for each model")
    parser.add_argument("--solvers", nargs="+", default=["lbp_global", "lbp_local"])
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args(arguments)
    logging.getLogger("pyomo.lbp").setLevel(logging.ERROR)
    runs: dict[str, list[tuple[_Run, _Run]]] = {solver: [] for solver in args.solvers}
    for path in args.files:
        case = case_of(read_mibs(path))
        firsts = {"lbp_global": _solve(case, "lbp_global", _QUICK_SECONDS)}
        if firsts["lbp_global"].status != "optimal":
            continue
        firsts |= {solver: _solve(case, solver, 60) for solver in args.solvers if solver not in firsts}
        for name, rewritten in _rewritten(case, args.rewrites, args.chains, args.seed):
            for solver in args.solvers:
                first = firsts[solver]
                run = _solve(rewritten, solver, 4 * first.seconds + 1)
                runs[solver].append((first, run))
                marks = " other value" * (not _is_same(first, run)) + " late" * _is_late(first, run)
                print(f"{path.name[:24]:<25}{name:<28}{solver:<11}{first} | {run}{marks}", flush=True)
    print("\n| Solver | Rewrites | Proved | Same value | On time | Time ratio, geometric mean | Largest |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for solver, pairs in runs.items():
        ratios = [run.seconds / first.seconds for first, run in pairs] or [math.nan]
        proved = sum(run.status in ("optimal", "locallyOptimal") for _, run in pairs)
        same, late = (sum(test(*pair) for pair in pairs) for test in (_is_same, _is_late))
        counts = " | ".join(map(str, (solver, len(pairs), proved, same, len(pairs) - late)))
        print(f"| {counts} | {statistics.geometric_mean(ratios):.2f} | {max(ratios):.1f} |")


def _is_same(first: _Run, run: _Run) -> bool:
    return math.isclose(first.value, run.value, rel_tol=1e-6, abs_tol=1e-9)


def _is_late(first: _Run, run: _Run) -> bool:
    return run.seconds > _FACTOR * first.seconds + _SPARE_SECONDS


if __name__ == "__main__":
    main()
